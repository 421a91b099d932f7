"""Which columns tell the time."""

from itertools import pairwise
from typing import NamedTuple

from actors.series.layout import Layout
from actors.series.names import find, words
from actors.series.options import Job

_TIME_WORDS = {"time", "t", "ts", "timestamp", "datetime", "date", "elapsed", "epoch", "unix"}
_TIME_WORDS |= {"zeit", "datum", "temps", "hour", "hours", "minutes", "second", "seconds", "sec"}
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_HOUR_WORDS = {"hour", "he", "hr", "stunde", "heure", "hora"}
_UNIX_S = 1e9


class ClockColumns(NamedTuple):
    places: tuple[int, ...]
    form: str = ""
    """How their cells are joined into a stamp. With none, the one column holds numbers."""
    counts_hours: bool = False
    """The hour is a number, which may run from 1 to 24."""


def find_clock(job: Job, layout: Layout, names: list[str]) -> ClockColumns:
    kinds, named = layout.kinds, [words(name) for name in layout.names]
    among = range(len(kinds))
    if job.options.time_column is not None:
        at = find(job, job.options.time_column, names)
        if kinds[at] != "date":
            return ClockColumns((at,), "" if kinds[at] == "number" else "{}")
    both, dates, times, numbers = (
        [at for at in among if kinds[at] == kind] for kind in ("both", "date", "time", "number")
    )
    if job.options.time_column is not None:
        both, dates = [], [at]
    # A workbook gives a date as its midnight.
    if both and all(row[both[0]].endswith(" 00:00:00") for row in layout.sample if row[both[0]]):
        both, dates = [], both[:1]
    if both:
        return ClockColumns((next((at for at in both if "utc" in named[at]), both[0]),), "{}")
    day = "{:.10}" if dates and layout.sample[0][dates[0]][10:] == " 00:00:00" else "{}"
    if dates and times:
        return ClockColumns((dates[0], times[0]), day + " {}")
    if dates and (hours := [at for at in numbers if _HOUR_WORDS & set(named[at][:1])]):
        return ClockColumns((dates[0], hours[0]), day + " {}:00", counts_hours=True)
    parts = [named.index([part]) for part in _PARTS if [part] in named]
    if len(parts) >= 3 and all([part] in named for part in _PARTS[: len(parts)]):
        pieces = ("{}", "-{}", "-{}", " {}" if len(parts) > 4 else " {}:00", ":{:0>2}", ":{:0>2}")
        return ClockColumns(tuple(parts), "".join(pieces[: len(parts)]), len(parts) == 4)
    if dates or times:
        return ClockColumns(((dates or times)[0],), "{}")
    for at in numbers:
        if _TIME_WORDS & set(named[at]) or named[at] in (["s"], ["h"], ["ms"]):
            is_date = all(len(row[at]) == 8 for row in layout.sample[:1]) and named[at] == ["date"]
            return ClockColumns((at,), "{}" if is_date and layout.sample[0][at].isdigit() else "")
    for at in numbers if len(kinds) > 1 else ():
        values = [row[at] for row in layout.sample if row[at]]
        if _counts_time(values, bool(named[at]), from_zero=bool(at or job.options.step_s)):
            return ClockColumns((at,))
    if job.options.step_s is None:
        raise job.error(
            f"has no column of times. Name it with {job.spell('time_column', 'NAME')}, or give "
            f"the seconds between rows with {job.spell('step_s', 'S')}."
        )
    return ClockColumns(())


def _counts_time(cells: list[str], is_named: bool, *, from_zero: bool) -> bool:
    """Whether these numbers are Unix times, or else have no name and only go up."""
    try:
        values = [float(cell.replace(",", ".")) for cell in cells[:-1] or cells]
    except ValueError:
        return False
    if not values:
        return False
    rises = sum(a < b for a, b in pairwise(values))
    if values[0] > _UNIX_S:
        return rises > 0 or len(values) == 1
    return not is_named and not (from_zero and values[0]) and rises >= 0.9 * (len(values) - 1)
