import re
from datetime import date
from pathlib import Path

import pytest

from gridring.core.errors import InputError
from gridring.planner import schema
from gridring.planner.audit import audit
from gridring.planner.load import load_site
from gridring.planner.solver import SolverLimits
from gridring.planner.study import Study
from gridring.site.topology import toml_files
from tests.support.data import ROOT, recording


def planned(site, *settings, inputs=(), mode="none", day=None, limits=None, compares=False):
    study = Study(
        load_site(site, settings, inputs), mode, limits or SolverLimits(), compares=compares
    )
    study.plan(day and date.fromisoformat(day))
    assert not study.figures()["violations"]
    return study


def prices(folder, values, header="lmp", minutes=60, name="prices.csv"):
    rows = (
        f"2025-06-01 {n * minutes // 60:02}:{n * minutes % 60:02},{it}\n"
        for n, it in enumerate(values)
    )
    (folder / name).write_text(f"time,{header}\n{''.join(rows)}")
    return f"prices={folder / name}"


@pytest.fixture(scope="module")
def hub():
    return planned("hub", mode="all", compares=True)


def test_the_hub_meets_its_three_reference_costs(hub):
    costs = {mode: it["total_cost"] for mode, it in hub.figures()["modes"].items()}
    assert costs == pytest.approx({"none": 4995.48, "all": 664.91, "battery": 1713.11}, abs=0.02)


def test_no_device_of_the_hub_is_named_in_code():
    code = "".join(path.read_text() for path in (ROOT / "gridring" / "planner").glob("*.py"))
    assert not re.search("turbine|boiler|chiller|exhaust|steam|gt1", code)


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"chillers.power_mw": 1}, "buses.cooling: out of balance, from 2017-08-17 13:00 to 14:00"),
        ({"gt3.power_mw": 5.05}, "gt3: output and regulation are beyond its range"),
        ({"gt3.power_mw": 0}, "gt3: ramps too fast"),
        ({f"gt{n}.power_mw": 0 for n in (1, 2, 3)} | {"step": 19}, ": starts too soon"),
        ({f"gt{n}.power_mw": 0 for n in (1, 2, 3)}, "islanding: the reserve is short"),
        ({f"gt{n}.regulation_mw": 1.5 for n in (1, 2, 3)}, "converters_regulation_mw"),
        ({"battery.charge_mw": 1, "battery.discharge_mw": 1}, "charges and discharges at once"),
        ({"battery.discharge_mw": 1}, "power and regulation are beyond its limits"),
        ({"battery.level_mwh": 6.9}, "its level does not follow"),
        ({"battery.level_mwh": 6.9}, "has no headroom for its regulation"),
        ({"battery.level_mwh": 0.9}, "its level is out of range"),
        ({"battery.regulation_mw": 2.1}, "offers more regulation than it may"),
        ({"pv.power_mw": 1}, "sources.pv: beyond its available power"),
        ({"grid.import_mw": 21}, "grid: beyond its limits"),
    ],
)
def test_the_audit_finds_each_kind_of_fault(hub, changes, said):
    site, plan = hub.file.site, {name: list(values) for name, values in hub.columns.items()}
    for name in changes.keys() - {"step"}:
        plan[name][changes.get("step", 13)] = changes[name]
    horizon = hub.plan_inputs.horizon(*hub.plan_inputs.span_s(None, None))
    assert said in "\n".join(audit(site, horizon, plan, site.regulating("all")))


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        (
            "converters.chillers.max_mw=1.5",
            "buses.cooling: its loads lack up to 0.4 MW, from 2017-08-17 13:00 to 16:00",
        ),
        ("islanding.load_mw=18.5", "islanding: the reserve is short by up to"),
        ("stores.battery.end_mwh=7", None),
        ("loads.cold.demand_mw=-1", "buses.cooling: up to 1 MW have nowhere to go"),
    ],
)
def test_an_infeasible_site_is_told_where_and_when(setting, said):
    more = [] if said else ["stores.battery.charge_mw=0.1"]
    with pytest.raises(InputError, match=said or "battery: it ends 2.72 MWh short of 7") as error:
        planned("hub", setting, *more)
    assert len(error.value.problems) == 2


@pytest.mark.parametrize(("start_mwh", "limit_mwh"), [(0.2, 0.25), (5.5, 4.75)])
def test_a_store_that_starts_out_of_range_is_brought_back(start_mwh, limit_mwh):
    slow = "stores.battery.charge_mw=0.02", "stores.battery.discharge_mw=0.3"
    columns = planned("battery", f"stores.battery.start_mwh={start_mwh}", *slow, mode="all").columns
    assert [0.25 <= it <= 4.75 for it in columns["battery.level_mwh"][:4]] == [
        False,
        False,
        True,
        True,
    ]
    assert not any(columns["battery.regulation_mw"][:3])


def test_a_negative_price_never_charges_and_discharges_at_once(tmp_path):
    full = "stores.battery.start_mwh=4.75", "stores.battery.wear_per_mwh=0"
    columns = planned("battery", *full, inputs=[prices(tmp_path, [-50])]).columns
    assert (columns["battery.charge_mw"], columns["battery.discharge_mw"]) == ([0], [0])


def test_buying_and_selling_have_their_own_prices(tmp_path):
    """Selling for more than buying in one step is no source of money."""
    told = prices(tmp_path, ["10,30", "200,100"], "buy $/MWh,sell $/MWh")
    figures = planned("battery", "stores.battery.wear_per_mwh=0", inputs=[told]).figures()
    assert figures["total_cost"] == pytest.approx(2.25 / 0.95 * 10 - 2.25 * 0.95 * 100, abs=0.01)


