"""Aggregates a run's time series by hour, for heat maps and monthly tables."""

from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from gridring.core.daily_windows import HOUR_S


class HourFigures(NamedTuple):
    """The statistics of one time series over one hour, ignoring missing values."""

    seconds: int
    total: float
    above_zero: float
    lowest: float

    @property
    def mean(self) -> float:
        return self.total / self.seconds


Hours = dict[datetime, HourFigures]
"""The hourly statistics of one time series, keyed by the local time at which each hour began."""


class HourlySummary:
    def __init__(self, width: int, start_utc_s: int, zone: tzinfo) -> None:
        self._curves: list[Hours] = [{} for _ in range(width)]
        self._zone = zone
        self._begin(start_utc_s)

    def add(self, row: Sequence[float | None]) -> None:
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
        # Use a fixed UTC offset, so an hour repeated at a daylight-saving change has its own key.
        self._hour = datetime.fromisoformat(wall.isoformat())

    def _sum_up(self) -> None:
        for hours, values in zip(self._curves, zip(*self._rows, strict=True), strict=False):
            if known := [it for it in values if it is not None]:
                above_zero = sum([it for it in known if it > 0])
                hours[self._hour] = HourFigures(len(known), sum(known), above_zero, min(known))


def heat_map(values: Iterable[tuple[datetime, float]]) -> dict[str, Any]:
    """Return heat map data, with a column per day and a row per hour. Each cell is a mean."""
    cells: dict[tuple[str, int], list[float]] = {}
    for wall, value in values:
        cells.setdefault((f"{wall:%Y-%m-%d}", wall.hour), []).append(value)
    means = {cell: float(f"{sum(it) / len(it):.6g}") for cell, it in cells.items()}
    days = sorted({day for day, _ in cells})
    return {"days": days, "cells": [[means.get((day, hour)) for day in days] for hour in range(24)]}
