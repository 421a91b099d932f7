"""Tells a stuck frequency register from a frequency that really is constant.

A real grid's frequency wanders and never holds to the millihertz, but a simulated or injected one
may. So a meter is suspected only after its frequency has been seen to wander. A jump to a round
figure is taken for an injected test signal, which may then stay constant for up to an hour.
"""

import math
from collections import deque

from msgspec import Struct

FROZEN_IF_COARSE_S = 600.0
"""How long a low-resolution meter may show the same near-nominal frequency before it counts as
stuck. Real grids have been recorded within 0.01 Hz for 180 s."""
STUCK_S = 50.0
_LONGEST_TEST_S = 3600.0
_NEAR_NOMINAL_HZ = 0.155
_JUMP_HZ = 0.03
_FINE_HZ, _COARSE_STEPS = 0.0025, 20
"""A meter has low resolution if its last `_COARSE_STEPS` changes were all `_FINE_HZ` or more."""
_TURNS, _TURNS_WITHIN_S = 8, 300.0
"""A frequency counts as a real grid's once it changes direction this often within this time."""


def is_near_nominal(frequency_hz: float, within_hz: float = _NEAR_NOMINAL_HZ) -> bool:
    return min(abs(frequency_hz - 50), abs(frequency_hz - 60)) < within_hz


class FrozenSuspicion(Struct, frozen=True):
    """Saved state: whether a meter's frequency has ever varied naturally, and any stuck value."""

    wanders: bool = False
    stuck_hz: float | None = None


class FrozenFrequencyDetector:
    def __init__(self, *, may_island: bool) -> None:
        """With `may_island`, allow for a grid-forming inverter that holds an exact frequency."""
        self.doubt = FrozenSuspicion()
        self._may_island = may_island
        self._hertz = math.nan
        self._change_hz = 0.0
        self._stuck_at_s = math.inf
        self._coarse_steps = _COARSE_STEPS
        self._turns_s: deque[float] = deque(maxlen=_TURNS)

    def is_stuck(self, frequency_hz: float, at_s: float) -> bool:
        if frequency_hz != self._hertz:
            self._follow(frequency_hz, at_s)
        elif at_s >= self._stuck_at_s and self.doubt.stuck_hz is None:
            self.doubt = FrozenSuspicion(True, frequency_hz)
        return self.doubt.stuck_hz is not None

    def _follow(self, frequency_hz: float, at_s: float) -> None:
        change_hz, self._hertz = frequency_hz - self._hertz, frequency_hz
        is_jump, is_round = not abs(change_hz) < _JUMP_HZ, round(frequency_hz, 2) == frequency_hz
        self._coarse_steps = 0 if abs(change_hz) < _FINE_HZ else self._coarse_steps + 1
        if self.doubt.stuck_hz not in (None, frequency_hz):
            self.doubt = FrozenSuspicion(True)
        if not self.doubt.wanders:
            if not is_jump and change_hz * self._change_hz < 0:
                self._turns_s.append(at_s)
            self._change_hz = change_hz
            if len(self._turns_s) < _TURNS or at_s - self._turns_s[0] > _TURNS_WITHIN_S:
                return
            self.doubt = FrozenSuspicion(True)
        if is_jump and (is_round or self._may_island):
            self._stuck_at_s = at_s + _LONGEST_TEST_S
        elif self._may_island and is_near_nominal(frequency_hz, _JUMP_HZ):
            self._stuck_at_s = math.inf
        elif self._coarse_steps >= _COARSE_STEPS and is_near_nominal(frequency_hz):
            self._stuck_at_s = at_s + FROZEN_IF_COARSE_S
        else:
            self._stuck_at_s = at_s + STUCK_S
