"""The messages between a unit's controller, its ems actor and its links to operators."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from gridring.core.caps import UNCAPPED_KW, Cap, CapSize
from gridring.core.dispatch_orders import DispatchOrder
from gridring.core.market_record import BasePointBlocks
from gridring.core.messages.base import Message
from gridring.core.messages.unit import (
    Authority,
    Reading,
)
from gridring.core.order_status import OrderStatus
from gridring.core.quantities import Real
from gridring.core.reactive import ReactiveTerms

ReactiveKind = Literal["reactive_mode", "setpoint_kvar", "power_factor"]


class Signal(Message, frozen=True, tag="Signal"):
    """The market's regulation signal."""

    taken_at_s: Real
    value: Annotated[float, Meta(ge=-1, le=1)]


class RemoteSetpoint(Message, frozen=True, tag="Lease"):
    """A remote operator's setpoint, passed to a unit's controller. It expires and is not saved."""

    id: str
    """The id that the controller's answer will quote. Empty if no answer is wanted."""
    link: str
    power_kw: Real
    made_at_s: Real
    expires_at_s: Real


class Capability(Struct, frozen=True, omit_defaults=True):
    """The power and energy that a unit has available now, as reported to remote operators."""

    max_discharge_kw: Real = 0.0
    max_charge_kw: Real = 0.0
    base_kw: Real = 0.0
    reserve_up_kw: Real = 0.0
    reserve_down_kw: Real = 0.0
    stored_kwh: Real | None = None
    discharge_kwh: Real | None = None
    charge_kwh: Real | None = None
    available_kw: Real | None = None
    """What the unit could deliver if no cap held it back."""


class Readiness(Struct, frozen=True):
    """The part of a unit's telemetry that only links to grid operators and aggregators need."""

    ability: Capability | None
    is_ready: bool
    caps: dict[str, Cap]
    """The power caps in force, by the name of the operator link that set each."""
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
    """The kW that the unit delivers to its own site, which the market adds to its base point."""
    readiness: Readiness | None = None


class RemoteCommand(Struct, frozen=True, omit_defaults=True):
    """A command from an EMS or a grid operator, independent of the protocol that carried it."""

    kind: Literal[
        "signal", "setpoint", "release", "order", "cancel", "cap", "cap_pct", ReactiveKind
    ]
    value: Real = 0.0
    """The kW of a setpoint or an order, or the value of the data point that `kind` names."""
    start_utc_s: Real = 0.0
    end_utc_s: Real = 0.0
    export_kw: Real | None = None
    import_kw: Real | None = None
    """A power cap's export and import limits. None leaves that direction unchanged."""
    site_export_kw: CapSize = UNCAPPED_KW
    site_import_kw: CapSize = UNCAPPED_KW
    is_pooled: bool = False
    """The site's caps and `is_pooled` describe the whole of which a unit gets a part: see `Cap`."""


class ReactiveOrder(Message, frozen=True, tag="ReactiveOrder"):
    """An operator link's terms for reactive power, which it renews while it has a peer."""

    id: str
    quoted_at_s: Real
    lasts_s: Real
    terms: ReactiveTerms | None
    """None returns to the topology's terms."""


class RemoteCommands(Message, frozen=True, tag="Wishes"):
    """An operator link's unanswered commands, by id and oldest first, sent to an ems actor."""

    quoted_at_s: Real
    number: int
    """A sequence number, which tells the later of two messages with the same `quoted_at_s`."""
    remote_commands: dict[str, RemoteCommand] = field(name="wishes")


class PointValues(Message, frozen=True, tag="Points"):
    """A unit's telemetry, sent by its ems actor to an operator link. Unknown values are omitted."""

    taken_at_s: Real
    lasts_s: Real
    """How long after its arrival the message's oldest value stays fresh."""
    values: dict[str, Real]
    results: dict[str, int]
    """The `CommandResult` of each of the operator link's latest commands, by id."""


class LinkState(Message, frozen=True, tag="LinkState"):
    taken_at_s: Real
    protocol: str
    peers: tuple[str, ...]
    result: str
