"""The whole hub on its plan. Its cost is worked out again here, from the trace."""

import csv
from pathlib import Path

import pytest

from gridring.core.errors import InputError
from gridring.core.messages.orders import Dispatch, Stop
from gridring.planner.load import load_site
from gridring.planner.solver import SolverLimits
from gridring.planner.study import Study
from gridring.reports.output_folder import write_files
from gridring.reports.plan_report import plan_files
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology import toml_files
from gridring.site.topology.load import load
from tests.support.cases import long
from tests.support.data import column
from tests.support.mixed import Site


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    study = Study(load_site("hub"), "none", SolverLimits(), compares=False)
    study.plan()
    write_files(plan_files(study, study.figures()), folder := tmp_path_factory.mktemp("plan"))
    return folder / "plan.csv"


def hub(plan, hour, *settings, step_s=10):
    start = f"plant.start=2017-08-17T{hour}:00"
    return Site("hub-whole", [start, *settings], [f"plan={plan}"], step_s=step_s)


def changed(plan, folder, edit):
    rows = [edit(it) for it in csv.DictReader(plan.read_text().splitlines())]
    with (folder / "plan.csv").open("w") as file:
        (writer := csv.DictWriter(file, rows[0])).writeheader()
        writer.writerows(rows)
    return folder / "plan.csv"


