"""Parsing cells as dates and times.

Each timestamp is split at its first colon. The halves repeat often, so their values are cached.
"""

import re
import unicodedata
from array import array
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from itertools import islice, repeat
from typing import Literal

from gridring.core.daily_windows import DAY_S
from gridring.data.series.options import DateOrder

Shape = Literal["date", "time", "both"]

_EPOCH = date(1970, 1, 1).toordinal()
_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            *("jan jän ene", "feb fév fev", "mar mär mrz", "apr avr abr", "may mai", "jun juin"),
            *("jul juil", "aug aoû ago", "sep", "oct okt", "nov", "dec dez déc dic"),
        ),
        1,
    )
    for name in names.split()
}
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2}
_OFFSETS_H |= {"eet": 2, "eest": 3, "est": -5, "edt": -4, "pst": -8, "pdt": -7}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.I)
_DATE = re.compile(
    r"(\d{1,4}|[^\W\d]{3,9})([-/.\s年]+)(\d{1,2}|[^\W\d]{3,9})(?:st|nd|rd|th)?[-/.,\s月]+(\d{1,4})日?"
    r"|(\d{3,4})(\d\d)(\d\d)"
)
_HEAD = re.compile(r"(?:(.+?)(?:[\s,_]+|T))??(\d{1,2})")
_TAIL = re.compile(
    r"([0-5]?\d)(?::([0-6]?\d)(?:[.,:](\d+))?)?\s*(?:([ap])\.?m\.?)?\s*"
    r"(?:(?:utc|gmt)?([+-])(\d\d?)(?::?(\d\d))?(?:\s*\([^)]*\))?|\(?([a-z]{1,4})\)?)?",
    re.I,
)
_INTERVAL_END = re.compile(r"(\s+(-|\u2013|to|bis)\s+|/(?=\d{4}-)).*")
_ZONE_NAME = re.compile(r"\b(CES?T|MES?Z|EES?T|BST|[EP][SD]T)\)?$")
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^((?:19|20)\d{6})[T_ ]?(\d\d)(\d\d)(\d\d)", r"\1 \2:\3:\4"),
        (r"^((?:19|20)\d{6})[T_ :]?(\d\d)(\d\d)$", r"\1 \2:\3"),
        (r"^(\d\d?:\d\d)[-\u2013]\d\d?:\d\d$", r"\1"),
        (r"^(.+ \d\d?:\d\d)[-\u2013]\d\d?:\d\d (.*)$", r"\1"),
        (r"^(.+\d) (\d\d?:[\d:.]+(?: [A-Z]{3,4})?) (\d{4})$", r"\1 \3 \2"),
        (r"^(\d\d?:[\d:.]+(?: ?[AaPp][Mm])?),? (\d+[-/. ]\w+[-/. ]\d+)$", r"\2 \1"),
        (r"^(\d+[-/.]\d+[-/.]\d+) (\d\d?)\.(\d\d)\.(\d\d)$", r"\1 \2:\3:\4"),
        (r"^(\d+[-/.]\d+[-/.]\d+)[ T](?:HE ?)?(\d\d?)[*Xx]?$", r"\1 \2:00"),
    )
]
"""The regex substitutions that rewrite unusual timestamps into the form "date HH:MM[:SS]"."""
_EAST_ASIAN = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^(?:中華)?民國\s*", ""),
        (r"(\d\d?)[時时點点](\d\d?)分(\d\d?)秒", r" \1:\2:\3"),
        (r"(\d\d?)[時时點点](\d\d?)分", r" \1:\2"),
        (r"\s*(?:上午|午前|오전)\s*(\d[\d:.]+)", r" \1 AM"),
        (r"\s*(?:下午|午後|오후)\s*(\d[\d:.]+)", r" \1 PM"),
    )
]
"""The regex substitutions, in order, that rewrite East Asian times into the form "HH:MM[:SS]"."""
_ROC_YEARS, _ROC_ZERO = range(100, 150), 1911
"""The accepted years of Taiwan's ROC calendar, and their offset: ROC year 1 is 1912."""
_MOST_KEPT = 100_000
_SHORTEST_RUN = 30


