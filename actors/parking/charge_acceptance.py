"""What one car takes of what it is offered, as its charger's reports show.

A car may use one phase of three, start late, slow down as it fills, or be full. None of that is a
fault, and none lowers its offer. It only says how much to set aside where a limit binds.
"""

import math

from gridring.core.chargers import ChargerReport, ChargingPointSettings

_TOLERANCE = 0.08
"""Of the most that it could draw."""
_NOTHING_KW = 0.15
_WAKES_S = 90.0
"""A car that has taken nothing yet is given this long to begin."""
_HANDSHAKE_S = 15.0
"""Or this long, if its charger says that it is the car that waits, and it has stated no need."""
_FIRST_TRIAL_S, _TRIAL_AFTER_CHARGING_S = 120.0, 3600.0
"""An idle car that is left with no offer gets one after this, and then ever more rarely."""


class ChargeAcceptance:
    def __init__(self, point: ChargingPointSettings, phases: int | None) -> None:
        self.phases = phases
        """How many of the charger's it uses, once that is known."""
        self.takes_kw = math.inf
        """What it draws, however much more it is offered."""
        self.is_still = False
        """It draws nothing, though it could."""
        self.is_short = False
        """It is known to be below its target, so that a stop of its own is only a pause."""
        self.has_floor = point.min_kw > 0
        self._point = point
        self._has_charged = self._says_idle = self._is_idle = self._seemed_single = False
        self._error_kw = 0.0
        self._offered_at_s, self._looked_at_s = math.inf, -math.inf
        self._trial_at_s, self._trial_wait_s = math.inf, 0.0

    @property
    def share(self) -> float:
        """Of a cap, what it can draw."""
        return min(1.0, self.phases / self._point.ac_phases) if self.phases else 1.0

    @property
    def tolerance_kw(self) -> float:
        return _TOLERANCE * self._point.rating_kw * self.share

    @property
    def may_be_single_phase(self) -> bool:
        """It takes so little that a lower cap might cut it three times as hard as is meant."""
        return self.phases is None and self._point.ac_phases > 1 and self.takes_kw < math.inf

    @property
    def needed_kw(self) -> float:
        """A cap that does not slow it, with a margin in which a rise can show."""
        times = self._point.ac_phases if self.may_be_single_phase else 1
        return times * (self.takes_kw + self._error_kw) + 2 * self.tolerance_kw

    def offer(self, cap_kw: float, now_s: float) -> None:
        could_begin = cap_kw >= self._point.ac_floor_kw - 1e-3
        if not could_begin and now_s - self._offered_at_s >= _WAKES_S and self._is_idle:
            self._trial_at_s = now_s + self._trial_wait_s
        self._offered_at_s = min(self._offered_at_s, now_s) if could_begin else math.inf

    def is_idle(self, now_s: float) -> bool:
        if not self._is_idle and self.is_still:
            is_done = self._has_charged and not self.is_short
            patience_s = _HANDSHAKE_S if self._says_idle and not self.is_short else _WAKES_S
            self._is_idle = is_done or now_s - self._offered_at_s >= patience_s
            self._trial_wait_s = _TRIAL_AFTER_CHARGING_S if is_done else _FIRST_TRIAL_S
            self._trial_at_s = now_s + self._trial_wait_s
        return self._is_idle

    def is_on_trial(self, now_s: float) -> bool:
        """An idle car with no offer cannot show that it wants one, so it gets one now and then."""
        if self.phases is None and now_s < self._looked_at_s + _WAKES_S:
            return True
        if now_s < self._trial_at_s or not self._is_idle:
            return False
        if now_s - self._offered_at_s < _WAKES_S:
            return True
        self._trial_wait_s *= 3
        self._trial_at_s = now_s + self._trial_wait_s
        return False

    def look(self, now_s: float) -> None:
        """Give it one trial, in which to show how many phases it uses."""
        if self._looked_at_s == -math.inf:
            self._looked_at_s = now_s

    def wake(self) -> None:
        """Forget that it took little, or nothing."""
        self.is_still = self._is_idle = self._says_idle = False
        self.takes_kw = math.inf

    def hear(self, report: ChargerReport) -> None:
        """What the charger says of the car, beside its power."""
        if report.phases:
            self.phases, self.has_floor = report.phases, True
        if report.is_idle is not None:
            self.is_still = self._says_idle = report.is_idle
            if not report.is_idle:
                self._is_idle, self.takes_kw = False, math.inf

    def measure(self, drawn_kw: float, error_kw: float, least_kw: float, most_kw: float) -> None:
        """`least_kw` and `most_kw` are the caps that it has had while it drew this."""
        floor_kw, self._error_kw = self._point.ac_floor_kw, error_kw
        if drawn_kw < _NOTHING_KW:
            is_sure = error_kw < floor_kw / self._point.ac_phases
            if is_sure and least_kw > 2 * _NOTHING_KW:
                self.has_floor |= least_kw < floor_kw
                self.is_still |= least_kw >= floor_kw - 1e-3
            return
        if not (self._says_idle and error_kw):  # A mean goes on after the car has stopped.
            self.is_still = self._is_idle = self._says_idle = False
        self._has_charged = True
        self._learn_phases(drawn_kw, error_kw, least_kw, most_kw)
        self.follow(drawn_kw, error_kw, least_kw * self.share)

    def follow(self, drawn_kw: float, error_kw: float, least_kw: float) -> None:
        """It could have drawn `least_kw` at least."""
        if drawn_kw + error_kw < least_kw - self.tolerance_kw:
            self.takes_kw = max(0.0, drawn_kw)
        elif drawn_kw > self.takes_kw + self.tolerance_kw / 2:
            self.takes_kw = math.inf

    def _learn_phases(
        self, drawn_kw: float, error_kw: float, least_kw: float, most_kw: float
    ) -> None:
        """With no currents to go by, a car that keeps to a third of its cap is single-phase."""
        phases = self._point.ac_phases
        one_kw = most_kw / phases
        if drawn_kw - error_kw > 1.15 * one_kw * (self.phases or 1) + _NOTHING_KW:
            self.phases = phases
        elif self.phases is None and phases > 1 and most_kw - least_kw < self.tolerance_kw:
            seems_single = abs(drawn_kw - one_kw) + error_kw < 0.12 * one_kw
            if seems_single and self._seemed_single:
                self.phases, self.has_floor, self.takes_kw = 1, True, math.inf
            self._seemed_single = seems_single
