"""Builds the lower convex hull of a generator's fuel curve."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from gridring.core.bid import OutputRange
from gridring.core.engine import Engine

_CHORD_ERROR = 1e-4
"""The largest relative error allowed when chords approximate a convex part of the fuel curve."""

_Point = tuple[float, float]


class ConvexHull(NamedTuple):
    floor_fuel_kw: float
    steps: tuple[tuple[float, float], ...]
    """The hull's segments from the lowest output up, as (marginal fuel per kW, size in kW)."""

    def fuel_kw(self, above_floor_kw: float) -> float:
        fuel_kw = self.floor_fuel_kw
        for price, size_kw in self.steps:
            fuel_kw += price * min(size_kw, above_floor_kw)
            above_floor_kw = max(0.0, above_floor_kw - size_kw)
        return fuel_kw


@lru_cache(maxsize=16_384)
def hull(span: OutputRange) -> ConvexHull:
    engine, lowest_kw, highest_kw, may_stop = span
    points = [(0.0, 0.0)] if may_stop else []
    points.append((lowest_kw, engine.fuel_kw(lowest_kw)))
    if highest_kw > lowest_kw:
        points += (point for point in _chords(engine) if lowest_kw < point[0] < highest_kw)
        points.append((highest_kw, engine.fuel_kw(highest_kw)))
    kept: list[_Point] = []
    for point in points:
        while len(kept) > 1 and _price(kept[-2], kept[-1]) >= _price(kept[-1], point):
            kept.pop()
        kept.append(point)
    return ConvexHull(kept[0][1], tuple((_price(a, b), b[0] - a[0]) for a, b in pairwise(kept)))


def _price(start: _Point, end: _Point) -> float:
    """Return the marginal fuel between two points, rounded so that equal slopes tie exactly."""
    return round((end[1] - start[1]) / (end[0] - start[0]), 9)


@lru_cache(maxsize=4096)
def _chords(engine: Engine) -> list[_Point]:
    """Return points that approximate the fuel curve. A concave part needs only its two ends."""
    left_kw = engine.knees_kw(engine.min_kw, engine.power_kw)[::-1]
    points = [(left_kw[-1], engine.fuel_kw(left_kw.pop()))]
    while left_kw:
        end = left_kw[-1], engine.fuel_kw(left_kw[-1])
        middle_kw, chord_kw = (points[-1][0] + end[0]) / 2, (points[-1][1] + end[1]) / 2
        if chord_kw > engine.fuel_kw(middle_kw) * (1 + _CHORD_ERROR):
            left_kw.append(middle_kw)
        else:
            points.append(end)
            left_kw.pop()
    return points
