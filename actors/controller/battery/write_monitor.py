"""Detects that a controller's setpoints are not being written to its device."""

import math

from gridring.core.messages.unit import PcsState, SetpointOutcome
from gridring.core.quantities import clamp

_WHY = {
    SetpointOutcome.FAILED: "the device does not accept its setpoints",
    SetpointOutcome.LAPSED: "its setpoints do not reach the process that writes them",
    SetpointOutcome.OUT_OF_BOUNDS: "its setpoints are refused as out of bounds",
}
_FIRST_PROBATION_S, _LONGEST_PROBATION_S = 1.0, 30.0
_FORGIVEN_S = 300.0


class WriteMonitor:
    def __init__(self, timeout_s: float) -> None:
        self.warning: str | None = None
        """Why setpoints are not reaching the device, or None if they are."""
        self._patience_s = timeout_s / 4
        self._failing_since_s = math.inf
        self._failed_at_s = -math.inf
        self._probation_s = 0.0

    def observe(self, state: PcsState, is_asked: bool) -> None:
        """Update the warning of failed writes. `is_asked` is whether a setpoint is in force."""
        at_s, why = state.taken_at_s, _WHY.get(state.outcome)
        if not why:
            self._failing_since_s = math.inf
            if self.warning and at_s - self._failed_at_s >= self._probation_s:
                # Without a probation, a device that accepts only zero would flap at every poll.
                self.warning = None
                self._probation_s = clamp(
                    2 * self._probation_s, _FIRST_PROBATION_S, _LONGEST_PROBATION_S
                )
        elif not is_asked:
            self._failing_since_s = math.inf
        else:
            self._failing_since_s = min(self._failing_since_s, at_s)
            if at_s - self._failing_since_s >= self._patience_s:
                if at_s - self._failed_at_s > _FORGIVEN_S:
                    self._probation_s = 0.0
                self.warning, self._failed_at_s = why, at_s
