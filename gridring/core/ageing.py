"""Counts a battery's cycles, and estimates the capacity lost to calendar and cycle ageing."""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

YEAR_S = 365 * 86_400

_KEPT_TURNS = 1000
"""How many SoC reversals are stored before closed cycles are totalled and dropped."""


class Cycle(NamedTuple):
    depth: float
    """The depth of the cycle, as a fraction of the capacity."""
    c_rate: float
    full_cycles: float


class _Model(Struct, frozen=True, kw_only=True, tag_field="kind", forbid_unknown_fields=True):
    """A battery ageing model, which turns accumulated time and cycle stress into lost capacity."""

    def of_time(self, soc: float, seconds: float) -> float:
        raise NotImplementedError

    def of_cycle(self, cycle: Cycle) -> float:
        raise NotImplementedError

    def loss_pct(self, of_time: float, of_cycles: float) -> float:
        raise NotImplementedError


class Lfp(_Model, frozen=True, kw_only=True, tag="lfp"):
    """The LFP ageing model of Naumann et al. (2018, 2020). Stress is capacity loss squared."""

    temperature_c: Annotated[float, Meta(ge=-20, le=60)] = 25.0

    def of_time(self, soc: float, seconds: float) -> float:
        warmth = math.exp(-17126 / 8.3144598 * (1 / (self.temperature_c + 273.15) - 1 / 298.15))
        return (1.2571e-5 * warmth * (2.8575 * (soc - 0.5) ** 3 + 0.60225)) ** 2 * seconds

    def of_cycle(self, cycle: Cycle) -> float:
        each = (0.0630 * cycle.c_rate + 0.0971) * (4.0253 * (cycle.depth - 0.6) ** 3 + 1.0923)
        return (each / 100) ** 2 * cycle.full_cycles

    def loss_pct(self, of_time: float, of_cycles: float) -> float:
        return 100 * (math.sqrt(of_time) + math.sqrt(of_cycles))


class Warranty(_Model, frozen=True, kw_only=True, tag="warranty"):
    """A model that leaves 80 % of capacity after `cycles` or `years`, whichever comes first."""

    cycles: Annotated[float, Meta(ge=1, le=1e6)]
    years: Annotated[float, Meta(ge=0.1, le=100)]

    def of_time(self, soc: float, seconds: float) -> float:
        return seconds / YEAR_S / self.years

    def of_cycle(self, cycle: Cycle) -> float:
        return cycle.full_cycles / self.cycles

    def loss_pct(self, of_time: float, of_cycles: float) -> float:
        return 20 * max(of_time, of_cycles)


AgeingModel = Lfp | Warranty


class _Turn(NamedTuple):
    """A reversal of the SoC, with two running sums that give the mean C-rate between reversals."""

    soc: float
    travel: float
    rated_travel: float


class Ageing:
    def __init__(self, model: AgeingModel, soc_pct: float) -> None:
        self._model = model
        self._soc, self._rises = soc_pct / 100, True
        self._travel = self._rated_travel = 0.0
        self._turns = [_Turn(self._soc, 0.0, 0.0)]
        self._most_turns = _KEPT_TURNS
        self._seconds_at = [0.0] * 101
        self._closed = self._closed_stress = 0.0

    def add(self, soc_pct: float, c_rate: float, seconds: float = 1.0) -> None:
        soc, before = soc_pct / 100, self._soc
        self._seconds_at[min(100, max(0, round(50 * (soc + before))))] += seconds
        if soc == before:
            return
        if (soc > before) != self._rises:
            self._rises = soc > before
            self._turns.append(_Turn(before, self._travel, self._rated_travel))
            if len(self._turns) > self._most_turns:
                self._count_off()
        moved = abs(soc - before)
        self._soc, self._travel = soc, self._travel + moved
        self._rated_travel += moved * c_rate

    def figures(self) -> dict[str, float]:
        model = self._model
        turns = [*self._turns, _Turn(self._soc, self._travel, self._rated_travel)]
        cycles = [cycle for cycle, _ in _cycles(turns)]
        of_time = sum(model.of_time(pct / 100, s) for pct, s in enumerate(self._seconds_at))
        of_cycles = self._closed_stress + sum(map(model.of_cycle, cycles))
        return {
            "full_cycles": round(self._closed + sum(it.full_cycles for it in cycles), 4),
            "capacity_loss_pct": round(model.loss_pct(of_time, of_cycles), 4),
        }

    def _count_off(self) -> None:
        used: set[int] = set()
        for cycle, closing in _cycles(self._turns):
            if closing:
                used.update(closing)
                self._closed += cycle.full_cycles
                self._closed_stress += self._model.of_cycle(cycle)
        self._turns = [turn for at, turn in enumerate(self._turns) if at not in used]
        self._most_turns = _KEPT_TURNS + 2 * len(self._turns)


def _cycles(turns: list[_Turn]) -> Iterator[tuple[Cycle, tuple[int, ...]]]:
    import rainflow

    for depth, _, count, first, last in rainflow.extract_cycles([it.soc for it in turns]):
        travel = turns[last].travel - turns[first].travel
        c_rate = (turns[last].rated_travel - turns[first].rated_travel) / travel if travel else 0.0
        yield Cycle(depth, c_rate, depth * count), (first, last) if count == 1 else ()
