"""A PCS that ignores small setpoints, and the least power that it does give.

To find that, an ignored setpoint is raised until the PCS answers, and is then put back. Only a PCS
that falls to zero again has a deadband. One that was asleep, slow or deaf does not.
"""

import math

_AT_REST, _SMALLEST, _LARGEST = 0.002, 0.01, 0.25
"""Shares of the rating: no output, the least setpoint that is judged, and the widest deadband."""
_RAISE = 1.25


class Deadband:
    def __init__(self, rating_kw: float, given_kw: float | None) -> None:
        self.least_kw = given_kw or 0.0
        """The least setpoint to give, known or on trial."""
        self._rating_kw = rating_kw
        self._known_kw = self._answered_kw = self.least_kw
        self._ignored_since_s = math.inf
        self._was_giving = self._has_given_up = False

    def observe(self, asked_kw: float | None, power_kw: float, now_s: float, wait_s: float) -> None:
        """`asked_kw` is None while no setpoint is in force. The PCS has `wait_s` to answer one."""
        size_kw, rating_kw = abs(asked_kw or 0.0), self._rating_kw
        if size_kw < _SMALLEST * rating_kw:
            self._ignored_since_s, self._was_giving = math.inf, False
        elif abs(power_kw) > _AT_REST * rating_kw:
            self._ignored_since_s, self._was_giving, self._has_given_up = math.inf, True, False
            if self.least_kw > self._known_kw:
                self._answered_kw, self.least_kw = self.least_kw, self._known_kw
        elif now_s - self._ignored_since_s < wait_s or self._ignored_since_s == math.inf:
            self._ignored_since_s = min(self._ignored_since_s, now_s)
        elif not self._has_given_up:
            self._ignored_since_s, trial_kw = now_s, _RAISE * size_kw + _SMALLEST * rating_kw
            if trial_kw > _LARGEST * rating_kw:
                self.least_kw, self._has_given_up = self._known_kw, True
            elif self._was_giving and size_kw < self._answered_kw:
                self.least_kw = self._known_kw = self._answered_kw
            else:
                self.least_kw = trial_kw

    def rounded_kw(self, power_kw: float, *, downwards: bool) -> float:
        """Return the nearest power, in the one direction, that the PCS does not ignore."""
        if not _AT_REST * self._rating_kw < abs(power_kw) < self.least_kw:
            return power_kw
        return math.copysign(self.least_kw, power_kw) if downwards == (power_kw < 0) else 0.0
