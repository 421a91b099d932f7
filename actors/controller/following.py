"""Notices a battery that acknowledges its setpoints and does not follow them, one way or both."""

import math

from actors.controller.stall import Stall
from gridring.core.quantities import clamp
from gridring.dispatch.unit_response import UnitResponse

_TOLERANCE = 0.03
"""Of the rating."""
_GAIN_ERROR = 0.04
"""Of the setpoint, on top of that."""
_PATIENCE_S = 3.0
_SLOW = "the PCS is slow to follow its setpoints. Check its ramp and its filters"
_FAR, _LATE_S = 0.07, 3.5
"""A share of the rating, and how long an output may be that far from its setpoint."""
_FIRST_PROBATION_S, _LONGEST_PROBATION_S = 15.0, 3600.0


class Lateness:
    """Notices a battery that is on its way, but so slowly that what it owes goes undelivered."""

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


class Following:
    def __init__(self, power_kw: float, response: UnitResponse | None = None) -> None:
        """With a `response`, a battery that is only slow is waited for."""
        self._response, self._late_moves = response, 0
        self.floor_kw, self.ceiling_kw = -math.inf, math.inf
        self.warning: str | None = None
        self._tolerance_kw = _TOLERANCE * power_kw
        self._stall = Stall(self._tolerance_kw)
        self._held_kw = self._held_at_s = self._probation_s = 0.0

    def observe(self, asked_kw: float | None, power_kw: float, now_s: float) -> None:
        """`asked_kw` is None while no setpoint is in force."""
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
            # It moves again, and its smaller share may never take it to where it was held.
            self.floor_kw, self.ceiling_kw = -math.inf, math.inf
            self._probation_s = clamp(
                2 * self._probation_s, _FIRST_PROBATION_S, _LONGEST_PROBATION_S
            )
        if direction > 0 or power_kw > self.ceiling_kw + self._tolerance_kw:
            self.ceiling_kw = power_kw if direction > 0 else math.inf
        if direction < 0 or power_kw < self.floor_kw - self._tolerance_kw:
            self.floor_kw = power_kw if direction < 0 else -math.inf
        ends = {"rise above": self.ceiling_kw, "fall below": self.floor_kw}
        what = " or ".join(f"{it} {kw:z.0f} kW" for it, kw in ends.items() if math.isfinite(kw))
        self.warning = f"the PCS takes setpoints, and does not {what}. Check it" if what else None

    def room_kw(self, lowest_kw: float, highest_kw: float) -> tuple[float, float]:
        """What can be counted on. One that cannot even come to rest has nothing."""
        if self.floor_kw > self._tolerance_kw or self.ceiling_kw < -self._tolerance_kw:
            return 0.0, 0.0
        return max(lowest_kw, min(self.floor_kw, 0.0)), min(highest_kw, max(self.ceiling_kw, 0.0))

    def probe_kw(self, wanted_kw: float, direction: float) -> float:
        """A little beyond where it is held, while the service calls so: its recovery shows."""
        step_kw = 2 * self._tolerance_kw
        if direction > 0 and self.ceiling_kw - step_kw < wanted_kw < self.ceiling_kw + step_kw:
            return self.ceiling_kw + step_kw
        if direction < 0 and self.floor_kw - step_kw < wanted_kw < self.floor_kw + step_kw:
            return self.floor_kw - step_kw
        return wanted_kw
