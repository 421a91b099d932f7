"""The market's end of one unit's EMS link: it sends orders and the signal, and notes what it hears.

A score rests on what the market was told in time, never on what a controller meant.
"""

from collections.abc import Iterator, Sequence
from typing import Protocol

from actors.ems_map import ORDER, SIGNAL, STATUS
from actors.laws.base_points import base_kw
from actors.laws.bookings import Booking, Bookings, booked, ordered_kw
from actors.laws.service import Blocks, Notice
from actors.plant.signal import SIGNAL_STEP_S, SignalSource

_ORDER_STEP_S = 60
_JUST_BEFORE_S = 1e-3

Planned = tuple[float, float, float]
"""An order's start and end, in seconds since the run began, and its power."""


class Link(Protocol):
    def read(self, address: int, count: int) -> Sequence[int] | None: ...

    def write(self, address: int, registers: Sequence[int]) -> bool: ...


class Market:
    def __init__(
        self,
        start_utc_s: int,
        notice: Notice | None,
        signal: SignalSource | None,
        orders: Sequence[Planned],
    ) -> None:
        self.start_utc_s = start_utc_s
        self.notice = notice
        self.is_idle = not (notice or signal or orders)
        """It has nothing to say, and expects to hear nothing unless another client speaks."""
        self._signal = signal
        self._orders = sorted(orders, reverse=True)
        self._bookings: Bookings = ()
        self._blocks: Blocks = ()
        self._signal_due_s = self._order_due_s = 0.0
        self._order: Planned | None = None

    def writes(self, at_s: float) -> Iterator[tuple[int, list[int]]]:
        """An order is sent a minute before it starts, and again each minute until it ends."""
        if self._signal and at_s >= self._signal_due_s:
            self._signal_due_s = (at_s // SIGNAL_STEP_S + 1) * SIGNAL_STEP_S
            if (value := self._signal.signal(at_s)) is not None:
                yield SIGNAL.address, SIGNAL.encode(value)
        if self._orders and at_s >= self._orders[-1][0] - _ORDER_STEP_S:
            self._order, self._order_due_s = self._orders.pop(), at_s
        if self._order and self._order_due_s <= at_s < self._order[1]:
            from_s, to_s, power_kw = self._order
            heard = self._bookings and self._bookings[-1].end_utc_s == self.start_utc_s + round(
                to_s
            )
            self._order_due_s = at_s + (_ORDER_STEP_S if heard else 1)
            times = (self.start_utc_s + round(time_s) for time_s in (from_s, to_s))
            yield ORDER.address, ORDER.encode(round(power_kw), *times)

    def hear(self, at_s: float, registers: Sequence[int]) -> None:
        """Take the status block."""
        utc_s = self.start_utc_s + at_s
        _, _, state, _, _, power_kw, from_utc_s, to_utc_s, block_s, *pairs = STATUS.decode(
            registers
        )
        if not state:  # The ems actor has not yet heard from the controller.
            return
        order = Booking(power_kw, from_utc_s, to_utc_s)
        if not to_utc_s:
            self._bookings = ()
        elif self._bookings[-1:] != (order,):
            self._bookings = booked(self._bookings, order, utc_s - 1)
        if self.notice:
            fixed_utc_s = utc_s + self.notice.lead_s
            told = zip(map(int, pairs[::2]), pairs[1::2], strict=True)
            self._blocks = (
                *(block for block in self._blocks if utc_s - 2 * block_s < block[0] < fixed_utc_s),
                *(block for block in told if block[0] >= fixed_utc_s),
            )

    def exchange(self, at_s: float, link: Link) -> None:
        """Both, on a link that answers at once."""
        for address, registers in self.writes(at_s):
            link.write(address, registers)
        if status := link.read(STATUS.address, STATUS.count):
            self.hear(at_s, status)

    def terms_kw(self, at_s: float) -> tuple[float | None, float]:
        """The order and the base point that the output at this instant answers."""
        if not self._bookings and not self._blocks:
            return None, 0.0
        utc_s = self.start_utc_s + at_s - _JUST_BEFORE_S
        block_s = self.notice.block_s if self.notice else 0
        return ordered_kw(self._bookings, utc_s), base_kw(self._blocks, block_s, utc_s)
