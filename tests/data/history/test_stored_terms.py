"""The history stores its terms, and no later edit changes what it says."""

import shutil
from contextlib import closing

import msgspec
import pytest

from gridring.core.awards import Period, Sale
from gridring.core.messages.history import HistoryBatch, HistoryRow, TermsRecord
from gridring.data.history.seller_terms import texts_of
from gridring.data.history.writer import HistoryWriter
from gridring.site.topology.load import load
from gridring.site.topology.sellers import sellers_of
from tests.support.awards import awards_file, figures, run, utc_s
from tests.support.data import ROOT
from tests.support.history import query

START_S = int(utc_s("2025-01-01T12:00+08:00"))
SERVICE = "units.bess1.service"
EDITS = [
    f"{SERVICE}.award_kw=2000",
    f"{SERVICE}.price=9",
    f"{SERVICE}.curve=dreg0.5",
    "site.currency=X",
]


def terms(at_s, *overrides):
    text = texts_of(sellers_of(load("dreg", overrides).topology))["bess1"]
    return TermsRecord("bess1", "seller", START_S + at_s, text)


def book(at_s, *periods, owner="bess1"):
    made = [Period(START_S + a, START_S + b, {"dreg": Sale(kw, 10)}, n) for a, b, kw, n in periods]
    return TermsRecord(owner, "book", START_S + at_s, msgspec.json.encode(made).decode())


def rows(first_s, end_s, power_kw):
    """At 59.7 Hz, where dReg owes its whole award."""
    seconds = range(START_S + first_s, START_S + end_s)
    return tuple(HistoryRow("bess1", it, 59.7, power_kw, soc_pct=50) for it in seconds)


def store(folder, *batches):
    with closing(HistoryWriter(folder / "history.sqlite")) as writer:
        for records, moments in batches:
            writer.write([HistoryBatch("", moments, (), tuple(records))])
    return "--history", folder


def told(history, folder, *more):
    """All that rests on terms."""
    summary = figures("report", "dreg", *history, "--out", folder / "report", *more)
    return (
        run("export", "dreg", "--form=taipower", *history, *more).stdout,
        figures("settle", "dreg", *history, *more),
        {key: summary["units"]["bess1"][key] for key in ("score", "money", "currency")},
    )


def test_no_edit_of_the_topology_changes_an_export_a_statement_or_a_report(tmp_path):
    history = store(tmp_path, ([terms(0)], rows(0, 361, 5000)))
    export, statement, report = before = told(history, tmp_path)
    assert export.splitlines()[-1].endswith(",59.7,100.0,50.0,100")
    assert (statement["totals"], report["money"]["total"]) == ({"TWD": 175}, 175)
    assert told(history, tmp_path, *(f"--set={it}" for it in EDITS)) == before
    assert told(history, tmp_path, f'--set={SERVICE}={{kind="sreg"}}') == before


def test_terms_that_come_late_or_from_a_slow_clock_leave_recorded_seconds_alone(tmp_path):
    history = store(tmp_path, ([terms(0)], rows(0, 361, 5000)))
    before = told(history, tmp_path)
    store(tmp_path, ([terms(-9000, *EDITS), terms(100, *EDITS), book(5, (0, 999, 1, 1))], ()))
    assert told(history, tmp_path) == before


def test_each_second_is_scored_and_paid_on_the_awards_and_prices_of_its_time(tmp_path):
    history = store(
        tmp_path,
        ([terms(0), book(0)], rows(0, 361, 5000)),
        ([terms(360, *EDITS[:2])], ()),  # It begins with the first second that has no row.
        ([book(400, (721, 1081, 1000, 1))], rows(361, 722, 2000) + rows(722, 1082, 1000)),
    )
    export, statement, report = told(history, tmp_path)
    assert [line.rpartition(",")[2] for line in export.splitlines()[2:]].count("100") == 1080
    wanted = round((5 * 350 * 361 + 2 * 359 * 360 + 1 * 360 * 360) / 3600, 2)
    assert (statement["totals"]["TWD"], report["money"]["total"]) == (wanted, wanted)


