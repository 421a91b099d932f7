"""Serves the EMS link: orders and the regulation signal in, telemetry out.

The controller holds the orders that it carries out, so they outlive this actor. The link keeps its
own ledger of what it carried, on which the history's scores rest.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import count
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from actors.laws.base_points import ANNOUNCED_BLOCKS
from actors.laws.bookings import MOST, Booking
from actors.laws.ledger import CANCEL, FARTHEST_S, Ledger, is_an_order
from actors.laws.service import Heed, Notice
from actors.links import ems_map
from actors.links.ems_map import (
    HEAD_COUNT,
    HEED,
    NONE,
    ORDER,
    SETPOINT,
    SHARE,
    SIGNAL,
    STATUS,
    TELEMETRY,
    Result,
)
from actors.messages import (
    Answer,
    Authority,
    Cancel,
    Carried,
    Dispatch,
    Message,
    Order,
    Refusal,
    Signal,
    Telemetry,
)
from actors.runtime.actor import Actor, Host, Trouble

_REPEAT_S = 0.25
_GIVE_UP_S = 5.0
_UNHEARD_S = 1.5
_REFUSALS = {
    Refusal.OUT_OF_RANGE: Result.OUT_OF_RANGE,
    Refusal.BAD_TIMES: Result.BAD_TIMES,
    Refusal.ALREADY_OVER: Result.ALREADY_OVER,
}
"""The others concern only how the order travelled, and it is sent again."""
_STATES = {authority: number for number, authority in enumerate(Authority, 1)}
_HEEDS = {heed: number for number, heed in enumerate(Heed)}


class EmsSettings(Struct, frozen=True, kw_only=True):
    controller: str
    block_s: int
    lead_s: float = 0.0
    range_kw: tuple[float, float] = (-1e9, 1e9)
    """That of an order."""
    signal_lasts_s: float = 0.0
    declares_share: bool = False
    rating_kw: float | None = None
    """That which the signal is a share of, if it takes aFRR's setpoint."""


