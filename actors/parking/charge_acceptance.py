"""Learns how much of its offered power a car draws, from its charger's reports.

A car may use one phase of three, start late, taper as it fills, or be full. None of these is a
fault. They matter only when power is scarce, to decide how much to set aside for the car.
"""

import math

from gridring.core.chargers import ChargerReport, ChargingPointSettings

_TOLERANCE = 0.08
"""The tolerance on a car's power, as a fraction of the most that it could draw."""
_NOTHING_KW = 0.15
_WAKES_S = 90.0
"""The time that a car has to begin drawing before it counts as idle."""
_HANDSHAKE_S = 15.0
"""The time that a car has to begin drawing if its charger says it is idle and it states no need."""
_FIRST_TRIAL_S, _TRIAL_AFTER_CHARGING_S = 120.0, 3600.0
"""How long before an idle car is offered power again: normally, and after it finished charging."""


class ChargeAcceptance:
    def __init__(self, point: ChargingPointSettings, phases: int | None) -> None:
        self.phases = phases
        """The number of phases that the car uses, once known."""
        self.takes_kw = math.inf
        """The most that the car draws, however much it is offered."""
        self.is_still = False
        """Whether the car draws nothing although it is offered power."""
        self.is_short = False
        """Whether the car is known to need more energy, so that a halt in charging is temporary."""
        self.has_floor = point.min_kw > 0
        self._point = point
        self._has_charged = self._says_idle = self._is_idle = self._seemed_single = False
        self._error_kw = 0.0
        self._offered_at_s, self._looked_at_s = math.inf, -math.inf
        self._trial_at_s, self._trial_wait_s = math.inf, 0.0

    @property
    def share(self) -> float:
        """The fraction of its charger's power cap that the car can draw on the phases it uses."""
        return min(1.0, self.phases / self._point.ac_phases) if self.phases else 1.0

    @property
    def tolerance_kw(self) -> float:
        return _TOLERANCE * self._point.rating_kw * self.share

    @property
    def may_be_single_phase(self) -> bool:
        """Whether the car's phases are unknown and it draws so little that it may use only one."""
        return self.phases is None and self._point.ac_phases > 1 and self.takes_kw < math.inf

    @property
    def needed_kw(self) -> float:
        """The lowest power cap that does not slow the car, plus a margin to detect more demand."""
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
        """Return whether to offer the car power as a test of its demand or number of phases."""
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
        """Offer the car power once as a test, to learn how many phases it uses."""
        if self._looked_at_s == -math.inf:
            self._looked_at_s = now_s

    def wake(self) -> None:
        self.is_still = self._is_idle = self._says_idle = False
        self.takes_kw = math.inf

    def hear(self, report: ChargerReport) -> None:
        if report.phases:
            self.phases, self.has_floor = report.phases, True
        if report.is_idle is not None:
            self.is_still = self._says_idle = report.is_idle
            if not report.is_idle:
                self._is_idle, self.takes_kw = False, math.inf

    def measure(self, drawn_kw: float, error_kw: float, least_kw: float, most_kw: float) -> None:
        """Learn the car's demand from its draw under power caps from `least_kw` to `most_kw`."""
        floor_kw, self._error_kw = self._point.ac_floor_kw, error_kw
        if drawn_kw < _NOTHING_KW:
            is_sure = error_kw < floor_kw / self._point.ac_phases
            if is_sure and least_kw > 2 * _NOTHING_KW:
                self.has_floor |= least_kw < floor_kw
                self.is_still |= least_kw >= floor_kw - 1e-3
            return
        if not (self._says_idle and error_kw):  # An averaged power lags the car's stop.
            self.is_still = self._is_idle = self._says_idle = False
        self._has_charged = True
        self._learn_phases(drawn_kw, error_kw, least_kw, most_kw)
        self.follow(drawn_kw, error_kw, least_kw * self.share)

    def follow(self, drawn_kw: float, error_kw: float, least_kw: float) -> None:
        """Update the car's maximum draw from what it drew when offered at least `least_kw`."""
        if drawn_kw + error_kw < least_kw - self.tolerance_kw:
            self.takes_kw = max(0.0, drawn_kw)
        elif drawn_kw > self.takes_kw + self.tolerance_kw / 2:
            self.takes_kw = math.inf

    def _learn_phases(
        self, drawn_kw: float, error_kw: float, least_kw: float, most_kw: float
    ) -> None:
        """Infer the car's phases. A car that draws a third of its power cap is single-phase."""
        phases = self._point.ac_phases
        one_kw = most_kw / phases
        if drawn_kw - error_kw > 1.15 * one_kw * (self.phases or 1) + _NOTHING_KW:
            self.phases = phases
        elif self.phases is None and phases > 1 and most_kw - least_kw < self.tolerance_kw:
            seems_single = abs(drawn_kw - one_kw) + error_kw < 0.12 * one_kw
            if seems_single and self._seemed_single:
                self.phases, self.has_floor, self.takes_kw = 1, True, math.inf
            self._seemed_single = seems_single
