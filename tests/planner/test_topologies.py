"""Plans that are made from a topology, and fleets that follow them."""

import csv

import numpy as np
import pytest
from pytest import approx

import gridring
from tests.support.cases import long
from tests.support.data import recording

NO_CHARGE = {"grid.demand_charge.per_kw": 0}
IDEAL = {"plant.realism": "ideal"}


def real_inputs():
    site = recording("sites/factory_2024_15min.csv")
    return {
        "loads": site,
        "available": site,
        "prices": recording("prices/day_ahead_DE_2023_2024.csv"),
    }


@pytest.mark.parametrize(
    ("day", "baseline", "least"),
    [("2024-06-12", 186.31, 25.00), ("2024-10-27", 82.71, 9.49), ("2024-12-12", 5103.72, 3742.38)],
)
def test_a_real_day_costs_what_an_independent_program_found(day, baseline, least):
    plan = gridring.plan("factory", inputs=real_inputs(), set=NO_CHARGE, day=day).summary
    assert (plan["bill"]["baseline"], plan["bill"]["total"]) == approx((baseline, least), abs=0.05)
    assert (plan["total_cost"], plan["violations"]) == (approx(least, abs=0.05), [])


def test_of_equal_plans_the_one_that_buys_and_curtails_latest_is_taken():
    night = [{"from": "00:00", "to": "06:00", "per_kwh": 0.1}, {"per_kwh": 0.3}]
    settings = NO_CHARGE | {"grid.buy_per_kwh": {"spot": True, "plus": night}}
    pandas = pytest.importorskip("pandas")
    hours = pandas.date_range("2025-06-02", periods=24, freq="h", tz="Europe/Berlin")
    inputs = {"prices": pandas.Series(0.0, hours, name="EUR/MWh")}
    table = gridring.plan("factory", inputs=inputs, set=settings).table
    charging = np.flatnonzero(table["bess1.charge_mw"][:24])
    assert (charging[0], charging[-1]) == (20, 23)
    sunny = settings | {"plant.loads.load1": {"demand_kw": 100, "daily": False}}
    table = gridring.plan("factory", inputs=inputs, set=sunny).table
    curtailed = np.flatnonzero(table["pv1.available_mw"] - table["pv1.power_mw"] > 1e-4)
    assert np.flatnonzero(table["bess1.charge_mw"])[-1] <= curtailed[0]


def test_a_reserve_is_sold_only_where_it_pays(tmp_path):
    settings = {
        "dispatch.service.award_kw": 0,
        "plant.loads.load1": {"demand_kw": 500, "daily": False},
    }
    (plan := gridring.plan("factory-whole", set=settings)).write(tmp_path)
    sold_mw = plan.table["portfolio.fcr_mw"]
    # At noon the sun covers the load, and the room for a reserve would have to be imported.
    assert sold_mw[4] > 0.1 > sold_mw[52]
    assert plan.summary["modes"]["all"]["total_cost"] < plan.summary["modes"]["none"]["total_cost"]
    files = {it: tmp_path / f"{it}.csv" for it in ("plan", "awards")}
    run = gridring.simulate("factory-whole", inputs=files, set=settings, duration_s=60)
    assert run.summary["grid"]["bill"]["services"] < 0
    assert {it["product"] for it in csv.DictReader(files["awards"].open())} == {"fcr"}


def test_the_energy_that_an_award_keeps_is_not_spare_for_a_peak():
    table = gridring.plan("factory-whole", set={"grid.demand_charge.target_kw": 1}).table
    lowest = np.argmin(table["portfolio.level_mwh"][:-1])
    assert table["portfolio.level_mwh"][lowest] > 0.3
    assert table["portfolio.spare_mwh"][lowest + 1] == approx(0, abs=1e-4)


