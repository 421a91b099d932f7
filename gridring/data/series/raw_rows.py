"""Reading a time series file once, assuming day-first or month-first dates, without sorting it."""

from array import array
from datetime import timedelta, timezone, tzinfo
from itertools import chain, islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gridring.core.daily_windows import DAY_S, HOUR_S
from gridring.core.quantities import LAST_UTC_S
from gridring.data.series import (
    date_order,
    market_time,
    numeric_times,
    row_order,
    wide_tables,
    zones,
)
from gridring.data.series.column_names import distinct
from gridring.data.series.file_layout import HEAD_LINES, FileLayout, find_layout, unwrapped
from gridring.data.series.file_lines import open_lines
from gridring.data.series.market_time import NumberedPeriods
from gridring.data.series.numbers import Column
from gridring.data.series.options import DateOrder, InputFile
from gridring.data.series.period_numbers import product_of
from gridring.data.series.row_order import RowSpacing
from gridring.data.series.row_reader import RowReader
from gridring.data.series.table import TimeTable
from gridring.data.series.time_columns import TimeColumns, find_clock, names_an_end
from gridring.data.series.time_stamps import StampParser
from gridring.data.series.typed_table import TypedTable


class RawRows(NamedTuple):
    table: TimeTable
    layout: FileLayout
    names: list[str]
    clock: TimeColumns
    stamps: StampParser | None
    is_numbered: bool
    """Whether the row times came from hour or period numbers, and so mark the starts of periods."""


def read_once(
    input_file: InputFile, zone: tzinfo, order: DateOrder
) -> tuple[RawRows, StampParser | None, bool]:
    """Return a file's parsed table, its timestamp parser, and whether it has several rows a day."""
    with open_lines(input_file) as lines:
        head = unwrapped(list(islice(lines, HEAD_LINES)))
        layout = find_layout(input_file, head)
        names, clock, body = distinct(layout.names), TimeColumns(()), None
        if not wide_tables.is_of_one_day(layout):
            clock = find_clock(input_file, layout, names)
            body = RowReader(input_file, layout, names, clock, order)
            typed = TypedTable.read(input_file.path)
            if not (typed and body.take_typed(typed)):
                body.read(chain(head[layout.first_row :], lines))
    if body:
        table = _table(input_file, layout, names, clock, body)
        stamps, numbered = _tell_time(input_file, layout, clock, body, table, order)
    else:
        table, stamps, numbered = wide_tables.read_one_day(input_file, order)
    texts = (sorted(it)[:20] for it in (body.texts.values() if body else ()))
    table.context = " | ".join(chain(layout.title, *texts))
    table.own_zone = _own_zone(table, stamps)
    if numbered:
        _number(input_file, table, numbered, zone)
    is_dense = stamps is not None and table.rows > len(stamps.days)
    days = list(stamps.days) if stamps and is_dense and not stamps.order_matters else []
    if not input_file.options.dates and date_order.look_swapped(days):
        table.doubt = (
            "its day and month look swapped: the dates jump by months where they should be "
            f"consecutive. Say so with {input_file.spell('dates', 'swapped')}, or keep them with "
            "month-first"
        )
    return RawRows(table, layout, names, clock, stamps, bool(numbered)), stamps, is_dense


def _table(
    input_file: InputFile, layout: FileLayout, names: list[str], clock: TimeColumns, body: RowReader
) -> TimeTable:
    columns = [column for column in body.columns if column.missing < body.rows]
    if layout.header and columns[1:] and columns[0].name == "column 1" and _is_index(columns[0]):
        del columns[0]
    if not columns:
        raise input_file.error(
            "has no column of numbers beside its times. Check that it is the right file."
        )
    time_name = " + ".join(names[at] for at in clock.all_places)
    table = TimeTable(body.times.values, "start", columns, names, time_name, body.rows)
    table.has_blocks = any(product_of(layout.sample[0][at]) for at in clock.numbered)
    return table


def _is_index(column: Column) -> bool:
    values = column.values
    return (
        len(values) > 2
        and values[0] in (0, 1)
        and all(v == values[0] + n for n, v in enumerate(values))
    )


def _tell_time(
    input_file: InputFile,
    layout: FileLayout,
    clock: TimeColumns,
    body: RowReader,
    table: TimeTable,
    order: DateOrder,
) -> tuple[StampParser | None, NumberedPeriods | None]:
    """Convert the table's times to seconds. Return the date parser and any hour numbering."""
    stamps, times_s = body.stamps, table.times_s
    if not stamps:
        if not clock.places:
            table.times_s = array("d", range(body.rows))
            return None, None
        _count_seconds(input_file, layout.names[clock.places[0]], table)
        is_a_day = table.anchor == "start" and max(table.times_s) <= DAY_S
        return wide_tables.unstack(input_file, table, None, order) if is_a_day else (None, None)
    table.anchor = "midnight" if stamps.shape == "time" else "utc" if stamps.has_offset else "wall"
    if stamps.shape == "time" and not (spacing := RowSpacing(times_s)).falls:
        row_order.run_past_midnight(times_s, spacing)
    if stamps.offset_s and abs(stamps.offset_s) < DAY_S:
        fixed = timezone(timedelta(seconds=stamps.offset_s))
        table.zone = zones.named_zone(stamps.zone_names) or fixed
    if not clock.numbered:
        return wide_tables.unstack(input_file, table, stamps, order)
    at, (numbers, *parts) = clock.numbered[0], body.numbered
    is_sure = layout.kinds[at] == "text" and not layout.sample[0][at][1:].isdigit()
    name = table.names[at]
    return stamps, NumberedPeriods(
        name, times_s, numbers, clock.counts_hours, [*chain(*parts)], is_sure
    )


def _count_seconds(input_file: InputFile, name: str, table: TimeTable) -> None:
    written = table.times_s
    table.times_s, table.anchor = numeric_times.to_seconds(input_file, name, written)
    if max(map(abs, table.times_s)) > LAST_UTC_S:
        cure = f"Correct it, or name another column with {input_file.spell('time_column', 'NAME')}."
        raise input_file.error(
            f"{max(written, key=abs):g} in {table.time_name} cannot be a time. {cure}"
        )
    is_hours = table.anchor == "start" and table.times_s[0] == HOUR_S * written[0] > 0
    is_a_day = list(written[:25]) == list(range(1, 25))
    if is_hours and not input_file.options.stamps and (is_a_day or names_an_end(name)):
        input_file.note(market_time.FROM_ONE)
        table.times_s = array("d", (time_s - HOUR_S for time_s in table.times_s))
    elif table.anchor == "start":
        table.times_s = numeric_times.unrounded(input_file, table.times_s, written[-20:])


def _own_zone(table: TimeTable, stamps: StampParser | None) -> tzinfo | None:
    if table.has_blocks:
        return ZoneInfo("Europe/Berlin")  # Only regelleistung.net uses such block names.
    if table.time_name.upper() == "SETTLEMENTDATE" and stamps and stamps.shape == "both":
        return ZoneInfo("Australia/Brisbane")  # AEMO's market time.
    return zones.named_zone(stamps.zone_names) if stamps else None


def _number(
    input_file: InputFile, table: TimeTable, numbered: NumberedPeriods, usual: tzinfo
) -> None:
    known = zones.stated_zone(input_file, table.time_name) or table.own_zone
    likely = [known] if known else zones.possible_zones(usual)
    table.times_s, shown = market_time.local_times_s(input_file, numbered, likely)
    table.anchor, table.own_zone = "wall", shown or known
    if shown and shown is not likely[0]:
        zones.accept_inferred(input_file, shown)