def test_new_rules_begin_a_new_score_and_end_a_report(tmp_path):
    history = store(
        tmp_path,
        ([terms(0)], rows(0, 360, 5000)),
        ([terms(360, f"{SERVICE}.grade=5")], rows(360, 721, 5000)),
    )
    assert figures("settle", "dreg", *history)["totals"] == {"TWD": 175 + 25}
    summary = figures("report", "dreg", *history, "--out", tmp_path / "report")
    assert summary["units"]["bess1"]["money"]["total"] == 175
    assert "give --from 2025-01-01T12:06:00+08:00" in summary["warnings"][0]


def test_a_statement_says_what_was_lost_and_why_and_awards_are_owed_while_the_node_is_down(
    tmp_path,
):
    records = [terms(0, f"{SERVICE}.award_kw=0"), book(0, (0, 7200, 1000, 1))]
    history = store(tmp_path, (records, rows(0, 3601, 1000)))
    words = "settle", "dreg", *history, "--from=2025-01-01", "--to=2025-01-01T15:00"
    (line,) = figures(*words)["lines"]
    assert line == {
        "day": "2025-01-01",
        "unit": "bess1",
        "product": "dreg",
        "currency": "TWD",
        "awarded": 720,
        "traded": 0,
        "lost": 720,
        "earned": 0,
        "why": {"quality": -720},
        "unpriced_mwh": 0,
    }
    assert "-720.00 for hours below full quality" in run(*words, "--out", tmp_path / "s.csv").stdout
    assert (
        "2025-01-01,bess1,dreg,TWD,720.0,0.0,720.0,0.0,-720.0" in (tmp_path / "s.csv").read_text()
    )


def test_repeated_terms_are_kept_once_and_pruning_keeps_those_in_force(tmp_path):
    day_s = 86_400
    batches = [
        ([terms(n * day_s, f"{SERVICE}.price={min(n, 2)}")], rows(n * day_s, n * day_s + 1, 0))
        for n in range(8)
    ]
    store(tmp_path, *batches)
    times = "SELECT utc_s FROM terms"
    assert query(tmp_path / "history.sqlite", times) == [(START_S + n * day_s,) for n in (0, 1, 2)]
    with closing(HistoryWriter(tmp_path / "history.sqlite")) as writer:
        writer.prune(2)
    assert query(tmp_path / "history.sqlite", times) == [(START_S + 2 * day_s,)]


def test_a_released_history_is_migrated_whole_and_scored_as_now_with_a_warning(tmp_path):
    shutil.copy(ROOT / "tests/stored/61a703d/node/history.sqlite", tmp_path)
    path, history = tmp_path / "history.sqlite", ("--history", tmp_path)

    def contents():
        return [
            query(path, f"SELECT * FROM {it}") for it in ("units", "seconds", "ranges", "events")
        ]

    old, before = contents(), told(history, tmp_path)
    assert (all(old), query(path, "PRAGMA user_version")) == (True, [(1,)])
    last_s = old[1][-1][1]
    store(tmp_path, ([terms(last_s + 1 - START_S, *EDITS)], ()))
    old[1] = [(*row, *[None] * 5) for row in old[1]]
    assert (contents(), query(path, "PRAGMA user_version")) == (old, [(3,)])
    assert told(history, tmp_path) == before
    assert "before the history stored its terms" in before[1]["warnings"][0]
    assert "before the history stored" in run("export", "dreg", "--form=taipower", *history).stderr


@pytest.mark.parametrize("topology", ["stack", "regd", "portfolio"])
def test_the_statement_of_a_simulations_history_is_its_summary(tmp_path, topology):
    sales = {"regd": "regulation,1000,40", "portfolio": "dreg,3000,100", "stack": "afrr-up,4000,9"}
    path = awards_file(tmp_path, f"00:00,04:00,,{sales[topology]}")
    more = "--set=plant.depth_mw=0", "--duration=200", "--keep-history", "--out", tmp_path
    summary = figures("simulate", topology, f"--input=awards={path}", *more)
    name = "portfolio" if topology == "portfolio" else "bess1"
    money = (summary | summary["units"])[name]["money"]
    settled = figures("settle", topology, "--history", tmp_path, "--to=2025-01-20")
    assert settled["units"][name]["money"]["total"] == money["total"] > 0
