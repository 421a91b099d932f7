"""What the controller needs from the part of it that knows one kind of unit."""

from typing import Any, Protocol

from msgspec import Struct

from actors.controller.dated_awards import DatedAwards
from gridring.control.authority import ActiveOrder, AuthoritySteps, Decision, below_a_stop
from gridring.control.bidder import Bidder
from gridring.control.masters import Masters
from gridring.core.actor import AlarmCondition, Host
from gridring.core.caps import NO_CAP, Cap
from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.messages.base import Message
from gridring.core.messages.links import Capability, Telemetry
from gridring.core.messages.unit import Authority, PcsState, SetpointOutcome
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.unit_schedule import Timetable
from gridring.markets.service import Memory

WRONG_SIGN = "a wrong sign"
"""A veto."""
NO_GRID = "grid voltage"
"""Data that can be missing."""


class UnitControl(AuthoritySteps, Protocol):
    """Beside what is here, it gives the steps of the order of authority."""

    kind: str
    """Memory that was saved under another kind is not restored."""
    warning: str | None
    """Of its law."""
    complaint: str | None
    """Of a device that does not do as it is told."""
    veto: str | None
    """Why the unit must be stopped until an operator has looked."""
    timetable: Timetable
    """The controller keeps it."""
    masters: Masters[Any] | None = None
    bidder: Bidder | None = None
    awarded: DatedAwards | None = None
    """Where its service takes dated awards."""
    declared_kw: float = 0.0
    """What it gives to its own site beside a service, which its market must hear of at once."""
    cap: Cap = NO_CAP
    """A grid operator's. The controller sets it, and it counts among the unit's limits."""

    @property
    def memory(self) -> Memory:
        """Replaced, never changed in place, so the controller sees by identity when to save it."""

    def restore(self, memory: Memory) -> None:
        """Bad memory is a ValueError."""

    def hear(self, sender: str, message: Message) -> bool:
        """Take data, and say whether it calls for a decision now."""

    def decide(self, ordered_kw: float | None, shared: bool, stopped: bool) -> Decision | None:
        """All that ranks below an operator's stop. None if the data for it is not fresh."""
        order = None if ordered_kw is None else ActiveOrder(ordered_kw, shared)
        decision = below_a_stop(self, order) if self.take_stock(stopped) else None
        self.settle(decision, order, stopped)
        return decision

    def take_stock(self, stopped: bool) -> bool:
        """Get ready to decide, and say whether there is fresh data to do it on."""

    def settle(self, decision: Decision | None, order: ActiveOrder | None, stopped: bool) -> None:
        """Note what was decided, and tell any masters what the unit can now offer."""

    def troubles(self) -> dict[str, AlarmCondition]:
        """The other ways in which owed power goes undelivered, by the keys of their alarms."""

    def obstacle(self) -> OrderObstacle | None:
        """To the order of the latest decision."""

    def terms(self) -> tuple[float | None, float | None]:
        """The base point that it answers, and the signal, where it has them."""

    def telemetry(self, authority: Authority, order: DispatchOrder | None) -> Telemetry: ...

    def ability(self) -> Capability | None:
        """For its links to operators. None if its data is not fresh."""
        return None

    def missing(self) -> str:
        """The data for want of which there is no decision."""


class UnitControlSettings(Struct, frozen=True, kw_only=True, tag=True):
    def build(self, host: Host, timeout_s: float) -> UnitControl:
        raise NotImplementedError


def failing(why: str | None, pcs: PcsState) -> OrderObstacle | None:
    """What keeps any order from being delivered, whatever the kind of unit."""
    if why:
        return OrderObstacle(OrderStatus.FAILING, why)
    return (
        OrderObstacle(OrderStatus.FAILING, "this is a shadow run")
        if pcs.outcome is SetpointOutcome.SHADOW
        else None
    )
