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
from gridring.core.messages.autopilot import UnitReport
from gridring.core.messages.base import Message
from gridring.core.messages.links import Capability, Telemetry
from gridring.core.messages.unit import Authority, PcsState, SetpointOutcome
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.unit_schedule import Timetable
from gridring.markets.law import Memory

WRONG_SIGN = "a wrong sign"
"""The reason given for stopping a unit whose meter, PCS or setpoint has a reversed sign."""
NO_GRID = "grid voltage"
"""What `missing` returns when the meter sees no grid voltage."""


class UnitControl(AuthoritySteps, Protocol):
    """The control logic for one kind of unit, such as a battery or a generator."""

    kind: str
    """The kind of unit or service. State that was saved under another kind is not restored."""
    warning: str | None
    complaint: str | None
    """The alarm text for a device that does not follow its setpoints, if any."""
    veto: str | None
    """Why the unit must be stopped until an operator has checked it."""
    timetable: Timetable
    """The unit's power schedules, which the controller actor sets and saves."""
    masters: Masters[Any] | None = None
    bidder: Bidder | None = None
    awarded: DatedAwards | None = None
    declared_kw: float = 0.0
    """The power that the unit delivers to its own site's load, as reported to the market."""
    cap: Cap = NO_CAP
    """The grid operator's cap on the unit's power, which the controller actor sets."""

    @property
    def memory(self) -> Memory:
        """The state to save. Replace it, never mutate it: changes are detected by identity."""

    def restore(self, memory: Memory) -> None:
        """Restore saved state. Raise ValueError if it is invalid."""

    def hear(self, sender: str, message: Message) -> bool:
        """Record a message. Return whether the unit must recompute its setpoint now."""

    def decide(self, ordered_kw: float | None, shared: bool, stopped: bool) -> Decision | None:
        """Return the unit's power target, ignoring any operator's stop. None if data is stale."""
        order = None if ordered_kw is None else ActiveOrder(ordered_kw, shared)
        decision = decide_below_stop(self, order) if self.prepare(stopped) else None
        self.settle(decision, order, stopped)
        return decision

    def prepare(self, stopped: bool) -> bool:
        """Prepare to compute a setpoint. Return whether the measurements for it are fresh."""

    def settle(self, decision: Decision | None, order: ActiveOrder | None, stopped: bool) -> None:
        """Record the power target, and send the unit's bid to any coordinator or ring peer."""

    def troubles(self) -> dict[str, AlarmCondition]:
        """Return the unit's alarms by key, other than those in `warning` and `complaint`."""

    def obstacle(self) -> OrderObstacle | None:
        """Return what keeps the unit from carrying out its current dispatch order, or None."""

    def terms(self) -> tuple[float | None, float | None]:
        """Return the unit's base point and regulation signal. Either may be None."""

    def telemetry(self, authority: Authority, order: DispatchOrder | None) -> Telemetry: ...

    def ability(self) -> Capability | None:
        """Return the power and energy that the unit can deliver, or None if data is stale."""
        return None

    @property
    def available_kw(self) -> float | None:
        """What the unit could give if no cap held it back. None if that cannot be told."""
        return None

    @property
    def wanted_kw(self) -> float | None:
        """The unit's weight in the sharing of a group's cap."""
        return self.available_kw

    @property
    def claimed_kw(self) -> float | None:
        """The active power that the unit needs room for. None if it can give no reactive power."""
        return None

    def report(self) -> UnitReport:
        """Return the unit's fresh measurements, for an autopilot."""

    def missing(self) -> str:
        """Return the name of the missing measurement that prevents computing a setpoint."""


class UnitControlSettings(Struct, frozen=True, kw_only=True, tag=True):
    def build(self, host: Host, timeout_s: float) -> UnitControl:
        raise NotImplementedError


def failing(why: str | None, pcs: PcsState) -> OrderObstacle | None:
    """Return why an order is not carried out: the fault `why`, shadow (dry-run) mode, or None."""
    if why:
        return OrderObstacle(OrderStatus.FAILING, why)
    return (
        OrderObstacle(OrderStatus.FAILING, "this is a shadow run")
        if pcs.outcome is SetpointOutcome.SHADOW
        else None
    )
