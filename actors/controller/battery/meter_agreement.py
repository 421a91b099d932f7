"""Checks that a battery's meter agrees with its PCS, and finds the likely cause if not.

A meter with a reversed sign reads the same as one that also sees a load of twice the output. So the
battery is set to zero: if the meter then reads zero, its sign is wrong. Powers are per unit.
"""

from collections.abc import Sequence
from enum import Enum

from actors.controller.battery.recent_power import MeanPower

_LAG = 3
"""The seconds of lag allowed between meter and PCS. A mismatch must last this long to count."""
_AGREED = 5
_LONGEST_TEST = 15
_LOADS_REMEMBERED = 3600
"""How many seconds meter and PCS must agree before the meter is assumed to see no other load."""
_MOVED = 0.01
_AT_REST = 0.015


class MismatchCause(Enum):
    LOADS = "The meter may include other loads. If that is intended, set trim_pct = 0"
    BREAKER = "The breaker between them is likely open"
    SIGN = "A sign is likely wrong. Check the signs of the meter, the PCS and its setpoint"
    METER = "The meter's power is likely stuck"
    PCS = "The PCS's power is likely stuck"


class _Register:
    """Detects a stuck power register: one that stays constant while the actual power changes."""

    def __init__(self) -> None:
        self.has_moved = self.is_stuck = False
        self._value: float | None = None
        self._followed: float | None = None
        self._still_s = 0

    def observe(self, value: float | None, followed: float | None) -> None:
        if value != self._value:
            self.has_moved |= None not in (value, self._value)
            self._value, self._followed, self._still_s, self.is_stuck = value, None, 0, False
        self._still_s += 1
        if self._still_s > 1 and followed is not None:
            self._followed = followed if self._followed is None else self._followed
            self.is_stuck |= abs(followed - self._followed) > _MOVED


class MeterAgreement:
    def __init__(self, rating_kw: float, bound_pct: float) -> None:
        self.cause: MismatchCause | None = None
        self.warning: str | None = None
        self.is_testing = False
        """Whether the battery is being held at zero to test for a reversed power sign."""
        self.sign_is_wrong = False
        self._rating_kw = rating_kw
        self._bound = bound_pct / 100
        self._meter, self._pcs = _Register(), _Register()
        self._differed_s = self._mirrored_s = self._agreed_s = self._tested_s = 0
        self._was_tested = False
        self._sees_loads = False
        """Whether the meter has shown other load while the battery's output was zero."""

    @property
    def is_believed(self) -> bool:
        """Whether the latest second's metered power can be trusted for learning losses."""
        return not (self.cause or self._differed_s or self._meter.is_stuck)

    def observe(
        self, means: Sequence[MeanPower], metered_kw: float, reported_kw: float | None
    ) -> None:
        """Compare meter and PCS. Call each second, with both devices' latest raw values."""
        latest = means[-1]
        output = _output(latest)
        self._meter.observe(metered_kw, output)
        self._pcs.observe(reported_kw, latest.asked)
        if self.is_testing:
            self._test(list(means)[-_LAG:])
        elif output is not None and (cause := self._suspect(means, output)):
            self._differed_s, self._agreed_s = self._differed_s + 1, 0
            self._mirrored_s = self._mirrored_s + 1 if cause is MismatchCause.SIGN else 0
            # A second that contains a jump may have any mean, even one that looks like a wrong
            # sign.
            if (self._mirrored_s or self._differed_s) >= _LAG:
                self._blame(cause, latest, output)
        else:
            self._differed_s, self._mirrored_s, self._agreed_s = 0, 0, self._agreed_s + 1
            if self._agreed_s >= _AGREED:
                self.cause, self.warning, self._was_tested = None, None, False
            self._sees_loads &= self._agreed_s < _LOADS_REMEMBERED

    def _suspect(self, means: Sequence[MeanPower], output: float) -> MismatchCause | None:
        asked, reported, metered = means[-1]
        bound = self._bound
        if abs(metered - output) <= bound:
            is_opposed = asked is not None and abs(asked - output) > 2 * bound
            return MismatchCause.SIGN if is_opposed and self._goes_the_other_way(means) else None
        outputs = [it for mean in list(means)[-_LAG:] if (it := _output(mean)) is not None]
        if min(outputs) - bound <= metered <= max(outputs) + bound:
            return None
        if reported is None and abs(metered - means[max(-2, -len(means))].metered) > _MOVED:
            return None  # The PCS reports no power, and may still be ramping.
        is_meter_right = asked is not None and abs(metered - asked) < abs(output - asked)
        if is_meter_right and self._pcs.is_stuck:
            return MismatchCause.PCS
        if abs(metered) <= min(0.6 * bound, 0.4 * abs(output)) and not self._sees_loads:
            return MismatchCause.BREAKER
        if self._meter.is_stuck:
            return MismatchCause.METER
        has_moved = (self._pcs if is_meter_right else self._meter).has_moved
        may_be_sign = has_moved and not (self._was_tested or self._sees_loads)
        return (
            MismatchCause.SIGN
            if may_be_sign and self._mirrors(metered, output)
            else MismatchCause.LOADS
        )

    def _mirrors(self, one: float, other: float) -> bool:
        return abs(one + other) <= min(self._bound + 0.05 * abs(other), 0.6 * abs(other))

    def _goes_the_other_way(self, means: Sequence[MeanPower]) -> bool:
        """Return whether the output has moved opposite to the setpoint, and not merely stuck."""
        asks, meters = [it.asked or 0.0 for it in means], [it.metered for it in means]
        was_never_asked = not min(asks) - self._bound <= meters[-1] <= max(asks) + self._bound
        went_there = abs(meters[-1]) - min(map(abs, meters)) > self._bound
        is_new = was_never_asked and went_there and not self._was_tested
        return is_new and self._mirrors(meters[-1], asks[-1])

    def _blame(self, cause: MismatchCause, latest: MeanPower, output: float) -> None:
        verb = "is asked for" if latest.reported is None else "reports"
        if abs(latest.metered - output) <= self._bound and latest.asked is not None:
            verb, output = "is asked for", latest.asked
        self.cause = cause
        self._sees_loads |= cause is MismatchCause.LOADS and abs(output) <= _AT_REST
        self.warning = (
            f"the meter shows {latest.metered * self._rating_kw:z.0f} kW, and the PCS {verb} "
            f"{output * self._rating_kw:z.0f} kW. {cause.value}"
        )
        if cause is MismatchCause.SIGN and latest.asked is not None:
            self.is_testing, self._tested_s = True, 0

    def _test(self, recent: Sequence[MeanPower]) -> None:
        self._tested_s += 1
        outputs = [_output(it) for it in recent]
        rests = all(it is not None and abs(it) <= _AT_REST for it in outputs)
        if rests or self._tested_s > _LONGEST_TEST:
            self.sign_is_wrong = rests and abs(recent[-1].metered) <= self._bound
            self._sees_loads |= rests and not self.sign_is_wrong
            self.is_testing, self._was_tested = False, True


def _output(mean: MeanPower) -> float | None:
    return mean.asked if mean.reported is None else mean.reported