class WrongOrderError(ValueError):
    """A date that is valid only with its day and month in the other order."""


class _Parsed(dict[str, float]):
    def __init__(self, parse: Callable[[str], float]) -> None:
        self._parse = parse

    def __missing__(self, text: str) -> float:
        if len(self) > _MOST_KEPT:
            self.clear()
        value = self[text] = self._parse(text)
        return value


class StampParser:
    """A parser of timestamps in the format of an example. Any other format raises ValueError."""

    def __init__(self, example: str, order: DateOrder) -> None:
        self.days: dict[tuple[int, int, int], None] = {}
        """The distinct (year, month, day) dates parsed so far, in order of appearance."""
        self.order_matters = False
        self.zone_names: dict[str, None] = {}
        self.has_24 = False
        """Whether any timestamp wrote the end of a day as 24:00."""
        self._order, self.last_cell = order, example
        self._is_foreign = not example.isascii()
        example = self._plain(example)
        self._rewrite = next((pair for pair in _REWRITES if pair[0].search(example)), None)
        head, colon, tail = self._usual([example])[0].partition(":")
        split, clock = _HEAD.fullmatch(head), _TAIL.fullmatch(_INTERVAL_END.sub("", tail))
        self.shape: Shape = "date" if not colon else "both" if split and split[1] else "time"
        self._twelve_hours = bool(clock and clock[4])
        self.offset_s = _offset_s(clock) if clock else None
        self.has_offset = self.offset_s is not None
        self._heads, self._tails = _Parsed(self._head_s), _Parsed(self._tail_s)

    def seconds(self, cells: Sequence[str]) -> "array[float]":
        """Parse timestamps into seconds since 1970, or since midnight if they have no date. The
        result is in UTC if the timestamps have UTC offsets, and otherwise in local time."""
        heads, tails = self._heads.__getitem__, self._tails.__getitem__
        self.last_cell, cells, times_s = cells[-1], self._usual(cells), array("d")
        while run := _same_hour(cells, len(times_s)):
            hour_s = heads(run[0])
            times_s.fromlist([hour_s + within_s for within_s in map(tails, run[1])])
        halves = map(str.partition, cells[len(times_s) :], repeat(":"))
        # A workbook or a database may write midnight as the date alone.
        times_s.fromlist(
            [heads(a) + tails(b) if colon else heads(a + "|") for a, colon, b in halves]
        )
        return times_s

    def _plain(self, cell: str) -> str:
        if self._is_foreign and not cell.isascii():
            cell = unicodedata.normalize("NFKC", cell)
            for pattern, replacement in _EAST_ASIAN:
                cell = pattern.sub(replacement, cell)
        return cell.strip()

    def _usual(self, cells: Sequence[str]) -> Sequence[str]:
        if self._is_foreign:
            cells = [self._plain(cell) for cell in cells]
        if self._rewrite:
            pattern, replacement = self._rewrite
            return [pattern.sub(replacement, cell.strip()) for cell in cells]
        return cells

    def _head_s(self, text: str) -> float:
        if text.endswith("|") and self.shape != "time" and not self.has_offset:
            return self._date_s(_INTERVAL_END.sub("", text[:-1]))
        found = _HEAD.fullmatch(text.strip())
        if not found or bool(found[1]) == (self.shape == "time"):
            raise ValueError
        hour = int(found[2])
        if hour > (12 if self._twelve_hours else 24 if found[1] else 99):
            raise ValueError
        self.has_24 |= hour == 24
        return 3600 * (hour % 12 if self._twelve_hours else hour) + (
            self._date_s(found[1]) if found[1] else 0
        )

    def _tail_s(self, text: str) -> float:
        found = _TAIL.fullmatch(text) or _TAIL.fullmatch(_INTERVAL_END.sub("", text).strip())
        if not found:
            raise ValueError
        minute, second, fraction, half = found.group(1, 2, 3, 4)
        offset_s, name = _offset_s(found), (found[8] or "").lower()
        self.zone_names[name] = None
        # Some files name the zone only near a daylight-saving change. Row order shows the same.
        if _OFFSETS_H.get(name) and not self.has_offset:
            offset_s = None
        if bool(half) != self._twelve_hours or (offset_s is not None) != self.has_offset:
            raise ValueError
        within_s = 60 * int(minute) + float(f"{second or 0}.{fraction or 0}")
        return within_s + (DAY_S // 2 if half in ("p", "P") else 0) - (offset_s or 0)

    def _date_s(self, text: str) -> int:
        if not (found := _DATE.fullmatch(_WEEKDAY.sub("", text.strip()))):
            raise ValueError
        first, mark, second, third = found.group(1, 2, 3, 4)
        either = False
        if not first:
            year, month, day = found.group(5, 6, 7)
        elif first.isdigit() and len(first) > 2:
            year, month, day = first, second, third
        else:
            # Dotted dates have the day first in every country.
            either = first.isdigit() and second.isdigit()
            by_dots = mark.startswith(".") and self._order != "month-first"
            day_first = first.isdigit() and (not either or by_dots or self._order == "day-first")
            day, month, year = (first, second, third) if day_first else (second, first, third)
            either = either and not mark.startswith(".")
        is_roc = len(year) == 3 and text.strip().startswith(year) and int(year) in _ROC_YEARS
        numbers = [int(year) + _ROC_ZERO if is_roc else _year(year), _month(month), int(day)]
        if self._order == "swapped" and numbers[2] <= 12:
            numbers[1:] = numbers[:0:-1]
        if either and numbers[1] > 12 >= numbers[2]:
            raise WrongOrderError
        ordinal = date(*numbers).toordinal()
        self.order_matters |= either and numbers[1] != numbers[2]
        self.days[numbers[0], numbers[1], numbers[2]] = None
        return (ordinal - _EPOCH) * DAY_S


def example_of(texts: Sequence[str]) -> str:
    """Choose the timestamp that best represents the format of all the texts."""
    # A bare date may stand for midnight, and shows less of the format than the next timestamp.
    example = next((text for text in texts[:2] if ":" in text), texts[0])
    if _ZONE_NAME.search(_INTERVAL_END.sub("", example)):
        bare = (
            it for it in texts if ":" in it and not _ZONE_NAME.search(_INTERVAL_END.sub("", it))
        )
        return next((it for it in islice(bare, 3) if shape_of(it) == "both"), example)
    return example


def shape_of(cell: str) -> Shape | None:
    """Return whether a cell is a "date", a "time" or "both", or None if it is not a timestamp."""
    if (end := _INTERVAL_END.search(cell)) and re.search(r"[;|\t]|,\S", end[0]):
        return None  # The text is several cells, not one interval.
    orders: tuple[DateOrder, ...] = ("day-first", "month-first")
    for order in orders if len(cell) < 100 else ():
        with suppress(ValueError):
            stamps = StampParser(cell, order)
            stamps.seconds([cell])
            return stamps.shape
    return None


def _same_hour(cells: Sequence[str], first: int) -> tuple[str, list[str]] | None:
    """Return the date-and-hour prefix of `cells[first]`, and the remaining text of each consecutive
    timestamp that has this prefix. Return None if too few have it."""
    if first >= len(cells):
        return None
    head = cells[first].partition(":")[0]
    last = bisect_left(cells, True, first, key=lambda cell: not cell.startswith(f"{head}:"))
    halves = "\n".join(["", *cells[first:last]]).split(f"\n{head}:")[1:]
    worthwhile = not first or len(halves) >= _SHORTEST_RUN
    return (head, halves) if halves and worthwhile and len(halves) == last - first else None


def _offset_s(clock: re.Match[str]) -> int | None:
    sign, hours, minutes, name = clock.group(5, 6, 7, 8)
    if sign:
        return int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0))
    return 3600 * _OFFSETS_H[name.lower()] if name and name.lower() in _OFFSETS_H else None


def _year(text: str) -> int:
    year = int(text) + (len(text) == 2) * (1900 if int(text) >= 70 else 2000)
    if not 1900 <= year < 2200:
        raise ValueError
    return year


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    if number := _MONTHS.get(text[:4].lower()) or _MONTHS.get(text[:3].lower()):
        return number
    raise ValueError
