"""Which of an area's chargers are told what, and when. A charger may write each profile to flash.

At rest a car has a cap with a long life. All such caps end together, so that if the actor dies the
chargers fall back to their fair shares as one. A cap rises only once those that make room for it
have fallen.
"""

import math

from actors.parking.charging_point import Bay
from actors.parking.charging_points import Forecourt
from actors.parking.frequency_response import Supporter
from gridring.control.fleet_timing import Pace
from gridring.core.chargers import Chargers
from gridring.dispatch.v2g.power_split import Split
from gridring.dispatch.v2g.site_limits import Room

_CROWDED_LIFE_S = 1800
"""While a limit binds, no cap lives longer: if the actor dies, new cars come on top of them."""
_RENEWAL_S = 120.0
_SAME_KW = 0.002


def _is_a_rise(bay: Bay, offer_kw: float, now_s: float) -> bool:
    return offer_kw > bay.commands.most_kw(now_s) * bay.appetite.share + _SAME_KW


class Commander:
    def __init__(
        self, chargers: Chargers, forecourt: Forecourt, pace: Pace, life_s: int, interval_s: float
    ) -> None:
        self.is_waiting = False
        """Some cap is to rise as soon as others have fallen."""
        self._chargers, self._forecourt, self._pace = chargers, forecourt, pace
        self._life_s = max(life_s, math.ceil(3 * pace.poll_s))
        self.support = Supporter(chargers, forecourt, pace, self._life_s, interval_s)
        self._horizon_s = -math.inf

    def hold(self, now_s: float) -> None:
        """Every car to zero."""
        self._move_horizon(now_s, binds=False)
        self.support.end()
        self.is_waiting = False
        for bay in self._forecourt.occupied:
            self._rest(bay, 0.0, now_s)

    def let_go(self, now_s: float) -> None:
        """Every car to its fair share, as no more commands will come."""
        self._move_horizon(now_s, binds=False)
        for bay in self._forecourt.occupied:
            if bay.command:
                self._rest(bay, bay.point.ordinary_kw * bay.appetite.share, now_s)

    def send(self, split: Split, room: Room, response_kw: float, now_s: float, lasts: bool) -> None:
        """`lasts` says that the response is no answer to frequency or to an order."""
        steered = self._forecourt.steered
        self._move_horizon(now_s, split.binds)
        if response_kw:
            self.support.give(split, response_kw, now_s, lasts)
        else:
            self.support.end()
        self.is_waiting = split.binds and self._would_overlap(split, room, now_s)
        for bay, claim, offer_kw in zip(
            steered, self._forecourt.claims, split.offers_kw, strict=True
        ):
            if bay in self.support.moved_kw:
                continue
            if not (self.is_waiting and _is_a_rise(bay, offer_kw, now_s)):
                self._rest(bay, offer_kw, now_s, binds=split.binds, is_idle=claim.is_idle)
            elif bay.command and bay.command.exact:
                self._rest(bay, bay.commands.cap_kw(now_s), now_s)
        for bay in self._forecourt.unruly:  # In case it listens after all.
            share = 0.0 if self._forecourt.is_overdrawn else bay.appetite.share
            self._rest(bay, share * bay.point.ordinary_kw, now_s)

    def _would_overlap(self, split: Split, room: Room, now_s: float) -> bool:
        """Whether the new caps, with those that are still being left, are beyond a limit."""
        forecourt, mosts_kw = self._forecourt, []
        has_a_rise = False
        for bay, offer_kw in zip(forecourt.steered, split.offers_kw, strict=True):
            most_kw = bay.commands.most_kw(now_s) * bay.appetite.share
            has_a_rise |= _is_a_rise(bay, offer_kw, now_s)
            is_cut_at_once = not bay.traits.confirms or bay.appetite.is_idle(now_s)
            mosts_kw.append(offer_kw if is_cut_at_once else max(offer_kw, most_kw - _SAME_KW))
        return has_a_rise and room.after(forecourt.claims, mosts_kw).is_overdrawn

    def _move_horizon(self, now_s: float, binds: bool) -> None:
        life_s = min(self._life_s, _CROWDED_LIFE_S) if binds else self._life_s
        if not now_s + self._renewal_s(life_s) < self._horizon_s <= now_s + life_s:
            self._horizon_s = now_s + life_s

    def _renewal_s(self, life_s: int) -> float:
        """How long before its end a cap at rest is renewed."""
        return max(min(_RENEWAL_S, life_s / 2), 1.5 * self._pace.poll_s)

    def _rest(
        self, bay: Bay, offer_kw: float, now_s: float, *, binds: bool = False, is_idle: bool = False
    ) -> None:
        """A cap that is the charger's default needs no renewal, as that follows it.

        An idle car's cap below that may outlast the others: it endangers no limit and no promise.
        """
        assert bay.visit
        cap_kw, held = min(offer_kw / bay.appetite.share, bay.point.rating_kw), bay.command
        before_kw, lapses_at_s = bay.visit.cap_kw, bay.commands.lapses_at_s
        may_last = is_idle and cap_kw < bay.point.ordinary_kw
        if held and not held.exact and abs(cap_kw + held.power_kw) <= _SAME_KW:
            is_default = abs(cap_kw - bay.point.ordinary_kw) <= _SAME_KW
            is_good = (
                lapses_at_s > now_s + self._renewal_s(self._life_s)
                if may_last
                else abs(lapses_at_s - self._horizon_s) <= 1
            )
            if is_default or is_good:
                return
        elif binds and before_kw is not None and cap_kw > before_kw + _SAME_KW:
            bay.spend_a_rise(now_s)
        life_s = self._life_s if may_last else math.ceil(self._horizon_s - now_s - 1e-6)
        self._chargers.steer(bay.name, bay.order(-offer_kw, life_s, now_s, exact=False))
        if before_kw is None or abs(cap_kw - before_kw) > _SAME_KW:
            bay.visit.cap_kw, self._forecourt.is_unsaved = cap_kw, True
