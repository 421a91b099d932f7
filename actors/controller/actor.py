"""Decides a unit's output, by the order of authority in `runtime.authority`.

Without fresh data it says nothing, and its last setpoint expires together with that data.
"""

import math
from typing import TYPE_CHECKING

import msgspec
from msgspec import Struct

from actors.controller.unit_control import NO_GRID, WRONG_SIGN, MachineSettings
from gridring.control.authority import Decision, unless_stopped
from gridring.control.standing_orders import ORDER_LIFE_S
from gridring.control.unit_actor import Linking, OrderedActor
from gridring.core.actor import Host, Trouble
from gridring.core.awards import Book
from gridring.core.dispatch_orders import Booking, in_force, ordered_kw
from gridring.core.kinds import union_of
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import Assignment, Holding
from gridring.core.messages.history import Held
from gridring.core.messages.links import Ability, Lease
from gridring.core.messages.orders import Answer, Awarding, Dispatch, Order, Refusal
from gridring.core.messages.unit import Authority, ControlState, Permit, Setpoint
from gridring.core.order_status import Heed, Hindrance
from gridring.core.unit_schedule import Timetable, joined, upcoming
from gridring.markets.service import Memory

_SHOWN_STEPS = 48
"""For the console's timeline: half a day of quarter-hours."""
_GATHERING_S = 5.0
"""After a start, its neighbours have this long to be heard before they are missed."""
_MISSED_AFTER_S = 1.0
_TIMETABLE, _AWARDS = "timetable", "awards"
_WRONG_SIGN = (
    "the unit is stopped, as its meter or its output went the opposite way to its setpoint. "
    "Check the sign of the meter, of the PCS and of its setpoint, and then resume it"
)

if TYPE_CHECKING:
    AnyMachine = MachineSettings
else:
    AnyMachine = union_of("machine")


class ControllerSettings(Struct, frozen=True, kw_only=True):
    pcs: str
    timeout_s: float
    range_kw: tuple[float, float]
    shared_range_kw: tuple[float, float]
    """That of an order for the unit's whole portfolio."""
    ems: str | None
    schedulers: tuple[str, ...] = ()
    """The coordinators that hand it plans."""
    machine: AnyMachine
    gives_permits: bool = False
    """Its pcs actor must know of a stop, and not only of its setpoint."""
    safe_power_kw: float = 0.0
    awards: Book = ()
    """Those of the topology's own file."""
    linking: Linking | None = None


