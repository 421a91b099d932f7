"""Corrects a battery's setpoint for the losses that its meter shows, while the meter is trusted."""

from actors.controller.battery.loss_trim import SETTLING_S, Losses, LossTrim
from actors.controller.battery.meter_agreement import MeterAgreement, MismatchCause
from actors.controller.battery.recent_power import MeanPower, RecentPower
from gridring.core.messages.unit import PcsState, Reading
from gridring.dispatch.recent_range import RecentRange

_USUAL_BOUND_PCT = 5.0
_STEADY = 0.01
_FOLLOWS, _FOLLOWS_GAIN = 0.03, 0.06
"""A PCS's allowed tracking error: a fraction of its rating plus a fraction of its setpoint."""


class MeterLoop:
    def __init__(
        self, rating_kw: float, bound_pct: float, timeout_s: float, saved: Losses | None
    ) -> None:
        self.trim = LossTrim(rating_kw, bound_pct, saved)
        self._rating_kw, self._bound_pct = rating_kw, bound_pct
        self._track = RecentPower(rating_kw, timeout_s)
        self._asked = RecentRange(0.0)
        self.begin_afresh()

    def begin_afresh(self) -> None:
        self.agreement = MeterAgreement(self._rating_kw, max(self._bound_pct, _USUAL_BOUND_PCT))

    @property
    def warning(self) -> str | None:
        """The warning, if any, that the battery's meter and its PCS disagree."""
        is_allowed = self.agreement.cause is MismatchCause.LOADS and not self._bound_pct
        return None if is_allowed else self.agreement.warning

    def observe(
        self, reading: Reading, pcs: PcsState | None, asked_kw: float | None, slow_s: float = 0.0
    ) -> None:
        """Check a meter reading against the PCS's power, and learn the battery's losses from it.

        `pcs` is None if stale, and `asked_kw` is None if no setpoint is in force. A slow battery's
        losses are learnt only once its setpoint has been steady for `slow_s`.
        """
        if slow_s and asked_kw is not None:
            self._asked.window_s = slow_s
            lowest_kw, highest_kw = self._asked.add(asked_kw, reading.taken_at_s)
            is_settled = highest_kw - lowest_kw < _STEADY * self._rating_kw
        else:
            is_settled = True
        metered_kw, reported_kw = reading.power_kw, pcs.power_kw if pcs else None
        if metered_kw is None:
            if self.agreement.cause:
                self.begin_afresh()
        elif self._track.add(asked_kw, reported_kw, metered_kw, reading.taken_at_s):
            means = self._track.means
            self.agreement.observe(means, metered_kw, reported_kw)
            if is_settled and self.agreement.is_believed and _follows(means[-1]):
                self.trim.learn(means, reading.taken_at_s)

    def observe_settled(self, reading: Reading, pcs: PcsState, asked_kw: float | None) -> None:
        """Learn the losses from one reading, taken long after the battery reached its setpoint."""
        if asked_kw is not None and pcs.power_kw is not None and reading.power_kw is not None:
            rating_kw = self._rating_kw
            mean = MeanPower(
                asked_kw / rating_kw, pcs.power_kw / rating_kw, reading.power_kw / rating_kw
            )
            if _follows(mean):
                self.trim.learn([mean] * SETTLING_S, reading.taken_at_s)

    def trim_kw(self, wanted_kw: float) -> float:
        return 0.0 if self.agreement.cause else self.trim.trim_kw(wanted_kw)

    def metered_kw(self, setpoint_kw: float) -> float:
        return setpoint_kw if self.agreement.cause else self.trim.metered_kw(setpoint_kw)


def _follows(mean: MeanPower) -> bool:
    """Return whether a setpoint is in force, and the PCS is near it as far as can be seen."""
    asked, reported, _ = mean
    if asked is None or reported is None:
        return asked is not None
    return abs(asked - reported) <= _FOLLOWS + _FOLLOWS_GAIN * abs(asked)