class Ems(Actor):
    Settings = EmsSettings

    def __init__(self, host: Host, settings: EmsSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._seconds: deque[Telemetry] = deque(maxlen=ems_map.SECONDS)
        self._order_result = self._signal_result = Result.NOTHING_YET
        self._pending: deque[tuple[Booking, Order]] = deque()
        """The orders that the controller has not answered. They go one by one, in their order."""
        self._unanswered_at_s = 0.0
        self._numbers = count()
        notice = Notice(settings.block_s, settings.lead_s) if settings.block_s else None
        self._ledger = Ledger(notice)
        self._changed_at_s = host.now_s
        self._adopts_until_s = host.now_s + _GIVE_UP_S
        self._signal: Signal | None = None
        self._written = {block.address: [0] * block.count for block in (ORDER, SIGNAL, SETPOINT)}

    def start(self) -> None:
        if damage := self.host.restore(self._restore):
            self.host.log("error", f"{damage}. Scores leave out the orders and base points in it")
        elif self._adopts_until_s > self.host.now_s:
            self.host.save(msgspec.to_builtins(self._ledger), self._on_saved)
        self.host.serve(self._read, self._write)
        if self._settings.declares_share:
            self.host.every(1.0, self._watch_share)

    def _watch_share(self) -> None:
        is_heard = self._seconds and self.host.now_s - self._seconds[0].taken_at_s < _UNHEARD_S
        text = "it does not hear its controller, so the market is not told of the site's share"
        self.review_troubles({} if is_heard else {"share": Trouble(text, "critical", _UNHEARD_S)})

    def sample(self) -> Carried:
        settings = self._settings
        share_kw = self._share_kw() if settings.declares_share else None
        return Carried(
            self._ledger,
            self._changed_at_s,
            self._signal,
            settings.signal_lasts_s,
            share_kw,
            self.host.now_s,
        )

    def _share_kw(self) -> float:
        latest = self._seconds[0] if self._seconds else None
        is_fresh = latest and self.host.now_s - latest.taken_at_s <= _GIVE_UP_S
        return latest.share_kw if latest and is_fresh else 0.0

    def _restore(self, state: dict[str, Any]) -> None:
        self._ledger = replace(msgspec.convert(state, Ledger), notice=self._ledger.notice)
        self._adopts_until_s = -math.inf

    def _adopt(self, telemetry: Telemetry) -> None:
        """With no ledger yet, as after an upgrade, what the controller holds was carried before."""
        ledger = self._ledger.with_blocks(telemetry.announced, -math.inf)
        if (order := telemetry.order) and not ledger.bookings:
            terms = order.power_kw, order.start_utc_s, order.end_utc_s
            ledger = ledger.with_order(Booking(*terms), self.host.utc_s)
        self._record(ledger)

    def _record(self, ledger: Ledger) -> None:
        if ledger is not self._ledger:
            self._ledger, self._changed_at_s = ledger, self.host.now_s
            self.host.save(msgspec.to_builtins(ledger), self._on_saved)

    def _on_saved(self, error: str | None) -> None:
        if error:
            self.raise_alarm("disk", f"cannot save what it carried ({error})")
        else:
            self.clear_alarm("disk", "what it carried is saved again")

    def state(self) -> None:
        return None

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, Telemetry):
            if self._seconds and message.taken_at_s < self._seconds[0].taken_at_s:
                return
            if self._seconds and int(message.utc_s) == int(self._seconds[0].utc_s):
                self._seconds.popleft()
            self._seconds.appendleft(message)
            if self.host.now_s < self._adopts_until_s:
                self._adopt(message)
            elif message.announced:
                self._record(self._ledger.with_blocks(message.announced, self.host.utc_s))
        elif isinstance(message, Answer) and self._pending and message.id == self._pending[0][1].id:
            if message.code is None:
                self._finish(Result.TAKEN)
            elif message.code in _REFUSALS:
                self._finish(_REFUSALS[message.code])

    def _read(self, address: int, count: int) -> list[int] | None:
        if 0 <= address <= HEAD_COUNT - count:
            return self._status()[address : address + count]
        for block in (ORDER, SIGNAL, SETPOINT, TELEMETRY):
            if 0 <= (first := address - block.address) <= block.count - count:
                return (self._written.get(block.address) or self._telemetry())[
                    first : first + count
                ]
        return None

    def _write(self, address: int, registers: Sequence[int]) -> bool:
        rating_kw = self._settings.rating_kw
        if (address, len(registers)) == (SIGNAL.address, SIGNAL.count):
            self._pass_on(*SIGNAL.decode(registers))
        elif (address, len(registers)) == (SETPOINT.address, SETPOINT.count) and rating_kw:
            self._pass_on(SETPOINT.decode(registers)[0] / rating_kw)
        elif (address, len(registers)) == (ORDER.address, ORDER.count):
            power_kw, start_utc_s, end_utc_s = ORDER.decode(registers)
            self._take(Booking(power_kw, start_utc_s, end_utc_s))
        else:
            if address < ORDER.address + ORDER.count and ORDER.address < address + len(registers):
                self._report(Result.NOT_WHOLE)
            elif SIGNAL.address <= address < SETPOINT.address + SETPOINT.count:
                self._signal_result = Result.NOT_WHOLE
            return False
        self._written[address] = list(registers)
        return True

    def _pass_on(self, signal: float) -> None:
        self._signal_result = Result.TAKEN if abs(signal) <= 1 else Result.OUT_OF_RANGE
        if self._signal_result is Result.TAKEN:
            self._signal = Signal(self.host.now_s, signal)
            self.host.send(self._settings.controller, self._signal)

    def _take(self, wanted: Booking) -> None:
        now_s, utc_s, pending = self.host.now_s, self.host.utc_s, self._pending
        if wanted.start_utc_s > utc_s + FARTHEST_S:
            self._report(Result.TOO_FAR_AHEAD)
            return
        self._adopts_until_s = -math.inf
        if is_an_order(wanted, self._settings.range_kw, utc_s):
            self._record(self._ledger.with_order(wanted, utc_s))
        if pending and pending[-1][0] == wanted:
            if self._order_result is not Result.NO_ANSWER:
                self._order_result = Result.PENDING
            return
        name = f"ems {now_s!r} {next(self._numbers)}"
        order: Order = Cancel(name, now_s)
        if wanted != CANCEL:
            times = wanted.start_utc_s, wanted.end_utc_s
            order = Dispatch(name, now_s, wanted.power_kw, *times, shared=True)
        if len(pending) >= MOST:  # The link has long been saying that there is no answer.
            del pending[1]
        pending.append((wanted, order))
        self._order_result = Result.PENDING
        if len(pending) == 1:
            self._unanswered_at_s = now_s + _GIVE_UP_S
            self._press(order)

    def _press(self, order: Order) -> None:
        """Until it is answered, however long that takes: an order carries its own times."""
        if not self._pending or order is not self._pending[0][1]:
            return
        now_s = self.host.now_s
        if now_s >= self._unanswered_at_s and self._order_result is Result.PENDING:
            self._report(Result.NO_ANSWER)
        self.host.send(self._settings.controller, replace(order, quoted_at_s=now_s))
        self.host.after(_REPEAT_S, lambda: self._press(order))

    def _finish(self, result: Result) -> None:
        """The register tells of the last write, which a refused one since then may have been."""
        self._pending.popleft()
        if self._pending:
            if result is not Result.TAKEN:
                self.host.log("warning", f"an order of the EMS's was not taken: {_words(result)}")
            self._unanswered_at_s = self.host.now_s + _GIVE_UP_S
            self._press(self._pending[0][1])
        elif self._order_result in (Result.PENDING, Result.NO_ANSWER):
            self._report(result)

    def _report(self, result: Result) -> None:
        self._order_result = result
        if self._order_result is Result.TAKEN:
            self.clear_alarm("order", "the EMS's orders are taken again")
        else:
            self.raise_alarm(
                "order", f"the EMS's last order was not taken: {_words(result)}", "critical"
            )

    def _status(self) -> list[int]:
        latest = self._seconds[0] if self._seconds else None
        fresh = latest and self.host.now_s - latest.taken_at_s <= _GIVE_UP_S
        order = (latest and latest.order) or Booking(0, 0, 0)
        blocks = [*(latest.announced if latest else ()), *[(0, 0.0)] * ANNOUNCED_BLOCKS]
        status = STATUS.encode(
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
        heed = latest.heed if latest else Heed.NONE
        if not fresh and self._ledger.terms_kw(self.host.utc_s)[0] is not None:
            heed = Heed.FAILING
        return status + HEED.encode(_HEEDS[heed]) + SHARE.encode(self._share_kw())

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


def _words(result: Result) -> str:
    return result.name.lower().replace("_", " ")


def _stamp(utc_s: float) -> int:
    return min(max(int(utc_s), 0), 2**32 - 1)
