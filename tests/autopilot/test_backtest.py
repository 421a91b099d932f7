"""The back-test's files, checked by sums that share no code with it, and its refusals."""

import csv
import json
import math
from collections import defaultdict
from datetime import datetime

import pytest
from pytest import approx

import gridring
from tests.support.autopilot import back_test, inputs_of, made_up, quietly
from tests.support.awards import run

SPAN = "--from", "2025-03-29", "--to", "2025-04-03"


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def ran(topology, folder, *more, frame=None, **options):
    inputs = inputs_of(topology, made_up() if frame is None else frame, folder, **options)
    given = [f"--input={name}={file}" for name, file in inputs.items()]
    run("backtest", topology, *SPAN, *given, "--out", folder / "out", *more)
    return json.loads((folder / "out/summary.json").read_text()), rows(folder / "out/steps.csv")


def test_a_factorys_cost_follows_from_its_steps(tmp_path):
    (summary, steps), true = ran("factory", tmp_path, "--set=plant.realism=ideal"), made_up()
    cost, baseline, soc_pct = 0.0, 0.0, 50.0
    peaks_kw, idle_peaks_kw = defaultdict(float), defaultdict(float)
    for step in steps:
        was, month = true.loc[step["time"]], step["time"][:7]
        import_kw, power_kw, solar_kw = (
            float(step[it]) for it in ("grid.import_kw", "bess1.power_kw", "pv1.power_kw")
        )
        assert import_kw + power_kw + solar_kw == approx(was.load1_kw, abs=1e-3)
        assert -1e-3 <= import_kw <= 2000 and solar_kw <= was.pv1_kw + 1e-3
        assert float(step["bess1.soc_pct"]) == approx(soc_pct, abs=0.01)
        soc_pct -= (power_kw / 0.95 if power_kw > 0 else power_kw * 0.95) / 4 / 20
        idle_kw, price = max(0.0, was.load1_kw - was.pv1_kw), was.price / 1000 + 0.08
        cost += import_kw * price / 4 + abs(power_kw) * 0.01 / 4
        baseline += idle_kw * price / 4
        peaks_kw[month] = max(peaks_kw[month], import_kw)
        idle_peaks_kw[month] = max(idle_peaks_kw[month], idle_kw)
    assert len(steps) == 5 * 96 - 4
    assert summary["cost"] == approx(cost + 10 * sum(peaks_kw.values()), abs=0.05)
    assert summary["baseline_cost"] == approx(baseline + 10 * sum(idle_peaks_kw.values()), abs=0.05)
    saving, most = (summary["baseline_cost"] - summary[it] for it in ("cost", "perfect_cost"))
    assert summary["captured_pct"] == approx(100 * saving / most, abs=0.01)
    assert 0 < saving < most
    assert [it["month"] for it in summary["months"]] == ["2025-03", "2025-04"]
    assert sum(it["cost"] for it in summary["months"]) == approx(summary["cost"])


def test_a_merchants_bids_win_and_are_paid_by_the_auctions_rules(tmp_path):
    (summary, steps), true = ran("merchant", tmp_path, "--set=plant.realism=ideal"), made_up()
    earned, outcomes = defaultdict(float), set()
    for bid in rows(tmp_path / "out/bids.csv"):
        start, end = (datetime.fromisoformat(bid[it]) for it in ("start", "end"))
        was, product, asked = true.loc[bid["start"]], bid["product"], float(bid["price"])
        if product == "energy":
            has_won, paid = True, was.price
        elif product == "fcr":
            has_won, paid = asked <= was.fcr, was.fcr
        else:
            has_won, paid = asked <= was[f"{product[5:]}_marginal"], asked
        assert float(bid["paid_price"]) == approx(has_won * paid)
        assert bid["won"] == str(has_won).lower()
        assert product == "energy" or float(bid["power_kw"]) % 1000 == 0
        outcomes.add((product, has_won))
        hours = (end - start).total_seconds() / 3600
        earned[product] += has_won * float(bid["power_kw"]) / 1000 * hours * paid
    assert {("afrr-up", True), ("afrr-up", False), ("fcr", True), ("fcr", False)} <= outcomes
    assert {it: summary["products"][it] for it in earned} == approx(earned, abs=0.05)
    assert summary["perfect_cost"] < summary["cost"] < 0 == summary["baseline_cost"]
    for step in steps:
        fcr_kw, up_kw, down_kw = (
            float(step[f"bess1.{it}_kw"]) for it in ("fcr", "afrr_up", "afrr_down")
        )
        power_kw = float(step["bess1.power_kw"])
        assert 1.25 * fcr_kw + max(up_kw, down_kw) <= 10_000
        assert 1.25 * fcr_kw + max(up_kw + power_kw, down_kw - power_kw) <= 10_000.1
        assert 5 <= float(step["bess1.soc_pct"]) <= 95
    assert "no input afrr" in " ".join(summary["assumptions"])


