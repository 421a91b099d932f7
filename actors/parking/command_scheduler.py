"""Sends chargers as few commands as it can, as each charging profile may be written to flash.

A car that gives no frequency support has a long-lived power cap. These caps expire together, so if
this actor dies, all chargers fall back at once to their default shares of the site's limit. One
car's cap is raised only after other cars' caps have been lowered to make room.
"""

import math

from actors.parking.charging_point import ChargingPoint
from actors.parking.charging_points import ChargingPoints
from actors.parking.frequency_response import FrequencyResponse
from gridring.control.fleet_timing import FleetTiming
from gridring.core.chargers import Chargers
from gridring.dispatch.v2g.power_split import PowerSplit
from gridring.dispatch.v2g.site_limits import AreaHeadroom

_CROWDED_LIFE_S = 1800
"""The longest life of a power cap while power is scarce, to bound an overload if the actor dies."""
_RENEWAL_S = 120.0
_SAME_KW = 0.002


def _is_a_rise(charging_point: ChargingPoint, offer_kw: float, now_s: float) -> bool:
    return (
        offer_kw
        > charging_point.commands.most_kw(now_s) * charging_point.acceptance.share + _SAME_KW
    )


class CommandScheduler:
    def __init__(
        self,
        chargers: Chargers,
        charging_points: ChargingPoints,
        timing: FleetTiming,
        life_s: int,
        interval_s: float,
    ) -> None:
        self.is_waiting = False
        """Whether some car's power cap cannot be raised until other cars' caps have fallen."""
        self._chargers, self._charging_points, self._timing = chargers, charging_points, timing
        self._life_s = max(life_s, math.ceil(3 * timing.poll_s))
        self.support = FrequencyResponse(
            chargers, charging_points, timing, self._life_s, interval_s
        )
        self._horizon_s = -math.inf

    def hold(self, now_s: float) -> None:
        """Limit every car's charging power to zero."""
        self._move_horizon(now_s, binds=False)
        self.support.end()
        self.is_waiting = False
        for charging_point in self._charging_points.occupied:
            self._rest(charging_point, 0.0, now_s)

    def release_to_fair_shares(self, now_s: float) -> None:
        """Cap every car at its default share of the site's limit, before the actor shuts down."""
        self._move_horizon(now_s, binds=False)
        for charging_point in self._charging_points.occupied:
            if charging_point.command:
                self._rest(
                    charging_point,
                    charging_point.point.ordinary_kw * charging_point.acceptance.share,
                    now_s,
                )

    def send(
        self, split: PowerSplit, room: AreaHeadroom, response_kw: float, now_s: float, lasts: bool
    ) -> None:
        """Send chargers any new power caps and setpoints. `lasts` marks a deferral for price."""
        steered = self._charging_points.steered
        self._move_horizon(now_s, split.binds)
        if response_kw:
            self.support.give(split, response_kw, now_s, lasts)
        else:
            self.support.end()
        self.is_waiting = split.binds and self._would_overlap(split, room, now_s)
        for charging_point, claim, offer_kw in zip(
            steered, self._charging_points.claims, split.offers_kw, strict=True
        ):
            if charging_point in self.support.moved_kw:
                continue
            if not (self.is_waiting and _is_a_rise(charging_point, offer_kw, now_s)):
                self._rest(
                    charging_point, offer_kw, now_s, binds=split.binds, is_idle=claim.is_idle
                )
            elif charging_point.command and charging_point.command.exact:
                self._rest(charging_point, charging_point.commands.cap_kw(now_s), now_s)
        for charging_point in self._charging_points.unruly:  # In case the charger obeys after all.
            share = 0.0 if self._charging_points.is_overdrawn else charging_point.acceptance.share
            self._rest(charging_point, share * charging_point.point.ordinary_kw, now_s)

    def _would_overlap(self, split: PowerSplit, room: AreaHeadroom, now_s: float) -> bool:
        """Return whether raising power caps now would break a limit before lowered ones apply."""
        charging_points, mosts_kw = self._charging_points, []
        has_a_rise = False
        for charging_point, offer_kw in zip(charging_points.steered, split.offers_kw, strict=True):
            most_kw = charging_point.commands.most_kw(now_s) * charging_point.acceptance.share
            has_a_rise |= _is_a_rise(charging_point, offer_kw, now_s)
            is_cut_at_once = (
                not charging_point.traits.confirms or charging_point.acceptance.is_idle(now_s)
            )
            mosts_kw.append(offer_kw if is_cut_at_once else max(offer_kw, most_kw - _SAME_KW))
        return has_a_rise and room.after(charging_points.claims, mosts_kw).is_overdrawn

    def _move_horizon(self, now_s: float, binds: bool) -> None:
        life_s = min(self._life_s, _CROWDED_LIFE_S) if binds else self._life_s
        if not now_s + self._renewal_s(life_s) < self._horizon_s <= now_s + life_s:
            self._horizon_s = now_s + life_s

    def _renewal_s(self, life_s: int) -> float:
        return max(min(_RENEWAL_S, life_s / 2), 1.5 * self._timing.poll_s)

    def _rest(
        self,
        charging_point: ChargingPoint,
        offer_kw: float,
        now_s: float,
        *,
        binds: bool = False,
        is_idle: bool = False,
    ) -> None:
        """Send a power cap for normal charging, unless the charger already holds it.

        A cap equal to the charger's default needs no renewal. An idle car's lower cap may last
        longer than other cars' caps, as it endangers no limit and no driver's target.
        """
        assert charging_point.visit
        cap_kw, held = (
            min(offer_kw / charging_point.acceptance.share, charging_point.point.rating_kw),
            charging_point.command,
        )
        before_kw, lapses_at_s = charging_point.visit.cap_kw, charging_point.commands.lapses_at_s
        may_last = is_idle and cap_kw < charging_point.point.ordinary_kw
        if held and not held.exact and abs(cap_kw + held.power_kw) <= _SAME_KW:
            is_default = abs(cap_kw - charging_point.point.ordinary_kw) <= _SAME_KW
            is_good = (
                lapses_at_s > now_s + self._renewal_s(self._life_s)
                if may_last
                else abs(lapses_at_s - self._horizon_s) <= 1
            )
            if is_default or is_good:
                return
        elif binds and before_kw is not None and cap_kw > before_kw + _SAME_KW:
            charging_point.spend_a_rise(now_s)
        life_s = self._life_s if may_last else math.ceil(self._horizon_s - now_s - 1e-6)
        self._chargers.steer(
            charging_point.name, charging_point.order(-offer_kw, life_s, now_s, exact=False)
        )
        if before_kw is None or abs(cap_kw - before_kw) > _SAME_KW:
            charging_point.visit.cap_kw, self._charging_points.is_unsaved = cap_kw, True
