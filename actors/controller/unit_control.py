"""The interface between the controller actor and the logic for one kind of unit."""

from typing import Any, Protocol

from msgspec import Struct

from actors.controller.dated_awards import DatedAwards
from gridring.control.authority import ActiveOrder, AuthoritySteps, Decision, decide_below_stop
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
"""The `veto` for a meter, PCS or setpoint whose sign is reversed."""
NO_GRID = "grid voltage"
"""What `missing` returns when the meter sees no grid voltage."""


class UnitControl(AuthoritySteps, Protocol):
    """The control logic for one kind of unit, including its steps of the order of authority."""

    kind: str
    """The label of the saved state. State that was saved under another kind is not restored."""
    warning: str | None
    complaint: str | None
    """The alarm text for a device that does not follow its setpoints, if any."""
    veto: str | None
    """Why the unit must be stopped until an operator has checked it."""
    timetable: Timetable
    """The unit's schedules from plans. The controller sets and saves them."""
    masters: Masters[Any] | None = None
    bidder: Bidder | None = None
    awarded: DatedAwards | None = None
    declared_kw: float = 0.0
    """The power that the unit delivers to its own site. Its market is told of changes at once."""
    cap: Cap = NO_CAP
    """The grid operator's cap, which the controller sets. It counts among the unit's limits."""

    @property
    def memory(self) -> Memory:
        """The state to save. Replace it, never mutate it: changes are detected by identity."""

    def restore(self, memory: Memory) -> None:
        """Restore saved state. Raise ValueError if it is invalid."""

    def hear(self, sender: str, message: Message) -> bool:
        """Record a message. Return whether the unit must decide now."""

    def decide(self, ordered_kw: float | None, shared: bool, stopped: bool) -> Decision | None:
        """Return the decision before any operator's stop is applied, or None if data is stale."""
        order = None if ordered_kw is None else ActiveOrder(ordered_kw, shared)
        decision = decide_below_stop(self, order) if self.prepare(stopped) else None
        self.settle(decision, order, stopped)
        return decision

    def prepare(self, stopped: bool) -> bool:
        """Prepare for a decision. Return whether the data for it is fresh."""

    def settle(self, decision: Decision | None, order: ActiveOrder | None, stopped: bool) -> None:
        """Record the decision, and tell any masters what the unit can now offer."""

    def troubles(self) -> dict[str, AlarmCondition]:
        """Return alarms, by key, for undelivered power that `warning` and `complaint` miss."""

    def obstacle(self) -> OrderObstacle | None:
        """Return what keeps the unit from carrying out the order in the latest decision."""

    def terms(self) -> tuple[float | None, float | None]:
        """Return the unit's base point and regulation signal. Either may be None."""

    def telemetry(self, authority: Authority, order: DispatchOrder | None) -> Telemetry: ...

    def ability(self) -> Capability | None:
        """Return what the unit can deliver, for its links to operators. None if data is stale."""
        return None

    def missing(self) -> str:
        """Return the name of the data whose absence prevents a decision."""


class UnitControlSettings(Struct, frozen=True, kw_only=True, tag=True):
    def build(self, host: Host, timeout_s: float) -> UnitControl:
        raise NotImplementedError


def failing(why: str | None, pcs: PcsState) -> OrderObstacle | None:
    """Return an obstacle for the failure `why` or for shadow mode, or None if neither applies."""
    if why:
        return OrderObstacle(OrderStatus.FAILING, why)
    return (
        OrderObstacle(OrderStatus.FAILING, "this is a shadow run")
        if pcs.outcome is SetpointOutcome.SHADOW
        else None
    )
