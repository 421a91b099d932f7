"""The one reader: from a file as its publisher wrote it, to columns of numbers in order of time."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from functools import partial
from itertools import chain, islice

from actors.series import dates, elapsed, timeline, zones
from actors.series.body import Body
from actors.series.clock_columns import find_clock
from actors.series.layout import HEAD_LINES, find_layout, kind_of, unwrapped
from actors.series.numbers import Column
from actors.series.options import DateOrder, Job, quoted
from actors.series.source import open_lines
from actors.series.stamps import DAY_S, Stamps
from actors.series.timeline import Anchor, Rhythm

_LAST_S = 7e9


@dataclass
class Table:
    times_s: "array[float]"
    anchor: Anchor
    columns: list[Column]
    names: list[str]
    """Of all the file's columns, with those that hold times or text."""
    time_name: str
    rows: int
    """As many as were read, before any was left out."""
    zone: tzinfo = UTC
    step_s: float = 0.0
    gaps: Sequence[int] = ()
    """The rows that come after one."""
    longest_step_s: float = 0.0
    repeated: int = 0
    backward: int = 0
    shares_times: bool = False
    stamps_end: bool = False
    """Whether a stamp is the end of its row's interval."""
    doubt: str | None = None
    """Why the times may be looked at, but not run on."""

    def keep(self, rows: Sequence[int]) -> None:
        self.times_s = array("d", map(self.times_s.__getitem__, rows))
        for column in self.columns:
            column.values = array("d", map(column.values.__getitem__, rows))


def read_table(job: Job, zone: tzinfo = UTC) -> Table:
    """`zone` is that of stamps for which neither the file nor an option names one."""
    table = dates.in_right_order(job, partial(_read, job))
    table.stamps_end = job.options.stamps == "end"
    rhythm = Rhythm(table.times_s)
    if rhythm.falls:
        table.keep(range(table.rows - 1, -1, -1))
        rhythm = Rhythm(table.times_s)
    if table.anchor == "wall":
        table.zone = zone
        rhythm = _place_in_zone(job, table, rhythm)
    if step_s := job.options.step_s:
        first_s = table.times_s[0]
        table.times_s = array("d", (first_s + row * step_s for row in range(len(table.times_s))))
        rhythm, table.doubt = Rhythm(table.times_s), None
    _put_in_order(job, table, rhythm)
    return table


def _read(job: Job, order: DateOrder) -> tuple[Table, Stamps | None, bool]:
    with open_lines(job) as lines:
        head = unwrapped(list(islice(lines, HEAD_LINES)))
        layout = find_layout(job, head)
        names = _distinct(layout.names)
        clock = find_clock(job, layout, names)
        body = Body(job, layout, names, clock, order)
        body.read(chain(head[layout.first_row :], lines))
    stamps, times_s = body.stamps, body.times.values
    columns = [column for column in body.columns if column.missing < body.rows]
    if (
        layout.header
        and len(columns) > 1
        and columns[0].name == "column 1"
        and _is_index(columns[0])
    ):
        del columns[0]
    if not columns:
        raise job.error(
            "has no column of numbers beside its times. Check that it is the right file."
        )
    time_name = " + ".join(names[at] for at in clock.places)
    table = Table(times_s, "start", columns, names, time_name, body.rows)
    if stamps:
        table.anchor = (
            "midnight" if stamps.shape == "time" else "utc" if stamps.has_offset else "wall"
        )
        if stamps.shape == "time" and not (rhythm := Rhythm(times_s)).falls:
            timeline.run_past_midnight(times_s, rhythm)
        if clock.counts_hours and not any(
            row[clock.places[-1]] in ("0", "00") for row in layout.sample
        ):
            job.note("its hours were read as running from 1 to 24")
            table.times_s = array("d", (time_s - 3600 for time_s in times_s))
        if stamps.offset_s and abs(stamps.offset_s) < DAY_S:
            table.zone = timezone(timedelta(seconds=stamps.offset_s))
        stamps = _unstack(table, stamps, order) or stamps
    elif clock.places:
        table.times_s, table.anchor = elapsed.to_seconds(
            job, layout.names[clock.places[0]], times_s
        )
        if max(map(abs, table.times_s)) > _LAST_S:
            cure = f"Correct it, or name another column with {job.spell('time_column', 'NAME')}."
            raise job.error(f"{max(times_s, key=abs):g} in {time_name} cannot be a time. {cure}")
        if table.anchor == "start":
            table.times_s = elapsed.unrounded(job, table.times_s, times_s[-20:])
    else:
        table.times_s = array("d", range(body.rows))
    is_dense = stamps is not None and table.rows > len(stamps.days)
    days = list(stamps.days) if stamps and is_dense and not stamps.order_matters else []
    if not job.options.dates and dates.look_swapped(days):
        table.doubt = (
            "its day and month look swapped: the dates jump by months where they would run "
            f"on. Say so with {job.spell('dates', 'swapped')}, or keep them with month-first"
        )
    return table, stamps, is_dense


