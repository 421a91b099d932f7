"""The data passed round a ring of peers, from which each peer works out its own unit's output.

A first pass sums the units' bids, and a second hands out the fleet-wide result. The types are kept
apart from the dispatch rules, because every actor imports every message.
"""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from msgspec import Struct, field

from gridring.core.bid import Bid
from gridring.core.bid_curve import BidCurve, Cost, CurveStep, PeakShaving
from gridring.core.caps import NO_CAP, Cap
from gridring.core.quantities import Real
from gridring.core.reactive import ReactiveOffer
from gridring.core.tariff import GridTerms


class BandSums(Struct, frozen=True, kw_only=True, tag="BandSums"):
    rest_kw: Real
    """The load that the generators so far on the token's way round the ring have left over."""
    for_minimums_kw: Real
    """The demand not yet covered by gensets' minimum outputs. A genset that does not fit stops."""
    shuns_shadows: bool
    """Whether dry-run units are fixed at their present output, because other units run for real."""
    has_live: bool = False
    has_resting: bool = False
    units: int = 0
    outputs: int = 0
    """The number of units that have a valid measurement of their output."""
    members: int = 0
    metered: int = 0
    """The XOR of unit name hashes: `members` over all units, `metered` over those metering load."""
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
    """The summed output limits (`lowest_kw`, `highest_kw`) and best-efficiency bands (`low_kw`,
    `high_kw`) of the gensets that are to run."""


class BandTerms(Struct, frozen=True, kw_only=True, tag="BandTerms"):
    units: int
    demand_kw: Real
    starting_kw: Real
    """The power assigned to starting gensets, which running gensets cover as far as they can."""
    rest_kw: Real = 0.0
    edge: Literal["low", "high"] | None = None
    """Whether demand is below or above the gensets' best-efficiency bands. None if it is within."""
    stretch: Real = 0.0
    """How far each genset moves from its efficient band towards its output limit, from -1 to 1."""


class PriceStep(Struct, frozen=True, array_like=True):
    low: Real
    high: Real
    quick_kw: Real
    running_kw: Real
    """The kW offered at this price by running gensets. `quick_kw` is that of all faster units."""
    on_kw: Real
    off_kw: Real
    """The kW offered at this price by gensets that are on, and off, ignoring minimum outputs."""

    @property
    def price(self) -> float:
        return (self.low + self.high) / 2


class ClearingPoint(NamedTuple):
    """Where a merit order clears: the marginal step's price range, and the fraction accepted."""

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
    """The running totals of a fleet's bids in a dispatch auction."""

    near: tuple[Real, Real, Real] = (0.0, 0.0, 0.0)
    """The last auction's clearing prices. Merit order steps near them are not merged."""
    shuns_shadows: bool = False
    """Whether to ignore the bids of dry-run units, because other units run for real."""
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
    """The total output of the fast units (those other than gensets) at the lowest price."""
    running_kw: Real = 0.0
    held_kw: Real = 0.0
    """The summed minimum outputs of the running gensets that may not be stopped."""
    engines_kw: Real = 0.0
    rising_kw: Real = 0.0
    falling_kw: Real = 0.0
    """The imminent rise and fall in output, for which the grid connection keeps headroom."""
    starting: int = 0
    switchable: int = 0
    price_steps: tuple[PriceStep, ...] = field(default=(), name="rungs")
    candidates: tuple[SwitchCandidate, ...] = field(default=(), name="finalists")
    grid: BidCurve | None = None
    """The bid curve of the wider fleet that this site belongs to. It replaces the site's tariff."""
    is_islanded: bool = False
    frequency_hz: Real | None = None
    forming_kw_per_hz: Real = 0.0
    grid_terms: GridTerms | None = None
    shaving: PeakShaving | None = None
    cap: Cap = NO_CAP
    pooled: dict[str, tuple[Real, Real]] = {}
    reactive: ReactiveOffer | None = None
    reactive_members: int = 0
    grid_kvar: tuple[Real, Real | None] | None = None

    def counted(self, bid: Bid) -> BidCurve | None:
        return None if bid.shadow and self.shuns_shadows else bid.bid_curve


class Switches(Struct, frozen=True, omit_defaults=True):
    on: tuple[int, ...] = ()
    off: tuple[int, ...] = ()
    """`on` and `off` hold the name hashes of the gensets to start and to stop."""
    merit: ClearingPoint | None = None
    """A price threshold, sent instead of `on` and `off`: cheaper gensets start, dearer stop."""
    tied_kw: Real = 0.0
    """The kW of gensets to start (stop, if negative) among those tied at the clearing price."""


class PriceTerms(Struct, frozen=True, kw_only=True, omit_defaults=True, tag="PriceTerms"):
    units: int
    demand_kw: Real
    settled: ClearingPoint
    quick: ClearingPoint
    holds: bool
    """Whether running gensets keep their output up, because another is still starting."""
    switches: Switches | None = None
    offer: BidCurve | None = None
    """The bid curve for this site's export, to submit to the wider fleet that it belongs to."""
    price_steps: tuple[PriceStep, ...] = field(default=(), name="rungs")
    """The merit order, from which each site in the fleet works out what the other bidders offer."""
    noise_kw: Real = 0.0
    turn: int = 0
    """A counter that gives each site in turn the spare capacity to start or stop its gensets."""
    is_islanded: bool = False
    is_nearer_export: bool = False
    cap: Cap = NO_CAP
    pooled: dict[str, Real] = {}
    """For each cap on a group, the kW that a unit gets for each kW of its weight."""
    reactive: tuple[Real, Real] | None = None
    """The signed fractions of its `spare_kvar` and its `more_kvar` that each unit is to give."""


RoundSums = BandSums | PriceSums
RoundTerms = BandTerms | PriceTerms
