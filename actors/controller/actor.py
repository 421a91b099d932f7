"""Decides a unit's output, by one order of authority:

1. an operator's stop,
2. the device's and the SoC's limits,
3. emergency dispatch,
4. the unit's own law.

Without fresh data it says nothing, and its last setpoint expires together with that data.
"""

import math
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

import msgspec
from msgspec import Struct

from actors.controller.orders import Standing, refusal
from actors.laws.catalogue import AnyService
from actors.laws.service import Memory, Situation, Unit
from actors.laws.storage import Storage
from actors.messages import (
    Answer,
    Authority,
    ControlState,
    Message,
    Order,
    PcsState,
    Reading,
    Setpoint,
)
from actors.runtime.actor import Actor, Host


class ControllerSettings(Struct, frozen=True, kw_only=True):
    pcs: str
    timeout_s: float
    nominal_hz: float
    timezone: str
    power_kw: float
    storage: Storage
    service: AnyService


class _Saved(Struct, frozen=True):
    orders: Standing
    service: str
    law: Memory


class Controller(Actor):
    Settings = ControllerSettings

    def __init__(self, host: Host, settings: ControllerSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._unit = Unit(
            settings.nominal_hz, ZoneInfo(settings.timezone), settings.power_kw, settings.storage
        )
        self._law = settings.service.law(self._unit, {}, host.now_s, host.utc_s)
        self._saved_memory = self._law.memory
        self._orders = self._orders_on_disk = Standing()
        self._orders_changed_at_s = host.now_s
        self._reading = Reading(-math.inf)
        self._pcs = PcsState(-math.inf)
        self._setpoint = Setpoint(0.0, -math.inf, -math.inf)
        self._authority, self._reason = Authority.NO_DATA, ""

    def start(self) -> None:
        if damage := self.host.restore(self._restore):
            self._orders = Standing(stopped_by="a damaged state file")
            self.raise_alarm(
                "damage",
                f"{damage}. It may have held a stop, so the unit is stopped. "
                "To run again, delete the file and restart the node",
            )
            self._save()
        self.host.every(self._settings.timeout_s / 2, self._tick)
        self._decide()

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, Reading):
            if message.frequency_hz is not None and self._is_newer(message, self._reading):
                self._reading = message
                self._decide()
        elif isinstance(message, PcsState):
            if message.soc_pct is not None and self._is_newer(message, self._pcs):
                self._pcs = message
                # As a rule the next reading decides. A setpoint about to lapse cannot wait for it.
                if self._setpoint.expires_at_s - self.host.now_s < self._settings.timeout_s / 4:
                    self._decide()
        elif isinstance(message, Order):
            self._take(sender, message)

    def state(self) -> ControlState:
        now_s = self.host.now_s
        if now_s < self._setpoint.expires_at_s:
            return ControlState(now_s, self._authority, self._reason, self._setpoint.power_kw)
        missing = "frequency" if self._reading.taken_at_s <= self._pcs.taken_at_s else "SoC"
        return ControlState(now_s, Authority.NO_DATA, f"no fresh {missing}, so output is safe")

    def _is_newer(self, new: Reading | PcsState, old: Reading | PcsState) -> bool:
        return old.taken_at_s < new.taken_at_s <= self.host.now_s

    def _tick(self) -> None:
        if self._orders.stopped_by is not None:
            self._decide()
        if "disk" in self.alarms:
            self._save()

    def _decide(self) -> None:
        now_s, timeout_s = self.host.now_s, self._settings.timeout_s
        expires_at_s = min(self._reading.taken_at_s, self._pcs.taken_at_s) + timeout_s
        # The law runs under a stop too, so that it knows of a pause that begins meanwhile.
        power_kw = self._follow_law(now_s) if now_s < expires_at_s else None
        if self._orders.stopped_by is not None:
            self._authority, self._reason = Authority.STOP, f"stopped by {self._orders.stopped_by}"
            power_kw, expires_at_s = 0.0, now_s + timeout_s
        if power_kw is not None:
            self._setpoint = Setpoint(power_kw, now_s, expires_at_s)
            self.host.send(self._settings.pcs, self._setpoint)

    def _follow_law(self, now_s: float) -> float:
        law, utc_s = self._law, self.host.utc_s
        frequency_hz, soc_pct = self._reading.frequency_hz, self._pcs.soc_pct
        assert frequency_hz is not None and soc_pct is not None
        ordered_kw = self._orders.dispatch_kw(utc_s)
        wanted_kw = law.decide(Situation(now_s, utc_s, frequency_hz, soc_pct, ordered_kw))
        self._authority = Authority.LAW if ordered_kw is None else Authority.DISPATCH
        self._reason = law.reason
        if law.memory is not self._saved_memory:
            self._save()
        if law.warning:
            self.raise_alarm("law", law.warning)
        elif self.alarms:
            self.clear_alarm("law", "the trouble that was foreseen has passed")
        return self._limit(wanted_kw, soc_pct)

    def _limit(self, wanted_kw: float, soc_pct: float) -> float:
        # The SoC may be one timeout old when its setpoint lapses, and the watchdog takes another.
        settings = self._settings
        lowest_kw, highest_kw = settings.storage.power_range_kw(soc_pct, 2 * settings.timeout_s)
        if wanted_kw > 0:
            size_kw, soc_kw, device_kw = wanted_kw, highest_kw, self._pcs.max_discharge_kw
        else:
            size_kw, soc_kw, device_kw = -wanted_kw, -lowest_kw, self._pcs.max_charge_kw
        if size_kw <= soc_kw and size_kw <= device_kw:
            return wanted_kw
        self._authority = Authority.LIMITS
        if soc_kw <= device_kw:
            self._reason = "SoC is at its floor" if wanted_kw > 0 else "SoC is at its ceiling"
        else:
            self._reason = f"the PCS allows only {device_kw:g} kW"
        return math.copysign(min(soc_kw, device_kw), wanted_kw)

    def _take(self, sender: str, order: Order) -> None:
        if order.id in self._orders_on_disk.recent_ids:
            self.host.send(sender, Answer(order.id))
            return
        if order.id not in self._orders.recent_ids:
            now_s, rating_kw = self.host.now_s, self._settings.power_kw
            if why := refusal(order, now_s, self.host.utc_s, self._orders_changed_at_s, rating_kw):
                self.host.send(sender, Answer(order.id, why))
                return
            self._orders, self._orders_changed_at_s = self._orders.after(order), now_s
            self.host.log("info", f"took the order {order!r}")
            self._decide()
            if self._orders.stopped_by is None:
                self.clear_alarm("damage", "resumed after the damage to its state")
        self._save(sender, order.id)

    def _save(self, sender: str | None = None, order_id: str = "") -> None:
        self._saved_memory = self._law.memory
        saved = _Saved(self._orders, self._settings.service.kind, self._law.memory)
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
        saved, service = msgspec.convert(state, _Saved), self._settings.service
        if saved.service == service.kind:
            self._law = service.law(self._unit, saved.law, self.host.now_s, self.host.utc_s)
            self._saved_memory = self._law.memory
        self._orders = self._orders_on_disk = saved.orders
