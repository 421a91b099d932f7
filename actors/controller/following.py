"""Detects a device that acknowledges its setpoints but does not follow them."""

import math

from gridring.core.engine import Engine
from gridring.core.quantities import clamp
from gridring.dispatch.unit_response import UnitResponse

_TOLERANCE = 0.03
"""The fraction of its rating by which a battery may miss its setpoint."""
_GAIN_ERROR = 0.04
"""The extra tracking error that a battery is allowed, as a fraction of its setpoint."""
_PATIENCE_S = 3.0
_SLOW = "the PCS is slow to follow its setpoints. Check its ramp and its filters"
_FAR, _LATE_S = 0.07, 3.5
"""A battery is too slow if it misses its setpoint by `_FAR` of its rating for over `_LATE_S`."""
_FIRST_PROBATION_S, _LONGEST_PROBATION_S = 15.0, 3600.0
_GENERATOR_TOLERANCE = 0.02
"""The fraction of its rating by which a generator may miss its setpoint."""
_AT_REST_S = 300.0
"""How long a faulty generator must be left off before it is trusted again."""


class Stall:
    """Detects an output that is away from its setpoint and not moving towards it."""

    def __init__(self, tolerance_kw: float) -> None:
        self._tolerance_kw = tolerance_kw
        self._direction = 0
        self._moved_at_s = self._moved_to_kw = 0.0

    def direction(
        self, asked_kw: float | None, power_kw: float, now_s: float, patience_s: float
    ) -> int:
        """Return 1 if the output has failed to rise, -1 if it has failed to fall, or else 0."""
        tolerance_kw = self._tolerance_kw
        error_kw = 0.0 if asked_kw is None else asked_kw - power_kw
        direction = (error_kw > tolerance_kw) - (error_kw < -tolerance_kw)
        progress_kw = direction * (power_kw - self._moved_to_kw)
        if not direction or direction != self._direction or progress_kw > tolerance_kw:
            self._direction, self._moved_at_s, self._moved_to_kw = direction, now_s, power_kw
        return direction if now_s - self._moved_at_s > patience_s else 0


class Lateness:
    """Detects a battery that follows its setpoints too slowly to deliver its service."""

    def __init__(self, power_kw: float) -> None:
        self.warning: str | None = None
        self._far_kw = _FAR * power_kw
        self._is_far, self._since_s = False, 0.0

    def observe(self, asked_kw: float | None, power_kw: float, now_s: float) -> None:
        is_far = asked_kw is not None and abs(asked_kw - power_kw) > self._far_kw
        if not (is_far and self._is_far):
            self._is_far, self._since_s = is_far, now_s
        is_late = now_s - self._since_s > _LATE_S
        self.warning = _SLOW if is_late else None


class FollowingMonitor:
    """Finds the floor and the ceiling at which a faulty device's output stalls.

    The fleet dispatches the device within those bounds, so the device cannot show that it has
    recovered. The bounds are therefore lifted after a probation, which doubles each time.
    """

    def __init__(self, tolerance_kw: float, lowest_kw: float, probation_s: float) -> None:
        self.floor_kw, self.ceiling_kw = lowest_kw, math.inf
        self._lowest_kw, self._tolerance_kw = lowest_kw, tolerance_kw
        self._stall = Stall(tolerance_kw)
        self._probation_s = probation_s

    def _move_bounds(self, direction: int, power_kw: float) -> None:
        """Set a floor or ceiling where the output has stalled, or clear one that it has passed."""
        if direction > 0 or power_kw > self.ceiling_kw + self._tolerance_kw:
            self.ceiling_kw = power_kw if direction > 0 else math.inf
        if direction < 0 or power_kw < self.floor_kw - self._tolerance_kw:
            self.floor_kw = power_kw if direction < 0 else self._lowest_kw

    def _lengthen_probation(self) -> None:
        self._probation_s = clamp(2 * self._probation_s, _FIRST_PROBATION_S, _LONGEST_PROBATION_S)


