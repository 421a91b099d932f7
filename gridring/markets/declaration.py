"""The records in which a market declares its products and its services.

The planner, `probe`, `commission`, the reader of awards and the reports loop over these records.
"""

from collections.abc import Callable, Mapping
from datetime import tzinfo
from typing import Literal, NamedTuple, Protocol, runtime_checkable

from gridring.markets.service import Scorer, Service


class ReserveRules(NamedTuple):
    """How a reserve is auctioned, and what a battery must keep free for each MW that it sells."""

    auction: str
    """The auction names the planner's input and keys: `fcr` gives `fcr_prices` and `fcr_max_mw`."""
    block_h: int
    energy_h: float
    """The hours of full activation for which energy must be kept."""
    power_pct: float = 100.0


class Requirements(NamedTuple):
    """What a product needs of a meter, which `probe` checks, and of a unit, for `commission`."""

    frequency_step_hz: float | None
    """The coarsest resolution of the meter. It is None if the product does not use frequency."""
    poll_s: float
    response_s: tuple[float, float]
    """The longest times from a change at the meter to half of the step, and to 95 % of it."""
    listed_as: str | None = None
    """The name under which the two commands give their verdict, if it is not the product's."""


class Product(NamedTuple):
    name: str
    title: str
    direction: Literal["up", "down", "both"] = "both"
    paid_for: Literal["capacity", "energy"] = "capacity"
    """An award of energy has a sign. An award of capacity has none."""
    reserve: ReserveRules | None = None
    """The planner sells the product in blocks if it has these rules."""
    requirements: Requirements | None = None


class ScoreAlias(NamedTuple):
    """What `score` takes a short name for: a shipped topology, with a change to its service."""

    topology: str
    keys: Mapping[str, str] = {}
    """The keys of the service that the name stands for, which `scored_as` takes too."""
    service: Service | None = None
    """The service to score in the place of the topology's own."""


@runtime_checkable
class HourlyScorer(Scorer, Protocol):
    def performances(self) -> dict[float, float | None]:
        """Return the score of each hour, from 0 to 1, by the hour's start in UTC."""


class RegulationRules(NamedTuple):
    """How the regulation in a plan is scored and paid."""

    scorer: Callable[[float, tzinfo], HourlyScorer]
    """Makes the scorer of a generator, from its rating and the site's time zone."""
    lowest_paid_score: float
    least_slow_mileage: float
    """Stands in for a slow signal's mileage of zero, which would make the ratio infinite."""


class Market(NamedTuple):
    products: tuple[Product, ...]
    services: tuple[type[Service], ...]
    aliases: Mapping[str, ScoreAlias] = {}
    commands: Mapping[str, str] = {}
    """The module of each command that the market adds to the command line, by its name."""
    regulation: RegulationRules | None = None
