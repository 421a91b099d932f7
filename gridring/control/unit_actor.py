"""The base class of the actors that control a unit and take its orders.

An order is confirmed once it is on disk. An order that is not carried out raises an alarm.
"""

import math
from functools import partial
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from gridring.control.bidder import Bidder
from gridring.control.contact_listener import ContactListener, ContactTerms
from gridring.control.standing_orders import StandingOrders, described, named, refusal
from gridring.core.actor import Actor, AlarmCondition, Host
from gridring.core.caps import NO_CAP, Cap, tightest
from gridring.core.dispatch_orders import (
    EMS,
    MOST,
    SETPOINT,
    DispatchOrder,
    DispatchOrders,
    in_force,
)
from gridring.core.messages.base import KEEPER, OPERATOR
from gridring.core.messages.links import Capability, Readiness, RemoteSetpoint, Telemetry
from gridring.core.messages.orders import Answer, Dispatch, Order, Refusal, Resume
from gridring.core.messages.unit import ContactState
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.markets.law import Memory

_LASTING_S = 2.0
_STOP_CONTACT = "the stop contact of"
_AT_ONCE = (OrderStatus.OVERRIDDEN, OrderStatus.PAUSED, OrderStatus.STOPPED)

_SOURCES = EMS, OPERATOR, SETPOINT

Range = tuple[float, float]


class LinkSettings(Struct, frozen=True):
    capping: tuple[str, ...]
    """The operator links that may cap the unit's power."""
    contacts: dict[str, ContactTerms] = {}
    """The I/O modules whose contacts cap or stop the unit, by the names of their actors."""


class _Saved(Struct, frozen=True):
    orders: StandingOrders
    service: str = ""
    law: Memory = {}