def recomputed_cost(trace, first_hour):
    """Gas is what turbines and boilers must have burnt, whatever its own meter says."""
    with (toml_files.SITES / "pjm-2017-08-17-prices.csv").open() as file:
        prices = [float(row[1]) for row in list(csv.reader(file))[1:]]
    gas_kws = sum(sum(column(trace, f"gt{n}.power_kw")) for n in (1, 2, 3)) / 0.302
    gas_kws += sum(column(trace, "gas_boilers.power_kw")) / 0.9
    imports = enumerate(column(trace, "grid.import_kw"), 3600 * first_hour)
    return (12.75443 * gas_kws + sum(prices[s // 3600] * kw for s, kw in imports)) / 3.6e6


def test_every_part_of_the_site_is_a_unit():
    site = load_site("hub").site
    assert load("hub-whole").topology.units.keys() == {
        *site.sources,
        *site.converters,
        *site.stores,
    }


@pytest.mark.parametrize(
    ("from_h", "to_h", "demand_pct"), [long(21, 23, 110), (22, 23, 90), long(14, 20, 100)]
)
def test_the_loads_are_served_and_the_cost_is_accounted_for(
    plan, tmp_path, from_h, to_h, demand_pct
):
    site = hub(plan, f"{from_h:02}:00", f"plant.demand_pct={demand_pct}")
    with site.recorder.writing(tmp_path, live=False):
        site.advance(3600 * (to_h - from_h))
    figures, trace = site.figures, tmp_path / "trace.csv"
    assert (figures["violations"], {it["unserved_kwh"] for it in figures["buses"].values()}) == (
        0,
        {0},
    )
    heat_kws = sum(column(trace, "heat.demand_kw"))
    given_kws = (
        sum(column(trace, f"{it}.power_kw"))
        for it in ("heat_exchanger", "electric_boilers", "heat_store")
    )
    in_pipes_kws = (column(trace, "hot_water.level_pct")[-1] - 50) / 100 * 700 * 3600
    assert sum(given_kws) == pytest.approx(heat_kws + in_pipes_kws, rel=0.001)
    cost, account = figures["plan"]["site_cost"], figures["plan"]["site"]
    planned = sum(column(plan, "total_cost")[from_h:to_h])
    assert cost == pytest.approx(recomputed_cost(trace, from_h), rel=0.005)
    assert sum(account["difference"].values()) == pytest.approx(cost - planned, abs=0.2)
    assert cost - account["difference"]["loads"] == pytest.approx(planned, rel=0.02)
    assert account["difference"]["loads"] / planned == pytest.approx(
        0.012 * (demand_pct - 100), abs=0.04
    )
    stored_mwh = column(plan, "heat_store.level_mwh")[to_h - 1]
    assert figures["units"]["heat_store"]["soc_end_pct"] == pytest.approx(
        12.5 * stored_mwh, abs=1.5
    )


def test_the_next_converter_and_then_the_store_make_up_for_a_dead_one(plan):
    site = hub(plan, "19:10", step_s=2).advance(10)
    site.order("heat_exchanger", Stop).advance(900)
    assert site.kw("heat_exchanger", "electric_boilers", "heat_store") == pytest.approx(
        [0, 7000, 1320], abs=30
    )
    assert site.row["exhaust.vented_kw"] > 10_000
    assert site.figures["buses"]["hot_water"]["unserved_kwh"] == 0


def test_a_load_beyond_its_units_is_counted_and_raises_an_alarm(plan):
    site = hub(plan, "14:00", "plant.demand_pct=200", step_s=2).advance(300)
    assert site.row["cooling.unserved_kw"] == pytest.approx(2 * 1900 - 2000)
    assert "cannot meet its demand" in site.alarms("chillers.controller")
    assert not site.recorder.summary.buses.verdict().passed


def test_the_turbines_go_out_with_no_gas_and_the_supply_needs_no_computer(plan):
    site = hub(plan, "19:10", step_s=2).advance(10)
    site.fleet.power_off("ipc5")
    assert sum(site.advance(200).kw("gt1", "gt2", "gt3")) > 8000
    site.fleet.power_on("ipc5")
    site.advance(5).order("gas_supply", Stop).advance(400)
    assert site.kw("gt1", "gt2", "gt3") == [0, 0, 0]


def test_with_no_level_a_unit_keeps_to_its_plan(plan):
    site = hub(plan, "14:00", "plant.demand_pct=80", step_s=1)
    site.plant.devices["chillers.pcs"].missing_points = {"level_pct"}
    assert site.advance(20).control("chillers").setpoint_kw == 1900
    assert "reports no plausible level_pct" in site.alarms("chillers.pcs")


def test_a_store_stops_at_its_floor_whatever_is_ordered(plan):
    site = hub(plan, "14:03", step_s=2).advance(4)
    site.order("heat_store", Dispatch, 2000, site.utc_s, site.utc_s + 900).advance(600)
    assert site.row["heat_store.soc_pct"] == pytest.approx(12.5, abs=0.1)
    assert ("is limited" in site.alarms("heat_store.controller"), site.figures["violations"]) == (
        True,
        0,
    )


def test_sun_beyond_its_forecast_is_taken_unless_the_plan_curtails_it(plan, tmp_path):
    (sun := tmp_path / "sun.csv").write_text("time_s,pv_kw,wind_kw\n0,990,1900\n")
    curtailed = changed(plan, tmp_path, lambda row: row | {"wind.power_mw": 0.2})
    site = Site(
        "hub-whole", ["plant.start=2017-08-17T12:00:00"], [f"plan={curtailed}", f"available={sun}"]
    )
    assert site.advance(20).kw("pv", "wind") == pytest.approx([990, 200], abs=1)
    assert site.figures["plan"]["site"]["difference"]["weather"] < 0


def test_a_plan_from_an_older_release_runs_and_says_that_it_is_not_measured():
    old = Path(__file__).parents[1] / "stored" / "61a703d" / "plan.csv"
    figures = Site("hub-whole", [], [f"plan={old}"]).advance(5).figures
    assert ("site_cost" in figures["plan"], len(figures["warnings"])) == (False, 1)


def test_a_demo_opens_with_the_plan_under_way_and_a_change_at_hand(plan):
    config = load("hub-whole", [], [f"plan={plan}"])
    whole, shown = prepare(config, 0), prepare(config, 0, for_show=True)
    assert (whole.length_s, shown.start_utc_s - whole.start_utc_s) == (86_400, 13 * 3600 - 30)
    assert sum(hub(plan, "12:59").kw("gt1", "gt2", "gt3")) == pytest.approx(4130, abs=10)


def test_with_no_plan_the_converters_follow_the_demand_beside_a_fleet_on_price(tmp_path):
    (path := tmp_path / "site.toml").write_text(
        """format = 1
        extends = "vpp-mixed"
        plant.loads.heat = { bus = "water", demand_kw = 150 }
        [units.pump]
        kind = "converter"
        node = "ipc1"
        power_kw = 300
        from = "electricity"
        to_pct = { water = 300 }
        pcs = { profile = "gridring-converter", address = "127.0.0.1:15041" }
        """
    )
    site = Site(
        path, ["plant.loads.load1.demand_kw=200", "units.pv1.plant.available_kw=400"], step_s=0.5
    )
    assert site.advance(300).kw("pump", "bess1") == pytest.approx([150, -50], abs=1)


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        (
            "units.gas_boilers.from=gass",
            '"gass" is not a bus that any unit feeds. Did you mean "gas"',
        ),
        ("units.heat_store.draws_pct={power=1}", 'draws_pct: "power" is not a bus'),
        ("plant.loads.heat.bus=water", '"water" is not a bus that any unit feeds'),
        ("units.chillers.to_pct={electricity=90}", "feeds the bus that it draws from"),
        ("units.gas_boilers.to_pct={electricity=30}", 'make it a "generator"'),
        ("units.gt.to_pct={electricity=30}", "is only for its heat"),
        ("units.chillers.to_pct={pv=400}", "has the name of another part"),
        ("plant.buses.exhaust.buffer_kwh=5", "is not a bus with a unit to keep it"),
        ("units.chillers.pcs.profile=gridring-generator", "has no level_pct point"),
        ("units.heat_store.soc_min_pct=90", "is not below soc_max_pct"),
    ],
)
def test_buses_that_cannot_work_are_refused(setting, said):
    with pytest.raises(InputError, match=said):
        load("hub-whole", [setting])
