"""The queue of orders that a unit has not yet answered, which are sent to it one at a time."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

from msgspec.structs import replace

from gridring.core.actor import Host
from gridring.core.dispatch_orders import MOST, DispatchOrder
from gridring.core.market_record import CANCEL
from gridring.core.messages.orders import Answer, Cancel, Dispatch, Order, Refusal
from gridring.links.points import CommandResult

REPEAT_S = 0.25
GIVE_UP_S = 5.0
_REFUSALS = {
    Refusal.OUT_OF_RANGE: CommandResult.OUT_OF_RANGE,
    Refusal.BAD_TIMES: CommandResult.BAD_TIMES,
    Refusal.ALREADY_OVER: CommandResult.ALREADY_OVER,
}
"""The refusals that are final. Any other is a delivery fault, and the order is sent again."""


@dataclass
class QueuedOrder:
    """The current result of a remote command, updated in place when the controller answers."""

    result: CommandResult = CommandResult.PENDING


class OrderQueue:
    def __init__(self, host: Host, controller: str, on_change: Callable[[], None]) -> None:
        self._host, self._controller, self._on_change = host, controller, on_change
        self._pending: deque[tuple[DispatchOrder, Order, QueuedOrder]] = deque()
        self._unanswered_at_s = 0.0
        self._numbers = count()

    def add(self, wanted: DispatchOrder) -> QueuedOrder:
        now_s, pending = self._host.now_s, self._pending
        if pending and pending[-1][0] == wanted:
            return pending[-1][2]
        name = f"ems {now_s!r} {next(self._numbers)}"
        order: Order = Cancel(name, now_s)
        if wanted != CANCEL:
            times = wanted.start_utc_s, wanted.end_utc_s
            order = Dispatch(name, now_s, wanted.power_kw, *times, shared=True)
        if len(pending) >= MOST:  # By now the link has long been reporting "no answer".
            del pending[1]
        pending.append((wanted, order, ticket := QueuedOrder()))
        if len(pending) == 1:
            self._begin(order)
        return ticket

    def hear(self, answer: Answer) -> None:
        pending = self._pending
        if not (pending and answer.id == pending[0][1].id):
            return
        if result := _REFUSALS.get(answer.code) if answer.code else CommandResult.TAKEN:
            pending.popleft()[2].result = result
            if pending:
                if result is not CommandResult.TAKEN:
                    self._host.log("warning", f"an EMS order was not accepted: {result.words}")
                self._begin(pending[0][1])
            self._on_change()

    def _begin(self, order: Order) -> None:
        self._unanswered_at_s = self._host.now_s + GIVE_UP_S
        self._send(order)

    def _send(self, order: Order) -> None:
        """Resend an order until the controller answers. A late order keeps its start and end."""
        if not self._pending or order is not self._pending[0][1]:
            return
        now_s = self._host.now_s
        if now_s >= self._unanswered_at_s and self._pending[-1][2].result is CommandResult.PENDING:
            for _, _, ticket in self._pending:
                ticket.result = CommandResult.NO_ANSWER
            self._on_change()
        self._host.send(self._controller, replace(order, quoted_at_s=now_s))
        self._host.after(REPEAT_S, lambda: self._send(order))
