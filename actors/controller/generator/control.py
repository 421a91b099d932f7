"""Decides a generator's output from an order, its fleet's dispatch or its own control law."""

import math
from typing import Literal
from zoneinfo import ZoneInfo

from actors.controller.battery.write_monitor import WriteMonitor
from actors.controller.dated_awards import DatedAwards
from actors.controller.following import GeneratorFollowing
from actors.controller.generator.bidding import GeneratorBidding
from actors.controller.generator.plan_following import GeneratorPlan
from actors.controller.generator.reserve import GeneratorReserve
from actors.controller.generator.run_times import RunTimes
from actors.controller.unit_control import UnitControl, UnitControlSettings, failing
from gridring.control.authority import ActiveOrder, Decision
from gridring.control.bidder import Bidder, BidderSettings
from gridring.control.fleet_timing import FleetTiming
from gridring.control.masters import Masters
from gridring.control.volt_var import VoltVar, VoltVarLaw
from gridring.core.actor import AlarmCondition, Host
from gridring.core.bid import Bid
from gridring.core.bid_curve import ORDERS
from gridring.core.caps import UNCAPPED_KW
from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.engine import STAY_ON_SHARE, Engine
from gridring.core.messages.autopilot import UnitReport
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import OutputShare, PriceShare, Share
from gridring.core.messages.links import Capability, Signal, Telemetry
from gridring.core.messages.unit import Authority, PcsState, Reading, SetpointOutcome
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.quantities import clamp
from gridring.core.storage import FUEL
from gridring.core.unit_schedule import Timetable, step_at
from gridring.markets.catalogue import GeneratorService
from gridring.markets.law import Memory, Unit

_NEVER = Reading(-math.inf)
_ON_THE_PLAN = "on the plan"
_SHORT = 0.02
"""The fraction of the rating by which the output may miss an order or plan without an alarm."""
_LASTING_S = 2.0


class GeneratorSettings(UnitControlSettings, frozen=True, kw_only=True):
    engine: Engine
    rating_kva: float
    start_s: float
    ramp_kw_per_s: float
    min_up_s: float
    min_down_s: float
    law: Literal["own-load", "full", "plan"]
    volt_var: VoltVar | None
    metered: bool
    masters: tuple[str, ...]
    timing: FleetTiming
    bidder_settings: BidderSettings | None = None
    fuel_per_kwh: float = 0.0
    award_kw: float = 0.0
    """The reserve capacity sold for times that have no market award of their own."""
    service: GeneratorService | None = None
    timezone: str = "UTC"

    def build(self, host: Host, timeout_s: float) -> UnitControl:
        return GeneratorControl(host, self)


