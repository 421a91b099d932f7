import sqlite3
from contextlib import closing
from zoneinfo import ZoneInfo

import pytest

from gridring.core.errors import InputError
from gridring.core.messages.history import HistoryEvent, HistoryRow
from gridring.core.messages.unit import Reading
from gridring.data.history.reader import opened
from gridring.data.history.time_spans import instant
from gridring.data.history.writer import ForeignFileError, HistoryWriter, start_afresh
from gridring.hosts.live.node.history_buffer import HistoryBuffer
from gridring.hosts.live.supervisor_channel import Heartbeat
from tests.support.history import query, seconds, write

DAY_S = 86_400


@pytest.fixture
def file(tmp_path):
    return tmp_path / "history.sqlite"


def test_what_comes_twice_is_kept_once(file):
    for _ in range(2):
        write(
            file,
            [HistoryRow("a", 5), HistoryRow("a", 6)],
            [HistoryEvent("e", 5, "a", "note", "'; --", "")],
        )
    assert (seconds(file), query(file, "SELECT text FROM events")) == ([5, 6], [("'; --",)])


def test_a_long_chart_keeps_an_extreme_that_came_late(file):
    write(file, (HistoryRow("a", at_s, 50.0, 1.0) for at_s in range(0, 30 * DAY_S, 500)))
    write(file, [HistoryRow("a", 777_777, 49.2, -9.0)])
    with opened(file) as history:
        rows = history.chart("a", 0, 30 * DAY_S)["rows"]
    assert len(rows) == 30 * 96
    assert [row[:5] for row in rows if row[1] < 50] == [(777_600, 49.2, 50.0, -9.0, 1.0)]


def test_retention_counts_days_with_data_so_a_wild_clock_costs_one(file):
    write(file, (HistoryRow("a", day * DAY_S) for day in (1, 2, 3, 4, 9000)))
    with closing(HistoryWriter(file)) as writer:
        for _ in range(5):
            writer.prune(keep_days=2)
    assert seconds(file) == [3 * DAY_S, 4 * DAY_S, 9000 * DAY_S]


@pytest.mark.parametrize("change", ["user_version = 4", "application_id = 7"])
def test_a_newer_or_foreign_file_is_left_alone(file, change):
    with closing(sqlite3.connect(write(file, [HistoryRow("a", 1)]))) as database:
        database.execute(f"PRAGMA {change}")
    with pytest.raises(ForeignFileError):
        write(file, [HistoryRow("a", 2)])
    with pytest.raises(InputError, match="cannot be read"), opened(file):
        pass
    assert seconds(file) == [1]


def test_a_demo_replaces_only_a_demos_history(file):
    start_afresh(file)
    start_afresh(write(file, [HistoryRow("a", 1)]))
    assert not file.exists()
    with pytest.raises(InputError, match="would be lost"):
        start_afresh(write(file.with_name("site.sqlite"), [HistoryRow("a", 1)]))


@pytest.mark.parametrize("text", ["2025-03-30T02:30", "2025-10-26T02:30"])
def test_a_time_that_is_skipped_or_repeated_needs_its_offset(text):
    berlin = ZoneInfo("Europe/Berlin")
    with pytest.raises(InputError, match="Add its offset"):
        instant("--start", text, berlin)
    assert instant("", f"{text}+01:00", berlin) - instant("", f"{text}+02:00", berlin) == 3600


def test_a_node_holds_a_bounded_buffer_until_it_is_stored_and_says_what_it_lost():
    history_buffer = HistoryBuffer("ipc1", ["a"], timeout_s=2, buffer_s=10)
    for second in range(32):
        if second < 25:
            history_buffer.hear(
                Heartbeat("a.meter", True, (), None, Reading(second + 0.05, 50 + second))
            )
        history_buffer.close_seconds(second + 0.5, 1000 + second + 0.5)
    batch = history_buffer.batch()
    assert [it.utc_s for it in batch.history_rows] == list(range(1021, 1031))
    assert [it.frequency_hz for it in batch.history_rows] == [71, 72, 73, 74, 74, 74, *[None] * 4]
    assert ["oldest rows are lost" in it.text for it in batch.events] == [True]
    history_buffer.on_stored("another")
    assert history_buffer.batch() is batch
    history_buffer.on_stored(batch.id)
    assert history_buffer.batch() is None
