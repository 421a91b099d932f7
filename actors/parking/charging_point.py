"""The state of one charging point and its car, and whether the charger can be trusted."""

import math

from msgspec import Struct
from msgspec.structs import replace

from actors.parking.charge_acceptance import ChargeAcceptance
from actors.parking.command_tracker import CommandTracker
from gridring.core.chargers import (
    IGNORES,
    REFUSES,
    REFUSES_DEFAULT,
    CarNeeds,
    ChargerCommand,
    ChargerReport,
    ChargerTraits,
    ChargingPointSettings,
)
from gridring.core.quantities import within
from gridring.core.rate_limit import TokenBucket
from gridring.dispatch.v2g.charging_need import Amps, ChargingNeed
from gridring.dispatch.v2g.droop import SocWindow

_PARDON_S = 300.0
"""How long a faulty charger is left out of dispatch before it is tried again."""
_MISSED_REPORTS = 3
_COARSE_S = 150.0
"""The time that a charger with only a coarse energy register may need to report its first power."""
_SETTLES_S = 8.0
"""How long after a charger's response time its reported power may still reflect an old command."""
_TOLERANCE = 0.08
"""The fraction of the rating by which a charger's power may miss its command."""
_OVERSHOOT_PCT = 0.1
"""How far past its target SoC a car is charged, so that it really reaches the target."""
_LEAST_KW = 0.1
_MORE_KWH = 1.0
_TAPER = ((70.0, 0.3), (80.0, 1.0), (90.0, 2.6))
"""The charging taper: pairs of an SoC and the fraction by which charging takes longer above it."""
_SLOWEST_DISCHARGE_S = 10.0
"""A charger that needs longer than this between charging profiles gets only caps, not setpoints."""
_RISES, _RISE_EVERY_S = 4, 3600.0
"""A token bucket (size, refill time) that limits raises of a car's power cap under scarcity."""


class ChargingDefaults(Struct, frozen=True, kw_only=True):
    """Settings for a parking area's cars. The last three apply if a car does not report its own."""

    window: SocWindow
    efficiency: float
    report_s: float
    battery_kwh: float
    energy_kwh: float
    stay_h: float


class CarVisit(Struct):
    """A car's charging session. Saved to disk, as a car states its needs only once."""

    needs: CarNeeds
    arrived_utc_s: float
    taken_kwh: float = 0.0
    phases: int | None = None
    cap_kw: float | None = None
    """The latest power cap for normal charging, not counting commands for frequency support."""


