"""The data that a ring's token carries when each peer works out its own share.

The first lap collects sums, and the second hands out terms. The types are kept apart from the
dispatch rules, because every actor imports every message.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from msgspec import Struct, field

from gridring.core.bid import Bid
from gridring.core.bid_curve import BidCurve, Cost, CurveStep
from gridring.core.quantities import Real


class BandSums(Struct, frozen=True, kw_only=True, tag="BandSums"):
    rest_kw: Real
    """The load that no unit has taken yet."""
    for_minimums_kw: Real
    """The last round's demand that is left to cover the minimums of the units still to come."""
    shuns_shadows: bool
    """Whether to hold shadow-mode units at their output, as the last round had a live unit."""
    has_live: bool = False
    has_resting: bool = False
    units: int = 0
    outputs: int = 0
    """The number of units that know their output."""
    members: int = 0
    metered: int = 0
    """XORs of name hashes: `members` for all units, `metered` for those that know their load."""
    import_kw: Real | None = None
    rating_kw: Real = 0.0
    load_kw: Real = 0.0
    power_kw: Real = 0.0
    kept_kw: Real = 0.0
    must_kw: Real = 0.0
    """The sum of the minimum outputs of the gensets that may not stop."""
    starting_kw: Real = 0.0
    """The power assigned to gensets that are not producing yet."""
    lowest_kw: Real = 0.0
    low_kw: Real = 0.0
    high_kw: Real = 0.0
    highest_kw: Real = 0.0
    """Sums over the gensets that are to run: `lowest_kw` and `highest_kw` of their output limits,
    `low_kw` and `high_kw` of their best-efficiency bands."""


class BandTerms(Struct, frozen=True, kw_only=True, tag="BandTerms"):
    units: int
    demand_kw: Real
    starting_kw: Real
    """The power assigned to starting gensets, which the others cover as far as they can."""
    rest_kw: Real = 0.0
    edge: Literal["low", "high"] | None = None
    """The edge of its best-efficiency band that each unit starts from, if the load does not fit."""
    stretch: Real = 0.0
    """The fraction of the way from `edge` to its limit that each unit moves. Negative is down."""


class PriceStep(Struct, frozen=True, array_like=True):
    low: Real
    high: Real
    quick_kw: Real
    running_kw: Real
    """The step's kW from fast units (`quick_kw`) and from running gensets (`running_kw`)."""
    on_kw: Real
    off_kw: Real
    """The step's kW from gensets that are on, and off, as if they had no minimum output."""

    @property
    def price(self) -> float:
        return (self.low + self.high) / 2


class ClearingPoint(NamedTuple):
    """Where a merit order clears: all steps below `low`, and the fraction `fill` of this step."""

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
    """A genset that is among the likeliest to be started or stopped, with its whole bid curve."""

    merit: Real
    mark: int
    is_on: bool
    floor_kw: Real
    floor_cost: Cost
    steps: tuple[CurveStep, ...]


class PriceSums(Struct, kw_only=True, omit_defaults=True, tag="PriceSums"):
    """The sums of a fleet's bids in a price auction. `added` copies them before it adds bids."""

    near: tuple[Real, Real, Real] = (0.0, 0.0, 0.0)
    """The last round's prices, near which the merit order keeps its full resolution."""
    shuns_shadows: bool = False
    """Whether to ignore shadow-mode units, as the last round had a live unit."""
    has_live: bool = False
    units: int = 0
    members: int = 0
    """The XOR of the name hashes of the units whose bid curves are counted."""
    rating_kw: Real = 0.0
    import_kw: Real | None = None
    power_kw: Real = 0.0
    """The units' total measured output, including any frequency response."""
    response_kw: Real = 0.0
    reserve_up_kw: Real = 0.0
    reserve_down_kw: Real = 0.0
    quick_kw: Real = 0.0
    """The total output of the fast units at the lowest price."""
    running_kw: Real = 0.0
    held_kw: Real = 0.0
    """The summed floors of running gensets: all in `running_kw`, the must-run in `held_kw`."""
    engines_kw: Real = 0.0
    rising_kw: Real = 0.0
    falling_kw: Real = 0.0
    """The imminent rise and fall in output, for which the connection keeps headroom."""
    starting: int = 0
    switchable: int = 0
    price_steps: tuple[PriceStep, ...] = field(default=(), name="rungs")
    candidates: tuple[SwitchCandidate, ...] = field(default=(), name="finalists")
    grid: BidCurve | None = None
    """The bid curve of the fleet above this site, which replaces the site's own tariff."""
    is_islanded: bool = False
    frequency_hz: Real | None = None
    forming_kw_per_hz: Real = 0.0

    def counted(self, bid: Bid) -> BidCurve | None:
        return None if bid.shadow and self.shuns_shadows else bid.bid_curve


class Switches(Struct, frozen=True, omit_defaults=True):
    on: tuple[int, ...] = ()
    off: tuple[int, ...] = ()
    """`on` and `off` hold the name hashes of the gensets to start and to stop."""
    merit: ClearingPoint | None = None
    """A clearing point, given instead of names. Cheaper gensets start, and dearer ones stop."""
    tied_kw: Real = 0.0
    """The kW to start among gensets on the clearing price step, or to stop if negative."""


class PriceTerms(Struct, frozen=True, kw_only=True, omit_defaults=True, tag="PriceTerms"):
    units: int
    demand_kw: Real
    settled: ClearingPoint
    quick: ClearingPoint
    holds: bool
    """Whether running gensets keep their output up, because another is still starting."""
    switches: Switches | None = None
    offer: BidCurve | None = None
    """The bid curve of a site's export, for the fleet above it."""
    price_steps: tuple[PriceStep, ...] = field(default=(), name="rungs")
    """The merit order, if the fleet includes sites. Each reads from it what the others offer."""
    noise_kw: Real = 0.0
    turn: int = 0
    """A counter that picks which site may use all the spare capacity to start or stop gensets."""
    is_islanded: bool = False
    is_nearer_export: bool = False


RoundSums = BandSums | PriceSums
RoundTerms = BandTerms | PriceTerms
