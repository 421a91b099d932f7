"""What the autopilot earns on recorded years, and how the full simulation agrees."""

from datetime import date, timedelta

import pandas as pd
import pytest
from pytest import approx

import gridring
from tests.support.autopilot import back_test, quietly, recorded
from tests.support.data import ROOT, recording

pytestmark = pytest.mark.long


def battery(efficiency, **keys):
    """An ideal battery that uses all of its range, with no wear."""
    keys |= {"soc_min_pct": 0, "soc_max_pct": 100, "wear_per_mwh": 0}
    keys |= dict.fromkeys(("charge_efficiency_pct", "discharge_efficiency_pct"), 100 * efficiency)
    return {"plant.realism": "ideal"} | {f"units.bess1.{key}": it for key, it in keys.items()}


def test_a_factory_captures_most_of_what_perfect_foresight_saves():
    days, ideal = ("2024-02-01", "2024-12-01"), {"plant.realism": "ideal"}
    summary = back_test("factory", recorded("factory"), *days, set=ideal).summary
    assert (summary["captured_pct"] >= 72, summary["violations"]) == (True, [])


def test_a_merchant_earns_from_energy_alone():
    small = battery(0.9**0.5, power_kw=1000, energy_kwh=2000)
    run = back_test("merchant", recorded("merchant"), "2024-01-01", "2025-01-01", set=small)
    assert 72_500 <= -run.summary["cost"] < 78_356


def test_a_merchant_earns_from_reserves():
    inputs = recorded("merchant", has_reserves=True)
    settings = battery(0.9**0.5) | {"inputs.fcr_prices.per": "MW-block"}
    summary = back_test("merchant", inputs, "2024-01-08", "2025-01-01", set=settings).summary
    assert -summary["cost"] >= 1_600_000
    assert -summary["perfect_cost"] == approx(2_126_282, rel=0.01)


def test_the_solar_home_of_haessig_costs_less_than_by_his_simple_rule(tmp_path):
    home = pd.read_csv(recording("sites/solar_home_2011_2012.csv"), index_col=0, parse_dates=True)
    powers = pd.DataFrame({"load1_kw": home.GC, "pv1_kw": home.GG * 4 / 1.04}).tz_localize("UTC")
    lines = (ROOT / "topology/factory.toml").read_text().splitlines()
    kept = (it for it in lines if not it.startswith(("prices", "demand_charge")))
    (site := tmp_path / "home.toml").write_text("\n".join(kept))
    settings = battery(1, power_kw=10, energy_kwh=8) | {
        "site.timezone": "UTC",
        "units.pv1.power_kw": 4,
        "grid.import_limit_kw": 3,
        "grid.buy_per_kwh": [
            {"from": "00:00", "to": "06:00", "per_kwh": 0.1},
            {"from": "06:00", "to": "24:00", "per_kwh": 0.2},
        ],
    }
    inputs = dict.fromkeys(("loads", "available"), powers)
    summary = back_test(site, inputs, "2011-11-29", "2011-12-29", set=settings).summary
    assert summary["perfect_cost"] / 30 == approx(0.353734, abs=0.001)
    assert summary["cost"] / 30 < 0.55


def test_prices_are_forecast_as_well_as_by_the_best_ensemble_of_lago():
    file = recording("prices/epf_benchmark_DE.csv")
    settings = {
        "site.timezone": "UTC",
        "autopilot.prices_known": "13:00",
        "inputs.prices.per": "MWh",
    }
    inputs = dict.fromkeys(("prices", "features"), file)
    found = quietly(gridring.forecast, "merchant", start="2016-01-04", inputs=inputs, set=settings)
    errors = found.summary["forecasts"]["price"]
    assert (errors["days"], errors["mae"] <= 3.41) == (728, True)


@pytest.mark.parametrize("topology", ["factory", "merchant"])
def test_the_full_simulation_saves_what_the_back_test_says(topology):
    first, inputs = date(2024, 6, 11), recorded(topology)
    said = back_test(topology, inputs, first, first + timedelta(3)).summary["saving"]
    days = first, first + timedelta(2)
    summary = quietly(gridring.simulate, topology, day=days, inputs=inputs).summary
    if topology == "factory":
        saved = summary["grid"]["bill"]["saving"]
    else:
        saved = summary["units"]["bess1"]["account"]["profit"]
    assert (saved, summary["violations"]) == (approx(said, rel=0.05), 0)
