"""Finds the generators and outputs that meet a demand on the least fuel, by branch and bound.

Fuel curves are not convex, so equal marginal cost is not enough. Loading the segments of their
convex hulls, cheapest first, gives a lower bound and leaves one generator part-way along a segment.
If its true fuel use is above its hull, its range is split there and both halves are searched.
"""

import math
from collections.abc import Mapping, Sequence
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from gridring.core.bid import EPSILON_KW, OutputRange
from gridring.dispatch.generators.convex_hull import hull

_GAP = 1e-4
"""The optimality gap: the search ends when no open branch can save this fraction of the fuel."""
_EFFORT = 150_000
"""The search's work limit. It counts hull segments, not time, so that runs repeat exactly."""
_GRID_PRICE = 1e6
"""The fuel penalty for each kW of unmet demand, which makes the grid the last resort."""

_Step = tuple[float, int, float]
_Narrowed = Mapping[int, OutputRange]


class Choice(NamedTuple):
    cost_kw: float
    """The fuel used, plus the penalty for missing the demand."""
    outputs_kw: list[float]


def priced(spans: Sequence[OutputRange], outputs_kw: list[float], demand_kw: float) -> Choice:
    fuel_kw = sum(span.engine.fuel_kw(kw) for span, kw in zip(spans, outputs_kw, strict=True) if kw)
    missed_kw = abs(demand_kw - sum(outputs_kw))
    return Choice(fuel_kw + (_GRID_PRICE * missed_kw if missed_kw > EPSILON_KW else 0), outputs_kw)


def least_fuel(spans: Sequence[OutputRange], demand_kw: float) -> Choice:
    """Return the generator outputs that meet the demand on the least fuel.

    Ties go to the generator listed first. Output exceeds demand only if generators cannot stop.
    """
    floor_kw = sum(span.floor_kw for span in spans)
    if demand_kw <= floor_kw:
        return priced(spans, [span.floor_kw for span in spans], demand_kw)
    return _Search([_within(span, demand_kw - floor_kw) for span in spans], demand_kw).run()


def _within(span: OutputRange, room_kw: float) -> OutputRange:
    """Limit a generator to `room_kw` above its lowest output, to tighten the search's bound."""
    most_kw = span.floor_kw + room_kw
    if span.highest_kw <= most_kw:
        return span
    if span.lowest_kw > most_kw + EPSILON_KW:
        return span.stopped()
    return span._replace(highest_kw=max(most_kw, span.lowest_kw))


class _Search:
    def __init__(self, spans: list[OutputRange], demand_kw: float) -> None:
        self._spans = spans
        self._demand_kw = demand_kw
        self._floors_kw = [span.floor_kw for span in spans]
        self._floor_fuel_kw = sum(hull(span).floor_fuel_kw for span in spans)
        self._steps = _steps(dict(enumerate(spans)))
        self._best = priced(spans, self._floors_kw, demand_kw)
        self._open: list[tuple[float, int, _Narrowed, int, list[float]]] = []
        self._order = count()
        self._tried: set[tuple[int, ...]] = set()
        self._effort = 0

    def run(self) -> Choice:
        self._visit({})
        while self._open:
            bound_kw, _, narrowed, unit, outputs_kw = heappop(self._open)
            if bound_kw >= self._best.cost_kw * (1 - _GAP):
                break
            span = narrowed.get(unit) or self._spans[unit]
            if span.may_stop:
                self._round(outputs_kw, unit)
            if self._effort > _EFFORT:
                break
            for half in self._halves(narrowed, unit, span, outputs_kw[unit]):
                self._visit({**narrowed, **half})
        return self._best

    def _halves(
        self, narrowed: _Narrowed, unit: int, span: OutputRange, at_kw: float
    ) -> list[_Narrowed]:
        if not span.may_stop:
            return [{unit: span._replace(highest_kw=at_kw)}, {unit: span._replace(lowest_kw=at_kw)}]
        # Running a later identical unit instead would change nothing, so stop those too.
        later = range(unit, len(self._spans))
        twins = (other for other in later if self._spans[other] == span and other not in narrowed)
        return [{unit: span.running()}, dict.fromkeys(twins, span.stopped())]

    def _round(self, outputs_kw: list[float], unit: int) -> None:
        """Round a relaxed solution to on/off choices, trying the part-loaded `unit` both ways."""
        free = [index for index, span in enumerate(self._spans) if span.may_stop]
        running = tuple(index for index in free if outputs_kw[index])
        for chosen in (running, tuple(index for index in running if index != unit)):
            if chosen not in self._tried:
                self._tried.add(chosen)
                fixed = {index: self._spans[index].running() for index in chosen}
                stopped = (index for index in free if index not in fixed)
                self._fill(fixed, {*stopped, *fixed})

    def _visit(self, narrowed: _Narrowed) -> None:
        bound_kw, unit, outputs_kw = self._fill(narrowed, set(narrowed))
        if unit is not None and bound_kw < self._best.cost_kw * (1 - _GAP):
            heappush(self._open, (bound_kw, next(self._order), narrowed, unit, outputs_kw))

    def _fill(
        self, narrowed: _Narrowed, replaced: set[int]
    ) -> tuple[float, int | None, list[float]]:
        """Solve the convex relaxation. Return the fuel bound, a unit to branch on, and outputs."""
        outputs_kw, bound_kw = self._floors_kw.copy(), self._floor_fuel_kw
        for index, span in narrowed.items():
            outputs_kw[index] = span.floor_kw
            bound_kw += hull(span).floor_fuel_kw - hull(self._spans[index]).floor_fuel_kw
        left_kw, last = self._demand_kw - sum(outputs_kw), None
        if left_kw < -EPSILON_KW:
            return math.inf, None, outputs_kw
        steps = sorted([s for s in self._steps if s[1] not in replaced] + _steps(narrowed))
        self._effort += len(steps) + len(self._steps) // 4 + 4 * len(narrowed) + 50
        for price, index, size_kw in steps:
            if left_kw <= size_kw:
                if left_kw > EPSILON_KW:
                    outputs_kw[index] += left_kw
                    bound_kw, left_kw, last = bound_kw + price * left_kw, 0.0, index
                break
            outputs_kw[index] += size_kw
            bound_kw += price * size_kw
            left_kw -= size_kw
        if left_kw > EPSILON_KW:
            bound_kw += _GRID_PRICE * left_kw
        excess_kw = 0.0
        if last is not None:
            span, at_kw = narrowed.get(last) or self._spans[last], outputs_kw[last]
            if at_kw < span.lowest_kw - EPSILON_KW:
                return bound_kw, last, outputs_kw
            excess_kw = span.engine.fuel_kw(at_kw) - hull(span).fuel_kw(at_kw - span.floor_kw)
        if bound_kw + excess_kw < self._best.cost_kw - EPSILON_KW:
            self._best = Choice(bound_kw + excess_kw, outputs_kw)
        return bound_kw, last if excess_kw > EPSILON_KW else None, outputs_kw


def _steps(spans: _Narrowed) -> list[_Step]:
    return sorted(
        (price, index, size_kw)
        for index, span in spans.items()
        for price, size_kw in hull(span).steps
    )