def test_with_no_prices_for_reserves_a_merchant_trades_energy_alone(tmp_path):
    summary, _ = ran("merchant", tmp_path, has_reserves=False)
    assert {it["product"] for it in rows(tmp_path / "out/bids.csv")} == {"energy"}
    assert summary["captured_pct"] > 60
    assert not any("could not be delivered" in it for it in summary["warnings"])


def test_wear_that_outweighs_the_spread_keeps_a_merchant_still(tmp_path):
    settings = "--set=units.bess1.wear_per_mwh=500", "--set=plant.realism=ideal"
    _, steps = ran("merchant", tmp_path, *settings, has_reserves=False)
    assert {float(it["bess1.power_kw"]) for it in steps} == {0}


def test_one_day_of_history_is_enough(tmp_path):
    summary, _ = ran("factory", tmp_path, frame=made_up().loc["2025-03-27":])
    assert summary["saving"] > 0
    assert not any("no plan" in it for it in summary["warnings"])


def test_planning_more_often_neither_puts_off_nor_shrinks_the_work(tmp_path):
    inputs, free = inputs_of("factory", made_up(), tmp_path), {"grid.demand_charge.per_kw": 0}
    often, seldom = (back_test("factory", inputs, set=free, replan_s=it) for it in (900, 21_600))
    assert often.summary["plans"] > 10 * seldom.summary["plans"]
    worth = [it.summary["saving"] + it.summary["stored_energy"] for it in (often, seldom)]
    assert worth[0] > 0.95 * worth[1] > 0


def test_on_a_flat_tariff_a_battery_discharges_only_for_the_peak(tmp_path):
    inputs = inputs_of("factory", made_up().assign(pv1_kw=0.0), tmp_path)
    settings = {"grid.buy_per_kwh": {"spot": True, "plus": 0.18}}
    inputs["prices"] = (0 * made_up().price + 1).rename("EUR/MWh")
    steps = back_test("factory", inputs, "2025-04-01", "2025-04-07", set=settings).to_pandas()
    discharging = steps[steps["bess1.power_kw"] > 0]
    assert len(discharging) > 20
    assert discharging["grid.import_kw"].min() > 300


def test_a_true_forecast_of_the_load_saves_more_than_the_built_in_one(tmp_path):
    frame = made_up()
    frame["load1_kw"] += 600 * (made_up(seed=5).load1_kw.to_numpy() % 10 < 1)
    inputs, days = inputs_of("factory", frame, tmp_path), ("2025-04-01", "2025-04-05")
    usual, told = (
        back_test("factory", inputs | more, *days).summary["saving"]
        for more in ({}, {"load_forecast": inputs["loads"]})
    )
    assert told > usual


def test_an_input_that_would_mislead_is_refused_or_named(tmp_path):
    inputs, frame = inputs_of("factory", made_up(), tmp_path), made_up()
    with pytest.raises(gridring.InputError, match="pv1 would get made-up weather"):
        back_test("factory", {name: it for name, it in inputs.items() if name != "available"})
    with pytest.raises(gridring.InputError, match="covers none of these days"):
        back_test("factory", inputs | {"load_forecast": frame.load1_kw[:"2025-03-20"]})
    unfit = {"loads": frame.load1_kw[::4] / 1000, "load_forecast": frame.load1_kw[:"2025-03-30"]}
    said = " ".join(back_test("factory", inputs | unfit).summary["warnings"])
    for words in ("highest load is", "only every 30 minutes", "no values for 51%"):
        assert words in said


