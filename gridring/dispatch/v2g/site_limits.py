"""Decides the charging power to offer each car, within the limits of the site and of each phase.

The offers add up to no more than the limits, so an idle car that starts charging cannot exceed one.
When power is short, cars with the least time to spare come first, and idle cars last. Each change
needs a new charging profile, so an offer is kept for as long as possible.
"""

import math
from collections.abc import Sequence

from gridring.dispatch.v2g.charging_need import EARLY_H, Amps, ChargingNeed

_CHARGING_BIAS = 0.7
"""The factor that favours a car already charging, so that power does not flip between cars."""
_LATE_RANK_H = 1.0
"""The spare hours assumed, when ranking cars for power, for a car that cannot be ready in time."""
_URGENT_H = 0.25
_LEAST_RISE = 0.25
"""The smallest increase in a car's power cap worth sending, as a fraction of its full power."""
_ROUNDING_KW = 1e-9


class AreaHeadroom:
    def __init__(self, power_kw: float, phases_a: Amps | None = None) -> None:
        self.power_kw = power_kw
        self.phases_a = phases_a

    def copy(self) -> "AreaHeadroom":
        return AreaHeadroom(self.power_kw, self.phases_a)

    def most_kw(self, amps_per_kw: Amps) -> float:
        most_kw = self.power_kw
        for left_a, per_kw in zip(self.phases_a or (), amps_per_kw, strict=False):
            if per_kw:
                most_kw = min(most_kw, left_a / per_kw)
        return max(0.0, most_kw)

    def take(self, power_kw: float, amps_per_kw: Amps) -> None:
        self.power_kw -= power_kw
        if left := self.phases_a:
            one, two, three = amps_per_kw
            self.phases_a = (
                left[0] - power_kw * one,
                left[1] - power_kw * two,
                left[2] - power_kw * three,
            )

    @property
    def is_overdrawn(self) -> bool:
        return min(self.power_kw, *self.phases_a or (0.0,)) < -1e-6

    def after(self, claims: Sequence[ChargingNeed], powers_kw: Sequence[float]) -> "AreaHeadroom":
        if not self.phases_a:
            return AreaHeadroom(self.power_kw - sum(powers_kw))
        left = self.copy()
        for claim, power_kw in zip(claims, powers_kw, strict=True):
            left.take(power_kw, claim.amps_per_kw)
        return left


def allot(
    claims: Sequence[ChargingNeed],
    wanted_kw: Sequence[float],
    room: AreaHeadroom,
    *,
    is_sparing: bool,
) -> list[float]:
    """Return each car's charging power cap. With `is_sparing`, avoid changing the present caps."""
    wholes_kw = [max(kw, claim.whole_kw) for claim, kw in zip(claims, wanted_kw, strict=True)]
    if not room.after(claims, wholes_kw).is_overdrawn:
        return wholes_kw
    order = sorted(range(len(claims)), key=lambda car: _rank(claims[car]))
    active = [car for car in order if not claims[car].is_idle]
    offers_kw, left = [0.0] * len(claims), room.copy()

    def most_kw(car: int) -> float:
        return offers_kw[car] + left.most_kw(claims[car].amps_per_kw)

    def offer(car: int, power_kw: float) -> None:
        if power_kw >= claims[car].min_kw - _ROUNDING_KW:
            left.take(power_kw - offers_kw[car], claims[car].amps_per_kw)
            offers_kw[car] = power_kw

    for car in active:
        claim, power_kw = claims[car], min(wanted_kw[car], most_kw(car))
        offer(car, _unless_it_can_wait(claim, power_kw) if is_sparing else power_kw)
    for car in active:  # Hand out the power that no other car would use.
        claim, power_kw = claims[car], min(wanted_kw[car], most_kw(car))
        if power_kw >= min(wanted_kw[car], offers_kw[car] + _LEAST_RISE * claim.whole_kw):
            offer(car, power_kw)
    for car in order[len(active) :]:
        claim = claims[car]
        # Require spare room, or the next car to arrive would take the offer away again.
        spare_kw = claim.whole_kw if is_sparing and claim.offered_kw == 0 else 0.0
        if wanted_kw[car] + spare_kw <= most_kw(car) + _ROUNDING_KW:
            offer(car, wanted_kw[car])
    for car in order if is_sparing else ():
        held_kw = min(claims[car].offered_kw or 0.0, wholes_kw[car])
        if 0 < offers_kw[car] < held_kw <= most_kw(car) + _ROUNDING_KW:
            offer(car, held_kw)
    return offers_kw


def _unless_it_can_wait(claim: ChargingNeed, power_kw: float) -> float:
    """Return a car's new power cap, skipping a small or too frequent increase unless urgent."""
    if claim.offered_kw is None or power_kw <= claim.offered_kw or _rank(claim)[1] < _URGENT_H:
        return power_kw
    is_large = power_kw - claim.offered_kw >= _LEAST_RISE * claim.whole_kw
    return power_kw if claim.may_rise and is_large else claim.offered_kw


def _rank(claim: ChargingNeed) -> tuple[bool, float]:
    if claim.is_idle:
        return True, -math.inf if claim.offered_kw else -claim.left_h
    if claim.need_kwh <= 0:
        return False, 1e9 if claim.charging else math.inf
    spare_h = max(0.0, claim.spare_h - claim.slow_h) if claim.spare_h > -EARLY_H else _LATE_RANK_H
    return False, spare_h * _CHARGING_BIAS if claim.charging else spare_h
