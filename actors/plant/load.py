"""A simulated load: steps of demand, each held until the next."""

from array import array
from collections.abc import Iterable

from actors.series.series import Series


class SteppedLoad:
    def __init__(self, series: Series, lead_s: float = 0.0, *, has_gaps: bool = False) -> None:
        """Through a long gap the load goes on as it was, and its meter is silent."""
        self._series = series
        self._lead_s = lead_s
        self._has_gaps = has_gaps

    @classmethod
    def planned(cls, steps: Iterable[tuple[float, float]]) -> "SteppedLoad":
        starts_s, demands_kw = zip(*steps, strict=True)
        return cls(Series(array("d", starts_s), array("d", demands_kw), 0.0))

    def demand_kw(self, at_s: float) -> float:
        return self._series.values[max(0, self._series.index(at_s + self._lead_s))]

    def metered_kw(self, at_s: float) -> float | None:
        return self._series.at(at_s + self._lead_s) if self._has_gaps else self.demand_kw(at_s)
