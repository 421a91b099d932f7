"""Serves the EMS link: orders and the regulation signal in, telemetry out.

It keeps nothing that matters. The controller holds the orders, so they outlive this actor.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from actors import ems_map
from actors.ems_map import NONE, ORDER, SIGNAL, STATUS, TELEMETRY, Result
from actors.laws.base_points import ANNOUNCED_BLOCKS
from actors.laws.bookings import Booking
from actors.messages import (
    Answer,
    Authority,
    Cancel,
    Dispatch,
    Message,
    Order,
    Refusal,
    Signal,
    Telemetry,
)
from actors.runtime.actor import Actor, Host

_REPEAT_S = 0.25
_GIVE_UP_S = 5.0
_FARTHEST_S = 86_400
"""An order that starts later than this shows that the EMS's clock is not the site's."""
_REFUSALS = {
    Refusal.OUT_OF_RANGE: Result.OUT_OF_RANGE,
    Refusal.BAD_TIMES: Result.BAD_TIMES,
    Refusal.ALREADY_OVER: Result.ALREADY_OVER,
}
"""The others concern only how the order travelled, and it is sent again."""
_STATES = {authority: number for number, authority in enumerate(Authority, 1)}


class EmsSettings(Struct, frozen=True, kw_only=True):
    controller: str
    block_s: int


class Ems(Actor):
    Settings = EmsSettings

    def __init__(self, host: Host, settings: EmsSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._seconds: deque[Telemetry] = deque(maxlen=ems_map.SECONDS)
        self._order_result = self._signal_result = Result.NOTHING_YET
        self._pending: Order | None = None
        self._written = {block.address: [0] * block.count for block in (ORDER, SIGNAL)}

    def start(self) -> None:
        self.host.serve(self._read, self._write)

    def state(self) -> None:
        return None

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, Telemetry):
            if self._seconds and message.taken_at_s < self._seconds[0].taken_at_s:
                return
            if self._seconds and int(message.utc_s) == int(self._seconds[0].utc_s):
                self._seconds.popleft()
            self._seconds.appendleft(message)
        elif isinstance(message, Answer) and self._pending and message.id == self._pending.id:
            if message.code is None:
                self._finish(Result.TAKEN)
            elif message.code in _REFUSALS:
                self._finish(_REFUSALS[message.code])

    def _read(self, address: int, count: int) -> list[int] | None:
        for block in (STATUS, ORDER, SIGNAL, TELEMETRY):
            if 0 <= (first := address - block.address) <= block.count - count:
                if block is STATUS:
                    return self._status()[first : first + count]
                return (self._written.get(block.address) or self._telemetry())[
                    first : first + count
                ]
        return None

    def _write(self, address: int, registers: Sequence[int]) -> bool:
        if (address, len(registers)) == (SIGNAL.address, SIGNAL.count):
            (value,) = SIGNAL.decode(registers)
            self._signal_result = Result.TAKEN if abs(value) <= 1 else Result.OUT_OF_RANGE
            if self._signal_result is Result.TAKEN:
                self.host.send(self._settings.controller, Signal(self.host.now_s, value))
        elif (address, len(registers)) == (ORDER.address, ORDER.count):
            self._take(Booking(*ORDER.decode(registers)))
        else:
            if address < ORDER.address + ORDER.count and ORDER.address < address + len(registers):
                self._report(Result.NOT_WHOLE)
            elif SIGNAL.address <= address < SIGNAL.address + SIGNAL.count:
                self._signal_result = Result.NOT_WHOLE
            return False
        self._written[address] = list(registers)
        return True

    def _take(self, wanted: Booking) -> None:
        now_s = self.host.now_s
        order: Order = Cancel(f"ems {now_s!r} cancel", now_s)
        if wanted != Booking(0, 0, 0):
            times = wanted.start_utc_s, wanted.end_utc_s
            order = Dispatch(f"ems {now_s!r} {wanted}", now_s, wanted.power_kw, *times, shared=True)
        if wanted.start_utc_s > self.host.utc_s + _FARTHEST_S:
            self._report(Result.TOO_FAR_AHEAD)
        else:
            self._pending, self._order_result = order, Result.PENDING
            self._press(order, now_s + _GIVE_UP_S)

    def _press(self, order: Order, until_s: float) -> None:
        now_s = self.host.now_s
        if order is self._pending and now_s >= until_s:
            self._finish(Result.NO_ANSWER)
        elif order is self._pending:
            self.host.send(self._settings.controller, replace(order, quoted_at_s=now_s))
            self.host.after(_REPEAT_S, partial(self._press, order, until_s))

    def _finish(self, result: Result) -> None:
        """The register tells of the last write, which a refused one since then may have been."""
        self._pending = None
        if self._order_result is Result.PENDING:
            self._report(result)

    def _report(self, result: Result) -> None:
        self._order_result = result
        if self._order_result is Result.TAKEN:
            self.clear_alarm("order", "the EMS's orders are taken again")
        else:
            why = self._order_result.name.lower().replace("_", " ")
            self.raise_alarm("order", f"the EMS's last order was not taken: {why}")

    def _status(self) -> list[int]:
        latest = self._seconds[0] if self._seconds else None
        fresh = latest and self.host.now_s - latest.taken_at_s <= _GIVE_UP_S
        order = (latest and latest.order) or Booking(0, 0, 0)
        blocks = [*(latest.announced if latest else ()), *[(0, 0.0)] * ANNOUNCED_BLOCKS]
        return STATUS.encode(
            *(ems_map.VERSION, _stamp(self.host.utc_s)),
            _STATES[latest.authority] if latest and fresh else 0,
            *(self._order_result, self._signal_result),
            *(order.power_kw, _stamp(order.start_utc_s), _stamp(order.end_utc_s)),
            self._settings.block_s,
            *(
                value
                for start_utc_s, kw in blocks[:ANNOUNCED_BLOCKS]
                for value in (_stamp(start_utc_s), kw)
            ),
        )

    def _telemetry(self) -> list[int]:
        values: list[float] = []
        fresh = [it for it in self._seconds if self.host.now_s - it.taken_at_s <= ems_map.SECONDS]
        for second in fresh:
            measured = [getattr(second.reading, name, None) for name in ems_map.QUANTITIES]
            power_kw, reactive_kvar = measured[-2:]
            factor = None
            if power_kw is not None and reactive_kvar is not None:
                factor = (
                    abs(power_kw) / math.hypot(power_kw, reactive_kvar) if reactive_kvar else 1.0
                )
            figures = (NONE if it is None else it for it in (*measured, factor, second.soc_pct))
            values += (_stamp(second.utc_s), *figures, _STATES[second.authority])
        values += [0, *[NONE] * 11, 0] * (ems_map.SECONDS - len(fresh))
        return TELEMETRY.encode(*values)


def _stamp(utc_s: float) -> int:
    return min(max(int(utc_s), 0), 2**32 - 1)
