"""Decides a unit's output, by one order of authority:

1. an operator's stop,
2. the limits of the device, the SoC and the run times,
3. emergency dispatch,
4. the share from a coordinator or ring,
5. the unit's own law.

Without fresh data it says nothing, and its last setpoint expires together with that data.
"""

import math
from functools import partial
from typing import Any

import msgspec
from msgspec import Struct

from actors.controller.battery import BatteryControl, BatterySettings
from actors.controller.generator import GeneratorControl, GeneratorSettings
from actors.controller.machine import Decision, Machine
from actors.controller.orders import Standing, described, refusal
from actors.laws.bookings import ordered_kw
from actors.laws.service import Memory
from actors.messages import Answer, Authority, ControlState, Dispatch, Message, Order, Setpoint
from actors.runtime.actor import Actor, Host


class ControllerSettings(Struct, frozen=True, kw_only=True):
    pcs: str
    timeout_s: float
    range_kw: tuple[float, float]
    shared_range_kw: tuple[float, float]
    """That of an order for the unit's whole portfolio."""
    ems: str | None
    machine: BatterySettings | GeneratorSettings


class _Saved(Struct, frozen=True):
    orders: Standing
    service: str
    law: Memory


class Controller(Actor):
    Settings = ControllerSettings

    def __init__(self, host: Host, settings: ControllerSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._machine: Machine = (
            BatteryControl(host, settings.machine, settings.timeout_s)
            if isinstance(settings.machine, BatterySettings)
            else GeneratorControl(host, settings.machine)
        )
        self._saved_memory = self._machine.memory
        self._orders = self._orders_on_disk = Standing()
        self._orders_changed_at_s = host.now_s
        self._decision = Decision(0.0, -math.inf, Authority.NO_DATA, "")

    def start(self) -> None:
        if damage := self.host.restore(self._restore):
            self._orders = Standing(stopped_by="a damaged state file")
            self.raise_alarm(
                "damage",
                f"{damage}. It may have held a stop, so the unit is stopped. "
                "To run again, delete the file and restart the node",
            )
            self._save()
        self.host.every(min(1.0, self._settings.timeout_s / 2), self._tick)
        self._decide()

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, Order):
            self._take(sender, message)
        elif self._machine.hear(sender, message):
            self._decide()

    def state(self) -> ControlState:
        now_s, decision = self.host.now_s, self._decision
        if now_s < decision.expires_at_s:
            return ControlState(now_s, decision.authority, decision.reason, decision.power_kw)
        reason = f"no fresh {self._machine.missing()}, so output is safe"
        return ControlState(now_s, Authority.NO_DATA, reason)

    def _tick(self) -> None:
        if self._orders.stopped_by is not None:
            self._decide()
        if "disk" in self.alarms:
            self._save()
        self._tell_market()

    def _decide(self) -> None:
        machine, orders, now_s = self._machine, self._orders, self.host.now_s
        wanted_kw = ordered_kw(orders.bookings, self.host.utc_s) if orders.bookings else None
        decision = machine.decide(wanted_kw, orders.shared, orders.stopped_by is not None)
        if orders.stopped_by is not None:
            expires_at_s = now_s + self._settings.timeout_s
            decision = Decision(
                0.0, expires_at_s, Authority.STOP, f"stopped by {orders.stopped_by}"
            )
        if decision:
            self._decision = decision
            setpoint = Setpoint(
                decision.power_kw, now_s, decision.expires_at_s, decision.reactive_kvar
            )
            self.host.send(self._settings.pcs, setpoint)
        if machine.memory is not self._saved_memory:
            self._save()
        if machine.warning:
            self.raise_alarm("law", machine.warning)
        elif self.alarms:
            self.clear_alarm("law", "the trouble that it warned of has passed")

    def _take(self, sender: str, order: Order) -> None:
        if order.id in self._orders_on_disk.recent_ids:
            self.host.send(sender, Answer(order.id))
            return
        if order.id not in self._orders.recent_ids:
            settings, now_s, utc_s = self._settings, self.host.now_s, self.host.utc_s
            shared = isinstance(order, Dispatch) and order.shared
            range_kw = settings.shared_range_kw if shared else settings.range_kw
            if answer := refusal(order, now_s, utc_s, self._orders_changed_at_s, range_kw):
                self.host.send(sender, answer)
                return
            if not self._orders.repeats(order):
                self._orders, self._orders_changed_at_s = self._orders.after(order, utc_s), now_s
                self.host.log("info", f"took an order from {sender}: {described(order)}")
                self._decide()
                self._tell_market()
            elif self._orders is self._orders_on_disk:
                self.host.send(sender, Answer(order.id))
                return
            if self._orders.stopped_by is None:
                self.clear_alarm("damage", "resumed after the damage to its state")
        self._save(sender, order.id)

    def _tell_market(self) -> None:
        if (ems := self._settings.ems) and isinstance(self._machine, BatteryControl):
            order = self._orders.bookings[-1] if self._orders.bookings else None
            self.host.send(ems, self._machine.telemetry(self.state().authority, order))

    def _save(self, sender: str | None = None, order_id: str = "") -> None:
        self._saved_memory = self._machine.memory
        saved = _Saved(self._orders, self._machine.kind, self._machine.memory)
        done = partial(self._on_saved, self._orders, sender, order_id)
        self.host.save(msgspec.to_builtins(saved), done)

    def _on_saved(
        self, orders: Standing, sender: str | None, order_id: str, error: str | None
    ) -> None:
        if error:
            self.raise_alarm("disk", f"cannot save its state ({error}). A restart would forget it")
            return
        self.clear_alarm("disk", "its state is saved again")
        self._orders_on_disk = orders
        if sender:
            self.host.send(sender, Answer(order_id))

    def _restore(self, state: dict[str, Any]) -> None:
        saved = msgspec.convert(state, _Saved)
        if saved.service == self._machine.kind:
            self._machine.restore(saved.law)
            self._saved_memory = self._machine.memory
        self._orders = self._orders_on_disk = saved.orders
