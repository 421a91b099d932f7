import csv
import json
from pathlib import Path

import pytest

from actors.console.daily_scores import DailyScores
from gridring.core.messages.history import HistoryEvent, HistoryRow
from gridring.site.topology import toml_files
from gridring.site.topology.load import load
from gridring.site.topology.sellers import sellers_of
from tests.support.history import write
from tests.support.virtual import NOON_UTC_S as NOON


@pytest.fixture
def history(tmp_path):
    """At 59.75 Hz dReg0.25 owes everything. One second gives 90 %, and one has no row."""
    moments = (
        HistoryRow(
            "bess1", NOON + n, 59.75, 4500.0 if n == 4 else 5000.0, soc_pct=50.0, authority=6
        )
        for n in range(10)
        if n != 7
    )
    event = HistoryEvent("1", NOON, "bess1.controller", "order", '=HYPERLINK("x")\n電', "@ana")
    write(tmp_path / "history.sqlite", moments, [event])


def rows(result):
    assert result.exit_code == 0, result.output
    return list(csv.DictReader(result.stdout.splitlines(keepends=True)))


def test_the_archive_has_every_second_and_its_score(gridring, history):
    archive = rows(gridring("export dreg --history . --form taipower --from 2023-04-27T12:00:03"))
    assert archive[1] == {
        "time": "2023-04-27T12:00:04+08:00",
        "frequency_hz": "59.75",
        "output_ratio_pct": "90.0",
        "soc_pct": "50.0",
        "sbspm": "90",
    }
    assert [row["sbspm"] for row in archive[:5]] == ["100", "90", "100", "100", "0"]


def test_a_span_leaves_out_its_end_and_text_stays_text(gridring, history):
    seconds = rows(gridring("export dreg --history . --to 2023-04-27T12:00:02"))
    assert [(row["unit"], row["authority"]) for row in seconds] == [("bess1", "own law")] * 2
    (event,) = rows(gridring("export dreg --history . --form events"))
    assert (event["text"], event["by"]) == ('\'=HYPERLINK("x")\n電', "'@ana")


def test_the_report_scores_the_history_and_says_what_it_lacks(gridring, history):
    summary = json.loads(gridring("report dreg --history . --out out --json").stdout)
    assert (summary["duration_s"], summary["violations"]) == (10, 0)
    assert summary["units"]["bess1"]["discharged_kwh"] == pytest.approx(39_500 / 3600, abs=1e-3)
    assert "In 1 s a unit&#39;s output was not recorded" in Path("out/report.html").read_text()


@pytest.mark.parametrize("name", ["fcr", "portfolio", "vpp-voltage", "v2g-step", "hub"])
def test_every_kind_of_site_has_a_report(gridring, tmp_path, name):
    units = load(str(toml_files.TOPOLOGIES / f"{name}.toml")).topology.units
    rows = (
        HistoryRow(unit, NOON + n, 55.0, 9.0, soc_pct=50.0) for unit in units for n in range(20)
    )
    write(tmp_path / "history.sqlite", rows)
    summary = json.loads(gridring(f"report {name} --history . --out out --json").stdout)
    assert (summary["duration_s"], list(summary["units"])) == (20, list(units))


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("export dreg --history none", "Name its file with --history"),
        ("export dreg --history . --from noon", "Write one such as"),
        ("export dreg --history . --unit bess", 'Did you mean "bess1"?'),
        ("export dreg --history . --out history.sqlite", "Name another --out"),
        ("export dreg --history . --out no/such.csv", "Name another --out"),
        ("export fcr --history . --form taipower", "needs one unit on dReg"),
        ("report dreg --history . --out out --from 2030-01-01", "Check --from and --to"),
        ("stop dreg --unit bess", 'Did you mean "bess1"?'),
        ("dispatch dreg --unit bess1", "either --power-kw or --cancel"),
        ("dispatch dreg --unit bess1 --power-kw 1 --start 2026122316", "Write one such as"),
        ("dispatch dreg --unit bess1 --cancel --start 2026-12-23T16:00", "takes no start"),
        ("check dreg --set console.address=0.0.0.0:8080", "Add operators"),
    ],
)
def test_bad_input_names_its_cure(gridring, history, line, cure):
    result = gridring(line)
    assert (result.exit_code, cure in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize("returns", [True, False])
def test_ten_good_minutes_and_then_a_dead_node_is_1_7_per_cent(gridring, tmp_path, returns):
    seconds = [*range(601), *[36_000] * returns]
    rows = (HistoryRow("bess1", NOON + n, 49.9, 500.0, soc_pct=50.0) for n in seconds)
    write(tmp_path / "history.sqlite", rows)
    to = "" if returns else f"--to {NOON + 36_001}"
    summary = json.loads(gridring(f"report fcr --history . --out out --json {to}").stdout)
    for score in (
        summary["units"]["bess1"]["score"],
        json.loads(gridring("score fcr out/trace.csv --json").stdout),
    ):
        assert (round(score["availability_pct"], 1), round(score["corridor_pct"], 1)) == (1.7, 1.7)
        assert (score["quarters"], score["quarters_passed"]) == (40, 0)


def test_the_console_counts_a_silent_node_as_failed_until_its_rows_come(tmp_path):
    def rows(seconds):
        return (HistoryRow("bess1", NOON + n, 59.86, 2600.0, soc_pct=50.0) for n in seconds)

    file = write(tmp_path / "history.sqlite", rows(range(60)))
    board = DailyScores(sellers_of(load("dreg").topology), file)

    def at(second):
        board.update(NOON + second)
        return board.scores["bess1"]["passed"], board.scores["bess1"]["losing"]

    assert at(62) == (True, None)
    assert at(120) == (False, "the rolling rate is 0")
    write(file, rows(range(60, 125)))
    assert at(126) == (True, None)


@pytest.mark.parametrize(("power_kw", "violations"), [(-60.0, 0), (-600.0, 2)])
def test_auxiliaries_at_the_meter_are_no_violation(gridring, tmp_path, power_kw, violations):
    rows = (HistoryRow("bess1", NOON + n, None, power_kw, soc_pct=96.0) for n in range(20))
    write(tmp_path / "history.sqlite", rows)
    summary = json.loads(gridring("report dreg --history . --out out --json").stdout)
    assert (summary["violations"], summary["realism"]) == (violations, None)
