"""A simulated load: steps of demand, each held until the next."""

import math
from array import array
from bisect import bisect_right
from collections.abc import Iterable


class SteppedLoad:
    def __init__(self, steps: Iterable[tuple[float, float]], hold_s: float = 0.0) -> None:
        """Through steps of NaN the load goes on as it was. After `hold_s` its meter goes silent."""
        self._starts_s, self._demands_kw, self._silent_at_s = array("d"), array("d"), array("d")
        held_kw, silent_at_s = 0.0, -math.inf
        for start_s, demand_kw in steps:
            if math.isfinite(demand_kw):
                held_kw, silent_at_s = demand_kw, start_s + hold_s
            self._starts_s.append(start_s)
            self._demands_kw.append(held_kw)
            self._silent_at_s.append(math.inf if math.isfinite(demand_kw) else silent_at_s)

    def demand_kw(self, at_s: float) -> float:
        return self._demands_kw[self._step(at_s)]

    def metered_kw(self, at_s: float) -> float | None:
        step = self._step(at_s)
        return self._demands_kw[step] if at_s <= self._silent_at_s[step] else None

    def _step(self, at_s: float) -> int:
        return max(0, bisect_right(self._starts_s, at_s + 1e-6) - 1)
