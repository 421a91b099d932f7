"""The messages between a unit's controller, its ems actor and its links to operators."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from gridring.core.caps import Cap
from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.market_record import BasePointBlocks
from gridring.core.messages.base import Message
from gridring.core.messages.unit import (
    Authority,
    Reading,
)
from gridring.core.order_status import OrderStatus
from gridring.core.quantities import Real


class Signal(Message, frozen=True, tag="Signal"):
    """The market's regulation signal."""

    taken_at_s: Real
    value: Annotated[float, Meta(ge=-1, le=1)]


class RemoteSetpoint(Message, frozen=True, tag="Lease"):
    """A link's setpoint, sent by an ems actor to its unit. It expires, and is never saved."""

    id: str
    """The id for the controller's answer. Empty if no answer is wanted."""
    link: str
    power_kw: Real
    made_at_s: Real
    expires_at_s: Real


class Capability(Struct, frozen=True, omit_defaults=True):
    """The power and energy that a unit has available now. The fields are named as link points."""

    max_discharge_kw: Real = 0.0
    max_charge_kw: Real = 0.0
    base_kw: Real = 0.0
    reserve_up_kw: Real = 0.0
    reserve_down_kw: Real = 0.0
    stored_kwh: Real | None = None
    discharge_kwh: Real | None = None
    charge_kwh: Real | None = None


class Readiness(Struct, frozen=True):
    """The part of a unit's telemetry that only its links to operators need."""

    ability: Capability | None
    is_ready: bool
    caps: dict[str, Cap]
    """The caps in force, by link name."""
    remote_setpoint: RemoteSetpoint | None = field(name="lease")


class Telemetry(Message, frozen=True, tag="Telemetry"):
    """A controller's report to its ems actor, each second. A value that is not fresh is None."""

    taken_at_s: Real
    utc_s: Real
    authority: Authority
    reading: Reading | None
    soc_pct: Real | None
    order: DispatchOrder | None
    """The last order that the unit accepted from the market."""
    announced: BasePointBlocks
    order_status: OrderStatus = field(default=OrderStatus.NONE, name="heed")
    share_kw: Real = 0.0
    """The kW delivered to the unit's own site. The market adds this to the base point."""
    readiness: Readiness | None = None


class RemoteCommand(Struct, frozen=True, omit_defaults=True):
    """A command from an EMS or a grid operator, independent of the protocol that carried it."""

    kind: Literal["signal", "setpoint", "release", "order", "cancel", "cap"]
    value: Real = 0.0
    """The signal's value, or the kW of a setpoint or an order."""
    start_utc_s: Real = 0.0
    end_utc_s: Real = 0.0
    export_kw: Real | None = None
    import_kw: Real | None = None
    """The export and import limits of a cap. None leaves that direction unchanged."""


class RemoteCommands(Message, frozen=True, tag="Wishes"):
    """All of a link's unanswered commands, by id and in order. Repeated to the ems actor."""

    quoted_at_s: Real
    number: int
    """A sequence number, which orders two messages that quote the same stamp."""
    remote_commands: dict[str, RemoteCommand] = field(name="wishes")


class PointValues(Message, frozen=True, tag="Points"):
    """A unit's point values, sent by its ems actor to a link. A missing point is unknown."""

    taken_at_s: Real
    lasts_s: Real
    """How long after its arrival the message's oldest value stays fresh."""
    values: dict[str, Real]
    results: dict[str, int]
    """The `CommandResult` of each of the link's latest commands, by id."""


class LinkState(Message, frozen=True, tag="LinkState"):
    taken_at_s: Real
    protocol: str
    peers: tuple[str, ...]
    result: str
