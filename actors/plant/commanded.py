"""What every simulated unit has: a setpoint, and a watchdog that ends it."""

import math
from collections.abc import Mapping

_DEFAULT_WATCHDOG_S = 2.0


class Commanded:
    def __init__(self, fed_by: str | None) -> None:
        """A change of the `fed_by` point feeds the watchdog; for the setpoint, any write does."""
        self.power_kw = 0.0
        self.setpoint_kw = self.setpoint_kvar = 0.0
        self.fault = 0
        self._fed_by = fed_by
        self._heartbeat: float | None = None
        self._fallback_kw = 0.0
        self._watchdog_s = _DEFAULT_WATCHDOG_S
        self._starved_at_s = math.inf
        self._at_s = 0.0

    def write(self, at_s: float, values: Mapping[str, float | None]) -> None:
        self.advance(at_s)
        if (fallback_kw := values.get("fallback_kw")) is not None:
            self._fallback_kw = fallback_kw
        self._watchdog_s = values.get("watchdog_s") or self._watchdog_s
        if (setpoint_kvar := values.get("setpoint_kvar")) is not None:
            self.setpoint_kvar = setpoint_kvar
        fed = False
        if (setpoint_kw := values.get("setpoint_kw")) is not None:
            self.setpoint_kw = setpoint_kw
            # A setpoint wakes a watchdog that has tripped, so it cannot stay on unguarded.
            fed = self._fed_by == "setpoint_kw" or self._starved_at_s == math.inf
        if (heartbeat := values.get("heartbeat")) not in (None, self._heartbeat):
            self._heartbeat, fed = heartbeat, True
        if fed and self._fed_by:
            self._starved_at_s = at_s + self._watchdog_s

    def advance(self, to_s: float) -> None:
        if self._starved_at_s <= to_s:
            self._run(self._starved_at_s)
            self.setpoint_kw, self._starved_at_s = self._fallback_kw, math.inf
            self.setpoint_kvar = 0.0
        if to_s > self._at_s:
            self._run(to_s)

    def _run(self, to_s: float) -> None:
        """Move from `_at_s` to `to_s` under the present setpoint."""
        raise NotImplementedError
