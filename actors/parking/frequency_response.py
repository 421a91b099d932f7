"""Chooses which cars deliver a parking area's frequency response, and when to command chargers.

These commands expire quickly. Chargers that take dynamic setpoints get one each second. A charger
that stores its charging profiles gets at most one per `interval_s` on average, so a change is
spread over many chargers. Fast chargers make up for power that slow ones do not yet deliver.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from actors.parking.charging_point import ChargingPoint
from actors.parking.charging_points import ChargingPoints
from gridring.control.fleet_timing import FleetTiming
from gridring.core.chargers import Chargers
from gridring.core.rate_limit import TokenBucket
from gridring.dispatch.v2g.charging_need import ChargingNeed
from gridring.dispatch.v2g.power_split import PowerSplit
from gridring.dispatch.v2g.response_sharing import RespondingCar, spread

RESOLUTION = 0.003
"""The smallest relative change in frequency response that is worth a new command to a charger."""
_SLACK = 0.015
"""The smallest relative change in frequency response that is worth writing a charging profile."""
_EASED_LIFE_S = 60
"""The shortest lifetime of a power cap that reduces a car's charging for frequency support."""
_BURST, _GAP_S, _BAND = 3, 1.0, 0.03
"""Limits on stored charging profiles: the most in a burst, the least time between two, and the
least power change as a fraction of the charger's rating."""
_UPDATE_S = 0.5
"""The mean time between two changes of a dynamic setpoint."""


class _Car(NamedTuple):
    """A car that can give frequency support, and the timing of its charger's commands."""

    charging_point: ChargingPoint
    usual_kw: float
    keeps_setpoint: bool
    life_s: int
    interval_s: float
    mover: RespondingCar


def support_life_s(timeout_s: float, interval_s: float, pace_s: float) -> int:
    """Return how long a setpoint must last, given its resend interval and the charger's delay."""
    return math.ceil(max(timeout_s, 3 * interval_s) + 3 * pace_s)


