"""What the controller needs from the part of it that knows one kind of unit."""

from typing import Protocol

from msgspec import Struct

from actors.controller.dated_awards import Awarded
from gridring.control.authority import Decision, Ordered, Steps, below_a_stop
from gridring.control.bidder import Trader
from gridring.control.masters import Masters
from gridring.core.actor import Host, Trouble
from gridring.core.caps import NO_CAP, Cap
from gridring.core.dispatch_orders import Booking
from gridring.core.messages.base import Message
from gridring.core.messages.links import Ability, Telemetry
from gridring.core.messages.unit import Authority, Outcome, PcsState
from gridring.core.order_status import Heed, Hindrance
from gridring.core.unit_schedule import Timetable
from gridring.markets.service import Memory

WRONG_SIGN = "a wrong sign"
"""A veto."""
NO_GRID = "grid voltage"
"""Data that can be missing."""


class Machine(Steps, Protocol):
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
    masters: Masters | None = None
    trader: Trader | None = None
    awarded: Awarded | None = None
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
        order = None if ordered_kw is None else Ordered(ordered_kw, shared)
        decision = below_a_stop(self, order) if self.take_stock(stopped) else None
        self.settle(decision, order, stopped)
        return decision

    def take_stock(self, stopped: bool) -> bool:
        """Get ready to decide, and say whether there is fresh data to do it on."""

    def settle(self, decision: Decision | None, order: Ordered | None, stopped: bool) -> None:
        """Note what was decided, and tell any masters what the unit can now offer."""

    def troubles(self) -> dict[str, Trouble]:
        """The other ways in which owed power goes undelivered, by the keys of their alarms."""

    def hindrance(self) -> Hindrance | None:
        """To the order of the latest decision."""

    def terms(self) -> tuple[float | None, float | None]:
        """The base point that it answers, and the signal, where it has them."""

    def telemetry(self, authority: Authority, order: Booking | None) -> Telemetry: ...

    def ability(self) -> Ability | None:
        """For its links to operators. None if its data is not fresh."""
        return None

    def missing(self) -> str:
        """The data for want of which there is no decision."""


class MachineSettings(Struct, frozen=True, kw_only=True, tag=True):
    def build(self, host: Host, timeout_s: float) -> Machine:
        raise NotImplementedError


def failing(why: str | None, pcs: PcsState) -> Hindrance | None:
    """What keeps any order from being delivered, whatever the kind of unit."""
    if why:
        return Hindrance(Heed.FAILING, why)
    return (
        Hindrance(Heed.FAILING, "this is a shadow run") if pcs.outcome is Outcome.SHADOW else None
    )
