"""What is known of one charging point and its car, and how far it is trusted."""

import math

from msgspec import Struct
from msgspec.structs import replace

from actors.devices.charging import Command, Needs, Point, Report
from actors.laws.quantities import within
from actors.laws.v2g.droop import SocWindow
from actors.laws.v2g.split import Claim

_PARDON_S = 300.0
"""A charger at rest cannot show that it has recovered, so is tried again after this."""
_MISSED_REPORTS = 3
_TOLERANCE = 0.08
"""Of the rating."""
_OVERSHOOT_PCT = 0.1
"""A car is charged this far past its target, so that it gets there and does not only draw near."""
_LEAST_KW = 0.1


class Terms(Struct, frozen=True, kw_only=True):
    """What holds for every car of an area. The last three stand in for what a car does not say."""

    window: SocWindow
    efficiency: float
    report_s: float
    battery_kwh: float
    energy_kwh: float
    stay_h: float


class Visit(Struct):
    """Saved as it is: a car says its needs only once."""

    needs: Needs
    arrived_utc_s: float


class Bay:
    def __init__(self, name: str, point: Point, terms: Terms) -> None:
        self.name = name
        self.online = False
        self.visit: Visit | None = None
        self._point = point
        self._terms = terms
        self._tolerance_kw = _TOLERANCE * point.rating_kw
        self._trouble, self._troubled_at_s = "", -math.inf
        self._clear(-math.inf)

    def _clear(self, now_s: float) -> None:
        self.power_kw: float | None = None
        self.soc_pct: float | None = None
        self.command: Command | None = None
        self.commanded_at_s = -math.inf
        self._taken_kwh = 0.0
        self._reckoned_at_s = self._measured_at_s = now_s
        self._resting = False
        self._takes_kw = math.inf
        # The commands since each of the last two reports. A car takes seconds to follow one.
        self._recent_kw = self._earlier_kw = -math.inf, math.inf

    @property
    def battery_kwh(self) -> float:
        needs = self.visit.needs if self.visit else None
        return (needs and needs.battery_kwh) or self._terms.battery_kwh

    def trouble(self, now_s: float) -> str | None:
        """Why its capacity is withdrawn, if it is."""
        if not self.online:
            return "is offline"
        if now_s - self._troubled_at_s < _PARDON_S:
            return self._trouble
        if self.visit and now_s - self._measured_at_s > _MISSED_REPORTS * self._terms.report_s:
            return "reports no power"
        return None

    def blame(self, what: str, now_s: float) -> None:
        self._trouble, self._troubled_at_s = what, now_s

    def hear(self, event: Report | Needs, now_s: float, utc_s: float) -> bool:
        """Whether its visit has changed."""
        before = self.visit
        if not self.online:
            self.online = True
            self._clear(now_s)
        if event.session != (before and before.needs.session):
            self._clear(now_s)
            self.visit = Visit(Needs(self.name, event.session), utc_s) if event.session else None
        if not self.visit:
            return before is not None
        self._reckon(now_s)
        if event.soc_pct is not None:
            self.soc_pct = within(event.soc_pct, 0, 100)
            if self.soc_pct is None:
                self.blame(f"reports a SoC of {event.soc_pct:g} %", now_s)
        if isinstance(event, Needs):
            self._taken_kwh = 0.0
            self.visit = Visit(self._checked(event, now_s), self.visit.arrived_utc_s)
        elif event.power_kw is not None:
            self._measure(event.power_kw, now_s)
        return self.visit is not before

    def order(self, power_kw: float, life_s: int, now_s: float) -> Command:
        assert self.visit
        exact = self._is_steered(self.visit.needs)
        self.command = Command(self.visit.needs.session, power_kw, life_s, exact)
        self.commanded_at_s, (lowest_kw, highest_kw) = now_s, self._recent_kw
        if not lowest_kw <= power_kw <= highest_kw:
            self._recent_kw = min(lowest_kw, power_kw), max(highest_kw, power_kw)
        return self.command

    def unbidden_kw(self, now_s: float) -> float:
        """What it may draw beyond what it is allotted, which the others must leave free."""
        command = self.command
        if not self.online:
            holds = command and now_s < self.commanded_at_s + command.life_s
            return max(self._point.ordinary_kw, -command.power_kw if command and holds else 0.0)
        if not self.visit or not self.trouble(now_s):
            return 0.0
        drawn_kw = self._point.ordinary_kw if self.power_kw is None else -self.power_kw
        return max(0.0, drawn_kw + (min(command.power_kw, 0.0) if command else 0.0))

    def claim(self, now_s: float, utc_s: float, blind_s: float, giving: bool) -> Claim:
        """While the area is `giving`, a car that was at rest does not begin to charge again."""
        assert self.visit
        self._reckon(now_s)
        needs, terms, point = self.visit.needs, self._terms, self._point
        leaves_utc_s = needs.departure_utc_s or self.visit.arrived_utc_s + 3600 * terms.stay_h
        charge_kw = min(point.rating_kw, needs.charge_kw or math.inf, self._takes_kw)
        charge_kw = max(charge_kw, point.min_kw, _LEAST_KW)
        asked_kwh = terms.energy_kwh if needs.energy_kwh is None else needs.energy_kwh
        claim = Claim(
            need_kwh=asked_kwh / terms.efficiency - self._taken_kwh,
            left_h=(leaves_utc_s - utc_s) / 3600,
            charge_kw=charge_kw,
            wanted_kw=charge_kw,
            min_kw=point.min_kw,
            charging=bool(self.command and self.command.power_kw < 0),
            flexible=self._takes_kw == math.inf and not self.trouble(now_s),
        )
        if self.soc_pct is None or needs.target_pct is None:
            return claim
        kwh_in, kwh_out = (self.battery_kwh / 100 * terms.efficiency**n for n in (-1, 1))
        short_pct = needs.target_pct - self.soc_pct
        claim.need_kwh = short_pct * (kwh_in if short_pct > 0 else kwh_out)
        if self._is_steered(needs):
            self._resting = short_pct <= 0 or (giving and self._resting)
            landing_kw = (short_pct + _OVERSHOOT_PCT) * kwh_in * 3600 / blind_s
            claim.wanted_kw = 0.0 if self._resting else min(charge_kw, landing_kw)
            claim.min_kw, claim.discharge_kw = 0.0, min(point.rating_kw, needs.discharge_kw)
            claim.room_kwh = max(0.0, terms.window.max_pct - self.soc_pct) * kwh_in
            claim.stock_kwh = max(0.0, self.soc_pct - terms.window.min_pct) * kwh_out
        elif short_pct <= 0:
            claim.flexible = False
        return claim

    def _is_steered(self, needs: Needs) -> bool:
        return needs.discharge_kw > 0 and None not in (self.soc_pct, needs.target_pct)

    def _checked(self, needs: Needs, now_s: float) -> Needs:
        """With the target worked out if it is not given, or else with nothing if it is nonsense."""
        ranges = (
            (needs.target_pct, 0, 100),
            (needs.energy_kwh, -2000, 2000),
            (needs.battery_kwh, 1, 2000),
            (needs.charge_kw, 0, 5000),
            (needs.discharge_kw, 0, 5000),
        )
        if any(value is not None and within(value, *ends) is None for value, *ends in ranges):
            self.blame("passes on needs that no car has", now_s)
            return Needs(self.name, needs.session)
        if needs.target_pct is None and needs.energy_kwh is not None and self.soc_pct is not None:
            battery_kwh = needs.battery_kwh or self._terms.battery_kwh
            target_pct = min(100.0, self.soc_pct + 100 * needs.energy_kwh / battery_kwh)
            return replace(needs, target_pct=target_pct)
        return needs

    def _measure(self, power_kw: float, now_s: float) -> None:
        point, command = self._point, self.command
        self.power_kw = within(power_kw, -2 * point.rating_kw, 2 * point.rating_kw)
        if self.power_kw is None:
            self.blame(f"reports {power_kw:g} kW", now_s)
            return
        self._measured_at_s = now_s
        if not command:
            return
        asked_kw = *self._recent_kw, *self._earlier_kw
        self._recent_kw, self._earlier_kw = (command.power_kw, command.power_kw), self._recent_kw
        if power_kw < min(asked_kw) - self._tolerance_kw:
            self.blame("ignores its profile", now_s)
        elif power_kw <= max(asked_kw) + self._tolerance_kw:
            if -power_kw > self._takes_kw - self._tolerance_kw:
                self._takes_kw = math.inf
        elif max(asked_kw) > 0 or power_kw > self._tolerance_kw:
            self.blame("ignores its profile", now_s)
        else:  # A car may take less than it is offered. It keeps a margin, so that a rise shows.
            self._takes_kw = -power_kw + 2 * self._tolerance_kw

    def _reckon(self, now_s: float) -> None:
        """Follow the energy between reports. Only what was measured counts towards a promise."""
        hours, self._reckoned_at_s = (now_s - self._reckoned_at_s) / 3600, now_s
        command, drawn_kw = self.command, max(0.0, -(self.power_kw or 0.0))
        if command:
            drawn_kw = min(drawn_kw, max(0.0, -command.power_kw))
        self._taken_kwh += drawn_kw * hours
        if self.soc_pct is not None and command and command.exact:
            efficiency = self._terms.efficiency ** (-1 if command.power_kw > 0 else 1)
            self.soc_pct -= 100 * command.power_kw * hours * efficiency / self.battery_kwh