def test_files_at_different_steps_and_units_are_averaged_over_each_step(tmp_path):
    energy = prices(tmp_path, [3, 4], "price [ct/kWh]")
    regulation = prices(tmp_path, [f"{n},1" for n in range(24)], "reg_ccp,reg_pcp", 5, "reg.csv")
    columns = planned("battery", "step_s=3600", inputs=[energy, regulation], mode="all").columns
    assert (columns["buy_price"], columns["rmccp"]) == ([30, 40], [5.5, 17.5])


def test_a_turbines_lost_opportunity_includes_its_ramps(tmp_path):
    (tmp_path / "site.toml").write_text(
        """format = 1
        buses = { power = {}, gas = {} }
        grid = { bus = "power", import_mw = 9, export_mw = 9 }
        sources.fuel = { bus = "gas", price = 10 }
        [converters.t]
        from = "gas"
        to_pct = { power = 50 }
        max_mw = 5
        start_mw = 5
        ramp_mw_per_h = 4
        regulation = { max_mw = 2, score = 1 }"""
    )
    told = prices(tmp_path, ["50,0,0", "50,100,0", "50,0,0"], "lmp,rmccp,rmpcp")
    columns = planned(str(tmp_path / "site.toml"), inputs=[told], mode="all").columns
    assert columns["t.power_mw"] == [5, 3, 5]
    assert columns["t.lost_opportunity"] == [0, 2 * 30 * (1 + 2 * 0.25), 0]


def test_quarter_hours_keep_the_run_times_and_a_time_limit_reports_its_gap():
    figures = planned("hub", "step_s=900", limits=SolverLimits(gap=0.5)).figures()
    assert figures["steps"] == 96
    assert figures["total_cost"] * (1 - figures["gap"]) <= 4996 <= figures["total_cost"] + 1
    with pytest.raises(InputError, match="no plan was found in"):
        planned("hub", limits=SolverLimits(time_s=1e-9))


ENTSOE, SMARD = "prices/entsoe_DE-LU_2020_15min.csv", "prices/smard_2024_hourly.csv"


@pytest.mark.parametrize(
    ("names", "day", "steps", "lowest"),
    [
        ([ENTSOE], "2020-03-29", 92, None),
        ([SMARD], "2024-10-27", 100, None),
        ([SMARD], "2024-05-12", 96, -135.45),
        (["pjm/da_hrl_lmps_2025.csv"], "2025-03-09", 92, None),
        (["pjm/da_hrl_lmps_2025.csv"], "2025-11-02", 100, None),
        (
            ["pjm/2022-07_rt_hrl_lmps.xlsx", "pjm/2022-07_regulation_market_results.xlsx"],
            "2022-07-20",
            96,
            None,
        ),
    ],
)
def test_the_battery_plans_from_published_files(names, day, steps, lowest):
    inputs = [f"prices={recording(name)}" for name in names]
    zone = ["inputs.prices.column=Deutschland/Luxemburg"] * (names == [SMARD])
    study = planned("battery", "step_s=900", *zone, inputs=inputs, day=day, mode="all")
    figures = study.figures()
    assert (figures["steps"], len(set(study.starts_utc_s))) == (steps, steps)
    assert figures["total_cost"] < 0
    assert (figures["regulation_revenue"] > 0) == (len(names) == 2)
    assert lowest in (None, min(study.columns["buy_price"]))


def test_a_back_test_carries_the_level_on_and_names_a_day_with_no_prices():
    study = Study(
        load_site("battery", inputs=[f"prices={recording(ENTSOE)}"]), "none", SolverLimits()
    )
    study.back_tests([date(2020, 10, day) for day in (24, 25, 26)])
    figures = study.figures()
    assert [it["day"] for it in figures["days"]] == ["2020-10-24", "2020-10-26"]
    assert "has no value for 2020-10-25 00:00 to 24:00" in figures["skipped"][0]
    assert figures["total_cost"] == pytest.approx(
        sum(it["total_cost"] for it in figures["days"]), abs=0.02
    )
    assert not figures["violations"]


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("stores.battery.bus=electricty", 'stores.battery.bus: "electricty" is not a bus. Did you'),
        ("converters.gt.min_mw=6", "converters.gt.min_mw: is above max_mw"),
        ("loads.heat.demand_mw=warm_mw", 'loads.heat.demand_mw: needs a column "warm_mw"'),
        ("stores.heat_store.regulation={max_mw=1,score=1}", "needs a unit on the grid's bus"),
        ("sources.battery.bus=gas", "has the name of sources.battery"),
    ],
)
def test_a_bad_site_is_refused_with_its_key(setting, said):
    with pytest.raises(InputError, match=said):
        planned("hub", setting)


def test_the_manual_names_every_key_of_a_site():
    tables = (it for it in vars(schema).values() if hasattr(it, "__struct_fields__"))
    keys = [
        key for it in tables if it.__module__ == schema.__name__ for key in it.__struct_fields__
    ]
    spans = " ".join(re.findall(r"`([^`\n]+)`", Path(ROOT / "docs/planning.md").read_text()))
    assert set(keys) - {"source"} <= set(re.findall(r"\w+", spans))
    assert toml_files.shipped(toml_files.SITES) == ["battery", "hub", "stack"]
