"""The measurements, events and contract terms that nodes send to the historian."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from gridring.core.awards import Book
from gridring.core.market_record import MarketRecord
from gridring.core.messages.base import Message
from gridring.core.messages.links import RemoteSetpoint, Signal
from gridring.core.messages.unit import (
    Authority,
)
from gridring.core.quantities import Real


class LinkSample(Struct, frozen=True, tag=True):
    """The orders and signals that an EMS link passed on, given to its own node for the history."""

    market_record: MarketRecord
    changed_at_s: float
    signal: Signal | None
    signal_lasts_s: float
    share_kw: float | None = None
    """The power that a battery declares as delivered to its own site, if it declares any."""
    taken_at_s: float = 0.0
    remote_setpoint: RemoteSetpoint | None = None


class AwardsSample(Struct, frozen=True, tag=True):
    """The market awards that a controller holds, given to its own node for the history."""

    book: Book


class HistoryRow(Struct, array_like=True):
    """A unit's values for one second. A value that was not fresh is None."""

    unit: str
    utc_s: Annotated[int, Meta(ge=0, le=2**40)]
    frequency_hz: Real | None = None
    power_kw: Real | None = None
    reactive_kvar: Real | None = None
    soc_pct: Real | None = None
    setpoint_kw: Real | None = None
    authority: Annotated[int, Meta(ge=1, le=len(Authority))] | None = None
    order_kw: Real | None = None
    base_kw: Real | None = None
    regulation_kw: Real | None = None
    signal: Real | None = None
    demand_kw: Real | None = None
    import_kw: Real | None = None
    voltage_v: Real | None = None
    voltage2_v: Real | None = None
    voltage3_v: Real | None = None
    current_a: Real | None = None
    current2_a: Real | None = None
    current3_a: Real | None = None
    cars: Annotated[int, Meta(ge=0, le=2**31)] | None = None
    charge_capacity_kwh: Real | None = None
    discharge_capacity_kwh: Real | None = None
    share_kw: Real | None = None
    """The part of the base point that the unit declared to the market as serving its own site."""
    ready: Annotated[int, Meta(ge=0, le=1)] | None = None
    export_cap_kw: Real | None = None
    import_cap_kw: Real | None = None
    connected: Annotated[int, Meta(ge=0, le=1)] | None = None
    """In a grid meter's row, 0 while the site is cut off from the grid."""


EventKind = Literal["order", "alarm", "cleared", "acknowledged", "mode", "restart", "note"]


class HistoryEvent(Struct, frozen=True, array_like=True):
    id: str
    utc_s: Annotated[float, Meta(ge=0, le=2**40)]
    source: str
    kind: EventKind
    text: str
    by: str


SITE = ""
"""The `TermsRecord.owner` of site-wide records, such as the tariff. No unit can have this name."""
TermsKind = Literal["seller", "book", "site", "tariff", "plan", "run"]


class TermsRecord(Struct, frozen=True, array_like=True):
    """Awards, a tariff or other contract terms, in force until a newer record replaces them."""

    owner: str
    kind: TermsKind
    utc_s: Annotated[int, Meta(ge=0, le=2**40)]
    text: str
    """The contract terms, encoded by `history/schema.py`. Empty if the owner sells no service."""


class HistoryBatch(Message, frozen=True, tag="Batch"):
    """Data that a node sends to the historian, and repeats until it gets `BatchStored`."""

    id: str
    history_rows: tuple[HistoryRow, ...] = field(name="moments")
    events: tuple[HistoryEvent, ...]
    terms: tuple[TermsRecord, ...] = ()


class BatchStored(Message, frozen=True, tag="Stored"):
    id: str
