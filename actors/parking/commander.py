"""Which of an area's chargers are told what, and when. A charger may write each profile to flash.

At rest a car has a cap with a long life. All such caps end together, so that if the actor dies the
chargers fall back to their fair shares as one. A cap rises only once those that make room for it
have fallen.

Support has a short life. A dynamic setpoint is renewed each second, all at once. A charger that
stores its profiles is told at most each `interval_s` on average, and a change is spread over many.
"""

import math
from typing import NamedTuple

from actors.devices.charging import Chargers
from actors.laws.quantities import clamp
from actors.laws.v2g.allot import Room
from actors.laws.v2g.split import Split
from actors.laws.v2g.spread import Mover, spread
from actors.parking.allowance import Allowance
from actors.parking.bay import Bay
from actors.parking.forecourt import Forecourt
from actors.runtime.pace import Pace

RESOLUTION = 0.003
"""A response that has changed by less than this share is not worth a message."""
_CROWDED_LIFE_S = 1800
"""While a limit binds, no cap lives longer: if the actor dies, new cars come on top of them."""
_RENEWAL_S = 120.0
_EASED_LIFE_S = 60
"""Of a cap that gives support. It can only make a car charge less."""
_BURST, _GAP_S, _BAND = 3, 1.0, 0.03
"""A stored profile: how many may come in a row, how closely, and the least change of rating."""
_UPDATE_S = 0.5
_SAME_KW = 0.002


class _Manner(NamedTuple):
    """How one charger is told of support."""

    life_s: int
    interval_s: float
    gap_s: float = 0.0
    band_kw: float = 0.0
    is_quick: bool = False


def support_life_s(timeout_s: float, interval_s: float, pace_s: float) -> int:
    """Of a setpoint that is told each `interval_s`, to a charger that takes `pace_s` to answer."""
    return math.ceil(max(timeout_s, 3 * interval_s) + 3 * pace_s)


def _is_a_rise(bay: Bay, offer_kw: float, now_s: float) -> bool:
    return offer_kw > bay.commands.most_kw(now_s) * bay.appetite.share + _SAME_KW


