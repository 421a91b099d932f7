"""The bid curves that units submit to the dispatch auction, and the auction's results.

The constants from `RECOVERY` to `BEYOND` are artificial prices, above any real one. They rank the
last resorts for keeping the grid connection within its limits. A last resort raises the site's
output when the clearing price reaches its constant, and lowers it at minus that constant.
"""

from collections.abc import Sequence
from operator import add
from typing import Annotated, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import astuple, replace

from gridring.core.caps import NO_CAP, Cap
from gridring.core.quantities import Real, clamp

MOST_PRICE = 1e5
Price = Annotated[float, Meta(ge=-MOST_PRICE, le=MOST_PRICE)]
"""The price of a kWh, in any one currency."""

RECOVERY = 0.5e6
"""The penalty price at which a battery stops restoring its SoC for the next demand peak."""
STORAGE = 1e6
CARS = 2e6
ENGINES = 3e6
PEAK = 3.5e6
"""The price at which the site accepts a higher peak import, and so a higher demand charge."""
LAST_ENERGY = 3.75e6
"""The price of the power that would empty a battery within one billing interval."""
SHEDDING = 4e6
"""The price at which loads are shed. At minus this price, PV and wind are curtailed."""
LATECOMERS = 4.5e6
"""The penalty price for asking more of a unit that has not yet reached its last setpoint."""
RESERVES = 5e6
"""The price at which headroom kept for awarded reserves or grid-forming units is used."""
ORDERS = 6e6
"""The penalty price at which dispatch orders and sold grid services are curtailed."""
PROMISES = 6.5e6
"""The penalty price at which EV charging is paused even if cars then miss their target SoC."""
BEYOND = 7e6
"""The highest penalty price: no unit can do more, and the grid connection's limit is exceeded."""

Cost = Annotated[float, Meta(ge=-1e18, le=1e18)]
CurveStep = tuple[Real, Annotated[float, Meta(ge=0, le=1e12)]]
"""A price, and the extra kW that are offered above that price."""
Curve = tuple[Real, tuple[CurveStep, ...]]
"""A bid curve: the kW at the lowest price, and the (price, extra kW) steps above it."""


class CommitmentState(Struct, frozen=True, omit_defaults=True):
    """The on/off state of a slow unit, such as a genset, that has a minimum output when running."""

    is_on: bool
    may_switch: bool
    is_producing: bool
    floor_cost: Cost
    """The cost of running for an hour at minimum output."""
    coming_kw: Real = 0.0
    carried_kw: Real = 0.0
    """The kW above its setpoint that the unit delivers because it is grid-forming in an island."""


class PeakShaving(Struct, frozen=True, array_like=True):
    """What a battery, or all of a fleet's, can do against a demand charge."""

    power_kw: Real = 0.0
    """What it delivers to its site at present."""
    most_kw: Real = 0.0
    lacking_kw: Real = 0.0
    """By how much the planned peak must rise, if the battery is to last."""

    def plus(self, other: "PeakShaving") -> "PeakShaving":
        return PeakShaving(*map(add, astuple(self), astuple(other)))


class BidCurve(Struct, frozen=True, omit_defaults=True):
    """A unit's offer of kW against price: `floor_kw`, plus `steps` from the cheapest up.

    The unit delivers the kW that the auction accepts, plus `fixed_kw` and `response_kw`.
    """

    floor_kw: Real = 0.0
    steps: tuple[CurveStep, ...] = ()
    fixed_kw: Real = 0.0
    response_kw: Real = 0.0
    """The unit's present frequency response. Other units are not dispatched to cancel it out."""
    reserve_up_kw: Real = 0.0
    reserve_down_kw: Real = 0.0
    """The upward and downward frequency reserve, for which the grid connection keeps headroom."""
    commitment: CommitmentState | None = field(default=None, name="engagement")
    stands_for: Literal["unit", "site", "grid"] = "unit"
    """What the curve represents: one unit, a whole site, or the wider fleet as a site's grid."""
    now: Curve | None = None
    """For a site or wider fleet, the curve with its gensets fixed at their present output."""
    noise_kw: Real = 0.0
    """In a wider fleet's curve, the part of that fleet's load fluctuation allotted to this site."""
    forming_kw_per_hz: Real = 0.0
    unseen_kw: Real = 0.0
    """The part of a site's export that its slow meter does not show yet."""
    rising_kw: Real = 0.0
    """The extra kW that the bidder is about to deliver, for which export headroom must be kept."""
    shaving: PeakShaving | None = None


class ClearingResult(Struct, frozen=True, omit_defaults=True):
    """The outcome of a dispatch auction, which is sent to a unit with its dispatched power."""

    price: Real
    switch: Literal["on", "off"] | None = None
    bid_curve: BidCurve | None = field(default=None, name="lot")
    """For a site aggregator, the curve to pass on between its site's auction and the wider one."""
    beyond: Literal[-1, 0, 1] = 0
    """-1 if the clearing price is below the unit's whole bid curve, 1 if above it, else 0."""
    is_islanded: bool = False
    is_nearer_export: bool = False
    """Whether the site is nearer its export limit than its import limit, so units round down."""
    cap: Cap = NO_CAP
    """The cap that the fleet keeps at the connection."""
    pooled_kw: dict[str, Real] = {}
    """The unit's present share of each cap on a group."""
    reactive_kvar: Real = 0.0


def curve(floor_kw: float, *steps: CurveStep) -> Curve:
    return floor_kw, tuple([step for step in steps if step[1] > 0])


def curtailable_curve(power_kw: float) -> Curve:
    """Return a bid curve for a fixed output, which is cut only to respect a grid limit."""
    return curve(min(0.0, -power_kw), (-ORDERS, power_kw), (ORDERS, -power_kw))


def dearer_beyond(bid_curve: BidCurve, share_kw: float, way: int) -> BidCurve:
    """Return the bid curve with a penalty price on output above `share_kw` (below if `way` < 0)."""
    left_kw, steps = share_kw - bid_curve.floor_kw, []
    for price, size_kw in bid_curve.steps:
        below_kw = clamp(left_kw, 0.0, size_kw)
        steps.append((price if way > 0 else min(price, -LATECOMERS), below_kw))
        steps.append((max(price, LATECOMERS) if way > 0 else price, size_kw - below_kw))
        left_kw -= below_kw
    return replace(bid_curve, steps=curve(0.0, *steps)[1])


def with_reserve(steps: Sequence[CurveStep], reserve_kw: float) -> tuple[CurveStep, ...]:
    """Return a bid curve's steps with a penalty price on the top `reserve_kw`, to hold it back."""
    left_kw, kept = sum([size_kw for _, size_kw in steps]) - reserve_kw, []
    for price, size_kw in steps:
        kept.append((price, min(size_kw, left_kw)))
        left_kw -= size_kw
    return curve(0.0, *kept, (RESERVES, min(reserve_kw, sum([kw for _, kw in steps]))))[1]


def as_shown(price: float) -> float | None:
    """Return a clearing price rounded for display, or None if it is an artificial penalty price."""
    return round(price, 6) + 0.0 if abs(price) <= MOST_PRICE else None
