"""Reading any published time series file into numeric columns that are sorted by time."""

import math
from array import array
from collections.abc import Sequence
from datetime import UTC, tzinfo
from functools import partial
from itertools import pairwise, product
from operator import sub

from gridring.core.daily_windows import DAY_S, HOUR_S
from gridring.data.series import date_order, long_tables, row_order, zones
from gridring.data.series.column_names import words
from gridring.data.series.options import InputFile
from gridring.data.series.raw_rows import RawRows, read_once
from gridring.data.series.row_order import RowSpacing
from gridring.data.series.skipped_rows import allowance, is_too_many
from gridring.data.series.table import TimeTable
from gridring.data.series.time_columns import names_an_end
from gridring.data.series.time_stamps import StampParser

_SHORTEST_INTERVAL_S = 300


def read_table(input_file: InputFile, zone: tzinfo = UTC) -> TimeTable:
    """Read a time series file. `zone` is the time zone to assume if none is stated."""
    reading = date_order.in_right_order(input_file, partial(read_once, input_file, zone))
    table = reading.table
    spacing = RowSpacing(table.times_s)
    if falls := spacing.falls:
        table.keep(range(table.rows - 1, -1, -1))
        spacing = RowSpacing(table.times_s)
    if not reading.is_numbered:
        written_s = table.times_s
        _find_ends(input_file, reading, spacing, falls=falls)
        spacing = spacing if table.times_s is written_s else RowSpacing(table.times_s)
    if table.anchor == "wall":
        table.zone = zone
        spacing = _place_in_zone(input_file, table, spacing)
    if spacing.repeats or spacing.backs:
        _judge_shared_times(input_file, reading, spacing)
    if step_s := input_file.options.step_s:
        first_s = table.times_s[0]
        table.times_s = array("d", (first_s + row * step_s for row in range(len(table.times_s))))
        spacing, table.doubt = RowSpacing(table.times_s), None
    _put_in_order(input_file, table, spacing)
    return table


def _find_ends(
    input_file: InputFile, reading: RawRows, spacing: RowSpacing, *, falls: bool
) -> None:
    """Detect whether timestamps mark interval ends, and move "hour ending" times back an hour."""
    table, told, stamps = reading.table, input_file.options.stamps, reading.stamps
    table.stamps_end = told == "end"
    if told == "start" or not (stamps and reading.clock.form):
        return
    if stamps.shape == "date" and not spacing.step_s % DAY_S:
        return
    times_s, step_s, why = table.times_s, spacing.step_s, None
    if names_an_end(table.time_name):
        why = f"{table.time_name} names an end"
        # Markets call the hour from 01:00 "ending 02", even when daylight saving skips 02:00.
        if _names_hours(table, step_s):
            row_order.close_days(times_s, spacing)
            table.times_s, table.stamps_end = array("d", (s - HOUR_S for s in times_s)), False
            return
    elif not told and _ends_days(times_s, step_s, stamps, falls=falls):
        if stamps.has_24 or (step_s < HOUR_S and not stamps.has_offset):
            why = "its days run from one step after midnight"
        else:  # The file could equally be a UTC day, shown in a zone ahead of UTC.
            table.doubt = (
                "it runs from one step after a midnight up to a midnight, so its stamps may end "
                "intervals or start them. Say which, "
                f"with {input_file.spell('stamps', 'end')} or start"
            )
    if why and not told:
        table.stamps_end, differ = True, input_file.spell("stamps", "start")
        input_file.note(
            f"{why}, so each stamp was read as the end of its interval. To read them another way, "
            f"give {differ}"
        )


def _names_hours(table: TimeTable, step_s: float) -> bool:
    is_named = bool({"hour", "he", "hourending"} & set(words(table.time_name)))
    is_hourly = step_s in (0, HOUR_S) and not any(time_s % HOUR_S for time_s in table.times_s)
    return is_named and is_hourly and table.anchor == "wall"


def _ends_days(
    times_s: Sequence[float], step_s: float, stamps: StampParser, *, falls: bool
) -> bool:
    offsets_s = [stamps.offset_s or 0, StampParser(stamps.last_cell, "day-first").offset_s or 0]
    first_s, last_s = offsets_s[:: -1 if falls else 1] if stamps.has_offset else (0, 0)
    is_late = step_s >= _SHORTEST_INTERVAL_S and (min(times_s) + first_s) % DAY_S == step_s
    return is_late and (stamps.has_24 or (max(times_s) + last_s) % DAY_S == 0)


