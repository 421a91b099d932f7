from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridring.core.errors import InputError
from gridring.data.series.reader import read_table
from tests.support.series import frequency, job_for

BERLIN = ZoneInfo("Europe/Berlin")


def utc_s(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def berlin_day(day, quarters):
    start = datetime.fromisoformat(day).replace(tzinfo=BERLIN).astimezone(UTC)
    moments = [start + timedelta(minutes=15 * n) for n in range(quarters)]
    return moments, "".join(
        f"{t.astimezone(BERLIN):%d.%m.%Y %H:%M},{n}\n" for n, t in enumerate(moments)
    )


@pytest.mark.parametrize(("day", "quarters"), [("2025-03-30", 92), ("2025-10-26", 100)])
@pytest.mark.parametrize("told_by", ["option", "header", "site", "nothing"])
def test_days_of_23_and_25_hours_use_each_hour_once(tmp_path, day, quarters, told_by):
    moments, rows = berlin_day(day, quarters)
    header = "MTU (CET/CEST),price\n" if told_by == "header" else "time,price\n"
    job = job_for(
        tmp_path / "f", header + rows, timezone=BERLIN.key if told_by == "option" else None
    )
    table = read_table(job, BERLIN if told_by == "site" else UTC)
    assert list(table.times_s) == [moment.timestamp() for moment in moments]
    assert list(table.columns[0].values) == list(range(quarters))
    assert bool(job.notes) == (told_by == "nothing")


def test_data_in_an_hour_that_the_sites_clocks_skip_is_not_dropped(tmp_path):
    rows = "".join(f"2025-03-30 0{hour}:00,5\n" for hour in range(5))
    with pytest.raises(InputError, match=r"2025-03-30T02:00:00, which .* timezone=UTC"):
        read_table(job_for(tmp_path / "f", rows), BERLIN)


@pytest.mark.parametrize(
    "content",
    [
        ",8/21/2017,8/22/2017\n0:00,1,4\n8:00,2,5\n16:00,3,6\n",
        "day,00:00,08:00,16:00\n2017-08-21,1,2,3\n2017-08-22,4,5,6\n",
        "date,hour,kw\n"
        + "".join(f"2017-08-{21 + n // 3},{1 + n % 3 * 8},{n + 1}\n" for n in range(6)),
    ],
)
def test_a_column_or_a_row_for_each_day(tmp_path, content):
    table = read_table(job_for(tmp_path / "f", content))
    assert (table.times_s[0], table.step_s) == (utc_s(2017, 8, 21), 8 * 3600)
    assert [list(column.values) for column in table.columns] == [[1, 2, 3, 4, 5, 6]]


def test_times_of_day_run_past_midnight(tmp_path):
    table = read_table(job_for(tmp_path / "f", "23:59:58,1\n23:59:59,2\n0:00:00,3\n0:00:01,4"))
    assert list(table.times_s) == [86_398, 86_399, 86_400, 86_401]


def test_a_midnight_that_ends_its_date(tmp_path):
    rows = "21/01/2018 23:30,1\n21/01/2018 23:45,2\n21/01/2018 00:00,3\n22/01/2018 00:15,4"
    table = read_table(job_for(tmp_path / "f", rows))
    assert (table.times_s[2], table.backward, table.stamps_end) == (utc_s(2018, 1, 22), 1, True)


def test_a_late_date_shows_that_the_month_is_first(tmp_path):
    rows = "".join(f"1/{day}/2025 {hour}:00,1\n" for day in range(1, 15) for hour in range(24))
    table = read_table(job := job_for(tmp_path / "f", rows))
    assert (table.times_s[24], job.notes) == (utc_s(2025, 1, 2), [])


def test_swapped_dates_are_flagged_and_can_be_put_right(tmp_path):
    rows = "".join(f"2019-0{day}-05 {hour:02}:00,1\n" for day in (1, 2, 3) for hour in range(24))
    assert "dates=swapped" in read_table(job_for(tmp_path / "f", rows)).doubt
    table = read_table(job_for(tmp_path / "f", dates="swapped"))
    assert (table.times_s[0], table.gaps, table.doubt) == (utc_s(2019, 5, 1), [], None)


def test_flaws_are_counted_and_never_filled(tmp_path):
    rows = "0,50\n1,50.1\n1,49\n3,50.3\n2,50.2\n4,N/A\n5,-\n6,50.4\n7,50.5\n8,nan\n60,50.6\n61,50.7"
    table, series = frequency(job := job_for(tmp_path / "f", "time_s,f\n" + rows))
    assert (table.rows, len(table.gaps), table.repeated, table.backward) == (12, 1, 1, 1)
    assert (table.columns[0].missing, len(job.notes)) == (3, 2)
    assert [series.at(s) for s in (1, 2, 5, 12, 13, 60)] == [50.1, 50.2, 50.3, 50.5, None, 50.6]


def test_one_missing_row_is_not_taken_for_rounding(tmp_path):
    rows = "".join(f"{second},50\n" for second in range(500) if second != 250)
    assert read_table(job_for(tmp_path / "f", "time_s,f\n" + rows)).gaps == [250]


def test_a_rare_damaged_row_is_left_out_and_named(tmp_path):
    rows = [f"2025-01-01 00:{s // 60:02}:{s % 60:02},50" for s in range(1000)]
    rows[700] = "2025-01-0"
    assert read_table(job := job_for(tmp_path / "f", "\n".join(rows))).rows == 999
    assert job.notes == ['rows with no time were left out: 1, from "2025-01-0" on line 701']
