"""Simulates the site as an island, in which the grid-forming units share the net load by droop.

A forming unit tolerates a brief overload. After a longer one, or with no forming unit left, the
site is dark until the breaker closes. Protection, synchronising and black start are not modelled.
"""

import math
from collections.abc import Callable, Mapping

from gridring.core.quantities import clamp
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit

_PEAK = 1.5
"""The highest brief output of a grid-forming unit, as a multiple of its power limit."""
_OVERLOAD_S = 1.0
"""How long a grid-forming unit survives a 100 % overload. The time is inverse to the overload."""
_FARTHEST_HZ = 10.0
_BALANCED_KW = 1e-6


class SimulatedIsland:
    def __init__(
        self,
        nominal_hz: float,
        kw_per_hz: Mapping[SetpointUnit, float],
        lacking_kw: Callable[[float], float],
    ) -> None:
        """`lacking_kw(time)` simulates the units up to that time and returns load minus output."""
        self._nominal_hz = nominal_hz
        self._kw_per_hz = kw_per_hz
        self._lacking_kw = lacking_kw
        self._hertz: float | None = nominal_hz
        self._at_s = -math.inf
        self._is_open = False
        self._overloads_s = dict.fromkeys(kw_per_hz, 0.0)

    def frequency_hz(self, at_s: float) -> float | None:
        """Share the load among grid-forming units. Return the frequency, or None in a blackout."""
        if at_s > self._at_s:
            held_s = at_s - self._at_s if self._is_open else 0.0
            self._at_s, self._is_open = at_s, True
            if self._hertz is not None:
                self._hertz = self._balance(at_s, held_s)
            if self._hertz is None:
                self._release()
        return self._hertz

    def end(self, at_s: float) -> None:
        if self._is_open and at_s > self._at_s:
            self._at_s, self._is_open, self._hertz = at_s, False, self._nominal_hz
            self._release()

    def _release(self) -> None:
        for unit in self._kw_per_hz:
            unit.is_forming, self._overloads_s[unit] = False, 0.0

    def _balance(self, at_s: float, held_s: float) -> float | None:
        lacking_kw, ranges_kw = self._lacking_kw(at_s), {}
        for unit in self._kw_per_hz:
            range_kw = unit.forming_range_kw
            unit.is_forming = range_kw is not None
            if range_kw:
                ranges_kw[unit] = range_kw
        if any(self._is_spent(unit, range_kw, held_s) for unit, range_kw in ranges_kw.items()):
            return None
        carried_kw = lacking_kw + sum(unit.delivered_kw for unit in ranges_kw)

        def beyond_kw(low_hz: float) -> float:
            for unit, (lowest_kw, highest_kw) in ranges_kw.items():
                wanted_kw = unit.aimed_kw + self._kw_per_hz[unit] * low_hz
                unit.power_kw = clamp(wanted_kw, _PEAK * lowest_kw, _PEAK * highest_kw)
            return sum(unit.delivered_kw for unit in ranges_kw) - carried_kw

        low_hz = (
            _root(beyond_kw, sum(self._kw_per_hz[it] for it in ranges_kw)) if ranges_kw else None
        )
        return None if low_hz is None else self._nominal_hz - low_hz

    def _is_spent(self, unit: SetpointUnit, range_kw: tuple[float, float], held_s: float) -> bool:
        beyond_kw = max(unit.power_kw - range_kw[1], range_kw[0] - unit.power_kw)
        share = beyond_kw / max(range_kw[1], -range_kw[0])
        self._overloads_s[unit] = max(0.0, self._overloads_s[unit] + share * held_s)
        return self._overloads_s[unit] > _OVERLOAD_S


def _root(beyond_kw: Callable[[float], float], kw_per_hz: float) -> float | None:
    """Return the frequency drop at which the power surplus `beyond_kw(drop)` is zero, or None.

    `kw_per_hz` is the total droop gain. The last call to `beyond_kw` is always with the result.
    """
    low_hz, least_hz, most_hz = 0.0, -_FARTHEST_HZ, _FARTHEST_HZ
    for attempt in range(60):
        if abs(error_kw := beyond_kw(low_hz)) < _BALANCED_KW * kw_per_hz:
            return low_hz
        least_hz, most_hz = (least_hz, low_hz) if error_kw > 0 else (low_hz, most_hz)
        low_hz = low_hz - error_kw / kw_per_hz if attempt < 8 else (least_hz + most_hz) / 2
    return None