class ChargingPoint:
    def __init__(self, name: str, point: ChargingPointSettings, terms: ChargingDefaults) -> None:
        self.name, self.point = name, point
        self.online = False
        self.traits = ChargerTraits(name)
        self.rises = TokenBucket(_RISES, most_debt=_RISES)
        self._terms = terms
        self._tolerance_kw = _TOLERANCE * point.rating_kw
        self._trouble, self._troubled_at_s = "", -math.inf
        self.visit = None

    @property
    def visit(self) -> CarVisit | None:
        return self._visit

    @visit.setter
    def visit(self, visit: CarVisit | None) -> None:
        self._visit = visit
        self.power_kw: float | None = None
        self.power_span_s = 0.0
        """The period over which `power_kw` is averaged."""
        self.soc_pct: float | None = None
        self.measured_at_s = self._reckoned_at_s = -math.inf
        self.commands = CommandTracker(self.point, visit.cap_kw if visit else None)
        self.acceptance = ChargeAcceptance(self.point, visit.phases if visit else None)
        self._resting = False

    @property
    def command(self) -> ChargerCommand | None:
        return self.commands.latest

    @property
    def commanded_at_s(self) -> float:
        return self.commands.given_at_s

    @property
    def battery_kwh(self) -> float:
        needs = self.visit.needs if self.visit else None
        return (needs and needs.battery_kwh) or self._terms.battery_kwh

    @property
    def amps_per_kw(self) -> Amps:
        return self.point.amps_per_kw(self.acceptance.phases)

    @property
    def is_steered(self) -> bool:
        """Whether the charger and its car can follow a setpoint, and so can discharge."""
        needs, traits = self.visit and self.visit.needs, self.traits
        if not needs or not needs.discharge_kw or None in (self.soc_pct, needs.target_pct):
            return False
        is_too_slow = traits.setpoints == "stored" and traits.interval_s > _SLOWEST_DISCHARGE_S
        return traits.setpoints != "none" and not is_too_slow

    def trouble(self, now_s: float) -> str | None:
        """Return the fault that keeps the charging point out of dispatch, or None."""
        if not self.online:
            return "is offline"
        still_refuses = (
            self._trouble.startswith(REFUSES) and self.command and not self.commands.is_taken
        )
        if now_s - self._troubled_at_s < _PARDON_S or still_refuses:
            return self._trouble
        if self.traits.fault:
            return self.traits.fault
        patience_s = _MISSED_REPORTS * max(self._terms.report_s, self.traits.report_s)
        patience_s += _COARSE_S if self.power_kw is None and self.traits.confirms else 0.0
        if self.visit and now_s - self.measured_at_s > patience_s and not self.acceptance.is_still:
            return "reports no power"
        return None

    def is_disobedient(self, now_s: float) -> bool:
        """Return whether the charger is online but refuses or ignores its commands."""
        return (self.trouble(now_s) or "").startswith((REFUSES, IGNORES))

    def blame(self, what: str, now_s: float) -> None:
        """Record a fault. A refused or ignored command takes priority over other faults."""
        if what.startswith((REFUSES, IGNORES)) or not self.is_disobedient(now_s):
            self._trouble, self._troubled_at_s = what, now_s

    def confirm(self, command: ChargerCommand, now_s: float) -> None:
        self.commands.confirm(command, now_s)
        if self._trouble.startswith(REFUSES):
            self._trouble, self._troubled_at_s = "", -math.inf

    def wake(self, now_s: float) -> None:
        """Discard conclusions drawn about the car and charger during a grid outage."""
        self.acceptance.wake()
        self.commands.forget_history(now_s)
        if self._trouble == IGNORES:
            self._troubled_at_s = -math.inf

    def meet(self, traits: ChargerTraits, now_s: float) -> None:
        self._come_online(now_s)
        if traits.has_default and self._trouble.startswith(REFUSES_DEFAULT):
            self._troubled_at_s = -math.inf
        self.traits = traits

    def hear(self, event: ChargerReport | CarNeeds, now_s: float, utc_s: float) -> bool:
        """Record a charger's report or a car's needs. Return whether to save the session."""
        before = self.visit
        self._come_online(now_s)
        if event.session != (before and before.needs.session):
            self.visit = (
                CarVisit(CarNeeds(self.name, event.session), utc_s) if event.session else None
            )
            self.measured_at_s = self._reckoned_at_s = now_s
        if not (visit := self.visit):
            return before is not None
        self._reckon(now_s)
        if event.soc_pct is not None:
            self.soc_pct = within(event.soc_pct, 0, 100)
            if self.soc_pct is None:
                self.blame(f"reports a SoC of {event.soc_pct:g} %", now_s)
        if isinstance(event, CarNeeds):
            visit.needs, visit.taken_kwh = self._checked(event, now_s), 0.0
            return True
        self.acceptance.hear(event)
        if event.power_kw is not None:
            self._measure(event, event.power_kw, now_s)
        phases, visit.phases = visit.phases, self.acceptance.phases
        return visit is not before or visit.phases != phases

    def order(
        self, power_kw: float, life_s: int, now_s: float, *, exact: bool | None = None
    ) -> ChargerCommand:
        """Record and return a charger command (a setpoint or power cap) that gives `power_kw`."""
        assert self.visit
        exact = self.is_steered if exact is None else exact
        if self.command and self.command.exact and not exact:
            self.acceptance.takes_kw = math.inf  # Relearn, as a setpoint hides any rise.
        cap_kw = min(-power_kw / self.acceptance.share, self.point.rating_kw)
        power_kw = round(power_kw if exact else -cap_kw, 3) + 0.0
        command = ChargerCommand(self.visit.needs.session, power_kw, life_s, exact)
        self.commands.give(command, now_s, is_taken=not self.traits.confirms)
        self.acceptance.offer(0.0 if exact else cap_kw, now_s)
        return command

    def uncontrolled_kw(self, now_s: float) -> float:
        """Return the power to set aside for a charger that is offline or disobeys commands."""
        if not self.online:
            return max(self.point.ordinary_kw, self.commands.most_kw(now_s))
        if not self.visit or not self.is_disobedient(now_s):
            return 0.0
        drawn_kw = self.point.rating_kw if self.power_kw is None else -self.power_kw
        return max(self.point.ordinary_kw, self.commands.most_kw(now_s), drawn_kw)

    def claim(self, now_s: float, utc_s: float, blind_s: float, giving: bool) -> ChargingNeed:
        """Return the car's charging need. `giving` is True during upward frequency support."""
        assert self.visit
        self._reckon(now_s)
        needs, terms, point, acceptance = self.visit.needs, self._terms, self.point, self.acceptance
        leaves_utc_s = needs.departure_utc_s or self.visit.arrived_utc_s + 3600 * terms.stay_h
        share, ceiling_kw = acceptance.share, self.traits.ceiling_kw
        whole_kw = share * (
            point.rating_kw if ceiling_kw is None else min(point.rating_kw, ceiling_kw)
        )
        floor_kw = min(share * point.ac_floor_kw, whole_kw)
        # A car's phases are unknown until it draws, and its stated power may be for one phase.
        stated_kw = needs.charge_kw or math.inf
        is_doubtful = acceptance.phases is None and stated_kw <= 1.15 * whole_kw / point.ac_phases
        wanted_kw = min(whole_kw, math.inf if is_doubtful else stated_kw, acceptance.needed_kw)
        takes_kw = min(acceptance.takes_kw, stated_kw)
        asked_kwh = terms.energy_kwh if needs.energy_kwh is None else needs.energy_kwh
        need_kwh = asked_kwh / terms.efficiency - self.visit.taken_kwh
        if needs.energy_kwh is None:  # Assume that the car needs more until it stops by itself.
            need_kwh = max(need_kwh, _MORE_KWH)
        min_kw = floor_kw if acceptance.has_floor or self.traits.is_ac else 0.0
        claim = ChargingNeed(
            need_kwh=need_kwh,
            left_h=(leaves_utc_s - utc_s) / 3600,
            charge_kw=max(min(whole_kw, takes_kw), _LEAST_KW),
            wanted_kw=max(wanted_kw, min_kw),
            min_kw=min_kw,
            charging=bool(self.command and self.command.power_kw < 0),
            flexible=not self.trouble(now_s),
            takes_kw=takes_kw,
            whole_kw=whole_kw,
            amps_per_kw=self.amps_per_kw,
            offered_kw=None if self.visit.cap_kw is None else share * self.visit.cap_kw,
            may_rise=self.rises.has_one(now_s, _RISE_EVERY_S),
        )
        short_pct = self._add_soc(claim)
        acceptance.is_short = needs.energy_kwh is not None or short_pct is not None
        acceptance.is_short &= claim.need_kwh > _MORE_KWH
        if short_pct is not None and self.is_steered:
            self._add_setpoints(claim, short_pct, floor_kw, blind_s, giving)
        elif is_doubtful or acceptance.may_be_single_phase or (short_pct or 1) <= 0:
            claim.flexible = False
        if acceptance.is_still and not (self.is_steered and self._resting):
            claim.takes_kw, claim.flexible = 0.0, False
            if acceptance.is_idle(now_s):
                claim.wanted_kw, claim.min_kw, claim.is_idle = floor_kw, floor_kw, True
        is_served = claim.need_kwh <= 0 and needs.energy_kwh is not None
        if not is_served and acceptance.is_on_trial(now_s):  # Treat it as having no time to spare.
            claim.wanted_kw = claim.min_kw = claim.charge_kw = max(floor_kw, _LEAST_KW)
            claim.need_kwh, claim.left_h, claim.slow_h = claim.charge_kw, 1.0, 0.0
            claim.is_idle = claim.flexible = False
        return claim

    def spend_a_rise(self, now_s: float) -> None:
        self.rises.spend(now_s, _RISE_EVERY_S)

    def _add_soc(self, claim: ChargingNeed) -> float | None:
        """Fill in the energy and time that the car needs. Return its SoC shortfall, if known."""
        assert self.visit
        soc_pct, target_pct = self.soc_pct, self.visit.needs.target_pct
        if soc_pct is None or target_pct is None:
            return None
        kwh_in, kwh_out = self._kwh_per_pct()
        short_pct = target_pct - soc_pct
        claim.need_kwh = short_pct * (kwh_in if short_pct > 0 else kwh_out)
        for from_pct, longer in _TAPER if target_pct > _TAPER[0][0] else ():
            above_pct = max(0.0, target_pct - max(soc_pct, from_pct))
            claim.slow_h += longer * above_pct * kwh_in / claim.charge_kw
        return short_pct

    def _add_setpoints(
        self, claim: ChargingNeed, short_pct: float, floor_kw: float, blind_s: float, giving: bool
    ) -> None:
        """Add to `claim` the charge and discharge limits of a car that follows setpoints."""
        assert self.visit and self.soc_pct is not None
        window, (kwh_in, kwh_out) = self._terms.window, self._kwh_per_pct()
        is_exact = bool(self.command and self.command.exact)
        self._resting = short_pct <= 0 or (giving and self._resting)
        if self._resting:
            goes_on = (
                not (is_exact or self.acceptance.is_still) and (self.power_kw or 0) < -_LEAST_KW
            )
            if not goes_on:
                claim.takes_kw, claim.wanted_kw, claim.is_idle = 0.0, floor_kw, True
        elif is_exact:
            claim.takes_kw = min(
                claim.takes_kw, (short_pct + _OVERSHOOT_PCT) * kwh_in * 3600 / blind_s
            )
        # A stored or slow setpoint is held for longer, so count on less of the car's energy.
        held = 1.0 if self.traits.setpoints == "dynamic" and not self.traits.pace_s else 3.0
        claim.discharge_kw = min(self.point.rating_kw, self.visit.needs.discharge_kw)
        claim.room_kwh = max(0.0, window.max_pct - self.soc_pct) * kwh_in / held
        claim.stock_kwh = max(0.0, self.soc_pct - window.min_pct) * kwh_out / held

    def _kwh_per_pct(self) -> tuple[float, float]:
        """Return the kWh at the charger's meter per 1 % of SoC, charging and discharging."""
        kwh = self.battery_kwh / 100
        return kwh / self._terms.efficiency, kwh * self._terms.efficiency

    def _come_online(self, now_s: float) -> None:
        if not self.online:
            self.online, self.power_kw = True, None
            self.measured_at_s = self._reckoned_at_s = now_s
            self.commands.forget_history(now_s)

    def _checked(self, needs: CarNeeds, now_s: float) -> CarNeeds:
        """Return the car's needs, deriving any missing target SoC. Discard implausible needs."""
        ranges = (
            (needs.target_pct, 0, 100),
            (needs.energy_kwh, -2000, 2000),
            (needs.battery_kwh, 1, 2000),
            (needs.charge_kw, 0, 5000),
            (needs.discharge_kw, 0, 5000),
        )
        if any(value is not None and within(value, *ends) is None for value, *ends in ranges):
            self.blame("reports implausible charging needs", now_s)
            return CarNeeds(self.name, needs.session)
        if needs.target_pct is None and needs.energy_kwh is not None and self.soc_pct is not None:
            battery_kwh = needs.battery_kwh or self._terms.battery_kwh
            target_pct = min(100.0, self.soc_pct + 100 * needs.energy_kwh / battery_kwh)
            return replace(needs, target_pct=target_pct)
        return needs

    def _measure(self, report: ChargerReport, power_kw: float, now_s: float) -> None:
        rating_kw, command = self.point.rating_kw, self.command
        self.power_kw = within(power_kw, -2 * rating_kw, 2 * rating_kw)
        if self.power_kw is None:
            self.blame(f"reports {power_kw:g} kW", now_s)
            return
        self.measured_at_s, self.power_span_s = now_s, report.span_s
        asked_kw = self.commands.asked_kw(now_s - report.span_s - self.traits.pace_s - _SETTLES_S)
        if not (command and asked_kw) or self.commands.has_lapsed(now_s):
            return
        if not (self.commands.is_taken or command.exact):
            return
        (lowest_kw, highest_kw), slack_kw = asked_kw, self._tolerance_kw + report.error_kw
        if not lowest_kw - slack_kw <= power_kw <= max(highest_kw, 0.0) + slack_kw:
            self.blame(IGNORES, now_s)
        elif highest_kw < 0 and command.exact:
            self.acceptance.follow(-power_kw, report.error_kw, -highest_kw)
        elif highest_kw < 0:
            self.acceptance.measure(-power_kw, report.error_kw, -highest_kw, -lowest_kw)

    def _reckon(self, now_s: float) -> None:
        """Advance the car's estimated SoC and charged energy between its charger's reports."""
        assert self.visit
        hours, self._reckoned_at_s = (now_s - self._reckoned_at_s) / 3600, now_s
        if hours == math.inf:
            return
        command, drawn_kw = self.command, max(0.0, -(self.power_kw or 0.0))
        if command:
            drawn_kw = min(drawn_kw, max(0.0, -command.power_kw))
        self.visit.taken_kwh += drawn_kw * hours
        if self.soc_pct is not None and command and command.exact:
            efficiency = self._terms.efficiency ** (-1 if command.power_kw > 0 else 1)
            self.soc_pct -= 100 * command.power_kw * hours * efficiency / self.battery_kwh
