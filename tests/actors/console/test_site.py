"""What the console works out for its first view."""

import sqlite3
from contextlib import closing
from copy import deepcopy
from datetime import datetime

import pytest
from msgspec.structs import replace

import gridring
from actors.console.alarms import Alarms
from actors.console.banner import findings
from actors.console.daily_totals import DailyTotals
from actors.console.day_schedule import timeline
from actors.console.power_flows import flows
from actors.console.running_bill import RunningBill
from gridring.core.messages.history import HistoryRow
from gridring.data.history.reader import opened
from gridring.site.assembly.historian_and_console import mishaps, observers
from gridring.site.topology.load import load
from tests.support.awards import awards_file
from tests.support.history import write

WELL = {
    "grid": {"is_dark": False, "is_islanded": False},
    "flows": {"connections": {"grid": {"import_kw": 440.0}}},
    "units": {"bess1": {"authority": "own law", "outcome": "set"}},
    "awards": {
        "bess1": {"score": {"utc_s": 1, "owed_kw": [5, 6], "passed": True, "verdict": "Passed."}}
    },
    "alarms": [],
    "unready": {},
}
WARNING = {"severity": "warning", "source": "bess1.meter", "text": "it is slow. Check it"}
CRITICAL = {"severity": "critical", "source": "bess1.pcs", "text": "it is faulted. Reset it"}


def settings(topology, folder):
    return observers(load(topology), folder / "history.sqlite")[1].settings


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({}, ["good: No alarm, and bess1 is in service.", "good: bess1 today: Passed."]),
        (
            {"units.bess1.authority": "operator stop", "alarms": [WARNING]},
            [
                "bad: Stopped, with an award to deliver: bess1.",
                "warn: Warning: bess1.meter: it is slow.",
            ],
        ),
        (
            {"units.bess1.authority": "operator stop", "awards.bess1.score.owed_kw": None},
            ["warn: Stopped: bess1."],
        ),
        (
            {"alarms": [CRITICAL, CRITICAL, WARNING], "awards.bess1.score.passed": False},
            ["bad: Critical: bess1.pcs: it is faulted (and 1 more).", "warn: bess1 today: Passed."],
        ),
        (
            {"flows.connections.grid.import_kw": -210.0},
            ["bad: grid: export is 210 kW, over its limit of 200 kW."],
        ),
        (
            {"grid.is_dark": True, "alarms": [CRITICAL]},
            ["bad: The grid is out, and the site has no power."],
        ),
        ({"unready": {"bess1": "it allows no power"}}, ["warn: Not ready: bess1."]),
    ],
)
def test_the_banner_says_the_worst_first(tmp_path, changes, said):
    state = deepcopy(WELL)
    for path, value in changes.items():
        *tables, key = path.split(".")
        table = state
        for name in tables:
            table = table[name]
        table[key] = value
    found = [
        f"{mood}: {text}" for mood, text in findings(settings("peak-shaving", tmp_path), state)
    ]
    assert found[: len(said)] == said
    assert any("No alarm" in it for it in found) == (not changes)


def test_alarms_go_by_severity_and_then_those_not_seen():
    class Host:
        utc_s = 0.0
        restore = save = log = lambda *_: None

    texts = {"old": "warning", "seen": "critical", "new": "critical"}
    actor = {"name": "a", "node": "n", "up": True, "alarms": [*texts], "severities": texts.values()}
    alarms, health = Alarms(Host()), {"nodes": [], "units": {}, "actors": [actor]}
    alarms.review(health)
    alarms.acknowledge(next(iter(alarms.standing)), "ana")
    alarms.review(health)
    assert [it.text for it in alarms.standing.values()] == ["new", "seen", "old"]


@pytest.mark.parametrize("topology", ["vpp-ring", "vpp-sites", "edreg"])
def test_flows_from_the_meters_are_those_of_the_plant(tmp_path, topology):
    run = gridring.simulate(topology, duration_s=15)
    true = {name: values[-1] for name, values in run.trace.items()}
    own = settings(topology, tmp_path)
    moments = {name: HistoryRow(name, 0, power_kw=true[f"{name}.power_kw"]) for name in own.units}
    for name in (name for name, it in own.connections.items() if it.is_metered):
        moments[name.replace("s1", "s1-standby")] = HistoryRow(
            name, 0, import_kw=true[f"{name}.import_kw"]
        )
    load_kw = sum(kw for name, kw in true.items() if name.endswith(".demand_kw"))
    expected = {"import_kw": true["grid.import_kw"], "load_kw": load_kw}
    assert flows(own, moments)["connections"]["grid"] == pytest.approx(expected, abs=0.01)
    assert None not in (it["load_kw"] for it in flows(own, moments)["connections"].values())
    del moments[next(iter(own.units))]
    assert None in flows(own, moments)["connections"]["grid"].values()


