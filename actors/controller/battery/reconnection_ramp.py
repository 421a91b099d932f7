"""The delay and ramp with which a battery returns to service after a stop, fault or outage."""

import math

from gridring.core.storage import RETURNS_IN_S


class ReconnectionRamp:
    def __init__(self, ramp_kw_per_s: float | None, reconnect_s: float, rating_kw: float) -> None:
        self.awaits_grid = self.is_returning = False
        """Whether the battery is still waiting, and still ramping up, after a grid outage."""
        self.reason = ""
        self._ramp_kw_per_s = ramp_kw_per_s
        self._reconnect_s = reconnect_s
        self._rating_kw = rating_kw
        self._grid_since_s = self._ramps_since_s = math.inf
        self._from_kw = 0.0

    def interrupt(self) -> None:
        """Restart the power ramp after a stop or fault, if a ramp rate is configured."""
        if self._ramp_kw_per_s:
            self._ramps_since_s = math.inf

    def lose_grid(self) -> None:
        self.awaits_grid = self.is_returning = self._reconnect_s > 0
        self._grid_since_s = self._ramps_since_s = math.inf

    def skip(self) -> None:
        """Cancel the wait after an outage, as an island needs the battery at once."""
        self.awaits_grid = self.is_returning = False

    def most_kw(self, present_kw: float, now_s: float) -> float:
        """Return the ramp's present limit on charge and discharge. Call while the grid is up."""
        if self.awaits_grid:
            self._grid_since_s = min(self._grid_since_s, now_s)
            if now_s - self._grid_since_s < self._reconnect_s:
                self.reason = f"it waits {self._reconnect_s:g} s after an outage or a power cut"
                return 0.0
            self.awaits_grid = False
        usual_kw_per_s = self._rating_kw / RETURNS_IN_S if self.is_returning else None
        if not (ramp_kw_per_s := self._ramp_kw_per_s or usual_kw_per_s):
            return math.inf
        if self._ramps_since_s == math.inf:
            self._ramps_since_s, self._from_kw = now_s, abs(present_kw)
        most_kw = self._from_kw + ramp_kw_per_s * (now_s - self._ramps_since_s)
        self.reason = "it is ramping back into service"
        self.is_returning &= most_kw < self._rating_kw
        return most_kw if most_kw < self._rating_kw else math.inf
