"""Decides which generators run, which a price alone cannot do because of their minimum outputs.

Every on/off combination of a few candidate generators is costed against the rest of the merit
order. If many must switch, all those in a price range switch together. A switch that only saves
money waits until the saving has lasted, as in `unit_commitment`.
"""

import math
from collections.abc import Sequence
from itertools import groupby, pairwise, product

from gridring.core.bid_curve import BEYOND, SHEDDING, CurveStep
from gridring.core.ring_sums import PriceStep, PriceSums, SwitchCandidate, Switches
from gridring.dispatch.generators.unit_commitment import LoadNoise
from gridring.dispatch.price.fleet_sums import CANDIDATES
from gridring.dispatch.price.merit_order import cut, place_of

_REVIEW_S = 1.0
_FEWEST_SWINGS = 5
"""How many of the largest load swings the noise estimate skips. A unit's start causes this many."""
_WORTH_A_SWITCH = 1e-3
"""The saving that a start or stop must make, as a fraction of the generator's minimum-load cost."""

_Choice = tuple[bool, ...]


class LoadSwings(LoadNoise):
    """A load noise estimator that counts successive changes in one direction as a single swing,
    because PV comes out of curtailment slowly."""

    def spread_kw(self) -> float:
        changes_kw = [b - a for a, b in pairwise(self._samples_kw) if b != a]
        swings_kw = [abs(sum(run)) for _, run in groupby(changes_kw, key=lambda kw: kw > 0)]
        steps = max(_FEWEST_SWINGS, 2 + len(self._samples_kw) // 10)
        return 1.7 * sorted(swings_kw)[-1 - steps] if len(swings_kw) > steps else 0.0


class EngineSwitching:
    def __init__(self, switch_after_s: float) -> None:
        self.merit_price = self.spread_kw = self._reviewed_price = 0.0
        self._switch_after_s = switch_after_s
        self._noise = LoadSwings()
        self._observed_at_s = self._reviewed_at_s = -math.inf
        self._better_since_s = math.inf
        self._was_many = False

    def observe(self, load_kw: float, now_s: float) -> None:
        """Sample the load once a second to estimate its noise. Call this every dispatch round."""
        if now_s - self._observed_at_s >= _REVIEW_S - 1e-6:
            self._observed_at_s = now_s
            self._noise.add(load_kw)
            self.spread_kw = self._noise.spread_kw()

    def review(
        self,
        sums: PriceSums,
        price_steps: Sequence[PriceStep],
        wanted_kw: float,
        prices: tuple[float, float],
        now_s: float,
    ) -> Switches | None:
        """Return the generators to start or stop now, if any.

        `wanted_kw` is the demand minus the minimum supply of the grid and the fast units. `prices`
        holds the clearing prices for generators and for fast units.
        """
        is_forced = abs(prices[0]) >= SHEDDING
        is_due = self._reviewed_at_s < self._observed_at_s or prices[0] != self._reviewed_price
        if not (sums.candidates and (is_due or is_forced)):
            return None
        self._reviewed_at_s, self._reviewed_price = now_s, prices[0]
        sizes_kw = [it.quick_kw + it.on_kw + it.off_kw for it in price_steps]
        merit = cut(price_steps, sizes_kw, wanted_kw - sums.held_kw)
        self.merit_price = merit.price
        costs = _Costs(sums, price_steps)
        best = costs.best(wanted_kw)
        if best == costs.present or not (
            is_forced or self._has_lasted(costs, best, wanted_kw, now_s)
        ):
            self._better_since_s = math.inf if best == costs.present else self._better_since_s
            return None
        changed = [it for it, runs in zip(sums.candidates, best, strict=True) if runs != it.is_on]
        on, off = (tuple(it.mark for it in changed if it.is_on == was) for was in (False, True))
        # A generator runs on until its replacements have started, unless there is a surplus.
        must_wait = sums.starting and prices[1] > -SHEDDING
        is_many = sums.switchable > CANDIDATES and max(len(on), len(off)) >= CANDIDATES // 2
        self._was_many = is_many and not (self._was_many or (must_wait and not on))
        if self._was_many:
            tied = [it for it in price_steps if it.low == merit.low]
            tied_kw = sum(merit.fill * (it.on_kw + it.off_kw) - it.on_kw for it in tied)
            return Switches(merit=merit, tied_kw=tied_kw)
        if on:
            return Switches(on=on)
        return None if must_wait else Switches(off=off)

    def _has_lasted(self, costs: "_Costs", best: _Choice, wanted_kw: float, now_s: float) -> bool:
        spread_kw = max(self.spread_kw, costs.noise_kw)
        for edge_kw in (wanted_kw - spread_kw, wanted_kw + spread_kw) if spread_kw else ():
            if costs.of(best, edge_kw) > costs.of(costs.present, edge_kw):
                self._better_since_s = math.inf
                return False
        self._better_since_s = min(self._better_since_s, now_s)
        return now_s - self._better_since_s >= self._switch_after_s - 1e-6


class _Costs:
    """The hourly cost of each on/off combination of the candidate generators."""

    def __init__(self, sums: PriceSums, price_steps: Sequence[PriceStep]) -> None:
        self._candidates = sums.candidates
        self.present = tuple(it.is_on for it in sums.candidates)
        self.noise_kw = sums.grid.noise_kw if sums.grid else 0.0
        self._floor_kw = sums.running_kw
        sizes_kw = [it.quick_kw + it.running_kw for it in price_steps]
        for engine in (it for it in sums.candidates if it.is_on):
            self._floor_kw -= engine.floor_kw
            for price, size_kw in engine.steps:
                sizes_kw[min(place_of(price_steps, price), len(price_steps) - 1)] -= size_kw
        self._others = [
            (it.price, kw) for it, kw in zip(price_steps, sizes_kw, strict=True) if kw > 0
        ]

    def best(self, wanted_kw: float) -> _Choice:
        def with_margin(choice: _Choice) -> float:
            pairs = zip(self._candidates, choice, strict=True)
            switched = sum([abs(it.floor_cost) + 1e-3 for it, runs in pairs if runs != it.is_on])
            return self.of(choice, wanted_kw) + _WORTH_A_SWITCH * switched

        return min(product((True, False), repeat=len(self.present)), key=with_margin)

    def of(self, choice: _Choice, wanted_kw: float) -> float:
        running: list[SwitchCandidate] = [
            it for it, runs in zip(self._candidates, choice, strict=True) if runs
        ]
        steps: list[CurveStep] = sorted(
            self._others + [step for it in running for step in it.steps]
        )
        left_kw = wanted_kw - self._floor_kw - sum([it.floor_kw for it in running])
        cost = sum([it.floor_cost for it in running])
        for price, size_kw in steps:
            if left_kw <= 0:
                break
            cost += price * min(size_kw, left_kw)
            left_kw -= min(size_kw, left_kw)
        return cost + BEYOND * round(abs(left_kw), 5)