def test_a_sweep_sizes_a_battery_and_gives_its_payback(tmp_path):
    inputs, days = inputs_of("factory", made_up(), tmp_path), ("2025-03-29", "2025-04-02")
    sizes = {"units.bess1.energy_kwh": [500, 2000]}
    options = {"inputs": inputs, "start": days[0], "end": days[1], "cost": 1e4, "cost_per_kwh": 300}
    table = quietly(gridring.sweep, "factory", sizes, **options).to_pandas()
    alone = back_test("factory", inputs, *days, cost=1e4, cost_per_kwh=300).summary
    assert alone["investment"] == 610_000
    assert alone["payback_years"] == approx(610_000 / alone["yearly_saving"], abs=0.01)
    assert table["payback_years"].iloc[1] == alone["payback_years"]
    assert table["saving"].iloc[0] < table["saving"].iloc[1] == alone["saving"]


def test_a_short_span_is_scaled_up_to_a_year_only_with_a_warning(tmp_path):
    inputs = inputs_of("factory", made_up(), tmp_path)
    for costs in ({}, {"cost": 1e4}):
        summary = back_test("factory", inputs, **costs).summary
        is_warned = any("a year to be like these 4 days" in it for it in summary["warnings"])
        assert ("yearly_saving" in summary) == is_warned == bool(costs)


OWN = """
import gridring

class Mine(gridring.Forecaster):
    def forecast(self, name, times_utc_s, known):
        assert known["price"][0].max() < times_utc_s[-1]
        return {}
"""


def test_a_users_forecasts_take_the_place_of_the_built_in_one(tmp_path):
    inputs = inputs_of("merchant", made_up(), tmp_path, has_reserves=False)

    def error(**options):
        days = {"start": "2025-03-29", "end": "2025-04-03"}
        found = quietly(gridring.forecast, "merchant", **days, **{"inputs": inputs} | options)
        table = found.to_pandas().dropna().loc[:"2025-04-02"]
        mae = found.summary["forecasts"]["price"]["mae"]
        assert mae == approx(
            (table["price.forecast"] - table["price.actual"]).abs().mean(), abs=0.01
        )
        return mae

    assert 5 < error() < 15
    assert error(inputs=inputs | {"price_forecast": inputs["prices"]}) == 0
    (own := tmp_path / "mine.py").write_text(OWN.format("[1000.0] * len(times_utc_s)"))
    assert error(set={"autopilot.forecaster": f"{own}:Mine"}) == approx(910, abs=5)
    own.write_text(OWN.format([math.pi]))
    with pytest.raises(gridring.InputError, match="one for each time"):
        error(set={"autopilot.forecaster": f"{own}:Mine"})


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("backtest edreg", "has no autopilot"),
        ("backtest factory --from 2025-06-09 --to 2025-06-05", "must come after --from"),
        ("backtest factory --from 2025-06-20 --to 2025-08-01", "2025-07-01"),
        ("backtest merchant --replan 15m", "plans at each auction's gate"),
        ("check merchant --set site.timezone=Asia/Taipei", "autopilot.prices_known"),
        ("check edreg --set autopilot.enabled=true", "has nothing to plan"),
        ("check factory --set autopilot.node=nowhere", "autopilot.node"),
        ("check factory --set autopilot.feeds.prices={kind='entsoe',zone='DE-LU'}", "token_file"),
        ("check factory --set autopilot.feeds.fcr_prices.kind=regelleistung", "makes no bids"),
        ("check merchant --set autopilot.feeds.prices.kind=regelleistung", "gives only"),
        ("check merchant --set autopilot.feeds.prices={kind='url',url='ftp://x'}", "https URL"),
    ],
)
def test_a_mistake_is_named(words, says):
    assert says in " ".join(run(*words.split(), status=2).output.split())
