"""A long run hour by hour, for its heat maps and its months."""

from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from gridring.core.daily_windows import HOUR_S


class HourFigures(NamedTuple):
    """Of one curve, over the seconds in which it had a value."""

    seconds: int
    total: float
    above_zero: float
    """The total of its positive values."""
    lowest: float

    @property
    def mean(self) -> float:
        return self.total / self.seconds


Hours = dict[datetime, HourFigures]
"""By the site's clock as each began."""


class HourlySummary:
    def __init__(self, width: int, start_utc_s: int, zone: tzinfo) -> None:
        self._curves: list[Hours] = [{} for _ in range(width)]
        self._zone = zone
        self._begin(start_utc_s)

    def add(self, row: Sequence[float | None]) -> None:
        """Take the values of the next second."""
        self._rows.append(row)
        if len(self._rows) == self._length_s:
            self._sum_up()
            self._begin(self._from_utc_s + self._length_s)

    def curves(self) -> list[Hours]:
        self._sum_up()
        return self._curves

    def _begin(self, utc_s: int) -> None:
        self._rows: list[Sequence[float | None]] = []
        self._from_utc_s, wall = utc_s, datetime.fromtimestamp(utc_s, self._zone)
        self._length_s = HOUR_S - 60 * wall.minute - wall.second
        # At a fixed offset, as the hour that autumn repeats would otherwise equal its twin.
        self._hour = datetime.fromisoformat(wall.isoformat())

    def _sum_up(self) -> None:
        for hours, values in zip(self._curves, zip(*self._rows, strict=True), strict=False):
            if known := [it for it in values if it is not None]:
                above_zero = sum([it for it in known if it > 0])
                hours[self._hour] = HourFigures(len(known), sum(known), above_zero, min(known))


def heat_map(values: Iterable[tuple[datetime, float]]) -> dict[str, Any]:
    """A column for each day and a row for each hour. Values that share a cell are averaged."""
    cells: dict[tuple[str, int], list[float]] = {}
    for wall, value in values:
        cells.setdefault((f"{wall:%Y-%m-%d}", wall.hour), []).append(value)
    means = {cell: float(f"{sum(it) / len(it):.6g}") for cell, it in cells.items()}
    days = sorted({day for day, _ in cells})
    return {"days": days, "cells": [[means.get((day, hour)) for day in days] for hour in range(24)]}
