"""Finding the columns of a table that hold each row's date and time."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from gridring.data.series.column_names import find, words
from gridring.data.series.file_layout import FileLayout
from gridring.data.series.options import InputFile
from gridring.data.series.period_numbers import is_block, number_of, product_of
from gridring.data.series.time_stamps import StampParser

_TIME_WORDS = {"time", "t", "ts", "timestamp", "datetime", "date", "elapsed", "epoch", "unix"}
_TIME_WORDS |= {"zeit", "datum", "temps", "hour", "hours", "minutes", "second", "seconds", "sec"}
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_HOUR_WORDS = {"hour", "he", "hb", "hr", "stunde", "heure", "hora", "ora", "godzina", "hodina"}
_HOUR_WORDS |= {"uur", "saat", "timme", "hourending", "時", "时", "小時", "시간"}
_PERIOD_WORDS = {"period", "periodo", "período", "periode", "période", "interval", "quarter"}
_PERIOD_WORDS |= {"settlementperiod", "tradingperiod", "isp", "pte", "ptu", "mtu", "sp", "tp"}
_PERIOD_WORDS |= {"block", "slot", "viertelstunde", "時刻コード", "コマ", "時段", "时段"}
_OF_VALUES = {"per", "price", "w", "kw", "mw", "wh", "kwh", "mwh", "kilowatt", "megawatt", "length"}
_ENDS = re.compile(
    r"\b(end|ending|ende|he|bis|to|until|fin)\b|(interval|period|hour)end|endtime|settlementdate$"
)
_STARTS = re.compile(r"start|\b(begin|beginning|beginn|hb|from|von|anfang|début|debut)\b")
_OF_THE_EDIT = re.compile(r"\b(last)?(creat|updat|publi|chang|modif|issue)")
_CLOCK = re.compile(r"[ T]\d\d?:\d\d.*")
_MIDNIGHT = re.compile(r"[ T]0?0:00(:00(\.0+)?)?Z?$| 12:00(:00)? AM$")
_COMPACT_DAY = re.compile(r"((19|20)\d\d|1[01]\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_UNIX_S = 1e9


class TimeColumns(NamedTuple):
    places: tuple[int, ...]
    form: str = ""
    """The format string that joins a row's time cells into a timestamp. Empty for numeric times."""
    counts_hours: bool = False
    """Whether the file numbers its rows by hour, rather than by periods of unknown length."""
    numbered: tuple[int, ...] = ()
    """The indexes of the hour or period number column, and of any sub-hour interval column."""
    cuts_day: bool = False
    """Whether to use only the date part of the first time column."""

    @property
    def all_places(self) -> tuple[int, ...]:
        return *self.places, *self.numbered


@lru_cache(maxsize=4096)
def day_of(cell: str) -> str:
    return _CLOCK.sub("", cell)


def names_an_end(name: str) -> bool:
    """Return whether a heading says that its timestamps mark the ends of intervals."""
    spelled = " ".join(words(name))
    return bool(_ENDS.search(spelled)) and not _STARTS.search(spelled)


def find_clock(input_file: InputFile, layout: FileLayout, names: list[str]) -> TimeColumns:
    kinds, named = layout.kinds, [words(name) for name in layout.names]
    numbers = [at for at, kind in enumerate(kinds) if kind == "number"]
    among = [at for at in range(len(kinds)) if not _OF_THE_EDIT.search(" ".join(named[at]))]
    if not any(kinds[at] == "both" or _holds_days(layout, at) for at in among):
        among = list(range(len(kinds)))
    if input_file.options.time_column is not None:
        told = find(input_file, input_file.options.time_column, names)
        if kinds[told] != "both" and not _holds_days(layout, told):
            return TimeColumns((told,), "" if kinds[told] == "number" else "{}")
        others = (at for at in among if kinds[at] != "both" and not _holds_days(layout, at))
        among = [told, *others]
    if found := stamp_columns(layout, among, input_file.options.year):
        return found
    for at in numbers:
        if _TIME_WORDS & set(named[at]) or named[at] in (["s"], ["h"], ["ms"]):
            return TimeColumns((at,))
    for at in numbers if len(kinds) > 1 else ():
        values = [row[at] for row in layout.sample if row[at]]
        if _counts_time(values, bool(named[at]), from_zero=bool(at or input_file.options.step_s)):
            return TimeColumns((at,))
    if input_file.options.step_s is None:
        raise input_file.error(
            f"has no column of times. Name it with {input_file.spell('time_column', 'NAME')}, "
            "or give "
            f"the seconds between rows with {input_file.spell('step_s', 'S')}."
        )
    return TimeColumns(())