class GeneratorControl(UnitControl):
    kind = "generator"
    masters: Masters[OutputShare] | Masters[PriceShare]

    def __init__(self, host: Host, settings: GeneratorSettings) -> None:
        self.warning: str | None = None
        self.complaint: str | None = None
        self.veto: str | None = None
        self.timetable: Timetable = ()
        self._plan = GeneratorPlan(host, settings.engine.min_kw, settings.start_s)
        self._host = host
        self._settings = settings
        self._engine = settings.engine
        self._timeout_s = settings.timing.timeout_s
        self.masters = Masters(host, settings.masters, settings.timing, OutputShare)
        self._bidding: GeneratorBidding | None = None
        if bidder_settings := settings.bidder_settings:
            self.bidder = Bidder(host, bidder_settings)
            self._bidding = GeneratorBidding(
                self.bidder,
                settings.engine,
                settings.ramp_kw_per_s,
                settings.fuel_per_kwh,
                settings.award_kw,
            )
            self.masters = (
                self._bidding.bidder.masters if bidder_settings.is_priced else self.masters
            )
        self._is_led = bool(settings.masters or (bidder_settings and bidder_settings.is_priced))
        self._run_times = RunTimes(settings.min_up_s, settings.min_down_s)
        self._following = GeneratorFollowing(
            settings.engine, settings.start_s, settings.ramp_kw_per_s
        )
        self._reserve: GeneratorReserve | None = None
        self._unit = Unit(0.0, ZoneInfo(settings.timezone), settings.engine.power_kw, FUEL)
        if settings.award_kw or settings.service:
            self._reserve = GeneratorReserve(settings.award_kw)
        if settings.service:
            self.awarded = DatedAwards(host, settings.service, self._unit, None)
        self._memory: Memory = {}
        self._reach = WriteMonitor(self._timeout_s)
        self._shortfall: OrderObstacle | None = None
        self._volt_var: VoltVarLaw | None = None
        if settings.volt_var:
            self._volt_var = VoltVarLaw(settings.volt_var, settings.rating_kva)
        self._load = self._grid = self._voltage = _NEVER
        self._pcs = PcsState(-math.inf)
        self._asked = Decision(0.0, -math.inf, Authority.NO_DATA, "")
        self._found_kw: float | None = None
        # Wait for the first share, which might undo a start or stop by the generator's own law.
        self._waits_until_s = host.now_s
        if self._is_led or settings.law == "plan":
            self._waits_until_s += settings.timing.share_life_s
        self._offer_due = self._yields_to_a_cap = False
        self._limits = self._limits_kw()

    @property
    def memory(self) -> Memory:
        if not self._reserve:
            return self._run_times.memory
        if (memory := self._run_times.memory | self._reserve.memory) != self._memory:
            self._memory = memory
        return self._memory

    def restore(self, memory: Memory) -> None:
        self._run_times.restore(memory, self._host.now_s, self._host.utc_s)
        if self._reserve:
            self._reserve.restore(memory)

    def hear(self, sender: str, message: Message) -> bool:
        if self._bidding and self._bidding.bidder.takes(sender):
            if isinstance(message, Reading):
                self._hear_meter(message)
            return self._bidding.bidder.hear(sender, message)
        if isinstance(message, Share):
            changed = self.masters.hear(sender, message)
            self._offer_due |= changed and not isinstance(message, OutputShare)
            return changed
        if isinstance(message, Signal):
            return self._plan.hear(message)
        assert isinstance(message, Reading | PcsState)
        if message.taken_at_s > self._host.now_s:
            return False
        due = self._hear_meter(message) if isinstance(message, Reading) else self._hear_pcs(message)
        self._offer_due |= due
        if self._bidding:
            self._bidding.bidder.is_due |= due
        return due

    def prepare(self, stopped: bool) -> bool:
        if self.bidder and (self._yields_to_a_cap or self.bidder.site_cap.export_kw < UNCAPPED_KW):
            cleared = self.bidder.cleared()
            is_stopping = self._yields_to_a_cap and not self._asked.power_kw
            self._yields_to_a_cap = is_stopping or bool(cleared and cleared[1].price <= -ORDERS)
        self._limits, self._shortfall = self._limits_kw(), None
        if self._reserve and (service := self._settings.service):
            self._reserve.award_kw = service.awarded_kw(self._unit, self._host.utc_s)
            if self._bidding:
                self._bidding.award_kw = self._reserve.award_kw
        return self._is_fresh(self._pcs)

    def builds_on(self, order: ActiveOrder) -> bool:
        """Return whether the order adds to the baseline output, as a reserve activation does."""
        return self._reserve is not None and order.is_shared

    def own_law(self, ordered_kw: float | None) -> Decision | None:
        settings, expires_at_s = self._settings, self._expires_at_s
        if self._reserve and ordered_kw is not None:
            power_kw = self._reserve.called_kw(ordered_kw)
            power_kw = max(power_kw, self._engine.min_kw) if ordered_kw else power_kw
            return Decision(power_kw, expires_at_s, Authority.DISPATCH, "delivering its reserve")
        if self._reserve:
            self._reserve.stand_down()
        if self._host.now_s < self._waits_until_s:
            return Decision(self._found_kw or 0.0, expires_at_s, Authority.LAW, "awaiting a share")
        alone = ", as it has no link to a coordinator or ring peer" if self._is_led else ""
        if settings.law == "plan":
            alone = ", as no plan covers this time"
        if settings.law == "full":
            return Decision(
                self._engine.power_kw, expires_at_s, Authority.LAW, f"at full power{alone}"
            )
        if not settings.metered:
            return Decision(0.0, expires_at_s, Authority.LAW, f"no load of its own{alone}")
        if self._load.demand_kw is None or not self._is_fresh(self._load):
            return None
        expires_at_s = min(expires_at_s, self._load.taken_at_s + self._timeout_s)
        reason = f"serving its own load{alone}"
        return Decision(self._load.demand_kw, expires_at_s, Authority.LAW, reason)

    def fleet_share(self, own: Decision | None) -> Decision | None:
        if own and own.authority is Authority.DISPATCH:
            return own
        if self.timetable and (planned_kw := self._plan.power_kw(self.timetable)) is not None:
            return Decision(planned_kw, self._expires_at_s, Authority.MASTER, _ON_THE_PLAN)
        if self._bidding and self._bidding.bidder.bidder_settings.is_priced:
            is_new = self._asked.expires_at_s == -math.inf
            is_on = (
                self._engine.is_producing(self._pcs.power_kw or 0.0)
                if is_new
                else self._asked.power_kw > 0
            )
            return self._bidding.share(own, is_on, self._expires_at_s)
        if share := self.masters.share():
            self._waits_until_s = -math.inf
            expires_at_s = min(self._expires_at_s, self.masters.setpoint_expires_at_s())
            reason = f"from {self.masters.source_master}"
            return Decision(share.power_kw, expires_at_s, Authority.MASTER, reason)
        return own

    def as_ordered(self, power_kw: float) -> Decision:
        return Decision(power_kw, self._expires_at_s, Authority.DISPATCH, "as ordered")

    def within_limits(self, wanted: Decision) -> Decision:
        allowed = wanted
        if wanted.authority is not Authority.DISPATCH:
            self._keep_reserve()
        if self._bidding and (baseline_kw := self._baseline_kw) is not None:
            allowed = self._bidding.as_response(wanted, baseline_kw)
        elif self._bidding:
            load_kw = (self._load.demand_kw or 0.0) if self._is_fresh(self._load) else 0.0
            requested_kw = self._possible_kw(wanted.power_kw)
            allowed = self._bidding.within_connection(wanted, requested_kw, load_kw)
        decision = self._limited(allowed, *self._limits)
        self._shortfall = self._short_of(wanted, decision)
        return decision

    def _keep_reserve(self) -> None:
        if (
            self._reserve
            and self._reserve.award_kw
            and not (self.bidder and self.bidder.is_islanded)
        ):
            lowest_kw, highest_kw, _ = self._limits
            free_kw = highest_kw - self._reserve.award_kw
            free_kw = free_kw if free_kw >= self._engine.min_kw else lowest_kw
            if highest_kw:
                self._limits = lowest_kw, free_kw, "the rest is kept for its reserve"

    @property
    def _baseline_kw(self) -> float | None:
        return self._reserve.baseline_kw if self._reserve else None

    def settle(self, decision: Decision | None, order: ActiveOrder | None, stopped: bool) -> None:
        lowest_kw, highest_kw, _ = self._limits
        if stopped or decision is None:
            self._asked = Decision(0.0, math.inf if stopped else -math.inf, Authority.STOP, "")
            self._shortfall = None
        else:
            self._asked = decision
        if self._bidding and self._bidding.bidder.is_due:
            self._make_offer(self._bidding, decision is not None, stopped)
        if stopped or order:
            # The fleet counts only the baseline, so that the reserve goes to the grid.
            counted_kw = None if stopped else self._baseline_kw
            lowest_kw = highest_kw = self._asked.power_kw if counted_kw is None else counted_kw
        if self._offer_due and self._settings.masters:
            self._offer_due = False
            self.masters.offer(self._bid(lowest_kw, highest_kw))

    def _make_offer(self, bidding: GeneratorBidding, has_decided: bool, stopped: bool) -> None:
        """Send the fleet the bid that fits the generator's state, or an empty one with no data."""
        if has_decided and not stopped and self._baseline_kw is not None:
            bidding.offer_response(self._baseline_kw, self._pcs)
        elif self._is_fresh(self._pcs) and (
            has_decided or bidding.bidder.bidder_settings.is_priced
        ):
            lowest_kw, highest_kw = (0.0, 0.0) if stopped else self._limits[:2]
            bidding.offer(self._bid(lowest_kw, highest_kw), self._asked.power_kw)
        else:
            bidding.bidder.offer()

    @property
    def _expires_at_s(self) -> float:
        return self._pcs.taken_at_s + self._timeout_s

    def _short_of(self, wanted: Decision, decision: Decision) -> OrderObstacle | None:
        """Return why the output falls short of a dispatch order or schedule, or None."""
        is_owed = wanted.authority is Authority.DISPATCH or wanted.reason == _ON_THE_PLAN
        if (
            not is_owed
            or abs(decision.power_kw - wanted.power_kw) <= _SHORT * self._engine.power_kw
        ):
            return None
        if decision.authority is Authority.LIMITS:
            return OrderObstacle(OrderStatus.LIMITED, decision.reason)
        return OrderObstacle(
            OrderStatus.CLAMPED, f"it must be off, or deliver {self._engine.min_kw:g} kW or more"
        )

    def troubles(self) -> dict[str, AlarmCondition]:
        found = self._bidding.bidder.troubles() if self._bidding else {}
        if self._reach.warning:
            found["setpoints"] = AlarmCondition(self._reach.warning, "critical")
        most_kw = min(self._pcs.max_discharge_kw, self.cap.export_kw)
        if self._reserve and most_kw < self._reserve.award_kw:
            text = f"it can deliver only {most_kw:g} kW, which is less than its reserve"
            found["service"] = AlarmCondition(text, "critical", _LASTING_S)
        if self.timetable:
            found |= self._plan.troubles(self.timetable)
        if self._shortfall and self._shortfall.order_status is OrderStatus.LIMITED:
            text = f"it is held at {self._asked.power_kw:g} kW: {self._shortfall.why}"
            found["limit"] = AlarmCondition(text, "critical", _LASTING_S)
        return found

    def obstacle(self) -> OrderObstacle | None:
        return failing(self._reach.warning or self.complaint, self._pcs) or self._shortfall

    def telemetry(self, authority: Authority, order: DispatchOrder | None) -> Telemetry:
        pcs = self._pcs
        reading = Reading(pcs.taken_at_s, power_kw=pcs.power_kw, reactive_kvar=pcs.reactive_kvar)
        fresh = reading if self._is_fresh(pcs) else None
        return Telemetry(self._host.now_s, self._host.utc_s, authority, fresh, None, order, ())

    def ability(self) -> Capability | None:
        if not self._is_fresh(self._pcs):
            return None
        most_kw = 0.0 if self._reach.warning else self._limits_kw()[1]
        step = step_at(self.timetable, self._host.utc_s)
        base_kw, regulation_kw = (step.base_kw, step.regulation_kw) if step else (0.0, 0.0)
        up_kw = regulation_kw + (self._reserve.award_kw if self._reserve else 0.0)
        return Capability(
            most_kw, 0.0, base_kw, clamp(most_kw - base_kw, 0.0, up_kw), regulation_kw
        )

    @property
    def available_kw(self) -> float:
        is_able = self._is_fresh(self._pcs) and not self._run_times.must_rest(self._host.now_s)
        return self._pcs.max_discharge_kw if is_able and not self._reach.warning else 0.0

    @property
    def claimed_kw(self) -> float | None:
        present_kw, asked_kw = self._pcs.power_kw or 0.0, self._asked.power_kw
        if not (asked_kw and self._is_fresh(self._pcs) and self._engine.is_producing(present_kw)):
            return None
        return max(present_kw, asked_kw + (self._reserve.award_kw if self._reserve else 0.0))

    def terms(self) -> tuple[float | None, float | None]:
        step = step_at(self.timetable, self._host.utc_s)
        return step.base_kw if step else None, self._plan.signal

    def report(self) -> UnitReport:
        power_kw = self._pcs.power_kw if self._is_fresh(self._pcs) else None
        return UnitReport(taken_at_s=self._host.now_s, power_kw=power_kw)

    def missing(self) -> str:
        return "load" if self._is_fresh(self._pcs) else "output"

    def _is_fresh(self, data: Reading | PcsState) -> bool:
        return self._host.now_s < data.taken_at_s + self._timeout_s

    def _hear_meter(self, reading: Reading) -> bool:
        at_s = reading.taken_at_s
        if reading.import_kw is not None and at_s > self._grid.taken_at_s:
            self._grid = reading
        if self._volt_var and reading.voltage_v is not None and at_s > self._voltage.taken_at_s:
            elapsed_s = min(at_s - self._voltage.taken_at_s, self._settings.timing.poll_s)
            self._volt_var.observe(reading.voltage_v, elapsed_s)
            self._voltage = reading
        if reading.demand_kw is None or at_s <= self._load.taken_at_s:
            return False
        self._load = reading
        return True

    def _hear_pcs(self, state: PcsState) -> bool:
        if state.power_kw is None or state.taken_at_s <= self._pcs.taken_at_s:
            return False
        now_s, producing = self._host.now_s, self._engine.is_producing(state.power_kw)
        if self._found_kw is None:
            self._found_kw = max(state.power_kw, self._engine.min_kw) if producing else 0.0
            if self._volt_var:
                self._volt_var.reactive_kvar = state.reactive_kvar or 0.0
        self._pcs = state
        self._run_times.observe(producing, now_s, self._host.utc_s)
        if self._reserve:
            self._reserve.observe(state.power_kw, now_s)
        is_asked = now_s < self._asked.expires_at_s and state.outcome is not SetpointOutcome.SHADOW
        is_wanted = is_asked and self._asked.power_kw > 0
        self._run_times.expect(self._host.utc_s + self._settings.start_s if is_wanted else None)
        self._reach.observe(state, is_asked)
        is_steered = not (self._reach.warning or (self.bidder and self.bidder.is_forming))
        asked_kw = self._asked.power_kw if is_asked and is_steered else None
        self._following.observe(asked_kw, state.power_kw, now_s)
        self.complaint = self._following.warning
        # Normally the next load reading prompts the decision.
        return now_s - self._load.taken_at_s > 1.5 * self._settings.timing.poll_s

    def _limits_kw(self) -> tuple[float, float, str]:
        """Return the lowest and highest allowed setpoints, and the reason for the highest."""
        engine, now_s, most_kw = self._engine, self._host.now_s, self._pcs.max_discharge_kw
        if not self._is_fresh(self._pcs) or most_kw < engine.min_kw:
            return 0.0, 0.0, "the generator is not available"
        if self.cap.export_kw < engine.min_kw:  # A cap outranks the minimum up time.
            return 0.0, 0.0, self.cap.reason(most_kw)
        if self._run_times.must_rest(now_s):
            return 0.0, 0.0, "its minimum down time has not passed"
        must_run = self._run_times.must_run(now_s) and not self._yields_to_a_cap
        lowest_kw = engine.min_kw if must_run else 0.0
        if self.cap.export_kw < most_kw:
            return lowest_kw, self.cap.export_kw, self.cap.reason(most_kw)
        return lowest_kw, most_kw, f"the generator allows only {most_kw:g} kW"

    def _possible_kw(self, asked_kw: float) -> float:
        min_kw = self._engine.min_kw
        threshold_kw = min_kw * (STAY_ON_SHARE if self._asked.power_kw else 1 - 1e-6)
        return clamp(asked_kw, min_kw, self._engine.power_kw) * (asked_kw >= threshold_kw)

    def _limited(self, wanted: Decision, lowest_kw: float, highest_kw: float, why: str) -> Decision:
        authority, reason = wanted.authority, wanted.reason
        possible_kw = self._possible_kw(wanted.power_kw)
        if authority is Authority.MASTER:
            possible_kw = self._following.probe_kw(possible_kw)
        power_kw = clamp(possible_kw, lowest_kw, highest_kw)
        if power_kw != possible_kw:
            authority = Authority.LIMITS
            reason = why if power_kw < possible_kw else "its minimum up time has not passed"
        reactive_kvar = self._reactive_kvar(power_kw)
        return Decision(power_kw + 0.0, wanted.expires_at_s, authority, reason, reactive_kvar)

    def _reactive_kvar(self, power_kw: float) -> float:
        if not self._volt_var:
            return 0.0
        present_kw = self._pcs.power_kw or 0.0
        blind = self._voltage is not _NEVER and not self._is_fresh(self._voltage)
        if blind or not self._engine.is_producing(present_kw):
            self._volt_var.reactive_kvar = 0.0
        reactive_kvar = self._volt_var.limit(max(power_kw, present_kw))
        return reactive_kvar if self._is_fresh(self._voltage) else 0.0

    def _bid(self, lowest_kw: float, highest_kw: float) -> Bid:
        following, fresh = self._following, self._is_fresh
        if fresh(self._pcs):
            highest_kw = max(min(highest_kw, following.ceiling_kw), following.floor_kw)
            lowest_kw = min(max(lowest_kw, following.floor_kw), highest_kw)
            if self._reach.warning:
                present_kw = self._pcs.power_kw or 0.0
                lowest_kw = highest_kw = present_kw * self._engine.is_producing(present_kw)
        return Bid(
            self._load.demand_kw if fresh(self._load) else None,
            self._pcs.power_kw if fresh(self._pcs) else None,
            lowest_kw,
            highest_kw,
            self._asked.power_kw > 0,
            self._grid.import_kw if fresh(self._grid) else None,
            shadow=self._pcs.outcome is SetpointOutcome.SHADOW,
        )
