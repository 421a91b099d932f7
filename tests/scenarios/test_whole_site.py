"""A portfolio that sells FCR on a site that is dispatched by price."""

import pytest
from pytest import approx

import gridring
from tests.support.awards import awards_file
from tests.support.mixed import Site

RING = 'dispatch={kind="ring", rule="price", service={kind="fcr", award_kw=300}}'
BOTH = pytest.mark.parametrize("rule", [[], [RING]], ids=["central", "ring"])


def whole(*settings, load_kw=1000):
    load = f"plant.loads.load1={{ demand_kw = {load_kw}, daily = false }}"
    quiet = "units.pv.plant.available_kw=0", "units.cars.plant.cars=0", "units.chp.fuel_per_kwh=9"
    return Site(
        "factory-whole", [load, *quiet, "plant.frequency_hz=[[0, 49.9]]", *settings], step_s=0.5
    )


def response_kw(site):
    row = site.row
    return sum(row[f"{it}.power_kw"] - row[f"{it}.base_kw"] for it in ("bess1", "bess2"))


@BOTH
def test_the_portfolio_answers_frequency_and_holds_the_limit_at_once(rule):
    site = whole(
        *rule, "grid.demand_charge.per_kw=0", "units.bess.discharge_above_per_kwh=5"
    ).advance(20)
    # Room is kept for the whole award of 300 kW, and the response of 150 kW is the grid's.
    assert site.import_kw == approx(1200 - 20 - 300 - 150, abs=2)
    assert response_kw(site) == approx(150, abs=2)
    assert site.figures["violations"] == 0


@BOTH
def test_the_award_outlives_the_grid_meter(rule):
    site = whole(*rule).advance(10)
    site.fleet.hold_down(["grid.meter", "grid-standby.meter"])
    assert site.advance(10).kw("bess1", "bess2") == approx([75, 75], abs=5)


@BOTH
def test_one_battery_takes_the_whole_award_when_the_other_node_dies(rule):
    site = whole(*rule, "grid.demand_charge.per_kw=0", load_kw=600).advance(10)
    site.fleet.power_off("ipc2")
    row = site.advance(10).row
    assert row["bess1.power_kw"] - row["bess1.base_kw"] == approx(150, abs=2)


def test_a_battery_keeps_energy_only_for_the_awards_of_the_next_hour(tmp_path):
    sells = (
        'units.bess1.service={kind="fcr", award_kw=0}',
        'units.bess1.ems.address="127.0.0.1:15022"',
    )
    cheap = "units.bess1.charge_below_per_kwh=0.01", "units.bess1.discharge_above_per_kwh=0.02"
    low = "units.bess1.plant.soc_pct=16", "grid.demand_charge.per_kw=0", "grid.least_load_kw=500"

    def share_kw(start):
        file = awards_file(tmp_path, f"{start},12:00,bess1,fcr,400,10", day="2025-06-02")
        site = Site("factory", [*sells, *cheap, *low], [f"awards={file}"])
        return site.advance(10).row["bess1.share_kw"]

    assert share_kw("08:30") > 100
    assert share_kw("07:45") < -100


@pytest.mark.filterwarnings("ignore::gridring.InputWarning")
def test_an_award_behind_the_meter_is_checked_against_the_load(tmp_path):
    def run(times):
        file = awards_file(tmp_path, f"{times},portfolio,fcr,500,12", day="2025-06-02")
        return gridring.simulate("factory-whole", inputs={"awards": file}, duration_s=2)

    assert run("08:00,12:00").summary["violations"] == 0
    with pytest.raises(gridring.InputError, match=r"export 245 kW .* beside a load of 380 kW"):
        run("20:00,23:00")
