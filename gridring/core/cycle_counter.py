"""Counts a battery's cycles by rainflow, and applies an ageing model to them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridring.core.ageing import AgeingModel, Cycle
from gridring.core.arrays import floats

_KEPT_TURNS = 1000
"""How many SoC reversals are stored before closed cycles are totalled and dropped."""


class _Turn(NamedTuple):
    """A reversal of the SoC, with two running sums that give the mean C-rate between reversals."""

    soc: float
    travel: float
    rated_travel: float


class CycleCounter:
    def __init__(self, model: AgeingModel, soc_pct: float) -> None:
        self._model = model
        self._soc, self._rises = soc_pct / 100, True
        self._travel = self._rated_travel = 0.0
        self._turns = [_Turn(self._soc, 0.0, 0.0)]
        self._most_turns = _KEPT_TURNS
        self._seconds_at = np.zeros(101)
        self._closed = self._closed_stress = 0.0

    def add(self, socs_pct: ArrayLike, c_rates: ArrayLike, seconds: ArrayLike = 1.0) -> None:
        """Count consecutive steps, each with the SoC at its end, its C-rate and its length."""
        socs = np.append(self._soc, floats(socs_pct) / 100)
        changes, levels = np.diff(socs), np.rint(50 * (socs[1:] + socs[:-1])).clip(0, 100)
        self._seconds_at += np.bincount(levels.astype(int), np.full(len(levels), seconds), 101)
        travel = np.cumsum(np.append(self._travel, np.abs(changes)))
        rated_travel = np.cumsum(np.append(self._rated_travel, np.abs(changes) * c_rates))
        moves = np.flatnonzero(changes)
        rises = np.append(self._rises, changes[moves] > 0)
        at = moves[rises[1:] != rises[:-1]]
        self._turns += map(_Turn, socs[at].tolist(), travel[at].tolist(), rated_travel[at].tolist())
        self._soc, self._rises = float(socs[-1]), bool(rises[-1])
        self._travel, self._rated_travel = float(travel[-1]), float(rated_travel[-1])
        if len(self._turns) > self._most_turns:
            self._count_off()

    def figures(self) -> dict[str, float]:
        model = self._model
        turns = [*self._turns, _Turn(self._soc, self._travel, self._rated_travel)]
        cycles = [cycle for cycle, _ in _cycles(turns)]
        seconds_at = enumerate(self._seconds_at.tolist())
        of_time = sum(model.of_time(pct / 100, seconds) for pct, seconds in seconds_at)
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