def test_a_plan_across_the_end_of_a_month_has_a_peak_for_each(tmp_path):
    hours = (f"2025-{it}T{hour:02}:00,80" for it in ("06-30", "07-01") for hour in range(24))
    (file := tmp_path / "prices.csv").write_text("\n".join(["time,EUR/MWh", *hours]))
    settings = {"grid.demand_charge.peak_kw": 1500}
    plan = gridring.plan(
        "factory", inputs={"prices": file}, set=settings, day="2025-06-30", hours=48
    )
    june_mw, july_mw = plan.table["grid.peak_mw"][[0, -1]]
    assert june_mw == 1.5
    assert 0.3 < july_mw < 0.6
    assert plan.summary["violations"] == []


def test_heat_and_gas_are_planned_too(tmp_path):
    grid = {
        "node": "ipc1",
        "meter": {"profile": "gridring-grid-meter", "address": "127.0.0.1:19999"},
    }
    settings = {"grid": grid | {"buy_per_kwh": 0.1}}
    with pytest.raises(gridring.InputError, match="fuel_per_kwh: is missing"):
        gridring.plan("hub-whole", set=settings)
    settings |= {"units.gas_supply.fuel_per_kwh": 0.03, "units.gt.fuel_per_kwh": 0.0}
    with pytest.warns(gridring.InputWarning, match="left out"):
        plan = gridring.plan("hub-whole", set=settings, step_s=3600)
    assert plan.summary["violations"] == []
    assert min(plan.table["gas_supply.power_mw"]) > 0


def followed(folder, settings, plant=IDEAL, **given):
    (plan := gridring.plan("factory", set=settings, **given)).write(folder)
    inputs = given.get("inputs", {}) | {"plan": folder / "plan.csv"}
    return plan.summary["bill"], gridring.simulate(
        "factory", inputs=inputs, set=settings | plant, step_s=given.get("hours") and 2
    )


@pytest.mark.filterwarnings("ignore::gridring.InputWarning")
def test_the_fleet_saves_what_the_plan_promised(tmp_path):
    load = {"demand_kw": [[0, 200], [3600, 1200], [7200, 300]], "daily": True}
    small = {"plant.loads.load1": load, "units.bess1.energy_kwh": 500}
    promised, run = followed(tmp_path, small, day="2025-06-02", hours=3)
    bill = run.summary["grid"]["bill"]
    assert bill["saving"] == approx(promised["saving"], rel=0.02)
    assert bill["peaks"][0]["peak_kw"] == approx(promised["peaks"][0]["peak_kw"], rel=0.01)
    # A battery with a tenth less energy than planned gives way early, and by about that tenth.
    _, run = followed(
        tmp_path, small, IDEAL | {"units.bess1.plant.capacity_pct": 90}, day="2025-06-02", hours=3
    )
    assert run.summary["grid"]["bill"]["saving"] > 0.8 * promised["saving"]


@pytest.mark.parametrize("load_pct", [long(100), long(80), long(120)])
def test_a_real_day_on_its_plan(tmp_path, load_pct):
    plant = IDEAL | {"plant.demand_pct": load_pct}
    day = "2024-12-12" if load_pct == 100 else "2024-06-12"
    promised, run = followed(tmp_path, {}, plant, inputs=real_inputs(), day=day)
    trace = run.trace
    curtailed_kw = trace["pv1.available_kw"] - trace["pv1.power_kw"]
    assert curtailed_kw[trace["bess1.soc_pct"] < 93].sum() / 3600 < 1
    assert run.summary["violations"] == 0
    assert load_pct != 100 or run.summary["grid"]["bill"]["saving"] > 0.99 * promised["saving"]


@pytest.mark.parametrize(
    ("settings", "day", "said"),
    [
        ({}, "2025-08-01", "has no price for 2025-08-01"),
        ({"grid.buy_per_kwh": 0.2}, None, "has no use for spot prices"),
        ({"grid.import_limit_kw": 100}, None, "its loads lack up to"),
    ],
)
def test_what_cannot_be_planned_is_refused(settings, day, said):
    with pytest.raises(gridring.InputError, match=said):
        gridring.plan("factory", set=settings, day=day)
