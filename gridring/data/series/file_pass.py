"""One pass through a file, with the day or the month first: its rows, as they stand in it."""

from array import array
from datetime import timedelta, timezone, tzinfo
from itertools import chain, islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gridring.core.daily_windows import DAY_S, HOUR_S
from gridring.data.series import (
    date_order,
    market_time,
    numeric_times,
    row_order,
    wide_tables,
    zones,
)
from gridring.data.series.column_names import distinct
from gridring.data.series.file_layout import HEAD_LINES, Layout, find_layout, unwrapped
from gridring.data.series.file_lines import open_lines
from gridring.data.series.market_time import Numbered
from gridring.data.series.numbers import Column
from gridring.data.series.options import DateOrder, Job
from gridring.data.series.period_numbers import product_of
from gridring.data.series.row_order import Rhythm
from gridring.data.series.row_reader import Body
from gridring.data.series.table import Table
from gridring.data.series.time_columns import ClockColumns, find_clock, names_an_end
from gridring.data.series.time_stamps import Stamps


class Reading(NamedTuple):
    table: Table
    layout: Layout
    names: list[str]
    clock: ClockColumns
    stamps: Stamps | None
    is_numbered: bool
    """Whether its times are those at which numbered periods begin."""


def read_once(job: Job, zone: tzinfo, order: DateOrder) -> tuple[Reading, Stamps | None, bool]:
    """Also its stamps, and whether they have several rows a day."""
    with open_lines(job) as lines:
        head = unwrapped(list(islice(lines, HEAD_LINES)))
        layout = find_layout(job, head)
        names, clock, body = distinct(layout.names), ClockColumns(()), None
        if not wide_tables.is_of_one_day(layout):
            clock = find_clock(job, layout, names)
            body = Body(job, layout, names, clock, order)
            body.read(chain(head[layout.first_row :], lines))
    if body:
        table = _table(job, layout, names, clock, body)
        stamps, numbered = _tell_time(job, layout, clock, body, table, order)
    else:
        table, stamps, numbered = wide_tables.read_one_day(job, order)
    texts = (sorted(it)[:20] for it in (body.texts.values() if body else ()))
    table.context = " | ".join(chain(layout.title, *texts))
    table.own_zone = _own_zone(table, stamps)
    if numbered:
        _number(job, table, numbered, zone)
    is_dense = stamps is not None and table.rows > len(stamps.days)
    days = list(stamps.days) if stamps and is_dense and not stamps.order_matters else []
    if not job.options.dates and date_order.look_swapped(days):
        table.doubt = (
            "its day and month look swapped: the dates jump by months where they would run "
            f"on. Say so with {job.spell('dates', 'swapped')}, or keep them with month-first"
        )
    return Reading(table, layout, names, clock, stamps, bool(numbered)), stamps, is_dense


def _table(job: Job, layout: Layout, names: list[str], clock: ClockColumns, body: Body) -> Table:
    columns = [column for column in body.columns if column.missing < body.rows]
    if layout.header and columns[1:] and columns[0].name == "column 1" and _is_index(columns[0]):
        del columns[0]
    if not columns:
        raise job.error(
            "has no column of numbers beside its times. Check that it is the right file."
        )
    time_name = " + ".join(names[at] for at in clock.all_places)
    table = Table(body.times.values, "start", columns, names, time_name, body.rows)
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
    job: Job, layout: Layout, clock: ClockColumns, body: Body, table: Table, order: DateOrder
) -> tuple[Stamps | None, Numbered | None]:
    """Turn the table's times into seconds. Gives the stamps of its days, and any numbers."""
    stamps, times_s = body.stamps, table.times_s
    if not stamps:
        if not clock.places:
            table.times_s = array("d", range(body.rows))
            return None, None
        _count_seconds(job, layout.names[clock.places[0]], table)
        is_a_day = table.anchor == "start" and max(table.times_s) <= DAY_S
        return wide_tables.unstack(job, table, None, order) if is_a_day else (None, None)
    table.anchor = "midnight" if stamps.shape == "time" else "utc" if stamps.has_offset else "wall"
    if stamps.shape == "time" and not (rhythm := Rhythm(times_s)).falls:
        row_order.run_past_midnight(times_s, rhythm)
    if stamps.offset_s and abs(stamps.offset_s) < DAY_S:
        fixed = timezone(timedelta(seconds=stamps.offset_s))
        table.zone = zones.named_zone(stamps.zone_names) or fixed
    if not clock.numbered:
        return wide_tables.unstack(job, table, stamps, order)
    at, (numbers, *parts) = clock.numbered[0], body.numbered
    is_sure = layout.kinds[at] == "text" and not layout.sample[0][at][1:].isdigit()
    name = table.names[at]
    return stamps, Numbered(name, times_s, numbers, clock.counts_hours, [*chain(*parts)], is_sure)


def _count_seconds(job: Job, name: str, table: Table) -> None:
    written = table.times_s
    table.times_s, table.anchor = numeric_times.to_seconds(job, name, written)
    if max(map(abs, table.times_s)) > numeric_times.LAST_S:
        cure = f"Correct it, or name another column with {job.spell('time_column', 'NAME')}."
        raise job.error(f"{max(written, key=abs):g} in {table.time_name} cannot be a time. {cure}")
    is_hours = table.anchor == "start" and table.times_s[0] == HOUR_S * written[0] > 0
    is_a_day = list(written[:25]) == list(range(1, 25))
    if is_hours and not job.options.stamps and (is_a_day or names_an_end(name)):
        job.note(market_time.FROM_ONE)
        table.times_s = array("d", (time_s - HOUR_S for time_s in table.times_s))
    elif table.anchor == "start":
        table.times_s = numeric_times.unrounded(job, table.times_s, written[-20:])


def _own_zone(table: Table, stamps: Stamps | None) -> tzinfo | None:
    if table.has_blocks:
        return ZoneInfo("Europe/Berlin")  # Only regelleistung.net writes them so.
    if table.time_name.upper() == "SETTLEMENTDATE" and stamps and stamps.shape == "both":
        return ZoneInfo("Australia/Brisbane")  # AEMO's market time.
    return zones.named_zone(stamps.zone_names) if stamps else None


def _number(job: Job, table: Table, numbered: Numbered, usual: tzinfo) -> None:
    known = zones.stated_zone(job, table.time_name) or table.own_zone
    likely = [known] if known else zones.possible_zones(usual)
    table.times_s, shown = market_time.walls_s(job, numbered, likely)
    table.anchor, table.own_zone = "wall", shown or known
    if shown and shown is not likely[0]:
        zones.take_as_shown(job, shown)
