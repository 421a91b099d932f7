"""Estimates a charger's clock from the timestamps in its messages.

Charging profiles start and end by that clock, which may be hours wrong. Delays only make it seem
slow, so the highest recent offset from our clock is the best estimate. A very different offset is
adopted only if it persists, because it may come from old queued messages and not a clock change.
"""

from collections import deque
from collections.abc import Callable

from gridring.core.quantities import LAST_UTC_S
from gridring.devices.ocpp.calls import unstamp

_FAR_S = 30.0
_AGREES_S = 1.5
_APART_S = 3.0


class ChargerClock:
    def __init__(self, utc: Callable[[], float], monotonic: Callable[[], float]) -> None:
        self._utc = utc
        self._monotonic = monotonic
        self._offsets_s: deque[float] = deque(maxlen=4)
        """The charger clock's recent offsets from our monotonic clock, which never jumps."""
        self._stray: tuple[float, float] | None = None
        """A clock offset far from the current estimate, and when it was first seen."""

    @property
    def now_s(self) -> float:
        return self._monotonic() + max(self._offsets_s) if self._offsets_s else self._utc()

    @property
    def ahead_s(self) -> float:
        return self.now_s - self._utc()

    def forget(self) -> None:
        """Discard the estimate of the charger's clock, which is reset when the charger boots."""
        self._offsets_s.clear()
        self._stray = None

    def is_fresh(self, text: object) -> bool:
        """Update the clock estimate from a timestamp. Return False if the timestamp is stale."""
        try:
            stamp_s = unstamp(str(text)) + (0.0 if "." in str(text) else 0.5)
        except (ValueError, OverflowError):
            return True
        if not 0 <= stamp_s < LAST_UTC_S:
            return True
        at_s, ahead_s = self._monotonic(), stamp_s - self.now_s
        offset_s = stamp_s - at_s
        if abs(ahead_s) > _FAR_S:
            if not self._stray or abs(self._stray[0] - offset_s) > _AGREES_S:
                self._stray = offset_s, at_s
            if at_s - self._stray[1] < _APART_S:
                return ahead_s > 0
            self._offsets_s.clear()
        self._stray = None
        self._offsets_s.append(offset_s)
        return True