def _place_in_zone(input_file: InputFile, table: TimeTable, spacing: RowSpacing) -> RowSpacing:
    if spacing.step_s < DAY_S and (closed := row_order.close_days(table.times_s, spacing)):
        table.backward, table.stamps_end = closed, input_file.options.stamps != "start"
        input_file.note(
            f"{closed:,} stamps go backward to 00:00 of the day that they end. They were read as "
            "24:00, and each stamp as the end of its interval"
        )
        spacing = RowSpacing(table.times_s)
    usual, stated = table.zone, zones.stated_zone(input_file, table.time_name) or table.own_zone
    zone = table.zone = stated or zones.likely_zone(
        input_file, usual, spacing.jumps(table.times_s), spacing.step_s
    )
    table.is_local = not stated and zone is usual
    local_times_s, table.anchor = table.times_s, "utc"
    times_s = table.times_s = zones.to_utc(local_times_s, zone, rising=not spacing.backs)
    if math.isnan(sum(times_s)):
        skipped = [row for row, time_s in enumerate(times_s) if math.isnan(time_s)]
        if len(skipped) == len(times_s) or any(
            math.isfinite(column.values[row]) for column in table.columns for row in skipped
        ):
            raise input_file.error(
                f"has data at {zones.shown(local_times_s[skipped[0]])[:19]}, which daylight saving "
                f"skips in {zone}. Name its zone, as with {input_file.spell('timezone', 'UTC')}."
            )
        input_file.note(
            f"{len(skipped)} empty rows in the hour that daylight saving skips were left out"
        )
        table.keep([row for row, time_s in enumerate(times_s) if not math.isnan(time_s)])
    elif (
        local_times_s[0] - times_s[0] == local_times_s[-1] - times_s[-1]
        and local_times_s[-1] - local_times_s[0] < 20 * DAY_S
    ):
        return spacing
    return RowSpacing(table.times_s)


def _judge_shared_times(input_file: InputFile, reading: RawRows, spacing: RowSpacing) -> None:
    """Report a problem if too many rows repeat a timestamp with different values, since only the
    first row for each timestamp is used."""
    table, times_s = reading.table, reading.table.times_s
    order = sorted(range(len(times_s)), key=times_s.__getitem__) if spacing.backs else None
    if order:
        pairs = [(a, b) for a, b in pairwise(order) if times_s[a] == times_s[b]]
    else:
        pairs = [(row - 1, row) for row in spacing.repeats]
    # An exact duplicate loses nothing. Compare by repr, because NaN never equals NaN.
    differing = [
        a for a, b in pairs if any(repr(it.values[a]) != repr(it.values[b]) for it in table.columns)
    ]
    lost = len(differing)
    is_listed = any(
        not isinstance(it, str | float | int) and it[1:] for it in input_file.options.where.values()
    )
    if is_listed and not any(
        it.values[a] and it.values[b] for it in table.columns for a, b in pairs
    ):
        # The idle register reads 0.
        for (a, b), column in product(reversed(pairs), table.columns):
            column.values[a] = column.values[b] = column.values[a] or column.values[b]
        return
    if not lost:
        return
    is_many = 20 * lost > len(times_s)
    places = long_tables.suspects(reading.layout, reading.clock, only_by_name=not is_many)
    if places:
        long_tables.refuse_several(input_file, reading.names, reading.clock, places)
    # Truncated timestamps repeat in adjacent rows, and the true step is shorter than it looks.
    is_cut_short = all(b == a + 1 for a, b in pairs)
    if step_s := input_file.options.step_s:
        if is_many and not (is_cut_short and step_s < (spacing.step_s or math.inf)):
            raise input_file.error(
                "its stamps show several series, "
                f"which {input_file.spell('step_s', f'{step_s:g}')} would "
                "string together as one. Keep one series in the file."
            )
    elif is_too_many(input_file, lost, len(times_s)):
        cure = "Keep one series in the file"
        if is_cut_short and spacing.step_s < _SHORTEST_INTERVAL_S:
            step = input_file.spell("step_s", "S")
            cure += f", or if its stamps are cut short give the step with {step}"
        first = times_s[differing[0]]
        when = f", first at {zones.shown(first, table.zone)}" if table.anchor == "utc" else ""
        table.doubt = (
            f"{lost:,} of its {len(times_s):,} rows share their time with another, and differ from "
            f"it{when}. {cure}. To keep only the first of each: "
            f"{allowance(input_file, lost, len(times_s))}"
        )


def _put_in_order(input_file: InputFile, table: TimeTable, spacing: RowSpacing) -> None:
    repeated, backward = len(spacing.repeats), len(spacing.backs)
    table.repeated, table.backward = repeated, table.backward + backward
    if repeated or backward:
        input_file.note(
            f"{repeated:,} stamps repeat and {backward:,} go backward. The rows are put in order "
            "of time, and a run takes the first of those that share one"
        )
    if backward:
        table.keep(sorted(range(len(table.times_s)), key=table.times_s.__getitem__))
        spacing = RowSpacing(table.times_s)
    table.shares_times = bool(spacing.repeats)
    table.step_s, table.gaps = spacing.step_s, spacing.gaps
    table.longest_step_s = spacing.longest_s or spacing.step_s
    if table.step_s >= 60 and len(set(lengths_s := table.lengths_s())) > 1:
        table.steps_s, times_s = sorted(set(lengths_s)), table.times_s
        table.gaps = [
            n
            for n in range(1, len(times_s))
            if times_s[n] - times_s[n - 1] > 1.5 * lengths_s[n - 1]
        ]
        if table.stamps_end:
            table.times_s = array("d", map(sub, times_s, [lengths_s[0], *lengths_s]))
            table.stamps_end = False
