"""The simulated market's end of a unit's EMS link: it sends orders and signals, and reads replies.

Scores depend on what the market sent and received in time, never on a controller's own view.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.market_record import (
    BasePointBlocks,
    BasePointNotice,
    MarketRecord,
    is_an_order,
    next_edge_utc_s,
)
from gridring.links.ems_map import ORDER, SHARE, SIGNAL, STATUS
from gridring.links.points import CommandResult
from gridring.simulation.plant.regulation_signal import SIGNAL_STEP_S, SignalSource

_ORDER_STEP_S = 60

Planned = tuple[float, float, float]
"""A dispatch order's start and end, in seconds since the run began, and its power in kW."""


class MarketLink(Protocol):
    def read(self, address: int, count: int) -> Sequence[int] | None: ...

    def write(self, address: int, registers: Sequence[int]) -> bool: ...


class SimulatedMarket:
    def __init__(
        self,
        start_utc_s: int,
        notice: BasePointNotice | None,
        signal: SignalSource | None,
        orders: Sequence[Planned],
        range_kw: tuple[float, float],
        *,
        hears_share: bool = False,
    ) -> None:
        """Orders that other clients write to the EMS link count only if within `range_kw`."""
        self.start_utc_s = start_utc_s
        self.notice = notice
        self.is_idle = not (notice or signal or orders)
        """Whether the market has nothing to send and no base points to read."""
        self.hears_share = hears_share
        self.share_kw = 0.0
        """The power that the battery last reported as dispatched for its own site's needs."""
        self._signal = signal
        self._orders = sorted(orders, reverse=True)
        self._range_kw = range_kw
        self._record = MarketRecord(notice)
        self._signal_due_s = self._order_due_s = 0.0
        self._order: DispatchOrder | None = None
        self._unsent: list[DispatchOrder] = []
        self._confirmed: DispatchOrder | None = None
        self._overheard: DispatchOrder | None = None
        self._pairs: list[float] = []

    def writes(self, at_s: float) -> Iterator[tuple[int, list[int]]]:
        """Yield the (address, registers) writes that send any signal or order due at `at_s`."""
        if self._signal and at_s >= self._signal_due_s:
            self._signal_due_s = (at_s // SIGNAL_STEP_S + 1) * SIGNAL_STEP_S
            if (value := self._signal.signal(at_s)) is not None:
                yield SIGNAL.address, SIGNAL.encode(value)
        self._give_orders(at_s)
        if not (order := self._order):
            return
        utc_s, due, self._unsent = self.start_utc_s + at_s, self._unsent, []
        if not due and self._order_due_s <= at_s and utc_s < order.end_utc_s:
            self._record, due = self._record.with_order(order, utc_s), [order]
        for it in due:
            self._order_due_s = at_s + (_ORDER_STEP_S if self._confirmed == order else 1)
            self._overheard = it
            yield ORDER.address, ORDER.encode(it.power_kw, it.start_utc_s, it.end_utc_s)

    def _give_orders(self, at_s: float) -> None:
        """Issue the orders that start within a minute. They bind even if the EMS link is down."""
        while self._orders and at_s >= self._orders[-1][0] - _ORDER_STEP_S:
            from_s, to_s, power_kw = self._orders.pop()
            times = (self.start_utc_s + round(from_s), self.start_utc_s + round(to_s))
            self._order = DispatchOrder(round(power_kw), *times)
            self._record = self._record.with_order(self._order, self.start_utc_s + at_s)
            self._unsent.append(self._order)

    def hear(
        self, at_s: float, registers: Sequence[int], order: Sequence[int] | None = None
    ) -> None:
        """Process the EMS link's status registers, and any order that another client wrote."""
        utc_s = self.start_utc_s + at_s
        _, _, _, result, _, power_kw, from_utc_s, to_utc_s, _, *pairs = STATUS.decode(registers)
        self._confirmed = DispatchOrder(power_kw, from_utc_s, to_utc_s)
        if self.notice and pairs != self._pairs:  # A base point that was announced late stays late.
            self._pairs = pairs
            self.hear_base_points(tuple(zip(map(int, pairs[::2]), pairs[1::2], strict=True)), at_s)
        # A restarted link shows zeros that no client wrote.
        if order and result not in (CommandResult.NOTHING_YET, CommandResult.NOT_WHOLE):
            power_kw, from_utc_s, to_utc_s = ORDER.decode(order)
            written = DispatchOrder(power_kw, from_utc_s, to_utc_s)
            if written != self._overheard and is_an_order(written, self._range_kw, utc_s):
                self._record = self._record.with_order(written, utc_s)
            self._overheard = written

    def hear_base_points(self, announced: BasePointBlocks, at_s: float) -> None:
        self._record = self._record.with_blocks(announced, self.start_utc_s + at_s)

    def exchange(self, at_s: float, link: MarketLink) -> None:
        for address, registers in self.writes(at_s):
            link.write(address, registers)
        if status := link.read(STATUS.address, STATUS.count):
            self.hear(at_s, status, link.read(ORDER.address, ORDER.count))

    def hear_share(self, registers: Sequence[int] | None) -> None:
        if registers and len(registers) == SHARE.count:
            (self.share_kw,) = SHARE.decode(registers)

    def steady_until_s(self, at_s: float) -> float:
        """Return a time before which `terms_kw` cannot change, unless the market hears more."""
        if self._orders or self._record.bookings or not self.notice:
            return at_s
        blocks, utc_s = self._record.blocks, self.start_utc_s + at_s
        return next_edge_utc_s(blocks, self.notice.block_s, utc_s) - self.start_utc_s

    def terms_kw(self, at_s: float) -> tuple[float | None, float]:
        """Return the ordered power (None with no order) and the base point at `at_s`."""
        self._give_orders(at_s)
        if not self._record.bookings and not self._record.blocks:
            return None, self.share_kw
        ordered_kw, base_kw = self._record.terms_kw(self.start_utc_s + at_s)
        return ordered_kw, base_kw + self.share_kw