def _distinct(names: Sequence[str]) -> list[str]:
    plain = [quoted(name)[1:-1] if not name.isprintable() else name for name in names]
    return [
        f"{name} (column {at})" if name and plain.count(name) > 1 else name or f"column {at}"
        for at, name in enumerate(plain, 1)
    ]


def _is_index(column: Column) -> bool:
    values = column.values
    return (
        len(values) > 2
        and values[0] in (0, 1)
        and all(v == values[0] + n for n, v in enumerate(values))
    )


def _unstack(table: Table, down: Stamps, order: DateOrder) -> Stamps | None:
    """Make one column of a column for each day, or time of day. Gives the stamps of the days."""
    heads = [column.name.removesuffix(" 00:00:00") for column in table.columns]
    if {kind_of(head) for head in heads} != {"date" if down.shape == "time" else "time"}:
        return None
    across = Stamps(heads[0], order)
    heads_s, sides_s = across.seconds(heads), table.times_s
    if across.shape == "time":
        timeline.run_past_midnight(heads_s, Rhythm(heads_s))
    cells = [column.values for column in table.columns]
    joined = Column("value", 2, missing=sum(column.missing for column in table.columns))
    joined.unreadable = next((c.unreadable for c in table.columns if c.unreadable), None)
    if across.shape == "date":
        table.times_s = array("d", (day_s + time_s for day_s in heads_s for time_s in sides_s))
        joined.values.extend(chain.from_iterable(cells))
    else:
        table.times_s = array("d", (day_s + time_s for day_s in sides_s for time_s in heads_s))
        joined.values.extend(chain.from_iterable(zip(*cells, strict=True)))
    table.anchor, table.columns, table.rows = "wall", [joined], len(table.times_s)
    table.names = [table.time_name, joined.name]
    return across if across.shape == "date" else down


def _place_in_zone(job: Job, table: Table, rhythm: Rhythm) -> Rhythm:
    if rhythm.step_s < DAY_S and (closed := timeline.close_days(table.times_s, rhythm)):
        table.backward, table.stamps_end = closed, job.options.stamps != "start"
        job.note(
            f"{closed:,} stamps go backward to 00:00 of the day that they end. They were read as "
            "24:00, and each stamp as the end of its interval"
        )
        rhythm = Rhythm(table.times_s)
    zone = table.zone = zones.stated_zone(job, table.time_name) or zones.likely_zone(
        job, table.zone, rhythm.jumps(table.times_s), rhythm.step_s
    )
    walls_s, table.anchor = table.times_s, "utc"
    times_s = table.times_s = zones.to_utc(walls_s, zone, rising=not rhythm.backs)
    if math.isnan(sum(times_s)):
        skipped = [row for row, time_s in enumerate(times_s) if math.isnan(time_s)]
        if len(skipped) == len(times_s) or any(
            math.isfinite(column.values[row]) for column in table.columns for row in skipped
        ):
            raise job.error(
                f"has data at {zones.shown(walls_s[skipped[0]])[:19]}, which the clocks of {zone} "
                f"skip. Name its own zone, as with {job.spell('timezone', 'UTC')}."
            )
        job.note(f"{len(skipped)} empty rows in the hour that the clocks skip were left out")
        table.keep([row for row, time_s in enumerate(times_s) if not math.isnan(time_s)])
    elif (
        walls_s[0] - times_s[0] == walls_s[-1] - times_s[-1]
        and walls_s[-1] - walls_s[0] < 20 * DAY_S
    ):
        return rhythm
    return Rhythm(table.times_s)


def _put_in_order(job: Job, table: Table, rhythm: Rhythm) -> None:
    repeated, backward = len(rhythm.repeats), len(rhythm.backs)
    table.repeated, table.backward = repeated, table.backward + backward
    if repeated or backward:
        job.note(
            f"{repeated:,} stamps repeat and {backward:,} go backward. The rows are put in order "
            "of time, and a run takes the first of those that share one"
        )
    if backward:
        table.keep(sorted(range(len(table.times_s)), key=table.times_s.__getitem__))
        rhythm = Rhythm(table.times_s)
    table.shares_times = bool(rhythm.repeats)
    if len(rhythm.repeats) > max(1, 0.4 * table.rows):
        table.doubt = (
            "most rows share their time with another. Keep one series in the file, or if its "
            f"stamps are cut short give the real step with {job.spell('step_s', 'S')}"
        )
    table.step_s, table.gaps = rhythm.step_s, rhythm.gaps
    table.longest_step_s = rhythm.longest_s or rhythm.step_s