def test_the_days_cost_is_that_of_the_report(tmp_path):
    run = gridring.simulate("vpp-mixed", duration_s=300, step_s=1)
    summary, start_s = run.summary, int(datetime.fromisoformat(run.summary["start"]).timestamp())
    columns = [it.split(".") for it in ("grid.import_kw", "dg1.power_kw", "dg2.power_kw")]
    moments = [
        HistoryRow(name, start_s + second, **{key: float(value)})
        for name, key in columns
        for second, value in enumerate(run.trace[f"{name}.{key}"])
    ]
    # The grid meter's node is dead for a while, and the standby's rows overlap with its own.
    moments[100:200] = [replace(it, unit="grid-standby") for it in moments[50:200]]
    write(tmp_path / "history.sqlite", moments)
    book = DailyTotals(settings("vpp-mixed", tmp_path))
    bill = RunningBill(settings("vpp-mixed", tmp_path))
    for after_s in (100, 100, 250, 310):
        book.update(start_s + after_s)
        bill.update(start_s + after_s, 0.0)
    book.totals |= bill.today
    assert bill.figures["energy"] == summary["grid"]["bill"]["energy"]
    keys = ("imported_kwh", "exported_kwh", "grid_cost", "fuel_cost")
    assert min(summary["grid"][key] for key in keys) > 0.5
    expected = {key: summary["grid"][key] for key in keys}
    assert {key: book.totals[key] for key in keys} == pytest.approx(expected, abs=0.002)
    book.update(start_s + 86_410)
    assert book.totals == {}


@pytest.mark.filterwarnings("ignore:.*will not fit")
def test_the_timeline_has_dated_awards_and_then_the_daily_ones(tmp_path):
    awards = awards_file(tmp_path, "00:00,05:00,,edreg,3000,")
    keys = {"inputs": {"awards": awards}, "out": tmp_path, "keep_history": True}
    keys["set"] = {"units.bess1.service.award_kw": 5000}
    start = gridring.simulate("edreg", duration_s=5, **keys).summary["start"]
    start_s = datetime.fromisoformat(start).timestamp()
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database, database:
        database.execute("DELETE FROM terms WHERE text = ''")  # As if the site still ran.
    order = {"start_utc_s": start_s + 60, "end_utc_s": start_s + 3600, "power_kw": 0}
    health = {"units": {"bess1": {"plan": [], "orders": [order]}}}
    with opened(tmp_path / "history.sqlite") as history:
        day = timeline(settings("edreg", tmp_path), history, health, start_s + 7200)
    hours = {
        lane["label"]: [
            ((a - start_s) // 3600, (b - start_s) // 3600, kw) for a, b, kw in lane["spans"]
        ]
        for lane in day["lanes"]
    }
    assert hours == {
        "bess1: E-dReg": [(0, 5, 3000), (5, 24, 5000)],
        "bess1: energy shift": [(0, 4, -2500), (16, 20, 2500)],
        "bess1: orders": [(0, 1, 0)],
    }


@pytest.mark.parametrize(
    ("topology", "fitting"),
    [
        ("edreg", ("frequency", "outage")),
        ("regd", ("outage",)),
        ("spinning-generator", ("demand",)),
        ("vpp-ring", ("demand", "outage")),
        ("vpp-island", ("demand", "cloud", "outage")),
        ("v2g-step", ("frequency", "demand", "outage")),
    ],
)
def test_a_demos_buttons_fit_its_topology(topology, fitting):
    assert mishaps(load(topology)) == fitting


def test_a_demos_step_of_frequency_is_one_that_its_cars_answer(tmp_path):
    assert [settings(it, tmp_path).step_hz for it in ("fcr", "v2g-step")] == [0.2, 0.6]
