"""Reading wide tables, which have a column for each day, time of day or hour."""

import math
from array import array
from collections.abc import Sequence
from itertools import chain

from gridring.data.series import row_order
from gridring.data.series.column_names import distinct
from gridring.data.series.file_layout import FileLayout, kind_of
from gridring.data.series.market_time import NumberedPeriods
from gridring.data.series.numbers import Column, NumberParser
from gridring.data.series.options import DateOrder, InputFile
from gridring.data.series.period_numbers import is_block, number_of, period_headings
from gridring.data.series.records import read_records
from gridring.data.series.row_filter import several
from gridring.data.series.row_order import RowSpacing
from gridring.data.series.row_times import RowTimes
from gridring.data.series.table import TimeTable
from gridring.data.series.time_columns import TimeColumns
from gridring.data.series.time_stamps import StampParser


def unstack(
    input_file: InputFile, table: TimeTable, down: StampParser | None, order: DateOrder
) -> tuple[StampParser | None, NumberedPeriods | None]:
    """Reshape a wide table, such as one with a column per hour, into one column in place. Return
    the date parser and any hour numbers. `down` is the parser of the rows' timestamps, if any."""
    heads = [column.name.removesuffix(" 00:00:00") for column in table.columns]
    wanted, sides_s = "time" if down and down.shape != "time" else "date", table.times_s
    numbered = period_headings(heads) if wanted == "time" else []
    places = numbered or [at for at, head in enumerate(heads) if kind_of(head) == wanted]
    if not places or (len(places) < len(heads) and len(places) < 20):
        return down, None
    if others := [head for at, head in enumerate(heads) if at not in places]:
        input_file.note(f"its columns that are not times were left out: {', '.join(others[:5])}")
    columns, heads = [table.columns[at] for at in places], [heads[at] for at in places]
    cells = [column.values for column in columns]
    joined = Column("value", 2, missing=sum(column.missing for column in columns))
    joined.unreadable = next((it.unreadable for it in columns if it.unreadable), None)
    joined.cell_unit, joined.unproven = columns[0].cell_unit, max(it.unproven for it in columns)
    joined.values.extend(
        chain.from_iterable(cells if wanted == "date" else zip(*cells, strict=True))
    )
    table.anchor, table.columns, table.rows = "wall", [joined], len(joined.values)
    table.names = [table.time_name, joined.name]
    if numbered:
        table.times_s = array("d", (day_s for day_s in sides_s for _ in heads))
        return down, _filled(table, heads * len(sides_s))
    stamps = StampParser(heads[0], order)
    heads_s = stamps.seconds(heads)
    if not down or wanted == "date":
        table.times_s = array("d", (day_s + time_s for day_s in heads_s for time_s in sides_s))
        return stamps, None
    row_order.run_past_midnight(heads_s, RowSpacing(heads_s))
    table.times_s = array("d", (day_s + time_s for day_s in sides_s for time_s in heads_s))
    down.has_24 |= stamps.has_24
    return down, None


def is_of_one_day(layout: FileLayout) -> bool:
    """Return whether a table has a column for each hour and no date column, so covers one day."""
    hours = period_headings(layout.names)
    others = [kind for at, kind in enumerate(layout.kinds) if at not in hours]
    return bool(hours) and set(others) <= {"text", "empty"}


def read_one_day(
    input_file: InputFile, order: DateOrder
) -> tuple[TimeTable, StampParser, NumberedPeriods]:
    layout, rows = read_records(input_file)
    hours, names = period_headings(layout.names), distinct(layout.names)
    rows = {n: it for n, it in rows.items() if any(kind_of(it[at]) == "number" for at in hours)}
    labels = [at for at, kind in enumerate(layout.kinds) if kind == "text"]
    values = {at: list(dict.fromkeys(row[at] for row in rows.values())) for at in labels}
    if len(labels) > 1 and len(rows) > 1:
        raise several(input_file, names, {at: it for at, it in values.items() if len(it) > 1})
    days = list(dict.fromkeys(it for it in layout.title if kind_of(it) == "date"))
    if len(days) != 1 or not rows:
        raise input_file.error(
            "has a column for each hour, but no single date. Put the date in its first line."
        )
    titles = distinct([" ".join(row[at] for at in labels) for row in rows.values()])
    numbers, columns = NumberParser(input_file, layout.delimiter), list[Column]()
    numbers.learn([[row[at] for at in hours] for row in rows.values()])
    for title, (line, row) in zip(titles, rows.items(), strict=True):
        columns.append(Column(title, len(columns) + 1))
        numbers.add(columns[-1], [row[at] for at in hours], [line] * len(hours))
    clock = RowTimes(input_file, TimeColumns((0,), "{}"), order)
    day_s, stamps = clock.seconds([days]), clock.stamps
    if not (day_s and stamps):
        raise input_file.error(f"{days[0]} in its title is not a {order} date. Correct it.")
    table = TimeTable(day_s * len(hours), "wall", columns, titles, "the hours across", len(hours))
    return table, stamps, _filled(table, [layout.names[at] for at in hours])


def _filled(table: TimeTable, heads: Sequence[str]) -> NumberedPeriods:
    """Drop empty rows, such as an unused 25th hour, and return the other rows' hour numbers."""
    rows = [
        row
        for row in range(table.rows)
        if any(math.isfinite(it.values[row]) for it in table.columns)
    ]
    table.keep(rows)
    table.rows = len(rows)
    for column in table.columns:
        column.missing = sum(map(math.isnan, column.values))
    numbers = [number_of(heads[row]) or 0 for row in rows]
    is_sure = is_block(heads[0]) or heads[0].upper().startswith("HE")
    return NumberedPeriods("the hour", table.times_s, numbers, True, is_sure=is_sure)
