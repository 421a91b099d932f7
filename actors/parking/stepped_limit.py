"""A charging limit that follows noisy spare capacity in few steps, to spare chargers' commands."""

import math

HOLDS_S = 30.0
_LONGEST_HOLD_S = 240.0
_SETTLES_S = 5.0
"""How long readings are ignored after spare capacity rises, as lagging cars make them too low."""


class SteppedLimit:
    """A limit that drops at once below the spare capacity, but rises only after a hold time.

    The hold time doubles whenever the limit has to drop again soon after a rise.
    """

    def __init__(self, cushion: float) -> None:
        self.value = math.inf
        self._cushion = cushion
        self._hold_s = HOLDS_S
        self._least = self._since_s = math.inf
        """The least spare capacity seen during the hold time, and when the hold time began."""
        self._rose_at_s = self._fell_at_s = -math.inf

    def follow(self, free: float, now_s: float) -> float:
        if free < self.value:
            if now_s - self._rose_at_s < _LONGEST_HOLD_S:
                self._hold_s = min(2 * self._hold_s, _LONGEST_HOLD_S)
            elif now_s - self._fell_at_s > _LONGEST_HOLD_S:
                self._hold_s = HOLDS_S
            self._rose_at_s, self._fell_at_s = -math.inf, now_s
            self.value = free if self.value == math.inf else max(0.0, free - self._cushion)
        if free < self.value + 3 * self._cushion or self.value == math.inf:
            self._least, self._since_s = math.inf, math.inf
            return self.value
        self._since_s = min(self._since_s, now_s)
        is_settling = now_s - self._since_s < _SETTLES_S
        self._least = free if is_settling else min(self._least, free)
        if now_s - self._since_s >= self._hold_s:
            self.value, self._rose_at_s = self._least - self._cushion, now_s
            self._least, self._since_s = math.inf, math.inf
        return self.value
