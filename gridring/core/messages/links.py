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
    """An ems actor to its unit: a link's setpoint. It lapses by itself, and is never saved."""

    id: str
    """It is answered only if it has one."""
    link: str
    power_kw: Real
    made_at_s: Real
    expires_at_s: Real


class Capability(Struct, frozen=True, omit_defaults=True):
    """What a unit can do just now. The names are those of its points."""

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
    """None while the unit has no fresh data."""
    is_ready: bool
    caps: dict[str, Cap]
    """By link."""
    remote_setpoint: RemoteSetpoint | None = field(name="lease")


class Telemetry(Message, frozen=True, tag="Telemetry"):
    """What a controller tells the market, each second. What is not fresh is None."""

    taken_at_s: Real
    utc_s: Real
    authority: Authority
    reading: Reading | None
    soc_pct: Real | None
    order: DispatchOrder | None
    """The last one that it took from the market."""
    announced: BasePointBlocks
    order_status: OrderStatus = field(default=OrderStatus.NONE, name="heed")
    """What has become of the market's order."""
    share_kw: Real = 0.0
    """What it gives to its own site, beside the service. The market adds it to the base point."""
    readiness: Readiness | None = None


class RemoteCommand(Struct, frozen=True, omit_defaults=True):
    """One command from outside, whatever protocol brought it."""

    kind: Literal["signal", "setpoint", "release", "order", "cancel", "cap"]
    value: Real = 0.0
    """A signal, or the kW of a setpoint or an order."""
    start_utc_s: Real = 0.0
    end_utc_s: Real = 0.0
    export_kw: Real | None = None
    import_kw: Real | None = None
    """A cap. None leaves that way as it is."""


class RemoteCommands(Message, frozen=True, tag="Wishes"):
    """A link to an ems actor, again and again: all that await a result, by their ids, in order."""

    quoted_at_s: Real
    number: int
    """It rises, so that of two which quote the same stamp, the later is known."""
    remote_commands: dict[str, RemoteCommand] = field(name="wishes")


class PointValues(Message, frozen=True, tag="Points"):
    """An ems actor to a link. A point that is left out is not known."""

    taken_at_s: Real
    lasts_s: Real
    """From its arrival until its oldest value is too old."""
    values: dict[str, Real]
    results: dict[str, int]
    """Of the link's latest wishes, by their ids."""


class LinkState(Message, frozen=True, tag="LinkState"):
    """Who is at the other end of a link to an operator, and what became of its last command."""

    taken_at_s: Real
    protocol: str
    peers: tuple[str, ...]
    result: str
