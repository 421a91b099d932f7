"""A genset model with a start delay and a ramp rate, which starts and stops at its minimum load.

The model enforces neither its kVA rating nor its run times, so a trace shows a controller's errors.
"""

import math

from gridring.core.engine import Engine
from gridring.core.quantities import clamp
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit


class SimulatedGenerator(SetpointUnit):
    def __init__(
        self, engine: Engine, start_s: float, ramp_kw_per_s: float, fed_by: str | None
    ) -> None:
        super().__init__(fed_by)
        self.declared_kw = engine.power_kw
        """The available power that the device reports. Lower it to simulate derating."""
        self.stuck_within_kw = (0.0, engine.power_kw)
        """The range of the output. Narrow it to simulate a device that silently clips setpoints."""
        self.lag_s = 0.0
        """The time constant of the governor's lag. The ramp rate limits the output as well."""
        self.has_fuel = True
        self._min_kw = engine.min_kw
        self._start_s = start_s
        self._ramp_kw_per_s = ramp_kw_per_s
        self._ready_at_s: float | None = None

    @property
    def reactive_kvar(self) -> float:
        return self.setpoint_kvar if self.power_kw else 0.0

    @property
    def forming_range_kw(self) -> tuple[float, float] | None:
        is_on = self.power_kw > 0 and self._acting_kw > 0 and not (self.fault or self.switched_off)
        return (0.0, self.declared_kw) if is_on and self.declared_kw else None

    def read(self, at_s: float) -> dict[str, float | None]:
        self.advance(at_s)
        return {
            "power_kw": self.power_kw,
            "reactive_kvar": self.reactive_kvar,
            "max_discharge_kw": self.declared_kw if self.has_fuel and not self.is_dark else 0.0,
            "fault": self.fault,
        }

    def _run(self, to_s: float) -> None:
        from_s, self._at_s = self._at_s, to_s
        wanted_kw = clamp(self._acting_kw, *self.stuck_within_kw)
        runs = wanted_kw > 0 and self.declared_kw >= self._min_kw and not self.switched_off
        if self.fault or self.is_dark or not self.has_fuel or not (runs or self.power_kw):
            self.power_kw, self._ready_at_s = 0.0, None
            return
        if not self.power_kw:
            if self._ready_at_s is None:
                self._ready_at_s = from_s + self._start_s
            if to_s < self._ready_at_s:
                return
            from_s, self.power_kw, self._ready_at_s = self._ready_at_s, self._min_kw, None
        target_kw = clamp(wanted_kw, self._min_kw, self.declared_kw) if runs else self._min_kw
        most_kw = self._ramp_kw_per_s * (to_s - from_s)
        if self.lag_s and runs:
            closed = 1 - math.exp((from_s - to_s) / self.lag_s)
            most_kw = min(most_kw, closed * abs(target_kw - self.power_kw))
        self.power_kw = clamp(target_kw, self.power_kw - most_kw, self.power_kw + most_kw)
        if not runs and self.power_kw == self._min_kw:
            self.power_kw = 0.0
