"""Aggregates a run's time series by hour, for heat maps and monthly tables."""

from collections.abc import Iterable
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np

from gridring.core.arrays import Floats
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

    def _begin(self, utc_s: int) -> None:
        self._blocks: list[Floats] = []
        wall = datetime.fromtimestamp(utc_s, self._zone)
        self._left_s = HOUR_S - 60 * wall.minute - wall.second
        self._end_utc_s = utc_s + self._left_s
        # Use a fixed UTC offset, so an hour repeated at a daylight-saving change has its own key.
        self._hour = datetime.fromisoformat(wall.isoformat())

    def add(self, curves: Floats) -> None:
        """Add a block that has a line for each curve, and a value for each second."""
        while curves.shape[1]:
            self._blocks.append(taken := curves[:, : self._left_s])
            curves, self._left_s = curves[:, self._left_s :], self._left_s - taken.shape[1]
            if not self._left_s:
                self._sum_up()
                self._begin(self._end_utc_s)

    def curves(self) -> list[Hours]:
        if self._blocks:
            self._sum_up()
        return self._curves

    def _sum_up(self) -> None:
        for hours, values in zip(self._curves, np.hstack(self._blocks), strict=True):
            if len(known := values[~np.isnan(values)]):
                sums = known.sum(), known[known > 0].sum(), known.min()
                hours[self._hour] = HourFigures(len(known), *map(float, sums))


def heat_map(values: Iterable[tuple[datetime, float]]) -> dict[str, Any]:
    """Return heat map data, with a column per day and a row per hour. Each cell is a mean."""
    cells: dict[tuple[str, int], list[float]] = {}
    for wall, value in values:
        cells.setdefault((f"{wall:%Y-%m-%d}", wall.hour), []).append(value)
    means = {cell: float(f"{sum(it) / len(it):.6g}") for cell, it in cells.items()}
    days = sorted({day for day, _ in cells})
    return {"days": days, "cells": [[means.get((day, hour)) for day in days] for hour in range(24)]}
