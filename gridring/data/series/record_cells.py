"""Parsing the time and number columns of a table of market awards or EV charging sessions."""

import math
from array import array
from collections.abc import Iterable
from datetime import tzinfo

from gridring.core.quantities import LAST_UTC_S
from gridring.data.series import numeric_times, zones
from gridring.data.series.file_layout import FileLayout
from gridring.data.series.numbers import Column, NumberParser, is_missing, is_number
from gridring.data.series.options import DateOrder, InputFile
from gridring.data.series.records import Rows
from gridring.data.series.row_times import RowTimes
from gridring.data.series.time_columns import TimeColumns
from gridring.data.series.time_stamps import StampParser

Times = dict[int, float]
"""Unix times by line number. An empty cell has no entry, and an unreadable cell has NaN."""


def times_of(
    input_file: InputFile,
    layout: FileLayout,
    rows: Rows,
    columns: TimeColumns,
    zone: tzinfo,
    order: DateOrder,
) -> tuple[Times, StampParser | None]:
    cells = {line: [row[at] for at in columns.places] for line, row in rows.items()}
    cells = {line: it for line, it in cells.items() if not any(map(is_missing, it[:2]))}
    times_s, clock = dict.fromkeys(cells, math.nan), RowTimes(input_file, columns, order)
    if columns.form:
        by_place = list(zip(*cells.values(), strict=True)) or [("",)] * len(columns.places)
        if all_s := clock.seconds(by_place):
            times_s.update(zip(cells, all_s, strict=True))
        else:  # Parse row by row, to find the unreadable ones.
            for line, parts in cells.items():
                times_s[line] = (clock.seconds([[it] for it in parts]) or [math.nan])[0]
        is_wall = not (clock.stamps and clock.stamps.has_offset)
        named = zones.named_zone(clock.stamps.zone_names) if clock.stamps else None
        zone = zone if input_file.options.timezone else named or zone
    else:
        lines = [line for line, (cell,) in cells.items() if is_number(cell)]
        column = numbers_of(
            input_file, layout, {line: rows[line] for line in lines}, columns.places[0]
        )
        counted_s, anchor = numeric_times.to_seconds(
            input_file, "date", column.values or array("d", [1e9])
        )
        times_s |= zip(lines, (round(it, 0) for it in counted_s), strict=False)
        is_wall = anchor == "wall"
    for line, time_s in times_s.items():
        if not abs(time_s) < LAST_UTC_S:
            times_s[line] = math.nan
        elif is_wall:
            times_s[line] = zones.local_to_utc_s(time_s, zone)
    return times_s, clock.stamps


def numbers_of(
    input_file: InputFile, layout: FileLayout, rows: Rows, at: int, among: Iterable[int] = ()
) -> Column:
    """Parse column `at` as numbers. The columns in `among` help to infer the decimal mark."""
    numbers, column = NumberParser(input_file, layout.delimiter), Column(layout.names[at], at + 1)
    numbers.learn([[row[it] for row in rows.values()] for it in {at, *among}])
    numbers.add(column, [row[at] for row in rows.values()], list(rows))
    column.check(input_file)
    return column
