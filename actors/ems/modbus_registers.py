"""The Modbus registers through which a market's EMS reads a unit's telemetry and commands it."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

from actors.ems.order_queue import QueuedOrder
from actors.ems.point_store import PointStore, measured
from actors.ems.settings import EmsSettings
from gridring.core.actor import Host
from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.market_record import BasePointBlocks
from gridring.core.messages.links import RemoteCommand
from gridring.links import ems_map
from gridring.links.ems_map import (
    HEAD_COUNT,
    NONE,
    ORDER,
    ORDER_STATUS,
    SETPOINT,
    SHARE,
    SIGNAL,
    STATUS,
    TELEMETRY,
)
from gridring.links.points import MODBUS, ORDER_STATUSES, QUANTITIES, STATES, CommandResult
from gridring.markets.base_points import ANNOUNCED_BLOCKS


class EmsRegisters:
    def __init__(
        self, host: Host, settings: EmsSettings, store: PointStore, on_order: Callable[[], None]
    ) -> None:
        self.order = QueuedOrder(CommandResult.NOTHING_YET)
        """The result of the last write to the order registers."""
        self._host, self._settings, self._store, self._on_order = host, settings, store, on_order
        self._signal_result = CommandResult.NOTHING_YET
        self._written = {block.address: [0] * block.count for block in (ORDER, SIGNAL, SETPOINT)}

    def read(self, address: int, count: int) -> list[int] | None:
        if 0 <= address <= HEAD_COUNT - count:
            return self._status()[address : address + count]
        for block in (ORDER, SIGNAL, SETPOINT, TELEMETRY):
            if 0 <= (first := address - block.address) <= block.count - count:
                registers = self._written.get(block.address) or self._telemetry()
                return registers[first : first + count]
        return None

    def write(self, address: int, registers: Sequence[int]) -> bool:
        written = address, len(registers)
        if written == (SIGNAL.address, SIGNAL.count):
            self._signal(RemoteCommand("signal", SIGNAL.decode(registers)[0]))
        elif written == (SETPOINT.address, SETPOINT.count) and self._settings.rating_kw:
            self._signal(RemoteCommand("setpoint", SETPOINT.decode(registers)[0]))
        elif written == (ORDER.address, ORDER.count):
            power_kw, start_utc_s, end_utc_s = ORDER.decode(registers)
            remote_command = (
                RemoteCommand("order", power_kw, start_utc_s, end_utc_s)
                if any(registers)
                else RemoteCommand("cancel")
            )
            self._report(self._store.command(MODBUS, remote_command))
        else:
            if address < ORDER.address + ORDER.count and ORDER.address < address + len(registers):
                self._report(QueuedOrder(CommandResult.NOT_WHOLE))
            elif SIGNAL.address <= address < SETPOINT.address + SETPOINT.count:
                self._signal_result = CommandResult.NOT_WHOLE
            return False
        self._written[address] = list(registers)
        return True

    def _signal(self, remote_command: RemoteCommand) -> None:
        self._signal_result = self._store.command(MODBUS, remote_command).result

    def _report(self, ticket: QueuedOrder) -> None:
        self.order = ticket
        self._on_order()

    def _status(self) -> list[int]:
        store = self._store
        latest, fresh = store.seconds[0] if store.seconds else None, store.fresh
        order = (latest and latest.order) or DispatchOrder(0, 0, 0)
        status = STATUS.encode(
            *(ems_map.VERSION, _stamp(self._host.utc_s)),
            STATES[fresh.authority] if fresh else 0,
            *(self.order.result, self._signal_result),
            *(order.power_kw, _stamp(order.start_utc_s), _stamp(order.end_utc_s)),
            self._settings.block_s,
            *_block_values(latest.announced if latest else ()),
        )
        return (
            status
            + ORDER_STATUS.encode(ORDER_STATUSES[store.order_status])
            + SHARE.encode(store.share_kw)
        )

    def _telemetry(self) -> list[int]:
        values: list[float] = []
        oldest_s = self._host.now_s - ems_map.SECONDS
        fresh = [it for it in self._store.seconds if it.taken_at_s >= oldest_s]
        for second in fresh:
            points = measured(second)
            factor = _power_factor(points["power_kw"], points["reactive_kvar"])
            figures = *(points[name] for name in QUANTITIES), factor, points["soc_pct"]
            values += [_stamp(second.utc_s), *(NONE if it is None else it for it in figures)]
            values.append(STATES[second.authority])
        values += [0, *[NONE] * 11, 0] * (ems_map.SECONDS - len(fresh))
        return TELEMETRY.encode(*values)


@lru_cache(maxsize=64)
def _block_values(announced: BasePointBlocks) -> tuple[float, ...]:
    """Return the base points as register values. Cached, as they are read far more than set."""
    blocks = [*announced, *[(0, 0.0)] * ANNOUNCED_BLOCKS][:ANNOUNCED_BLOCKS]
    return tuple(value for start_utc_s, kw in blocks for value in (_stamp(start_utc_s), kw))


def _power_factor(power_kw: float | None, reactive_kvar: float | None) -> float | None:
    if power_kw is None or reactive_kvar is None:
        return None
    return abs(power_kw) / math.hypot(power_kw, reactive_kvar) if reactive_kvar else 1.0


def _stamp(utc_s: float) -> int:
    return min(max(int(utc_s), 0), 2**32 - 1)