def stamp_columns(layout: FileLayout, among: Sequence[int], year: int = 0) -> TimeColumns | None:
    """Find which of the columns at indexes `among` give each row's date, time of day or both."""
    kinds, named = layout.kinds, [words(name) for name in layout.names]
    days = [at for at in among if _holds_days(layout, at)]
    both = [at for at in among if kinds[at] == "both"]
    times = [at for at in among if kinds[at] == "time"]
    if moments := [at for at in both if at not in days]:
        return _zoned(layout, among, TimeColumns((_best(layout, moments),), "{}"))
    if days:
        day = _best(layout, days)
        cuts_day = kinds[day] == "both"
        if times:
            places = day, _best(layout, times)
            return _zoned(layout, among, TimeColumns(places, "{} {}", cuts_day=cuts_day))
        dated = TimeColumns((day,), "{}", cuts_day=cuts_day)
        if found := _numbered(layout, [at for at in among if at != day], dated):
            return found
    parts = [named.index([part]) for part in _PARTS[:3] if [part] in named]
    if not any(named) and _begins_with_a_date(layout):
        return TimeColumns((0, 1, 2), "{}-{}-{}", True, (3,))
    has_year = ["year"] in named
    if len(parts) == 2 + has_year and (has_year or year) and set(parts) <= set(among):
        dated = TimeColumns(tuple(parts), "{}-{}-{}" if has_year else f"{year}-{{}}-{{}}")
        if times:
            return TimeColumns((*parts, times[0]), f"{dated.form} {{}}")
        return _numbered(layout, among, dated) or dated
    days = [at for at in days if kinds[at] != "number" or named[at] == ["date"]]
    return TimeColumns((_best(layout, days or times),), "{}") if days or times else None


def _cells(layout: FileLayout, at: int) -> list[str]:
    """Return a column's non-empty sample cells, except the last rows, which may be a footer."""
    rows = layout.sample
    return [row[at] for row in rows[: max(1, len(rows) - 3)] if row[at]]


def _holds_days(layout: FileLayout, at: int) -> bool:
    """Return whether a column holds only dates, which may be written as midnight timestamps."""
    if layout.kinds[at] == "both":
        return all(_MIDNIGHT.search(row[at]) for row in layout.sample if ":" in row[at])
    if layout.kinds[at] == "number":
        cells, is_named = _cells(layout, at), re.search("date|日", layout.names[at], re.I)
        return bool(cells) and all(
            _COMPACT_DAY.fullmatch(it) and (is_named or len(it) == 8) for it in cells
        )
    return layout.kinds[at] == "date"


def _begins_with_a_date(layout: FileLayout) -> bool:
    """Return whether the first four columns are year, month, day and an hour counted from 1."""
    if layout.kinds[:5] != ["number"] * 5 or len(layout.sample) < 2:
        return False
    (year, month, day, first), second = layout.sample[0][:4], layout.sample[1][3]
    return bool(_COMPACT_DAY.fullmatch(f"{year}{month:0>2}{day:0>2}")) and first + second == "12"


def _best(layout: FileLayout, places: Sequence[int]) -> int:
    named = {at: words(layout.names[at]) for at in places}
    has_start = any(_STARTS.search(" ".join(it)) for it in named.values())
    return min(
        places,
        key=lambda at: (
            has_start and names_an_end(layout.names[at]),
            not {"utc", "gmt"} & set(named[at]),
        ),
    )


def _zoned(layout: FileLayout, among: Iterable[int], clock: TimeColumns) -> TimeColumns:
    if StampParser(layout.sample[0][clock.places[-1]], "day-first").has_offset:
        return clock
    for at in among:
        is_named = re.search(r"(time|zeit)[ _]?zone|\btz\b", layout.names[at], re.I)
        cells = _cells(layout, at) if is_named else []
        if cells and all(re.fullmatch("[A-Z]{2,3}[TZ]|UTC", it) for it in cells):
            return clock._replace(places=(*clock.places, at), form=clock.form + " {}")
    return clock


def _numbered(layout: FileLayout, among: Sequence[int], dated: TimeColumns) -> TimeColumns | None:
    named = {at: words(layout.names[at]) for at in among}
    cells = {at: found for at in among if (found := _cells(layout, at))}
    days = [[row[at] for at in dated.places] for row in layout.sample]
    repeats = any(first == second for first, second in pairwise(days))

    def counting(names: set[str]) -> list[int]:
        return [
            at
            for at in cells
            if names.intersection(named[at] if repeats else named[at][:1])
            and not any(word.isdigit() or word in _OF_VALUES for word in named[at])
            and sum(number_of(cell) is None for cell in cells[at]) < len(cells[at]) / 4
        ]

    for at, found in cells.items():
        if all(is_block(it) or (product_of(it) and number_of(it)) for it in found):
            return dated._replace(counts_hours=is_block(found[0]), numbered=(at,))
    hours, periods = counting(_HOUR_WORDS), counting(_PERIOD_WORDS)
    minutes, seconds = (
        [at for at in among if named[at] == [part] and layout.kinds[at] == "number"]
        for part in _PARTS[4:]
    )
    if hours and minutes:
        places = *dated.places, hours[0], minutes[0], *seconds[:1]
        return dated._replace(
            places=places, form=dated.form + " {}:{:0>2}" + ":{:0>2}" * bool(seconds)
        )
    if hours:
        parts = [at for at in periods if at != hours[0]]
        return dated._replace(counts_hours=True, numbered=(hours[0], *parts[:1]))
    return dated._replace(numbered=(periods[0],)) if periods else None


def _counts_time(cells: list[str], is_named: bool, *, from_zero: bool) -> bool:
    """Return whether a column looks like time: Unix times, or rising numbers with no heading."""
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
