"""The actor that decides a unit's output, by the priorities in `control.authority`.

Without fresh measurements it sends no setpoint, and its last setpoint expires when they go stale.
"""

import math
from typing import TYPE_CHECKING

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from actors.controller.reactive_share import ReactiveRating, ReactiveShare
from actors.controller.unit_control import NO_GRID, WRONG_SIGN, UnitControlSettings
from gridring.control.authority import Decision, unless_stopped
from gridring.control.plan_distributor import unusable
from gridring.control.standing_orders import is_fresh, staleness, supersedes
from gridring.control.unit_actor import LinkSettings, UnitActor
from gridring.core.actor import AlarmCondition, Host
from gridring.core.awards import Book, during
from gridring.core.daily_windows import DAY_S
from gridring.core.dispatch_orders import DispatchOrder, in_force, ordered_kw
from gridring.core.kinds import union_of
from gridring.core.messages.autopilot import NO_PLAN, AutopilotPlan, ReportQuery, UnitReport
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import PlanAssignment, PlansHeld
from gridring.core.messages.history import AwardsSample
from gridring.core.messages.links import Capability, RemoteSetpoint
from gridring.core.messages.orders import Answer, AwardsOrder, Dispatch, Order, PlanOrder, Refusal
from gridring.core.messages.unit import (
    Authority,
    ContactState,
    ControlState,
    PcsState,
    RunPermit,
    Setpoint,
)
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.unit_schedule import Timetable, UnitSchedule, joined, upcoming
from gridring.markets.law import Memory

_SHOWN_STEPS = 48
"""The number of schedule steps on the console's timeline: half a day of quarter-hours."""
_GATHERING_S = 5.0
"""How long after a start the controller waits for data before it raises an alarm."""
_MISSED_AFTER_S = 1.0
_TIMETABLE, _AWARDS, _AUTOPILOT = "timetable", "awards", "autopilot"
_REPORTED_S = 3 * DAY_S
_WRONG_SIGN = (
    "the unit is stopped, as its meter or its output went the opposite way to its setpoint. "
    "Check the sign of the meter, of the PCS and of its setpoint, and then resume it"
)

if TYPE_CHECKING:
    AnyControl = UnitControlSettings
else:
    AnyControl = union_of("control")


class ControllerSettings(Struct, frozen=True, kw_only=True):
    pcs: str
    timeout_s: float
    range_kw: tuple[float, float]
    shared_range_kw: tuple[float, float]
    """The power range allowed for a dispatch order that addresses the unit's whole portfolio."""
    ems: str | None
    schedulers: tuple[str, ...] = ()
    """The coordinators that send the unit its schedules."""
    control: AnyControl
    gives_permits: bool = False
    """Whether the PCS actor is told when the unit may run or must stop, besides its setpoints."""
    safe_power_kw: float = 0.0
    awards: Book = ()
    """The market awards for specific dates, read from the file that the topology names."""
    linking: LinkSettings | None = None
    own_plan: UnitSchedule | None = None
    """Under the rule `price`, the unit's part of the plan that the topology names."""
    has_autopilot: bool = False
    reactive: ReactiveRating | None = None


