"""The orders that site operators, markets and grid operators give, and the answers to them."""

from enum import StrEnum
from typing import Annotated, Literal

from msgspec import Meta

from gridring.core.awards import Book
from gridring.core.caps import UNCAPPED_KW, CapSize
from gridring.core.messages.base import Message
from gridring.core.quantities import Real
from gridring.core.unit_schedule import UnitSchedule


class _OrderOrigin(Message, frozen=True, kw_only=True):
    by: str = ""
    note: str = ""
    issued_utc_s: Real = 0.0
    """When the order was issued, by the operator's clock. Kept for the previous release's use."""
    source: str = ""
    """Who gave the order: the market's EMS or an operator. The receiver fills this in."""


class Order(_OrderOrigin, frozen=True):
    """The base of all orders. The sender resends an order, freshly timestamped, until answered."""

    id: str
    quoted_at_s: Real


class Stop(Order, frozen=True, tag="Stop"):
    """Hold the unit at zero until it is resumed."""


class Resume(Order, frozen=True, tag="Resume"):
    """End an operator's stop, so that the unit runs again."""

    ends: Annotated[tuple[str, ...], Meta(max_length=32)] = ()
    """The ids of undelivered stop orders, held by nodes for this unit, that this order cancels."""


class Reset(Order, frozen=True, tag="Reset"):
    """Tell a pcs actor to clear its devices' faults, so that they can be started again."""

    is_named: bool = False
    """Whether the operator named this unit, rather than resetting the whole site."""


class SwitchSession(Order, frozen=True, tag="Switch"):
    point: str
    starts: bool


class Dispatch(Order, frozen=True, tag="Dispatch"):
    """An emergency dispatch order. While it lasts, it overrides the schedule and earlier orders."""

    power_kw: Real
    start_utc_s: Real
    end_utc_s: Real
    shared: bool = False
    """Whether the order is for the unit's whole portfolio, in which case every member gets it."""
    force: bool = False
    """Whether to accept the order even if it leaves too little power for an award."""


class Cancel(Order, frozen=True, tag="Cancel"):
    """End all of the sender's dispatch orders."""


class Curtail(Order, frozen=True, tag="Curtail"):
    """A grid operator's cap on export and import power. None leaves that direction unchanged."""

    export_kw: CapSize | None
    import_kw: CapSize | None
    site_export_kw: CapSize = UNCAPPED_KW
    site_import_kw: CapSize = UNCAPPED_KW
    is_pooled: bool = False
    """The site's caps and `is_pooled` describe the whole of which a unit gets a part: see `Cap`."""


class PlanOrder(Order, frozen=True, tag="Schedule"):
    parts: dict[str, UnitSchedule]


class AwardsOrder(Order, frozen=True, tag="Awarding"):
    """Gives a unit or portfolio market awards. Its awards for other products are unchanged."""

    book: Book


class AwardsQuery(Message, frozen=True, tag="AwardsQuery"):
    """Asks a node for the dated awards that one of its units holds."""

    unit: str


class AwardsHeld(Message, frozen=True, tag="AwardsHeld"):
    book: Book


class PlanPrices(Message, frozen=True, tag="PlanPrices"):
    """A chunk of an encoded day-ahead plan, sent to a node to be recorded in the history."""

    text: str


class Reload(Order, frozen=True, tag="Reload"):
    """Tell a node to reload its topology file, provided that the file has this fingerprint."""

    fingerprint: str
    is_trial: bool = False
    """Whether this is a dry run, which only reports if the reload would succeed."""


class HoldStops(Message, frozen=True, tag="Keep"):
    """Ask a node to hold stop orders for unreachable actors. An empty value withdraws a stop."""

    stops: dict[str, bytes]
    by: str = ""


class RelayedStop(Message, frozen=True, tag="Relay"):
    stop: bytes


class Refusal(StrEnum):
    STALE = "stale"
    CROSSED = "crossed"
    OUT_OF_RANGE = "out of range"
    BAD_TIMES = "bad times"
    ALREADY_OVER = "already over"
    UNSAVED = "unsaved"
    """The order is in force but not on disk. `Answer.refusal` holds the disk error."""


class Answer(Message, frozen=True, tag="Answer"):
    """The reply to an order. Unless `refusal` is set, the order is in force and saved to disk."""

    id: str
    refusal: str | None = None
    code: Refusal | None = None
    notice: str | None = None
    """A note on how the accepted order overrides other orders, or is overridden by them."""


DemoEvent = Literal["frequency", "demand", "cloud", "outage"]


class DemoCommand(Message, frozen=True, forbid_unknown_fields=True, tag="Poke"):
    step_hz: Annotated[float, Meta(ge=-2, le=2)] = 0.0
    kill: str | None = None
    mishap: DemoEvent | None = None