class Controller(OrderedActor):
    Settings = ControllerSettings

    def __init__(self, host: Host, settings: ControllerSettings) -> None:
        self._settings = settings
        self._machine = settings.machine.build(host, settings.timeout_s)
        ranges_kw = settings.range_kw, settings.shared_range_kw
        super().__init__(host, self._machine.kind, *ranges_kw, settings.linking)
        self._saved_memory = self._machine.memory
        self._decision = Decision(0.0, -math.inf, Authority.NO_DATA, "")
        self._gathers_until_s = host.now_s + _GATHERING_S

    def start(self) -> None:
        super().start()
        if awarded := self._machine.awarded:
            before = awarded.book
            awarded.add_own(self._settings.awards)
            if awarded.book != before:
                self.save()
        self.host.every(min(1.0, self._settings.timeout_s / 2), self._tick)
        self._decide()
        self._permit()
        self._ask_for_plans()

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, Awarding):
            self._take_awards(sender, message)
        elif isinstance(message, Order):
            self.take(sender, message)
        elif isinstance(message, Assignment):
            self._take_parts(sender, message)
        elif isinstance(message, Lease):
            self.take_lease(sender, message)
        elif self._machine.hear(sender, message):
            self._decide()
        elif self._machine.memory is not self._saved_memory:
            self.save()

    def state(self) -> ControlState:
        machine, utc_s, bookings = self._machine, self.host.utc_s, self.orders.bookings
        base_kw, signal = machine.terms()
        steps = upcoming(machine.timetable, utc_s, _SHOWN_STEPS)
        regulation_kw = steps[0].regulation_kw if steps else 0.0
        return ControlState(
            self.host.now_s,
            *self._ruling(),
            order_kw=ordered_kw(self.bookings if self.lease else bookings, utc_s),
            base_kw=base_kw,
            regulation_kw=regulation_kw if self._settings.schedulers else None,
            signal=signal,
            bookings=tuple(it for it in bookings if it.end_utc_s > utc_s),
            steps=steps,
            unheard=machine.masters.unheard() if machine.masters else (),
            heeds=self.heeds(),
            awards=machine.awarded.upcoming() if machine.awarded else (),
            cap=self.cap if self.orders.caps else None,
        )

    @property
    def authority(self) -> Authority:
        decision = self._decision
        return decision.authority if self.host.now_s < decision.expires_at_s else Authority.NO_DATA

    def sample(self) -> Held | None:
        return self._machine.awarded.sample() if self._machine.awarded else None

    def objection(self, order: Dispatch) -> str | None:
        booking = Booking(order.power_kw, order.start_utc_s, order.end_utc_s)
        why = self._machine.awarded.objection(booking) if self._machine.awarded else None
        return why and f"{why}. Lower it, or force it"

    def ability(self) -> Ability | None:
        return None if self._ruling()[0] is Authority.NO_DATA else self._machine.ability()

    @property
    def is_islanded(self) -> bool:
        return bool((trader := self._machine.trader) and trader.is_islanded)

    def _ruling(self) -> tuple[Authority, str, float | None]:
        decision = self._decision
        if self.host.now_s < decision.expires_at_s:
            return decision.authority, decision.reason, decision.power_kw
        return Authority.NO_DATA, f"no fresh {self._machine.missing()}, so output is safe", None

    def obey(self) -> None:
        self._decide()
        self._permit()
        self._tell_market()

    def hindrance(self) -> Hindrance | None:
        authority, reason, _ = self._ruling()
        if authority is Authority.NO_DATA:
            return Hindrance(Heed.FAILING, reason)
        return self._machine.hindrance()

    def remember(self) -> Memory:
        self._saved_memory = self._machine.memory
        awarded = self._machine.awarded
        kept = {_TIMETABLE: self._machine.timetable, _AWARDS: awarded.book if awarded else ()}
        return self._saved_memory | {key: it for key, it in kept.items() if it}

    def recall(self, memory: Memory) -> None:
        timetable = msgspec.convert(memory.pop(_TIMETABLE, ()), Timetable)
        self.inherit(memory)
        self._machine.restore(memory)
        self._machine.timetable = timetable if self._settings.schedulers else ()
        self._saved_memory = self._machine.memory

    def inherit(self, memory: Memory) -> None:
        book = msgspec.convert(memory.pop(_AWARDS, ()), Book)
        if self._machine.awarded:
            self._machine.awarded.restore(book)

    def _tick(self) -> None:
        if self.orders.stopped_by is not None:
            self._decide()
        if "disk" in self.alarms:
            self.save()
        self.review_troubles(self._troubles())
        self._permit()
        self._tell_market()
        self._ask_for_plans()

    def _troubles(self) -> dict[str, Trouble]:
        now_s, found = self.host.now_s, self.order_troubles()
        if now_s < self._decision.expires_at_s:
            found |= self._machine.troubles()
        elif now_s >= self._gathers_until_s:
            found["data"] = Trouble(self._ruling()[1], "critical", _MISSED_AFTER_S)
        if self._machine.awarded:
            found |= self._machine.awarded.troubles(self.orders.bookings)
        if self.orders.stopped_by == WRONG_SIGN:
            found["sign"] = Trouble(_WRONG_SIGN, "critical")
        return found

    def _permit(self) -> None:
        settings, is_stopped = self._settings, self.orders.stopped_by is not None
        if settings.gives_permits or settings.safe_power_kw:
            # In an island, nothing is sure to have room for a unit that runs free.
            is_held = is_stopped or self.is_islanded
            safe_kw = 0.0 if is_held else self.cap.held_kw(settings.safe_power_kw)
            is_dark = self._machine.missing() == NO_GRID
            self.host.send(settings.pcs, Permit(self.host.now_s, is_stopped, is_dark, safe_kw))

    def _ask_for_plans(self) -> None:
        for scheduler in self._settings.schedulers:
            issues = tuple(part.issue for part in self._machine.timetable)
            self.host.send(scheduler, Holding(self.host.now_s, issues))

    def _take_awards(self, sender: str, order: Awarding) -> None:
        refusal: Answer | None = Answer(order.id, "its service takes none", Refusal.OUT_OF_RANGE)
        if self._machine.awarded:
            refusal = self._machine.awarded.take(order, order.by or sender)
        if refusal:
            self.host.send(sender, refusal)
        else:
            self.save(sender, order.id)

    def _take_parts(self, sender: str, assignment: Assignment) -> None:
        machine, host = self._machine, self.host
        timetable = joined(machine.timetable, assignment.parts, host.utc_s)
        if (
            0 <= host.now_s - assignment.quoted_at_s <= ORDER_LIFE_S
            and timetable != machine.timetable
        ):
            machine.timetable = timetable
            host.log("info", f"took its part of a plan from {sender}")
            self.save()
            self._decide()

    def _decide(self) -> None:
        machine, now_s = self._machine, self.host.now_s
        if machine.veto and self.orders.stopped_by is None:
            self.halt(machine.veto)
        orders, bookings, machine.cap = self.orders, self.bookings, self.cap
        order = in_force(bookings, self.host.utc_s) if bookings else None
        wanted_kw, shared = (order.power_kw, order.shared) if order else (None, False)
        declared_kw = machine.declared_kw
        decision = machine.decide(wanted_kw, shared, orders.stopped_by is not None)
        decision = unless_stopped(decision, orders.stopped_by, now_s + self._settings.timeout_s)
        if decision:
            self._decision = decision
            setpoint = Setpoint(
                decision.power_kw, now_s, decision.expires_at_s, decision.reactive_kvar
            )
            self.host.send(self._settings.pcs, setpoint)
        if machine.declared_kw != declared_kw:
            self._tell_market()
        if machine.memory is not self._saved_memory:
            self.save()
        if machine.warning:
            self.raise_alarm("law", machine.warning)
        elif self.alarms:
            self.clear_alarm("law", "the trouble that it warned of has passed")
        if machine.complaint:
            self.raise_alarm("device", machine.complaint, "critical")
        elif self.alarms:
            self.clear_alarm("device", "the device follows its setpoints again")

    def _tell_market(self) -> None:
        if ems := self._settings.ems:
            self.host.send(ems, self.for_market(self._machine.telemetry(self._ruling()[0], None)))
