"""Lays quarter-hours on a zone's wall clock, on which every day has 96 of them.

A day is numbered from 1970. The hour that daylight saving skips has no value, and the one that it
repeats has its later value.
"""

from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from gridring.autopilot.records import Records
from gridring.core.arrays import Floats
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY

Numbers = NDArray[np.int64]

_EPOCH = date(1970, 1, 1)
_BLOCK = 64 * QUARTERS_A_DAY


def date_of(day: int) -> date:
    return _EPOCH + timedelta(day)


def day_at(utc_s: float, zone: tzinfo) -> int:
    return (datetime.fromtimestamp(utc_s, zone).date() - _EPOCH).days


def instant_s(day: int, zone: tzinfo, at: time = time()) -> float:
    return datetime.combine(date_of(day), at, zone).timestamp()


def weekdays(days: Numbers) -> Numbers:
    """Return 0 for Monday to 6 for Sunday."""
    return (days + 3) % 7


def day_types(days: Numbers) -> Numbers:
    """Return 0 for Monday to Friday, 1 for Saturday and 2 for Sunday."""
    return np.maximum(weekdays(days) - 4, 0)


def on_the_wall(first: int, end: int, zone: tzinfo) -> Numbers:
    """Return, for each quarter-hour, 96 times its day's number plus its place in that day."""
    blocks = [_walls(it, zone) for it in range(first // _BLOCK, (end - 1) // _BLOCK + 1)]
    return np.concatenate(blocks)[first % _BLOCK :][: end - first]


def by_day(records: Records, name: str, first_day: int, end_day: int, zone: tzinfo) -> Floats:
    """Return a series as a table, with a row for each day of the wall clock."""
    first, end = QUARTERS_A_DAY * (first_day - 1), QUARTERS_A_DAY * (end_day + 1)
    values, places = records.get(name, first, end), on_the_wall(first, end, zone) - first
    table = np.full(end - first + 2 * QUARTERS_A_DAY, np.nan)
    is_known = ~np.isnan(values)
    table[places[is_known] + QUARTERS_A_DAY] = values[is_known]
    return table.reshape(-1, QUARTERS_A_DAY)[2:-2]


def filled(table: Floats) -> Floats:
    """Return a table of days with no gaps. A gap takes the value of a week before, else of the
    nearest day before or after, and else of the times beside it. Some value must be known."""
    table = table.copy()
    for day in np.flatnonzero(np.isnan(table).any(axis=1)).tolist():
        for other in (day - 7, day - 1):
            if other >= 0:
                np.copyto(table[day], table[other], where=np.isnan(table[day]))
    for day in reversed(np.flatnonzero(np.isnan(table[:-1]).any(axis=1)).tolist()):
        np.copyto(table[day], table[day + 1], where=np.isnan(table[day]))
    if (is_gap := np.isnan(values := table.ravel())).any():
        values[is_gap] = np.interp(np.flatnonzero(is_gap), np.flatnonzero(~is_gap), values[~is_gap])
    return table


@lru_cache(maxsize=256)
def _walls(block: int, zone: tzinfo) -> Numbers:
    def offset(quarter: int) -> int:
        found = datetime.fromtimestamp(quarter * QUARTER_S, zone).utcoffset()
        return round(found.total_seconds() / QUARTER_S) if found else 0

    offsets: list[int] = []
    for first in range(block * _BLOCK, (block + 1) * _BLOCK, QUARTERS_A_DAY):
        quarters = range(first, first + QUARTERS_A_DAY)
        is_even = (usual := offset(first)) == offset(quarters[-1])
        offsets += [usual] * QUARTERS_A_DAY if is_even else map(offset, quarters)
    return np.arange(block * _BLOCK, (block + 1) * _BLOCK) + np.array(offsets, np.int64)
