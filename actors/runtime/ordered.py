"""An actor that heads a unit: it takes orders, and answers each once it is on disk."""

from functools import partial
from typing import Any

import msgspec
from msgspec import Struct

from actors.laws.service import Memory
from actors.messages import KEEPER, Answer, Dispatch, Order, Refusal
from actors.runtime.actor import Actor, Host
from actors.runtime.orders import Standing, described, refusal

Range = tuple[float, float]


class _Saved(Struct, frozen=True):
    orders: Standing
    service: str
    law: Memory


class OrderedActor(Actor):
    def __init__(self, host: Host, kind: str, range_kw: Range, shared_range_kw: Range) -> None:
        """Memory that was saved under another `kind` is not recalled."""
        super().__init__(host)
        self.orders = self._orders_on_disk = Standing()
        self._orders_changed_at_s = host.now_s
        self._kind = kind
        self._ranges_kw = {False: range_kw, True: shared_range_kw}

    def obey(self) -> None:
        """The standing orders have changed."""
        raise NotImplementedError

    def remember(self) -> Memory:
        """What to save beside the orders."""
        raise NotImplementedError

    def recall(self, memory: Memory) -> None:
        """Bad memory is a ValueError."""
        raise NotImplementedError

    def start(self) -> None:
        if damage := self.host.restore(self._restore):
            self.orders = Standing(stopped_by="a damaged state file")
            self.raise_alarm(
                "damage",
                f"{damage}. It may have held a stop, so the unit is stopped. "
                "To run again, delete the file and restart the node",
            )
            self.save()

    def take(self, sender: str, order: Order) -> None:
        if order.id in self._orders_on_disk.recent_ids:
            self.host.send(sender, Answer(order.id))
            return
        if order.id not in self.orders.recent_ids:
            now_s, utc_s = self.host.now_s, self.host.utc_s
            range_kw = self._ranges_kw[isinstance(order, Dispatch) and order.shared]
            by = order.by or sender
            answer = refusal(order, now_s, utc_s, self._orders_changed_at_s, range_kw)
            if sender == KEEPER:  # A held stop has no age, and only a later resume outranks it.
                is_undone = order.issued_utc_s < self.orders.resumed_utc_s
                answer = (
                    Answer(order.id, "a resume came after it", Refusal.CROSSED)
                    if is_undone
                    else None
                )
            if answer:
                if order.by and answer.code is not Refusal.STALE:
                    self.host.log(
                        "info", f"refused {described(order)}: {answer.refusal}", "order", by
                    )
                self.host.send(sender, answer)
                return
            if not self.orders.repeats(order):
                self.orders, self._orders_changed_at_s = self.orders.after(order, utc_s), now_s
                self.host.log("info", f"took an order from {by}: {described(order)}", "order", by)
                self.obey()
            elif self.orders is self._orders_on_disk:
                self.host.send(sender, Answer(order.id))
                return
            if self.orders.stopped_by is None:
                self.clear_alarm("damage", "resumed after the damage to its state")
        self.save(sender, order.id)

    def save(self, sender: str | None = None, order_id: str = "") -> None:
        """While the `disk` alarm stands, call it again now and then."""
        saved = _Saved(self.orders, self._kind, self.remember())
        done = partial(self._on_saved, saved, sender, order_id)
        self.host.save(msgspec.to_builtins(saved), done)

    def _on_saved(
        self, saved: _Saved, sender: str | None, order_id: str, error: str | None
    ) -> None:
        if error:
            self.raise_alarm("disk", f"cannot save its state ({error}). A restart would forget it")
            return
        self.clear_alarm("disk", "its state is saved again")
        self._orders_on_disk = saved.orders
        if sender:
            self.host.send(sender, Answer(order_id))

    def _restore(self, state: dict[str, Any]) -> None:
        saved = msgspec.convert(state, _Saved)
        if saved.service == self._kind:
            self.recall(saved.law)
        self.orders = self._orders_on_disk = saved.orders
