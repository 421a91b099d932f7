"""Learns how long a unit takes to follow its setpoint, and its steady-state error.

The fleet compensates for a unit's error, so counting a slow unit's delay as error would dispatch
the same power twice and oscillate. An output within the range of recent setpoints therefore counts
as no error. The window for "recent" grows whenever a late unit turns out to be still ramping.
"""

import math

from gridring.core.quantities import clamp
from gridring.dispatch.noise_floor import NoiseFloor
from gridring.dispatch.recent_range import RecentRange

QUICK_S = 1.5
"""The time in which a unit is assumed to follow a setpoint, until it proves slower."""
_SLOWEST_S = 120.0
_MARGIN = 1.3
_WAKES_WITHIN_S = 30.0
"""The longest wait for a unit whose output has not begun to follow a new setpoint."""
_CLEAR_STEP = 0.03
"""The smallest setpoint step, as a fraction of rating, that can shorten the learnt delay."""


class UnitResponse:
    def __init__(self, rating_kw: float, *, may_be_slow: bool) -> None:
        """Track one unit. Pass `may_be_slow=False` to learn no delay, as for an EV parking area."""
        self._may_be_slow = may_be_slow
        self.error_kw = 0.0
        """The unit's output minus its setpoint, after allowing for its response time."""
        self.overdue = 0
        """1 if the unit is late in raising its output, -1 if late in lowering it, or else 0."""
        self.late_moves = 0
        """How often the unit has followed a setpoint late, which shows it is slow but working."""
        self._asked = RecentRange(QUICK_S)
        self._noise = NoiseFloor(rating_kw)
        self._step_kw = _CLEAR_STEP * rating_kw
        self._span_kw = 0.0
        self._way = 0
        """The direction (1, -1 or 0) of the ramp in progress, which the fields below describe."""
        self._began_s = self._from_kw = self._reached_kw = self._offset_kw = 0.0
        self._moved_at_s, self._late_since_s = -math.inf, math.inf
        self._is_from_rest = False

    @property
    def answers_s(self) -> float:
        return self._asked.window_s

    @property
    def is_slow(self) -> bool:
        return self.answers_s > 2 * QUICK_S

    @property
    def is_slowly_on_its_way(self) -> bool:
        """Whether a unit known to be slow is following a setpoint within its usual time."""
        return self.is_slow and bool(self._way) and not self.overdue

    @property
    def overdue_kw(self) -> float:
        return max(0.0, self.overdue * (self._offset_kw - self.error_kw))

    def forget_setpoints(self) -> None:
        self._asked.clear()
        self.error_kw, self._way, self.overdue = 0.0, 0, 0

    def observe(self, asked_kw: float, power_kw: float, now_s: float) -> None:
        asked = self._asked
        if not asked and abs(power_kw - asked_kw) < self._step_kw:
            self.error_kw = power_kw - asked_kw
        elif not asked:
            asked.add(power_kw, now_s)
        self._noise.observe(power_kw)
        lowest_kw, highest_kw = asked.add(asked_kw, now_s)
        if self._way:
            self._follow(asked_kw, power_kw, (lowest_kw, highest_kw), now_s)
            lowest_kw, highest_kw = asked.add(asked_kw, now_s)
        self.error_kw = clamp(self.error_kw, power_kw - highest_kw, power_kw - lowest_kw)
        gap_kw = asked_kw + self.error_kw - power_kw
        if self._may_be_slow and not self._way and abs(gap_kw) > self._noise.kw:
            self._way = 1 if gap_kw > 0 else -1
            # An existing error that is only fading does not make the unit late.
            self._began_s, self._offset_kw = now_s, self.error_kw * (self._way * self.error_kw < 0)
            self._from_kw = self._reached_kw = power_kw
            self._moved_at_s, self._late_since_s = -math.inf, math.inf
            self._is_from_rest = self._span_kw < abs(gap_kw) / 3
        self._span_kw = highest_kw - lowest_kw

    def _follow(
        self, asked_kw: float, power_kw: float, span_kw: tuple[float, float], now_s: float
    ) -> None:
        way, noise_kw, asked = self._way, self._noise.kw, self._asked
        given_kw = power_kw - self._offset_kw
        if way * (power_kw - self._reached_kw) > noise_kw:
            self._reached_kw, self._moved_at_s = power_kw, now_s
            self.late_moves += self._late_since_s <= now_s
        elif way * (self._reached_kw - power_kw) > 2 * noise_kw:  # Following an older setpoint.
            self._reached_kw, self._moved_at_s = power_kw + way * noise_kw, -math.inf
        late_kw = way * (span_kw[way < 0] - given_kw)
        if late_kw > noise_kw:
            self._late_since_s = min(self._late_since_s, now_s)
        is_moving = now_s - self._moved_at_s < asked.window_s / 4
        # A small, late move may be only the unit's own trim.
        is_telling = self.is_slow or self.overdue_kw > self._step_kw
        if self._late_since_s <= now_s and is_moving and (is_telling or late_kw > self._step_kw):
            took_s = asked.window_s + now_s - self._late_since_s
            asked.window_s = min(_MARGIN * took_s, _SLOWEST_S)
            asked.add(given_kw, now_s)
            self.error_kw, self.overdue, self._late_since_s = self._offset_kw, 0, math.inf
        elif late_kw > noise_kw:
            has_begun = self._moved_at_s > -math.inf
            is_awaited = is_moving or (
                not has_begun and now_s - self._late_since_s < _WAKES_WITHIN_S
            )
            self._way = way * is_awaited
            self.overdue = self._way * (late_kw > self._step_kw / 3)
        elif way * (asked_kw - given_kw) <= noise_kw:
            if self._is_from_rest and abs(power_kw - self._from_kw) > self._step_kw:
                asked.window_s = clamp(2 * (now_s - self._began_s), QUICK_S, asked.window_s)
            self._way = self.overdue = 0