class Controller(UnitActor):
    Settings = ControllerSettings

    def __init__(self, host: Host, settings: ControllerSettings) -> None:
        self._settings = settings
        self._control = settings.control.build(host, settings.timeout_s)
        ranges_kw = settings.range_kw, settings.shared_range_kw
        super().__init__(host, self._control.kind, *ranges_kw, settings.linking)
        bidder = self.bidder = self._control.bidder
        rating = settings.reactive
        self._reactive = ReactiveShare(rating, bidder) if rating and bidder else None
        self._bids_its_plan = bool(bidder and bidder.bidder_settings.is_priced)
        self._follower = bidder if bidder and self._bids_its_plan else self._control
        """What holds the unit's schedules. Under the rule `price`, they only shape its bids."""
        self._autopilot_plan = NO_PLAN
        self._saved_memory = self._control.memory
        self._decision = Decision(0.0, -math.inf, Authority.NO_DATA, "")
        self._gathers_until_s = host.now_s + _GATHERING_S

    def start(self) -> None:
        super().start()
        if awarded := self._control.awarded:
            before = awarded.book
            awarded.add_own(self._settings.awards)
            if awarded.book != before:
                self.save()
        if own_plan := self._settings.own_plan:
            self._follower.timetable = joined(self._follower.timetable, [own_plan], self.host.utc_s)
        self.host.every(min(1.0, self._settings.timeout_s / 2), self._tick)
        self._decide()
        self._permit()
        self._ask_for_plans()

    def receive(self, sender: str, message: Message) -> None:
        if self._reactive and type(message) is PcsState:
            self._reactive.pcs = message
        if isinstance(message, AwardsOrder):
            self._take_awards(sender, message)
        elif isinstance(message, PlanOrder):
            self._take_plan(sender, message)
        elif isinstance(message, Order):
            self.take(sender, message)
        elif isinstance(message, PlanAssignment):
            self._take_parts(sender, message)
        elif isinstance(message, RemoteSetpoint):
            self.take_remote_setpoint(sender, message)
        elif type(message) is ReportQuery:
            self.host.send(sender, self._report())
        elif type(message) is AutopilotPlan:
            self._take_autopilots(message)
        elif type(message) is ContactState:
            self.take_contacts(sender, message)
        elif self._control.hear(sender, message):
            self._decide()
        elif self._control.memory is not self._saved_memory:
            self.save()

    def state(self) -> ControlState:
        control, utc_s, bookings = self._control, self.host.utc_s, self.orders.bookings
        base_kw, signal = control.terms()
        steps = upcoming((*self._follower.timetable, *self._autopilots), utc_s, _SHOWN_STEPS)
        regulation_kw = steps[0].regulation_kw if steps else 0.0
        return ControlState(
            self.host.now_s,
            *self._ruling(),
            order_kw=ordered_kw(self.bookings if self.remote_setpoint else bookings, utc_s),
            base_kw=base_kw,
            regulation_kw=regulation_kw if self._settings.schedulers else None,
            signal=signal,
            bookings=tuple(it for it in bookings if it.end_utc_s > utc_s),
            steps=steps,
            unheard=control.masters.unheard() if control.masters else (),
            order_statuses=self.order_statuses(),
            awards=control.awarded.upcoming() if control.awarded else (),
            cap=self.cap if self.orders.caps else None,
        )

    @property
    def _autopilots(self) -> Timetable:
        return self.bidder.autopilots if self.bidder else ()

    def _report(self) -> UnitReport:
        control, day_s = self._control, self.host.utc_s // DAY_S * DAY_S
        is_ruled = self.authority in (Authority.STOP, Authority.NO_DATA, Authority.DISPATCH)
        book = control.awarded.book if control.awarded else ()
        return replace(
            control.report(),
            is_available=not (is_ruled or control.complaint),
            awards=during(book, day_s, day_s + _REPORTED_S),
            plan_id=self._autopilot_plan.id,
        )

    def _take_autopilots(self, plan: AutopilotPlan) -> None:
        is_news = supersedes(plan, self._autopilot_plan, self.host.now_s)
        if is_news and self.bidder and plan.schedule:
            self._autopilot_plan, self.bidder.autopilots = plan, (plan.schedule,)
            self.save()

    @property
    def authority(self) -> Authority:
        decision = self._decision
        return decision.authority if self.host.now_s < decision.expires_at_s else Authority.NO_DATA

    def sample(self) -> AwardsSample | None:
        return self._control.awarded.sample() if self._control.awarded else None

    def objection(self, order: Dispatch) -> str | None:
        booking = DispatchOrder(order.power_kw, order.start_utc_s, order.end_utc_s)
        why = self._control.awarded.objection(booking) if self._control.awarded else None
        return why and f"{why}. Lower it, or force it"

    def ability(self) -> Capability | None:
        ability = None if self._ruling()[0] is Authority.NO_DATA else self._control.ability()
        return ability and replace(ability, available_kw=self._control.available_kw)

    @property
    def is_islanded(self) -> bool:
        return bool((bidder := self._control.bidder) and bidder.is_islanded)

    def _ruling(self) -> tuple[Authority, str, float | None]:
        decision = self._decision
        if self.host.now_s < decision.expires_at_s:
            return decision.authority, decision.reason, decision.power_kw
        return Authority.NO_DATA, f"no fresh {self._control.missing()}, so output is safe", None

    def obey(self) -> None:
        self._decide()
        self._permit()
        self._tell_market()

    def obstacle(self) -> OrderObstacle | None:
        authority, reason, _ = self._ruling()
        if authority is Authority.NO_DATA:
            return OrderObstacle(OrderStatus.FAILING, reason)
        return self._control.obstacle()

    def remember(self) -> Memory:
        self._saved_memory = self._control.memory
        awarded = self._control.awarded
        kept = {_TIMETABLE: self._follower.timetable, _AWARDS: awarded.book if awarded else ()}
        kept[_AUTOPILOT] = self._autopilots
        return self._saved_memory | {key: it for key, it in kept.items() if it}

    def recall(self, memory: Memory) -> None:
        timetable = msgspec.convert(memory.pop(_TIMETABLE, ()), Timetable)
        autopilots = msgspec.convert(memory.pop(_AUTOPILOT, ()), Timetable)
        if self._settings.has_autopilot and self.bidder:
            self.bidder.autopilots = autopilots
        self.inherit(memory)
        self._control.restore(memory)
        if self._settings.schedulers or self._bids_its_plan:
            self._follower.timetable = timetable
        self._saved_memory = self._control.memory

    def inherit(self, memory: Memory) -> None:
        book = msgspec.convert(memory.pop(_AWARDS, ()), Book)
        if self._control.awarded:
            self._control.awarded.restore(book)

    def _tick(self) -> None:
        if self.orders.stopped_by is not None:
            self._decide()
        if "disk" in self.alarms:
            self.save()
        self.review_troubles(self._troubles())
        self._permit()
        self._tell_market()
        self._ask_for_plans()

    def _troubles(self) -> dict[str, AlarmCondition]:
        now_s, found = self.host.now_s, self.order_troubles()
        if now_s < self._decision.expires_at_s:
            found |= self._control.troubles()
        elif now_s >= self._gathers_until_s:
            found["data"] = AlarmCondition(self._ruling()[1], "critical", _MISSED_AFTER_S)
        if self._control.awarded:
            found |= self._control.awarded.troubles(self.orders.bookings)
        if self.orders.stopped_by == WRONG_SIGN:
            found["sign"] = AlarmCondition(_WRONG_SIGN, "critical")
        return found

    def _permit(self) -> None:
        settings, is_stopped = self._settings, self.orders.stopped_by is not None
        if settings.gives_permits or settings.safe_power_kw:
            # An island may have no room for a unit that runs uncontrolled.
            is_held = is_stopped or self.is_islanded
            safe_kw = 0.0 if is_held else self.cap_alone.held_kw(settings.safe_power_kw)
            is_dark = self._control.missing() == NO_GRID
            self.host.send(settings.pcs, RunPermit(self.host.now_s, is_stopped, is_dark, safe_kw))

    def _ask_for_plans(self) -> None:
        for scheduler in self._settings.schedulers:
            issues = tuple(part.issue for part in self._control.timetable)
            self.host.send(scheduler, PlansHeld(self.host.now_s, issues))

    def _take_awards(self, sender: str, order: AwardsOrder) -> None:
        refusal: Answer | None = Answer(
            order.id, "its service takes no dated awards", Refusal.OUT_OF_RANGE
        )
        if self._control.awarded:
            refusal = self._control.awarded.take(order, order.by or sender)
        if refusal:
            self.host.send(sender, refusal)
        else:
            self.save(sender, order.id)

    def _take_plan(self, sender: str, order: PlanOrder) -> None:
        held = self._follower.timetable
        if refusal := staleness(order, self.host.now_s) or unusable(order, held, self.host.utc_s):
            self.host.send(sender, refusal)
            return
        self._follower.timetable = joined(held, order.parts.values(), self.host.utc_s)
        if self._follower.timetable != held:
            self.host.log("info", f"accepted a plan from {order.by or sender}", "order", order.by)
        self.save(sender, order.id)

    def _take_parts(self, sender: str, assignment: PlanAssignment) -> None:
        control, host = self._control, self.host
        timetable = joined(control.timetable, assignment.parts, host.utc_s)
        if is_fresh(assignment.quoted_at_s, host.now_s) and timetable != control.timetable:
            control.timetable = timetable
            host.log("info", f"received its part of a plan from {sender}")
            self.save()
            self._decide()

    def _decide(self) -> None:
        control, now_s = self._control, self.host.now_s
        if control.veto and self.orders.stopped_by is None:
            self.halt(control.veto)
        orders, bookings, control.cap = self.orders, self.bookings, self.cap
        if orders.caps and self.bidder:
            self.bidder.wanted_kw = control.wanted_kw
        if reactive := self._reactive:
            reactive.review(control.claimed_kw if orders.stopped_by is None else None, now_s)
            control.cap = reactive.narrowed(control.cap)
        order = in_force(bookings, self.host.utc_s) if bookings else None
        wanted_kw, shared = (order.power_kw, order.shared) if order else (None, False)
        declared_kw = control.declared_kw
        decision = control.decide(wanted_kw, shared, orders.stopped_by is not None)
        decision = unless_stopped(decision, orders.stopped_by, now_s + self._settings.timeout_s)
        if decision:
            self._decision = decision
            if reactive:
                decision.reactive_kvar = reactive.beside_kvar(decision.power_kw)
            setpoint = Setpoint(
                decision.power_kw, now_s, decision.expires_at_s, decision.reactive_kvar
            )
            self.host.send(self._settings.pcs, setpoint)
        if control.declared_kw != declared_kw:
            self._tell_market()
        if control.memory is not self._saved_memory:
            self.save()
        if control.warning:
            self.raise_alarm("law", control.warning)
        elif self.alarms:
            self.clear_alarm("law", "the control law's warning has cleared")
        if control.complaint:
            self.raise_alarm("device", control.complaint, "critical")
        elif self.alarms:
            self.clear_alarm("device", "the device follows its setpoints again")

    def _tell_market(self) -> None:
        if ems := self._settings.ems:
            self.host.send(ems, self.for_market(self._control.telemetry(self._ruling()[0], None)))