class BatteryFollowing(FollowingMonitor):
    def __init__(self, power_kw: float, response: UnitResponse | None) -> None:
        """`response` tracks the battery's speed, so that a slow one does not count as stalled."""
        super().__init__(_TOLERANCE * power_kw, -math.inf, 0.0)
        self.warning: str | None = None
        self._response, self._late_moves = response, 0
        self._held_kw = self._held_at_s = 0.0

    def observe(self, asked_kw: float | None, power_kw: float, now_s: float) -> None:
        if response := self._response:
            if response.late_moves > self._late_moves:
                self.floor_kw, self.ceiling_kw, self.warning = -math.inf, math.inf, None
            self._late_moves = response.late_moves
            asked_kw = None if response.is_slowly_on_its_way else asked_kw
        if asked_kw:
            slack_kw = _GAIN_ERROR * abs(asked_kw)
            asked_kw = clamp(power_kw, asked_kw - slack_kw, asked_kw + slack_kw)
        direction = self._stall.direction(asked_kw, power_kw, now_s, _PATIENCE_S)
        if not (direction or self.warning):
            return
        if direction:
            self._held_kw, self._held_at_s = power_kw, now_s
        elif (
            abs(power_kw - self._held_kw) > self._tolerance_kw
            and now_s - self._held_at_s >= self._probation_s
        ):
            # The output moves again. Lift the bounds, as a reduced share may never test them.
            self.floor_kw, self.ceiling_kw = -math.inf, math.inf
            self._lengthen_probation()
        self._move_bounds(direction, power_kw)
        ends = {"rise above": self.ceiling_kw, "fall below": self.floor_kw}
        what = " or ".join(f"{it} {kw:z.0f} kW" for it, kw in ends.items() if math.isfinite(kw))
        self.warning = f"the PCS accepts setpoints, but does not {what}. Check it" if what else None

    def room_kw(self, lowest_kw: float, highest_kw: float) -> tuple[float, float]:
        """Narrow a power range to what the battery can reach, or (0, 0) if it cannot reach 0."""
        if self.floor_kw > self._tolerance_kw or self.ceiling_kw < -self._tolerance_kw:
            return 0.0, 0.0
        return max(lowest_kw, min(self.floor_kw, 0.0)), min(highest_kw, max(self.ceiling_kw, 0.0))

    def probe_kw(self, wanted_kw: float, direction: float) -> float:
        """Push a setpoint just past the power where the battery stalled, to test for recovery."""
        step_kw = 2 * self._tolerance_kw
        if direction > 0 and self.ceiling_kw - step_kw < wanted_kw < self.ceiling_kw + step_kw:
            return self.ceiling_kw + step_kw
        if direction < 0 and self.floor_kw - step_kw < wanted_kw < self.floor_kw + step_kw:
            return self.floor_kw - step_kw
        return wanted_kw


class GeneratorFollowing(FollowingMonitor):
    def __init__(self, engine: Engine, start_s: float, ramp_kw_per_s: float) -> None:
        super().__init__(_GENERATOR_TOLERANCE * engine.power_kw, 0.0, _FIRST_PROBATION_S)
        self._engine, self._start_s = engine, start_s
        self._patience_s = _PATIENCE_S + self._tolerance_kw / ramp_kw_per_s
        self._wanted_at_s = self._tried_at_s = 0.0

    @property
    def warning(self) -> str | None:
        if self.ceiling_kw < math.inf:
            return f"it does not rise above {self.ceiling_kw:.1f} kW. Check the generator"
        if self.floor_kw:
            return f"it does not fall below {self.floor_kw:.1f} kW. Check the generator"
        return None

    def observe(self, asked_kw: float | None, power_kw: float, now_s: float) -> None:
        producing = self._engine.is_producing(power_kw)
        if asked_kw != 0:
            self._wanted_at_s = now_s
        if now_s - self._wanted_at_s > _AT_REST_S:
            self.ceiling_kw = math.inf
        if not (producing and power_kw < self.ceiling_kw - self._tolerance_kw < math.inf):
            self._tried_at_s = now_s
        elif now_s - self._tried_at_s > self._probation_s:
            self.ceiling_kw = math.inf
            self._lengthen_probation()
        if not producing:
            self.floor_kw = 0.0
        patience_s = self._patience_s + (0.0 if producing else self._start_s)
        direction = self._stall.direction(asked_kw, power_kw, now_s, patience_s)
        self._move_bounds(direction, power_kw)
        if direction > 0 and not producing:
            self.ceiling_kw = 0.0

    def probe_kw(self, power_kw: float) -> float:
        """Push a setpoint just past the power where the genset stalled, to test for recovery."""
        engine, step_kw = self._engine, 2 * self._tolerance_kw
        if self.floor_kw and power_kw <= self.floor_kw + self._tolerance_kw:
            return self.floor_kw - step_kw if self.floor_kw - step_kw >= engine.min_kw else 0.0
        if power_kw >= self.ceiling_kw - self._tolerance_kw or self.ceiling_kw < engine.min_kw:
            return min(max(self.ceiling_kw + step_kw, engine.min_kw), engine.power_kw)
        return power_kw
