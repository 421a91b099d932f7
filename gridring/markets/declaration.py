"""The records in which a market declares its products and its services.

The planner, the `probe` and `commission` commands, the awards reader and the reports all use them.
"""

from collections.abc import Callable, Mapping
from datetime import time, tzinfo
from typing import TYPE_CHECKING, Literal, NamedTuple
from zoneinfo import ZoneInfo

from gridring.markets.service import Service

if TYPE_CHECKING:
    from gridring.markets.scorer import HourlyScorer


class ReserveRules(NamedTuple):
    """The auction rules of a reserve, and what a battery must keep free for each MW sold."""

    auction: str
    """The prefix of this auction's planner settings: `fcr` gives `fcr_prices` and `fcr_max_mw`."""
    block_h: int
    energy_h: float
    """The hours of full activation for which energy must be kept."""
    power_pct: float = 100.0
    title: str = ""
    gate: time | None = None
    """When bids for the next day close, on the market's clock."""
    is_paid_as_bid: bool = False


class DayAhead(NamedTuple):
    """The timetable of a market's auctions for the next day, and the limits of energy's price."""

    timezone: str
    gate: time
    known: time
    """When the prices of energy are published."""
    results_s: float
    """How long after its gate a reserve's results are published."""
    lowest_price: float
    highest_price: float

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class Requirements(NamedTuple):
    """A market product's requirements on the meter's resolution and the unit's response time."""

    frequency_step_hz: float | None
    """The coarsest frequency resolution allowed, or None if the product ignores frequency."""
    poll_s: float
    response_s: tuple[float, float]
    """The longest times allowed from a change at the meter to a 50 % and a 95 % response."""
    listed_as: str | None = None
    """The name to show in `gridring probe` and `commission` reports, if not the product's name."""


class Product(NamedTuple):
    name: str
    title: str
    direction: Literal["up", "down", "both"] = "both"
    paid_for: Literal["capacity", "energy"] = "capacity"
    """What the market pays for. An energy award has a sign, and a capacity award has none."""
    reserve: ReserveRules | None = None
    requirements: Requirements | None = None


class ScoreAlias(NamedTuple):
    """The bundled topology and service that a shorthand name in `gridring score` selects."""

    topology: str
    keys: Mapping[str, str] = {}
    """The service settings that the shorthand name implies, also when `scored_as` uses it."""
    service: Service | None = None


class RegulationRules(NamedTuple):
    """How regulation that the planner schedules is scored and paid."""

    scorer: Callable[[float, tzinfo], "HourlyScorer"]
    """A function that builds a generator's scorer from its rating and the site's time zone."""
    lowest_paid_score: float
    least_slow_mileage: float
    """The slow signal's (RegA) mileage to use instead of zero, to keep the mileage ratio finite."""


class Market(NamedTuple):
    products: tuple[Product, ...]
    services: tuple[type[Service], ...]
    aliases: Mapping[str, ScoreAlias] = {}
    commands: Mapping[str, str] = {}
    """The module of each command that the market adds to the command line, by command name."""
    regulation: RegulationRules | None = None
    day_ahead: DayAhead | None = None