class FrequencyResponse:
    def __init__(
        self,
        chargers: Chargers,
        charging_points: ChargingPoints,
        timing: FleetTiming,
        life_s: int,
        interval_s: float,
    ) -> None:
        self.moved_kw: dict[ChargingPoint, float] = {}
        """The power commanded for each car that is giving frequency support."""
        self.due_at_s = math.inf
        """When the chargers next need commands, even if the required response does not change."""
        self._chargers, self._charging_points, self._timing = chargers, charging_points, timing
        self._longest_s, self._interval_s = life_s, interval_s
        self._renewal_s = math.ceil(timing.timeout_s) / 2 - timing.poll_s / 2
        self._renewed_at_s, self._way = -math.inf, 0.0
        self._allowances = {
            charging_point: TokenBucket(_BURST, most_debt=_BURST)
            for charging_point in charging_points.points_by_name.values()
        }

    def end(self) -> None:
        self.moved_kw, self.due_at_s = {}, math.inf

    def holds_s(self, split: PowerSplit, now_s: float) -> float:
        """Return how long frequency support would last with no more commands (weighted by kW)."""
        weighted = sizes_kw = 0.0
        for charging_point, usual_kw in zip(
            self._charging_points.steered, split.usuals_kw, strict=True
        ):
            if charging_point in self.moved_kw:
                sizes_kw += (size_kw := abs(self.moved_kw[charging_point] - usual_kw))
                weighted += size_kw * max(0.0, charging_point.commands.lapses_at_s - now_s)
        return weighted / sizes_kw if sizes_kw else 0.0

    def give(self, split: PowerSplit, response_kw: float, now_s: float, lasts: bool) -> None:
        """Command the cars to deliver `response_kw`. `lasts` marks a deferral for price."""
        self.moved_kw = {
            charging_point: self.moved_kw[charging_point]
            for charging_point in self._charging_points.steered
            if charging_point in self.moved_kw and now_s < charging_point.commands.lapses_at_s
        }
        way = math.copysign(1, response_kw)
        if way != self._way:  # Make every dynamic setpoint reverse at once.
            self._way, self._renewed_at_s = way, -math.inf
        cars = self._cars(split, response_kw, now_s, lasts)
        if now_s - self._renewed_at_s >= self._renewal_s:
            self._renewed_at_s = now_s
        slow = [it for it in cars if it.charging_point.traits.pace_s]
        self._tell(slow, response_kw, 0.0, now_s)
        owed_kw = sum(it.mover.even_kw - way * _taken_kw(it, now_s) for it in slow)
        prompt = [it for it in cars if not it.charging_point.traits.pace_s]
        lack_kw = self._tell(prompt, response_kw, owed_kw, now_s)
        self.due_at_s = self._renewed_at_s + self._renewal_s
        if not all(it.charging_point.commands.is_taken for it in slow):
            self.due_at_s = now_s
        elif abs(lack_kw) > RESOLUTION * abs(response_kw):
            self.due_at_s = min(self.due_at_s, now_s + _UPDATE_S)

    def _cars(self, split: PowerSplit, response_kw: float, now_s: float, lasts: bool) -> list[_Car]:
        rows = zip(
            self._charging_points.steered,
            self._charging_points.claims,
            split.usuals_kw,
            split.powers_kw(response_kw),
            split.reaches_kw(response_kw),
            strict=True,
        )
        way, cars = math.copysign(1, response_kw), []
        for charging_point, claim, usual_kw, (even_kw, _), reach_kw in rows:
            if reach_kw or charging_point in self.moved_kw:
                now_kw = self.moved_kw.get(charging_point, usual_kw) - usual_kw
                mover = RespondingCar(
                    way * now_kw, way * (even_kw - usual_kw), abs(reach_kw), False, False
                )
                cars.append(self._car(charging_point, claim, usual_kw, mover, now_s, lasts))
        return cars

    def _car(
        self,
        charging_point: ChargingPoint,
        claim: ChargingNeed,
        usual_kw: float,
        mover: RespondingCar,
        now_s: float,
        lasts: bool,
    ) -> _Car:
        traits, is_steered, is_giving = (
            charging_point.traits,
            charging_point.is_steered,
            charging_point in self.moved_kw,
        )
        is_dynamic = is_steered and traits.setpoints == "dynamic"
        if is_dynamic:
            interval_s, gap_s = max(_UPDATE_S, traits.pace_s), traits.pace_s
            life_s = support_life_s(self._timing.timeout_s, 0.0, traits.pace_s)
        else:
            gap_s = max(traits.interval_s + _GAP_S, traits.pace_s)
            interval_s = max(self._interval_s, gap_s)
            life_s = support_life_s(self._timing.timeout_s, interval_s, traits.pace_s)
            mover.band_kw = _BAND * charging_point.point.rating_kw * charging_point.acceptance.share
        if not is_steered:  # A car may wait for a lower price for half of its spare time.
            waits_s = min(1800 * (claim.spare_h - claim.slow_h), self._longest_s) if lasts else 0.0
            life_s = max(life_s, _EASED_LIFE_S, math.ceil(waits_s))
        if is_dynamic and not traits.pace_s:
            is_renewal = now_s - self._renewed_at_s >= self._renewal_s
            mover.is_due = is_renewal and (is_giving or mover.even_kw != 0)
        elif is_giving and charging_point.command:
            # This check runs about once a second, and the charger may be busy then.
            ahead_s = max(1.0, self._timing.poll_s) + 1.5 * traits.pace_s + gap_s + 2.0
            mover.is_due = charging_point.commands.lapses_at_s - now_s <= min(
                ahead_s, 0.7 * charging_point.command.life_s
            )
        mover.is_free = self._allowances[charging_point].has_one(now_s, interval_s, gap_s)
        # Keep to setpoints throughout an event, as switching to a cap costs a profile.
        return _Car(
            charging_point, usual_kw, claim.flexible and is_steered, life_s, interval_s, mover
        )

    def _tell(
        self, cars: Sequence[_Car], response_kw: float, extra_kw: float, now_s: float
    ) -> float:
        """Divide the response and `extra_kw` among the cars. Return the undelivered power."""
        movers, size_kw = [it.mover for it in cars], abs(response_kw)
        told = spread(movers, RESOLUTION * size_kw, _SLACK * size_kw, extra_kw)
        for place, moved_kw in told.items():
            charging_point, usual_kw, keeps_setpoint, life_s, interval_s, mover = cars[place]
            if mover.band_kw or not mover.is_due:
                self._allowances[charging_point].spend(now_s, interval_s)
            if moved_kw or keeps_setpoint:
                power_kw = usual_kw + math.copysign(moved_kw, response_kw)
                self.moved_kw[charging_point] = power_kw
                self._chargers.steer(
                    charging_point.name, charging_point.order(power_kw, life_s, now_s)
                )
            else:
                self.moved_kw.pop(charging_point, None)
        return extra_kw + sum(
            it.even_kw - told.get(place, it.now_kw) for place, it in enumerate(movers)
        )


def _taken_kw(car: _Car, now_s: float) -> float:
    """Return how far the last accepted command moves the car from its normal charging power."""
    if not (command := car.charging_point.commands.in_force(now_s)):
        return 0.0
    if command.exact:
        return command.power_kw - car.usual_kw
    return max(0.0, command.power_kw * car.charging_point.acceptance.share - car.usual_kw)
