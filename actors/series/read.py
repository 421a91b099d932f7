"""Reads a CSV file with a `time` column and a named column of numbers."""

import csv
import math
from array import array
from collections.abc import Callable, Iterator
from datetime import datetime, tzinfo
from itertools import chain, islice, pairwise
from pathlib import Path
from statistics import median_low

from actors.errors import InputError
from actors.series.series import Series
from actors.textfile import open_text

_TIME_NAMES = ("time", "time_s", "elapsed_s")
_MISSING = ("", "n/a", "na", "-", "null")
_FIRST_UNIX_S = 1e8
"""A number of seconds below this counts from the file's beginning, not from 1970."""
_LAST_UNIX_S = 7e9
_STEP_SAMPLE = 10_000


def read_series(path: Path, column: str, zone: tzinfo) -> Series:
    """Stamps with no offset are in `zone`."""
    with open_text(path) as file:
        rows = csv.reader(file)
        try:
            times, values = _columns(rows, column, zone)
        except UnicodeError:
            raise
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}: line {max(rows.line_num, 1)}: {error}") from None
    if len(times) < 2:
        raise InputError(f"{path}: has fewer than two rows of data. Add rows of time,{column}.")
    first_s = times[0]
    for index, time_s in enumerate(times):
        times[index] = time_s - first_s
    step_s = round(median_low(b - a for a, b in islice(pairwise(times), _STEP_SAMPLE)), 6)
    return Series(first_s if first_s >= _FIRST_UNIX_S else None, times, values, step_s)


def _columns(
    rows: Iterator[list[str]], column: str, zone: tzinfo
) -> tuple["array[float]", "array[float]"]:
    times, values = array("d"), array("d")
    filled = (row for row in rows if any(row) and (len(row) > 1 or row[0].strip()))
    header = [name.strip().lower() for name in next(filled, [])]
    time_name = next((name for name in _TIME_NAMES if name in header), None)
    if time_name is None or header.count(column) != 1:
        raise ValueError(f"the first row must be a header with commas, such as: time,{column}")
    time_at, value_at, width = header.index(time_name), header.index(column), len(header)
    if (first := next(filled, None)) is None:
        return times, values
    parse_time = _time_parser(first[time_at] if time_at < len(first) else "", zone)
    last_s = -math.inf
    for row in chain([first], filled):
        if len(row) != width and (len(row) < width or any(row[width:])):
            raise ValueError(f"has {len(row)} cells, not {width}. Write decimals with a point.")
        time_s = parse_time(row[time_at].strip(), last_s)
        if not last_s < time_s:
            raise ValueError(f'"{row[time_at]}" is not after the row before. Make time rise.')
        last_s = time_s
        times.append(time_s)
        try:
            values.append(float(row[value_at]))
        except ValueError:
            if row[value_at].strip().lower() not in _MISSING:
                raise ValueError(f'"{row[value_at][:40]}" is not a number. Write one.') from None
            values.append(math.nan)
    return times, values


def _time_parser(example: str, zone: tzinfo) -> Callable[[str, float], float]:
    """A function from a cell, and the time of the row before, to seconds."""

    def checked(time_s: float, lowest_s: float, cell: str) -> float:
        if not lowest_s <= time_s < _LAST_UNIX_S:
            raise ValueError(
                f'"{cell[:40]}" is not a time. Write 2025-01-31 14:00:00, or seconds, throughout.'
            )
        return time_s

    def seconds(cell: str, _: float) -> float:
        try:
            time_s = float(cell)
        except ValueError:
            time_s = math.nan
        return checked(time_s, -_FIRST_UNIX_S, cell)

    def stamp(cell: str, last_s: float) -> float:
        try:
            moment = datetime.fromisoformat(cell)
            moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
            time_s = moment.timestamp()
            if time_s <= last_s:  # The hour that comes twice when daylight saving ends.
                time_s = moment.replace(fold=1).timestamp()
        except (ValueError, OverflowError):
            time_s = math.nan
        return checked(time_s, _FIRST_UNIX_S, cell)

    try:
        float(example)
    except ValueError:
        return stamp
    return seconds
