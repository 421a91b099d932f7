"""Two meters' frequencies, side by side. One register may stick while all the others move."""

import math

from actors.meter.source import Source

_APART_HZ, _APART_S = 0.015, 1.2
"""More than two meters' rounding, for longer than one may be behind the other."""
_FAR_HZ, _FAR_S = 0.05, 10.0


class Comparison:
    def __init__(self, first: Source, standby: Source) -> None:
        self.stuck: Source | None = None
        self.trouble: str | None = None
        self._pair = first, standby
        self._apart_since_s = self._far_since_s = math.inf
        self._stuck_hz: float | None = None

    def review(self, at_s: float) -> None:
        """A meter that is found stuck stays so until its frequency changes."""
        first, standby = self._pair
        if self.stuck and self.stuck.frequency_hz in (None, self._stuck_hz):
            return
        self.stuck, self.trouble, gap_hz = None, None, 0.0
        if first.frequency_hz is not None and standby.frequency_hz is not None:
            gap_hz = abs(first.frequency_hz - standby.frequency_hz)
        self._apart_since_s = min(self._apart_since_s, at_s) if gap_hz > _APART_HZ else math.inf
        self._far_since_s = min(self._far_since_s, at_s) if gap_hz > _FAR_HZ else math.inf
        still, moved = sorted(self._pair, key=lambda it: it.turned_at_s)
        since_s = max(self._apart_since_s, still.turned_at_s)
        if at_s - since_s >= _APART_S and still.turned_at_s < moved.turned_at_s - _APART_S / 10:
            self.stuck, self._stuck_hz = still, still.frequency_hz
            self.trouble = (
                f"the {still.settings.title}'s frequency is stuck at {still.frequency_hz:g} Hz, "
                f"where the {moved.settings.title}'s has moved on. Check it"
            )
        elif at_s - self._far_since_s >= _FAR_S:
            self.trouble = f"the meter and its standby are {gap_hz:.2f} Hz apart. Check both"
