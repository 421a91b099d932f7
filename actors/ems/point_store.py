"""Holds a unit's latest telemetry as named data points, and handles its remote commands.

The controller saves the orders and power caps in force, so they survive a restart of this actor.
For market scoring, this module saves a separate record of the orders and base points it passed on.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import msgspec
from msgspec.structs import asdict, replace

from actors.ems.order_queue import GIVE_UP_S, OrderQueue, QueuedOrder
from actors.ems.remote_setpoint import HeldSetpoint
from actors.ems.settings import EmsSettings
from gridring.core.actor import Host
from gridring.core.caps import NO_CAP
from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.market_record import (
    CANCEL,
    FARTHEST_S,
    BasePointNotice,
    MarketRecord,
    is_an_order,
)
from gridring.core.messages.history import LinkSample
from gridring.core.messages.links import RemoteCommand, Signal, Telemetry
from gridring.core.messages.orders import Answer
from gridring.core.order_status import OrderStatus
from gridring.links.ems_map import SECONDS
from gridring.links.points import FRESH_S, MODBUS, ORDER_STATUSES, QUANTITIES, STATES, CommandResult

_ORDERED_BY = "ordered_by"


class PointStore:
    def __init__(
        self,
        host: Host,
        settings: EmsSettings,
        on_change: Callable[[], None],
        on_saved: Callable[[str | None], None],
    ) -> None:
        self.seconds: deque[Telemetry] = deque(maxlen=SECONDS)
        """The telemetry of the last few seconds, newest first."""
        self._host, self._settings, self._on_saved = host, settings, on_saved
        self._orders = OrderQueue(host, settings.controller, on_change)
        self._setpoint = HeldSetpoint(host, settings.controller, on_change)
        notice = BasePointNotice(settings.block_s, settings.lead_s) if settings.block_s else None
        self._record = MarketRecord(notice)
        self._changed_at_s = host.now_s
        self._adopts_until_s = host.now_s + GIVE_UP_S
        self._signal: Signal | None = None
        self._signalled_by = self._ordered_by = MODBUS

    def start(self) -> None:
        if damage := self._host.restore(self._restore):
            self._host.log("error", f"{damage}. Scores leave out the orders and base points in it")
        elif self._adopts_until_s > self._host.now_s:
            self._save()

    @property
    def fresh(self) -> Telemetry | None:
        latest = self.seconds[0] if self.seconds else None
        return latest if latest and self._host.now_s - latest.taken_at_s <= FRESH_S else None

    @property
    def order_status(self) -> OrderStatus:
        if fresh := self.fresh:
            return fresh.order_status
        if self._setpoint.standing or self._ordered_kw is not None:
            return OrderStatus.FAILING
        return self.seconds[0].order_status if self.seconds else OrderStatus.NONE

    @property
    def share_kw(self) -> float:
        return fresh.share_kw if (fresh := self.fresh) else 0.0

    def points(self, link: str) -> tuple[dict[str, float], float]:
        """Return the telemetry for an operator link, and for how many seconds it stays fresh."""
        now_s, settings = self._host.now_s, self._settings
        if not (fresh := self.fresh):
            return {}, 0.0
        oldest_s = fresh.reading.taken_at_s if fresh.reading else fresh.taken_at_s
        if now_s - oldest_s > FRESH_S:
            fresh, oldest_s = replace(fresh, reading=None), fresh.taken_at_s
        signal, remote_setpoint = self._standing_signal, self._setpoint.standing
        setpoint_kw = remote_setpoint.power_kw if remote_setpoint else None
        if signal and settings.rating_kw:
            setpoint_kw = signal.value * settings.rating_kw
        values = measured(fresh) | {
            "order_state": ORDER_STATUSES[fresh.order_status],
            "signal_mirror": signal.value if signal else None,
            "setpoint_mirror_kw": setpoint_kw,
            "order_mirror_kw": self._ordered_kw,
        }
        if readiness := fresh.readiness:
            cap = readiness.caps.get(link, NO_CAP)
            values |= asdict(readiness.ability) if readiness.ability else {}
            values |= {"ready": readiness.is_ready, "capped": bool(readiness.caps)}
            values |= {"export_cap_mirror_kw": cap.export_kw, "import_cap_mirror_kw": cap.import_kw}
            values |= {"site_export_kw": cap.site_export_kw, "site_import_kw": cap.site_import_kw}
        known = {name: float(value) for name, value in values.items() if value is not None}
        return known, oldest_s + FRESH_S - now_s

    def carried(self) -> LinkSample:
        settings = self._settings
        return LinkSample(
            self._record,
            self._changed_at_s,
            self._signal,
            settings.signal_lasts_s,
            self.share_kw if settings.declares_share else None,
            self._host.now_s,
            self._setpoint.latest,
        )

    @property
    def _ordered_kw(self) -> float | None:
        return self._record.terms_kw(self._host.utc_s)[0]

    @property
    def _standing_signal(self) -> Signal | None:
        signal, lasts_s = self._signal, self._settings.signal_lasts_s
        return signal if signal and self._host.now_s - signal.taken_at_s < lasts_s else None

    def command(self, link: str, remote_command: RemoteCommand, hold_s: float = 0.0) -> QueuedOrder:
        """Carry out a remote command other than a power cap. A setpoint lasts for `hold_s`."""
        commander = self._commander()
        if commander not in (None, link):
            # This link has nothing to cancel, and an idle EMS keeps writing zeros.
            is_void = remote_command.kind in ("cancel", "release")
            return QueuedOrder(
                CommandResult.TAKEN if is_void else CommandResult.ANOTHER_LINK_COMMANDS
            )
        if remote_command.kind == "order":
            return self._order(
                link,
                DispatchOrder(
                    remote_command.value, remote_command.start_utc_s, remote_command.end_utc_s
                ),
            )
        if remote_command.kind == "cancel":
            return self._order(link, CANCEL)
        if remote_command.kind == "signal":
            return self._pass_on(link, remote_command.value)
        if rating_kw := self._settings.rating_kw:
            return self._pass_on(link, remote_command.value / rating_kw)
        if remote_command.kind == "release":
            return (
                self._setpoint.set(link, 0.0, 0.0)
                if commander
                else QueuedOrder(CommandResult.TAKEN)
            )
        lowest_kw, highest_kw = self._settings.range_kw
        if not lowest_kw <= remote_command.value <= highest_kw:
            return QueuedOrder(CommandResult.OUT_OF_RANGE)
        return self._setpoint.set(link, remote_command.value, hold_s)

    def hear_answer(self, answer: Answer) -> None:
        self._orders.hear(answer)
        self._setpoint.hear(answer)

    def hear_telemetry(self, telemetry: Telemetry) -> None:
        seconds = self.seconds
        if seconds and telemetry.taken_at_s < seconds[0].taken_at_s:
            return
        if seconds and int(telemetry.utc_s) == int(seconds[0].utc_s):
            seconds.popleft()
        seconds.appendleft(telemetry)
        if telemetry.readiness and telemetry.readiness.remote_setpoint:
            self._setpoint.adopt(telemetry.readiness.remote_setpoint)
        if self._host.now_s < self._adopts_until_s:
            self._adopt(telemetry)
        elif telemetry.announced:
            self._keep_record(self._record.with_blocks(telemetry.announced, self._host.utc_s))

    def _commander(self) -> str | None:
        """Return the operator link that now commands the unit. Other links are locked out."""
        if remote_setpoint := self._setpoint.standing:
            return remote_setpoint.link
        if self._standing_signal:
            return self._signalled_by
        utc_s = self._host.utc_s
        is_there = self._ordered_by in self._settings.commanding
        if is_there and any(it.end_utc_s > utc_s for it in self._record.bookings):
            return self._ordered_by
        return None

    def _pass_on(self, link: str, value: float) -> QueuedOrder:
        if not abs(value) <= 1:
            return QueuedOrder(CommandResult.OUT_OF_RANGE)
        self._signal, self._signalled_by = Signal(self._host.now_s, value), link
        self._host.send(self._settings.controller, self._signal)
        return QueuedOrder(CommandResult.TAKEN)

    def _order(self, link: str, wanted: DispatchOrder) -> QueuedOrder:
        utc_s = self._host.utc_s
        if wanted.start_utc_s > utc_s + FARTHEST_S:
            return QueuedOrder(CommandResult.TOO_FAR_AHEAD)
        self._adopts_until_s = -math.inf
        if is_an_order(wanted, self._settings.range_kw, utc_s):
            self._ordered_by = link
            self._keep_record(self._record.with_order(wanted, utc_s))
        return self._orders.add(wanted)

    def _restore(self, state: dict[str, Any]) -> None:
        self._record = replace(msgspec.convert(state, MarketRecord), notice=self._record.notice)
        self._ordered_by = msgspec.convert(state.get(_ORDERED_BY, MODBUS), str)
        self._adopts_until_s = -math.inf

    def _adopt(self, telemetry: Telemetry) -> None:
        """Copy the controller's order and base points into the market record, if none was saved."""
        market_record = self._record.with_blocks(telemetry.announced, -math.inf)
        if (order := telemetry.order) and not market_record.bookings:
            terms = order.power_kw, order.start_utc_s, order.end_utc_s
            market_record = market_record.with_order(DispatchOrder(*terms), self._host.utc_s)
        self._keep_record(market_record)

    def _keep_record(self, market_record: MarketRecord) -> None:
        if market_record is not self._record:
            self._record, self._changed_at_s = market_record, self._host.now_s
            self._save()

    def _save(self) -> None:
        state = msgspec.to_builtins(self._record) | {_ORDERED_BY: self._ordered_by}
        self._host.save(state, self._on_saved)


def measured(telemetry: Telemetry) -> dict[str, float | None]:
    values = {name: getattr(telemetry.reading, name, None) for name in QUANTITIES}
    return values | {"soc_pct": telemetry.soc_pct, "state": STATES[telemetry.authority]}
