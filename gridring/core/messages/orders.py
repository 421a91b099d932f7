"""The orders that operators and links give, and the answers to them."""

from enum import StrEnum
from typing import Annotated, Literal

from msgspec import Meta

from gridring.core.awards import Book
from gridring.core.caps import CapSize
from gridring.core.messages.base import Message
from gridring.core.quantities import Real
from gridring.core.unit_schedule import UnitSchedule


class _OrderOrigin(Message, frozen=True, kw_only=True):
    by: str = ""
    note: str = ""
    issued_utc_s: Real = 0.0
    """On the operator's clock. A node of the previous release ranks a held stop by it."""
    source: str = ""
    """Whose orders it belongs to. The receiver fills it in, by the sender."""


class Order(_OrderOrigin, frozen=True):
    """A sender repeats an order, with the same `id` and a new stamp, until it has an answer."""

    id: str
    quoted_at_s: Real


class Stop(Order, frozen=True, tag="Stop"):
    """Hold the unit at zero until it is resumed."""


class Resume(Order, frozen=True, tag="Resume"):
    """End a stop."""

    ends: Annotated[tuple[str, ...], Meta(max_length=32)] = ()
    """The ids of the stops that nodes were seen to hold for the unit. No clock orders the two."""


class Reset(Order, frozen=True, tag="Reset"):
    """To a pcs actor: clear its devices' faults, and let them be started again."""

    is_named: bool = False
    """The operator named this unit, and did not reset the whole site."""


class SwitchSession(Order, frozen=True, tag="Switch"):
    """To a parking actor: start a session on one charging point, or end it."""

    point: str
    starts: bool


class Dispatch(Order, frozen=True, tag="Dispatch"):
    """An emergency order. It replaces the schedule, and for its time any order given before."""

    power_kw: Real
    start_utc_s: Real
    end_utc_s: Real
    shared: bool = False
    """It is for the unit's whole portfolio, if it has one, and every member is given it."""
    force: bool = False
    """It is taken even if it leaves too little power for an award."""


class Cancel(Order, frozen=True, tag="Cancel"):
    """End every dispatch order of the sender's."""


class Curtail(Order, frozen=True, tag="Curtail"):
    """A grid operator's cap, from the link that `by` names. None leaves that way as it is."""

    export_kw: CapSize | None
    import_kw: CapSize | None


class PlanOrder(Order, frozen=True, tag="Schedule"):
    """A new plan for a coordinator, with each unit's part."""

    parts: dict[str, UnitSchedule]


class AwardsOrder(Order, frozen=True, tag="Awarding"):
    """Dated awards for a unit, or its portfolio. They replace only the products they name."""

    book: Book


class AwardsQuery(Message, frozen=True, tag="AwardsQuery"):
    """Asks a node for the dated awards that one of its units holds."""

    unit: str


class AwardsHeld(Message, frozen=True, tag="AwardsHeld"):
    book: Book


class PlanPrices(Message, frozen=True, tag="PlanPrices"):
    """Gives a node a piece of a plan that its coordinator has taken, for the history."""

    text: str


class Reload(Order, frozen=True, tag="Reload"):
    """To a node: take up the topology as its file now is, if that has this fingerprint."""

    fingerprint: str
    is_trial: bool = False
    """Say only whether it would."""


class HoldStops(Message, frozen=True, tag="Keep"):
    """An operator to a node: for each actor out of reach, a sealed stop, or none."""

    stops: dict[str, bytes]
    by: str = ""


class RelayedStop(Message, frozen=True, tag="Relay"):
    """One of those, on its way to its actor."""

    stop: bytes


class Refusal(StrEnum):
    STALE = "stale"
    CROSSED = "crossed"
    OUT_OF_RANGE = "out of range"
    BAD_TIMES = "bad times"
    ALREADY_OVER = "already over"
    UNSAVED = "unsaved"
    """The order is in force, but is not on disk. `refusal` has the disk's error."""


class Answer(Message, frozen=True, tag="Answer"):
    """An order is in force and on disk, unless `refusal` says otherwise."""

    id: str
    refusal: str | None = None
    code: Refusal | None = None
    notice: str | None = None
    """What an order that was taken does to others, or they to it."""


DemoEvent = Literal["frequency", "demand", "cloud", "outage"]


class DemoCommand(Message, frozen=True, forbid_unknown_fields=True, tag="Poke"):
    """A console to its demo: step the frequency, kill an actor, or cause another mishap."""

    step_hz: Annotated[float, Meta(ge=-2, le=2)] = 0.0
    kill: str | None = None
    mishap: DemoEvent | None = None