class UnitActor(Actor):
    bidder: Bidder | None = None

    def __init__(
        self,
        host: Host,
        kind: str,
        range_kw: Range,
        shared_range_kw: Range,
        linking: LinkSettings | None = None,
    ) -> None:
        """Start with no orders. State saved for another `kind` of unit is not restored."""
        super().__init__(host)
        self.orders = self._orders_on_disk = StandingOrders()
        self._changed_at_s = dict.fromkeys((OPERATOR, EMS), host.now_s)
        self._notices: dict[str, str] = {}
        self._linking = linking
        self._contacts = {
            name: (terms, ContactListener(terms.timeout_s, host.now_s))
            for name, terms in (linking.contacts if linking else {}).items()
        }
        self._remote_setpoint: RemoteSetpoint | None = None
        self._setpoint_at_s = -math.inf
        self._kind = kind
        self._ranges_kw = {False: range_kw, True: shared_range_kw}

    def obey(self) -> None:
        """Act on a change to the standing orders or the remote setpoint."""
        raise NotImplementedError

    def remember(self) -> Memory:
        """Return the state to save together with the orders."""
        raise NotImplementedError

    def recall(self, memory: Memory) -> None:
        """Restore the state that `remember` returned. Raise ValueError if it is invalid."""
        raise NotImplementedError

    def inherit(self, memory: Memory) -> None:
        """Restore whatever still applies from state saved for another kind of unit or service."""

    def obstacle(self) -> OrderObstacle | None:
        """Return what keeps the unit from carrying out the order in force, apart from a stop."""
        return None

    def objection(self, order: Dispatch) -> str | None:
        """Return why an operator's dispatch order needs the `force` flag, or else None."""
        return None

    def ability(self) -> Capability | None:
        """Return what the unit could deliver if not stopped, or None with no fresh data."""
        return None

    @property
    def is_islanded(self) -> bool:
        return False

    @property
    def bookings(self) -> DispatchOrders:
        """The unit's dispatch orders and remote setpoint. When islanded, only operators' orders."""
        bookings = self.orders.bookings
        if (bookings or self._remote_setpoint) and self.is_islanded:
            return self.orders.of(OPERATOR)
        if not (leased := self._remote_setpoint and self._of(SETPOINT)):
            return bookings
        # An operator's order goes last, so it wins. Otherwise each new setpoint would override it.
        ruling = in_force(bookings, self.host.utc_s)
        return leased + bookings if ruling and ruling.source == OPERATOR else bookings + leased

    @property
    def cap(self) -> Cap:
        """What the grid operators' caps leave the unit now. None of them applies when islanded."""
        if not self.orders.caps or self.is_islanded:
            return NO_CAP
        return self.bidder.own_cap() if self.bidder else self.cap_alone

    @property
    def cap_alone(self) -> Cap:
        """The unit's own parts of the caps, which bind when no fleet keeps the whole."""
        return tightest(self.orders.caps.values())

    @property
    def remote_setpoint(self) -> RemoteSetpoint | None:
        remote_setpoint = self._remote_setpoint
        return (
            remote_setpoint
            if remote_setpoint and self.host.now_s < remote_setpoint.expires_at_s
            else None
        )

    def _of(self, source: str) -> DispatchOrders:
        if source != SETPOINT:
            return self.orders.of(source)
        # The setpoint expires on the monotonic clock, so a wall-clock jump cannot affect it.
        remote_setpoint = self.remote_setpoint
        return (
            (DispatchOrder(remote_setpoint.power_kw, -math.inf, math.inf, SETPOINT, True),)
            if remote_setpoint
            else ()
        )

    def start(self) -> None:
        if damage := self.host.restore(self._restore):
            self.orders = StandingOrders(stopped_by="a damaged state file")
            self.raise_alarm(
                "damage",
                f"{damage}. It may have held a stop, so the unit is stopped. "
                "To run again, delete the file and restart the node",
                "critical",
            )
            self.save()
        links = self._linking.capping if self._linking else ()
        orders = self.orders.with_caps_of((*links, *self._contacts))
        if orders is not self.orders:
            if not orders.caps:
                text = "dropped a grid operator's cap, as no link may cap the unit any more"
                self.host.log("warning", text, "order")
            self.orders = orders
            self.save()
        self._pass_caps_on()
        if timeouts_s := [terms.timeout_s for terms, _ in self._contacts.values()]:
            self.host.every(min(timeouts_s) / 4, self._follow_contacts)

    def _pass_caps_on(self) -> None:
        if self.bidder:
            self.bidder.take_caps(self.orders.caps)

    def take_contacts(self, sender: str, state: ContactState) -> None:
        self._contacts[sender][1].hear(state, self.host.now_s)
        self._follow_contacts()

    def _follow_contacts(self) -> None:
        now_s, before = self.host.now_s, self.orders
        for name, (terms, listener) in self._contacts.items():
            state, title = listener.state(now_s), name.partition(".")[0]
            if is_lost := listener.is_lost(now_s):
                held = "is held at zero" if terms.has_stop else f"is capped at {terms.lost_pct:g} %"
                self.raise_alarm(name, f"the contacts {title} are lost, so it {held}", "critical")
            else:
                self.clear_alarm(name, f"the contacts {title} are heard again")
            if (state or is_lost) and (cap := terms.cap(state)) != before.caps.get(name, NO_CAP):
                self.orders = self.orders.with_cap(name, cap)
                if state:
                    self.host.log("info", f"is set to {state.cap_pct:g} %", "order", name)
        if self.orders.stopped_by is None and (cause := self._stopping_contact()):
            self.halt(cause)
        elif self.orders is not before:
            self.save()
        if self.orders is not before:
            self._pass_caps_on()
            self.obey()
        cause = self._stopping_contact() or self.orders.stopped_by
        if cause and cause.startswith(_STOP_CONTACT):
            text = f"it is stopped by {cause}. Once that has cleared, resume it"
            self.raise_alarm("contact", text, "critical")
        else:
            self.clear_alarm("contact", "no contact stops it any more")

    def _stopping_contact(self) -> str | None:
        for name, (terms, listener) in self._contacts.items():
            if terms.has_stop and (state := listener.state(self.host.now_s)) and state.is_stopped:
                return f"{_STOP_CONTACT} {name.partition('.')[0]}"
        return None

    def take_remote_setpoint(self, sender: str, remote_setpoint: RemoteSetpoint) -> None:
        """Apply a remote setpoint unless a newer one has arrived, and confirm it to its sender."""
        if self._setpoint_at_s < remote_setpoint.made_at_s:
            self._remote_setpoint, self._setpoint_at_s = remote_setpoint, remote_setpoint.made_at_s
            self.obey()
        if remote_setpoint.id and remote_setpoint.made_at_s == self._setpoint_at_s:
            self.host.send(sender, Answer(remote_setpoint.id))

    def for_market(self, telemetry: Telemetry) -> Telemetry:
        """Return the telemetry with the unit's order, order status and readiness added."""
        if own := self.orders.of(EMS) if self.orders.bookings else ():
            telemetry = replace(telemetry, order=own[-1], order_status=self.order_status(EMS))
        if not self._linking:
            return telemetry
        ability, is_stopped = self.ability(), self.orders.stopped_by is not None
        if ability and ability.available_kw is None:
            ability = replace(ability, available_kw=ability.max_discharge_kw)
        if ability and is_stopped:
            ability = replace(ability, max_discharge_kw=0.0, max_charge_kw=0.0, available_kw=0.0)
            ability = replace(ability, reserve_up_kw=0.0, reserve_down_kw=0.0)
        is_ready = bool(ability) and not is_stopped and "critical" not in self.severities.values()
        return replace(
            telemetry,
            order_status=self.order_status(SETPOINT)
            if self.remote_setpoint
            else telemetry.order_status,
            readiness=Readiness(ability, is_ready, self.orders.caps, self.remote_setpoint),
        )

    def take(self, sender: str, order: Order) -> None:
        order = replace(order, source=EMS if sender.endswith(f".{EMS}") else OPERATOR)
        if order.id in self._orders_on_disk.recent_ids:
            self._confirm(sender, order.id)
            return
        if order.id not in self.orders.recent_ids:
            by = order.by or sender
            if answer := self._refusal(sender, order):
                if order.by and answer.code is not Refusal.STALE:
                    self.host.log(
                        "info", f"refused {described(order)}: {answer.refusal}", "order", by
                    )
                self.host.send(sender, answer)
                return
            self._note(order)
            if not self.orders.repeats(order):
                self._change(order, by)
            else:
                self._changed_at_s[order.source] = order.quoted_at_s
                if self.orders is self._orders_on_disk:
                    self._confirm(sender, order.id)
                    return
            if self.orders.stopped_by is None:
                self.clear_alarm("damage", "resumed after the damage to its state")
        self.save(sender, order.id)

    def _refusal(self, sender: str, order: Order) -> Answer | None:
        now_s, utc_s = self.host.now_s, self.host.utc_s
        # A stop that a node has held never goes stale. Only a resume that names it ends it.
        if sender == KEEPER:
            is_ended = order.id in self.orders.spent_stops
            return Answer(order.id, "a resume has ended it", Refusal.CROSSED) if is_ended else None
        range_kw = self._ranges_kw[isinstance(order, Dispatch) and order.shared]
        if answer := refusal(order, now_s, utc_s, self._changed_at_s[order.source], range_kw):
            return answer
        if isinstance(order, Resume) and (cause := self._stopping_contact()):
            return Answer(order.id, f"{cause} still stands. Clear it first", Refusal.OUT_OF_RANGE)
        if not self.orders.has_room(order, utc_s):
            why = f"the unit has {MOST} such orders already. Cancel them, or let some end"
            return Answer(order.id, why, Refusal.OUT_OF_RANGE)
        if isinstance(order, Dispatch) and order.source == OPERATOR and not order.force:
            objection = self.objection(order)
            return Answer(order.id, objection, Refusal.OUT_OF_RANGE) if objection else None
        return None

    def _note(self, order: Order) -> None:
        """Store any warning about an operator's order, to send with the order's confirmation."""
        if order.source == OPERATOR and (notice := self.orders.notice(order, self.host.utc_s)):
            kept = {it: text for it, text in self._notices.items() if it in self.orders.recent_ids}
            self._notices = kept | {order.id: notice}

    def _change(self, order: Order, by: str) -> None:
        text = f"accepted an order from {by}: {described(order)}"
        if notice := self.orders.notice(order, self.host.utc_s):
            text += f"; {notice}"
        self.orders = self.orders.after(order, self.host.utc_s)
        self._changed_at_s[order.source] = self.host.now_s
        self.host.log("info", text, "order", by)
        self._pass_caps_on()
        self.obey()

    def _confirm(self, sender: str, order_id: str) -> None:
        self.host.send(sender, Answer(order_id, notice=self._notices.get(order_id)))

    def halt(self, cause: str) -> None:
        """Stop the unit until an operator resumes it."""
        self.orders, self._changed_at_s[OPERATOR] = (
            replace(self.orders, stopped_by=cause),
            self.host.now_s,
        )
        self.save()

    def order_status(self, source: str) -> OrderStatus:
        own, utc_s = self._of(source), self.host.utc_s
        if booking := in_force(own, utc_s):
            return (
                obstacle.order_status
                if (obstacle := self._hindering(booking))
                else OrderStatus.IN_FORCE
            )
        return (
            OrderStatus.PENDING if any(it.start_utc_s > utc_s for it in own) else OrderStatus.NONE
        )

    def order_statuses(self) -> dict[str, OrderStatus]:
        order_statuses = ((source, self.order_status(source)) for source in _SOURCES)
        return {
            source: order_status
            for source, order_status in order_statuses
            if order_status is not OrderStatus.NONE
        }

    def order_troubles(self) -> dict[str, AlarmCondition]:
        """Return an alarm for each order sender whose current order is not being carried out."""
        found = {}
        for source in _SOURCES if self.orders.bookings or self._remote_setpoint else ():
            booking = in_force(self._of(source), self.host.utc_s)
            if booking and (it := self._hindering(booking)):
                is_by_choice = source == OPERATOR and it.order_status in (
                    OrderStatus.OVERRIDDEN,
                    OrderStatus.STOPPED,
                )
                # The other statuses may alternate, so they share one alarm.
                found[
                    f"{source} order {it.order_status if it.order_status in _AT_ONCE else 'cut'}"
                ] = AlarmCondition(
                    f"{named(booking)} is {it.order_status}: {it.why}",
                    "warning" if is_by_choice else "critical",
                    0.0 if it.order_status in _AT_ONCE else _LASTING_S,
                )
        return found

    def _hindering(self, booking: DispatchOrder) -> OrderObstacle | None:
        if self.orders.stopped_by is not None:
            return OrderObstacle(
                OrderStatus.STOPPED, f"the unit was stopped by {self.orders.stopped_by}"
            )
        if booking not in self.bookings:
            return OrderObstacle(OrderStatus.PAUSED, "the site is islanded")
        if (ruling := in_force(self.bookings, self.host.utc_s)) and ruling != booking:
            how = (
                "outranks it" if SETPOINT in (ruling.source, booking.source) else "was given later"
            )
            return OrderObstacle(OrderStatus.OVERRIDDEN, f"{named(ruling)} {how}")
        return self.obstacle()

    def save(self, sender: str | None = None, order_id: str = "") -> None:
        """Save the unit's orders and state to disk, and then confirm `order_id` to any sender."""
        saved = _Saved(self.orders, self._kind, self.remember())
        done = partial(self._on_saved, saved, sender, order_id)
        self.host.save(msgspec.to_builtins(saved), done)

    def _on_saved(
        self, saved: _Saved, sender: str | None, order_id: str, error: str | None
    ) -> None:
        self.note_save("its state", error)
        if error:
            if sender == OPERATOR:  # Any other sender repeats its order until it is saved.
                self.host.send(sender, Answer(order_id, error, Refusal.UNSAVED))
            return
        self._orders_on_disk = saved.orders
        if sender:
            self._confirm(sender, order_id)

    def _restore(self, state: dict[str, Any]) -> None:
        saved = msgspec.convert(state, _Saved)
        if saved.service == self._kind:
            self.recall(saved.law)
        elif saved.service:
            self.inherit(saved.law)
        self.orders = self._orders_on_disk = saved.orders
