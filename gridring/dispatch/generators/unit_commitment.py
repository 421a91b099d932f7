"""Decides when to start and stop generators for least fuel, without reacting to load noise.

If the running generators cannot meet the demand, the switch is immediate. A switch that only saves
fuel waits until it has been better for a while, at both extremes of the load's noise.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from gridring.core.bid import EPSILON_KW, OutputRange
from gridring.core.quantities import clamp
from gridring.dispatch.generators.least_fuel import Choice, least_fuel, priced

_WORTH_A_START = 4e-4
"""The fraction of the fuel that starting or stopping units must save."""
_WORTH_A_SHUFFLE = 2e-4
"""The fraction of the fuel that moving power among the running units must save."""
_REVIEW_S = 1.0
_NOISE_SAMPLES = 60


class LoadNoise:
    """An estimator of noise in the demand, sampled once a second. It ignores rare load steps."""

    def __init__(self) -> None:
        self._samples_kw: deque[float] = deque(maxlen=_NOISE_SAMPLES)

    def add(self, demand_kw: float) -> None:
        self._samples_kw.append(demand_kw)

    def spread_kw(self) -> float:
        """Return the spread of the noise: four to five standard deviations, if it is Gaussian."""
        changes_kw = sorted((abs(b - a) for a, b in pairwise(self._samples_kw)), reverse=True)
        steps = 2 + len(changes_kw) // 10
        return 2.25 * changes_kw[steps] if len(changes_kw) > steps else 0.0


class UnitCommitment:
    def __init__(self, switch_after_s: float) -> None:
        self._switch_after_s = switch_after_s
        self._noise = LoadNoise()
        self._reviewed_at_s = -math.inf
        self._better_since_s = math.inf
        self._optimal_for: tuple[Sequence[OutputRange], float] | None = None
        self._optimum_kw: list[float] = []

    def outputs_kw(
        self, spans: Sequence[OutputRange], before_kw: list[float], demand_kw: float, now_s: float
    ) -> list[float]:
        """Return each generator's output, preferring to keep on those that run in `before_kw`."""
        review = now_s - self._reviewed_at_s >= _REVIEW_S - 1e-6
        if review:
            self._reviewed_at_s = now_s
            self._noise.add(demand_kw)
        problem, kept = (spans, demand_kw), _fixed(spans, before_kw)
        if problem == self._optimal_for and before_kw == self._optimum_kw:
            return before_kw
        self._optimal_for = None
        choice = _retuned(kept, before_kw, demand_kw)
        forced = abs(sum(choice.outputs_kw) - demand_kw) > EPSILON_KW
        if not (forced or review):
            return choice.outputs_kw
        best = _best(spans, before_kw, demand_kw)
        if best.cost_kw >= choice.cost_kw * (1 - _WORTH_A_START):
            self._better_since_s, self._optimal_for = math.inf, problem
            self._optimum_kw = choice.outputs_kw
            return choice.outputs_kw
        if forced or self._has_lasted(kept, _fixed(spans, best.outputs_kw), demand_kw, now_s):
            self._better_since_s = math.inf
            return best.outputs_kw
        return choice.outputs_kw

    def _has_lasted(
        self,
        kept: Sequence[OutputRange],
        better: Sequence[OutputRange],
        demand_kw: float,
        now_s: float,
    ) -> bool:
        spread_kw = self._noise.spread_kw()
        for edge_kw in (demand_kw - spread_kw, demand_kw + spread_kw) if spread_kw else ():
            if least_fuel(better, edge_kw).cost_kw > least_fuel(kept, edge_kw).cost_kw:
                self._better_since_s = math.inf
                return False
        self._better_since_s = min(self._better_since_s, now_s)
        return now_s - self._better_since_s >= self._switch_after_s - 1e-6


def _fixed(spans: Sequence[OutputRange], outputs_kw: Sequence[float]) -> list[OutputRange]:
    return [
        span if not span.may_stop else span.running() if kw else span.stopped()
        for span, kw in zip(spans, outputs_kw, strict=True)
    ]


def _best(spans: Sequence[OutputRange], before_kw: Sequence[float], demand_kw: float) -> Choice:
    """Return the least-fuel choice. Of identical units, those already running are preferred."""
    order = sorted(range(len(spans)), key=lambda unit: not before_kw[unit])
    cost_kw, outputs_kw = least_fuel([spans[unit] for unit in order], demand_kw)
    return Choice(cost_kw, [kw for _, kw in sorted(zip(order, outputs_kw, strict=True))])


def _retuned(spans: Sequence[OutputRange], before_kw: Sequence[float], demand_kw: float) -> Choice:
    """Return least-fuel outputs, but move just one generator if that uses almost as little fuel."""
    best = least_fuel(spans, demand_kw)
    outputs_kw = [
        clamp(kw, s.lowest_kw, s.highest_kw) for s, kw in zip(spans, before_kw, strict=True)
    ]
    change_kw = demand_kw - sum(outputs_kw)
    extra_fuel_kw = {
        unit: span.engine.fuel_kw(kw + change_kw) - span.engine.fuel_kw(kw)
        for unit, (span, kw) in enumerate(zip(spans, outputs_kw, strict=True))
        if kw and span.lowest_kw <= kw + change_kw <= span.highest_kw
    }
    if extra_fuel_kw:
        outputs_kw[min(extra_fuel_kw, key=extra_fuel_kw.__getitem__)] += change_kw
    nudged = priced(spans, outputs_kw, demand_kw)
    return nudged if nudged.cost_kw <= best.cost_kw * (1 + _WORTH_A_SHUFFLE) else best