class Commander:
    def __init__(
        self, chargers: Chargers, forecourt: Forecourt, pace: Pace, life_s: int, interval_s: float
    ) -> None:
        self.is_waiting = False
        """Some cap is to rise as soon as others have fallen."""
        self.due_at_s = math.inf
        """When it has more to send, even if nothing changes."""
        self._chargers, self._forecourt, self._pace = chargers, forecourt, pace
        self._life_s = max(life_s, math.ceil(3 * pace.poll_s))
        self._interval_s = interval_s
        self._horizon_s = self._renewed_at_s = -math.inf
        self._moved_kw: dict[Bay, float] = {}
        """The power of each car that is giving support."""
        self._allowances = {bay: Allowance(_BURST) for bay in forecourt.bays.values()}

    def holds_s(self, split: Split, now_s: float) -> float:
        """How long the support would last with no more commands, in the mean."""
        weighted = sizes_kw = 0.0
        for bay, usual_kw in zip(self._forecourt.steered, split.usuals_kw, strict=True):
            if bay in self._moved_kw:
                sizes_kw += (size_kw := abs(self._moved_kw[bay] - usual_kw))
                weighted += size_kw * max(0.0, bay.commands.lapses_at_s - now_s)
        return weighted / sizes_kw if sizes_kw else 0.0

    def hold(self, now_s: float) -> None:
        """Every car to zero."""
        self._move_horizon(now_s, binds=False)
        self._moved_kw.clear()
        self.is_waiting, self.due_at_s = False, math.inf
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
        steered, self.due_at_s = self._forecourt.steered, math.inf
        self._move_horizon(now_s, split.binds)
        self._moved_kw = {
            bay: self._moved_kw[bay]
            for bay in (steered if response_kw else ())
            if bay in self._moved_kw and now_s < bay.commands.lapses_at_s
        }
        if response_kw:
            self._support(split, response_kw, now_s, lasts)
        self.is_waiting = split.binds and self._would_overlap(split, room, now_s)
        for bay, claim, offer_kw in zip(
            steered, self._forecourt.claims, split.offers_kw, strict=True
        ):
            if bay in self._moved_kw:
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

    def _support(self, split: Split, response_kw: float, now_s: float, lasts: bool) -> None:
        forecourt, way, pace = self._forecourt, math.copysign(1, response_kw), self._pace
        renewal_s = math.ceil(pace.timeout_s) / 2 - pace.poll_s / 2
        is_renewal = now_s - self._renewed_at_s >= renewal_s
        rows = zip(
            forecourt.steered,
            forecourt.claims,
            split.usuals_kw,
            split.powers_kw(response_kw),
            split.reaches_kw(response_kw),
            strict=True,
        )
        cars, movers = [], []
        for bay, claim, usual_kw, (even_kw, moved), reach_kw in rows:
            is_giving = bay in self._moved_kw
            if not (reach_kw or is_giving):
                continue
            manner = self._manner(bay, 1800 * (claim.spare_h - claim.slow_h) if lasts else 0.0)
            left_s = bay.commands.lapses_at_s - now_s
            is_late = is_giving and left_s <= self._ahead_s(bay, manner)
            cars.append((bay, usual_kw, manner, claim.flexible))
            movers.append(
                Mover(
                    now_kw=way * (self._moved_kw.get(bay, usual_kw) - usual_kw),
                    even_kw=way * (even_kw - usual_kw),
                    reach_kw=abs(reach_kw),
                    is_due=(is_renewal and (moved or is_giving)) if manner.is_quick else is_late,
                    is_free=self._allowances[bay].has_one(now_s, manner.interval_s, manner.gap_s),
                    band_kw=manner.band_kw,
                    pace_s=bay.traits.pace_s + (not manner.is_quick),
                )
            )
        told = spread(movers, RESOLUTION * abs(response_kw))
        for place, size_kw in told.items():
            bay, usual_kw, manner, is_flexible = cars[place]
            if not (manner.is_quick and movers[place].is_due):
                self._allowances[bay].spend(now_s, manner.interval_s)
            # A setpoint stays one through an event, as a change of form costs a profile.
            if size_kw or (is_flexible and bay.is_steered):
                power_kw = self._moved_kw[bay] = usual_kw + way * size_kw
                self._chargers.steer(bay.name, bay.order(power_kw, manner.life_s, now_s))
            else:
                self._moved_kw.pop(bay, None)
        if is_renewal:
            self._renewed_at_s = now_s
        lack_kw = sum(it.even_kw - told.get(place, it.now_kw) for place, it in enumerate(movers))
        is_short = abs(lack_kw) > RESOLUTION * abs(response_kw)
        self.due_at_s = min(
            self._renewed_at_s + renewal_s, now_s + _UPDATE_S if is_short else math.inf
        )

    def _manner(self, bay: Bay, spare_s: float) -> _Manner:
        traits, timeout_s = bay.traits, self._pace.timeout_s
        if bay.is_steered and traits.setpoints == "dynamic":
            life_s = support_life_s(timeout_s, 0.0, traits.pace_s)
            return _Manner(life_s, max(_UPDATE_S, traits.pace_s), is_quick=not traits.pace_s)
        interval_s = max(self._interval_s, traits.interval_s + _GAP_S, traits.pace_s)
        life_s = support_life_s(timeout_s, interval_s, traits.pace_s)
        if not bay.is_steered:
            life_s = max(
                life_s, math.ceil(clamp(spare_s, _EASED_LIFE_S, max(_EASED_LIFE_S, self._life_s)))
            )
        gap_s = max(_GAP_S, traits.interval_s + _GAP_S, traits.pace_s)
        return _Manner(life_s, interval_s, gap_s, _BAND * bay.point.rating_kw * bay.appetite.share)

    def _ahead_s(self, bay: Bay, manner: _Manner) -> float:
        """How long before its end a command is renewed. This is looked at about once a second."""
        assert bay.command
        late_s = max(1.0, self._pace.poll_s) + 1.5 * bay.traits.pace_s + manner.gap_s
        return min(late_s + 2.0, 0.7 * bay.command.life_s)
