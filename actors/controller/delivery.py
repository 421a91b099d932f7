"""Notices a generator that acknowledges its setpoints and does not follow them.

What it gives is then its ceiling, or its floor, and the fleet plans round that. While it is held
there it is asked for a little more, or less, so that its recovery shows.
"""

import math

from actors.controller.stall import Stall
from gridring.core.engine import Engine

_TOLERANCE = 0.02
"""Of the rating."""
_GRACE_S = 3.0
_PARDON_S = 300.0
"""A unit that the fleet leaves at rest cannot show its recovery, so is trusted again after this."""
_FIRST_PROBATION_S, _LONGEST_PROBATION_S = 15.0, 3600.0
"""Nor can one that the fleet runs below its ceiling, which is trusted again ever more rarely."""


class Delivery:
    def __init__(self, engine: Engine, start_s: float, ramp_kw_per_s: float) -> None:
        self.floor_kw, self.ceiling_kw = 0.0, math.inf
        self._engine = engine
        self._start_s = start_s
        self._tolerance_kw = _TOLERANCE * engine.power_kw
        self._patience_s = _GRACE_S + self._tolerance_kw / ramp_kw_per_s
        self._stall = Stall(self._tolerance_kw)
        self._wanted_at_s = self._tried_at_s = 0.0
        self._probation_s = _FIRST_PROBATION_S

    @property
    def warning(self) -> str | None:
        if self.ceiling_kw < math.inf:
            return f"it does not rise above {self.ceiling_kw:.1f} kW. Check the generator"
        if self.floor_kw:
            return f"it does not fall below {self.floor_kw:.1f} kW. Check the generator"
        return None

    def observe(self, asked_kw: float | None, power_kw: float, now_s: float) -> None:
        """`asked_kw` is None while no setpoint is in force."""
        tolerance_kw = self._tolerance_kw
        producing = self._engine.is_producing(power_kw)
        if asked_kw != 0:
            self._wanted_at_s = now_s
        if power_kw > self.ceiling_kw + tolerance_kw or now_s - self._wanted_at_s > _PARDON_S:
            self.ceiling_kw = math.inf
        if not (producing and power_kw < self.ceiling_kw - tolerance_kw < math.inf):
            self._tried_at_s = now_s
        elif now_s - self._tried_at_s > self._probation_s:
            self.ceiling_kw = math.inf
            self._probation_s = min(2 * self._probation_s, _LONGEST_PROBATION_S)
        if power_kw < self.floor_kw - tolerance_kw or not producing:
            self.floor_kw = 0.0
        patience_s = self._patience_s + (0.0 if producing else self._start_s)
        if (direction := self._stall.direction(asked_kw, power_kw, now_s, patience_s)) > 0:
            self.ceiling_kw = power_kw if producing else 0.0
        elif direction:
            self.floor_kw = power_kw

    def probe_kw(self, power_kw: float) -> float:
        """What to ask of a unit that is wanted at `power_kw`."""
        engine, step_kw = self._engine, 2 * self._tolerance_kw
        if self.floor_kw and power_kw <= self.floor_kw + self._tolerance_kw:
            return self.floor_kw - step_kw if self.floor_kw - step_kw >= engine.min_kw else 0.0
        if power_kw >= self.ceiling_kw - self._tolerance_kw or self.ceiling_kw < engine.min_kw:
            return min(max(self.ceiling_kw + step_kw, engine.min_kw), engine.power_kw)
        return power_kw
