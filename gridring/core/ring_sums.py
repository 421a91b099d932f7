"""What the two laps carry in a ring whose peers decide for themselves: sums, and then terms.

They lie apart from the rules that fill them in, as every actor loads every message.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from msgspec import Struct, field

from gridring.core.bid import Bid
from gridring.core.bid_curve import BidCurve, Cost, CurveStep
from gridring.core.quantities import Real


class BandSums(Struct, frozen=True, kw_only=True, tag="BandSums"):
    rest_kw: Real
    """The remainder."""
    for_minimums_kw: Real
    """What the last round's demand leaves for the minimums of the units still to come."""
    shuns_shadows: bool
    """The last round had a live unit, so one in shadow mode is not counted on."""
    has_live: bool = False
    has_resting: bool = False
    units: int = 0
    outputs: int = 0
    """How many of them know their output."""
    members: int = 0
    metered: int = 0
    """The marks of all, and of those that know their load."""
    import_kw: Real | None = None
    rating_kw: Real = 0.0
    load_kw: Real = 0.0
    power_kw: Real = 0.0
    kept_kw: Real = 0.0
    must_kw: Real = 0.0
    """The minimums of those that may not stop."""
    starting_kw: Real = 0.0
    """What is wanted of those that give nothing yet."""
    lowest_kw: Real = 0.0
    low_kw: Real = 0.0
    high_kw: Real = 0.0
    highest_kw: Real = 0.0
    """Of those that are to run: the ends of their ranges, and between them of their bands."""


class BandTerms(Struct, frozen=True, kw_only=True, tag="BandTerms"):
    units: int
    demand_kw: Real
    starting_kw: Real
    """Others hold this, as far as they can."""
    rest_kw: Real = 0.0
    edge: Literal["low", "high"] | None = None
    """If the bands cannot hold the load, each unit goes from this edge of its own..."""
    stretch: Real = 0.0
    """...by this share of its room, which is downwards below zero."""


class PriceStep(Struct, frozen=True, array_like=True):
    low: Real
    high: Real
    """The prices that it covers."""
    quick_kw: Real
    running_kw: Real
    """Of units that follow within a moment, and of engines that are on."""
    on_kw: Real
    off_kw: Real
    """Of engines that are on and off, if each could give any part of its best output."""

    @property
    def price(self) -> float:
        return (self.low + self.high) / 2


class ClearingPoint(NamedTuple):
    """Where a ladder is cut: all below this rung is taken, and this share of the rung itself."""

    low: Real
    high: Real
    fill: Real

    @property
    def price(self) -> float:
        return self.low + self.fill * (self.high - self.low)

    def share_at(self, price: float) -> float:
        return 1.0 if price < self.low else self.fill if price <= self.high else 0.0

    def taken_kw(self, steps: Iterable[CurveStep]) -> float:
        return sum([self.share_at(price) * size_kw for price, size_kw in steps])


class SwitchCandidate(Struct, frozen=True, array_like=True):
    """One of the few engines whose start or stop is most in question, with its whole curve."""

    merit: Real
    mark: int
    is_on: bool
    floor_kw: Real
    floor_cost: Cost
    steps: tuple[CurveStep, ...]


class PriceSums(Struct, kw_only=True, omit_defaults=True, tag="PriceSums"):
    """Only `added` changes one, and only its own copy."""

    near: tuple[Real, Real, Real] = (0.0, 0.0, 0.0)
    """The last round's prices, near which the ladder is kept fine."""
    shuns_shadows: bool = False
    """The last round had a live unit, so one in shadow mode is not counted on."""
    has_live: bool = False
    units: int = 0
    members: int = 0
    """The marks of those whose lots count."""
    rating_kw: Real = 0.0
    import_kw: Real | None = None
    power_kw: Real = 0.0
    """As measured, with any response."""
    response_kw: Real = 0.0
    reserve_up_kw: Real = 0.0
    reserve_down_kw: Real = 0.0
    quick_kw: Real = 0.0
    """What the quick units give at the lowest price."""
    running_kw: Real = 0.0
    held_kw: Real = 0.0
    """The floors of the engines that are on, and of those among them that may not stop."""
    engines_kw: Real = 0.0
    """What engines are measured to give."""
    rising_kw: Real = 0.0
    falling_kw: Real = 0.0
    """What they are about to do, for which the connection keeps room."""
    starting: int = 0
    switchable: int = 0
    price_steps: tuple[PriceStep, ...] = field(default=(), name="rungs")
    candidates: tuple[SwitchCandidate, ...] = field(default=(), name="finalists")
    grid: BidCurve | None = None
    """The level above, in the place of the site's own tariff."""
    is_islanded: bool = False
    frequency_hz: Real | None = None
    forming_kw_per_hz: Real = 0.0

    def counted(self, bid: Bid) -> BidCurve | None:
        return None if bid.shadow and self.shuns_shadows else bid.bid_curve


class Switches(Struct, frozen=True, omit_defaults=True):
    on: tuple[int, ...] = ()
    off: tuple[int, ...] = ()
    """The marks of single engines."""
    merit: ClearingPoint | None = None
    """Or else all engines below this start, and all above it stop."""
    tied_kw: Real = 0.0
    """Of those on its rung, so many kW start. Below zero, they stop."""


class PriceTerms(Struct, frozen=True, kw_only=True, omit_defaults=True, tag="PriceTerms"):
    units: int
    demand_kw: Real
    settled: ClearingPoint
    quick: ClearingPoint
    holds: bool
    """An engine is starting, and those that run do not yet make way for it."""
    switches: Switches | None = None
    offer: BidCurve | None = None
    """Of a site: its export, for the level above."""
    price_steps: tuple[PriceStep, ...] = field(default=(), name="rungs")
    """Of a fleet with sites in it: the ladder, from which each reads what the rest would give."""
    noise_kw: Real = 0.0
    turn: int = 0
    """It counts up, and says which site may have all the room to start or stop an engine in."""
    is_islanded: bool = False
    is_nearer_export: bool = False


RoundSums = BandSums | PriceSums
RoundTerms = BandTerms | PriceTerms
