"""What an autopilot asks of a site's units, what it gives them, and what it shows of itself."""

import math

from msgspec import Struct

from gridring.core.awards import Book, ProductName
from gridring.core.messages.base import Message
from gridring.core.quantities import Real
from gridring.core.unit_schedule import UnitSchedule


class ReportQuery(Message, frozen=True, tag="ReportQuery"): ...


class UnitReport(Message, frozen=True, kw_only=True, tag="UnitReport"):
    taken_at_s: Real
    power_kw: Real | None = None
    is_available: bool = False
    """Whether the unit follows the fleet or its own law, and is not stopped, blind or ordered."""
    is_curtailed: bool = False
    soc_pct: Real | None = None
    auxiliary_kw: Real = 0.0
    range_kw: tuple[Real, Real] | None = None
    """What a battery's meter shows at its ratings, after the losses that it has learnt."""
    tapers: tuple[bool, bool] = (False, False)
    """Whether a battery's own limits are below its ratings at present, to charge and discharge."""
    awards: Book = ()
    plan_id: str = ""
    """The autopilot's plan that the unit holds."""


class GridReport(Message, frozen=True, kw_only=True, tag="GridReport"):
    taken_at_s: Real
    import_kw: Real | None = None
    peak_kw: Real = 0.0
    prices: Book = ()
    plan_id: str = ""


class AutopilotPlan(Message, frozen=True, kw_only=True, tag="AutopilotPlan"):
    """A plan that replaces the autopilot's last one. Any plan that a person gave outranks it."""

    id: str
    quoted_at_s: Real
    schedule: UnitSchedule | None = None
    """For a battery, its planned energy and what that is worth."""
    peaks: Book = ()
    """For a grid meter, the peak import to hold."""


NO_PLAN = AutopilotPlan(id="", quoted_at_s=-math.inf)


class MarketBid(Struct, frozen=True, array_like=True):
    """An offer to an auction. The prices are for a MW and an hour, or for a MWh of energy."""

    start_utc_s: Real
    end_utc_s: Real
    unit: str
    product: ProductName
    power_kw: Real
    price: Real
    """The least that the unit asks, or for energy that it buys, the most that it pays."""
    expected_price: Real


class BidsMade(Message, frozen=True, tag="BidsMade"):
    """The heartbeat from an autopilot to its standby, with its recent bids by their file's name."""

    bids: dict[str, tuple[MarketBid, ...]] = {}


class AutopilotState(Struct, frozen=True, tag=True):
    taken_at_s: Real
    is_active: bool
    doing: str
    planned_utc_s: Real | None = None
    outlook: bytes = b""
    """The forecasts, plan and bids for the console, as JSON."""
