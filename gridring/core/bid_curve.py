"""The bid curves of dispatch by price, and the clearing results that answer them.

The constants from `RECOVERY` to `BEYOND` are prices above any that a topology can set. They rank
the last resorts that keep the connection within its limits. At plus that price, a resort raises the
site's output, and at minus that price it lowers the output.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from gridring.core.quantities import Real, clamp

MOST_PRICE = 1e5
Price = Annotated[float, Meta(ge=-MOST_PRICE, le=MOST_PRICE)]
"""The price of a kWh, in any one currency."""

RECOVERY = 0.5e6
"""The price at which a battery stops restoring its SoC for the next peak."""
STORAGE = 1e6
CARS = 2e6
ENGINES = 3e6
SHEDDING = 4e6
"""The price at which loads are shed. At minus this price, PV and wind are curtailed."""
LATECOMERS = 4.5e6
"""The price at which a unit that is late with one move is asked to move further."""
RESERVES = 5e6
"""The price at which headroom kept for awarded reserves or grid-forming units is used."""
ORDERS = 6e6
"""The price at which orders and services are cut."""
PROMISES = 6.5e6
"""The price at which charging is paused even for cars that will then miss their target."""
BEYOND = 7e6
"""The price at which nothing is left, and the connection's limit is exceeded."""

Cost = Annotated[float, Meta(ge=-1e18, le=1e18)]
CurveStep = tuple[Real, Annotated[float, Meta(ge=0, le=1e12)]]
"""A price, and the extra kW that are offered above that price."""
Curve = tuple[Real, tuple[CurveStep, ...]]
"""The output in kW at the lowest price, and the steps above it."""


class CommitmentState(Struct, frozen=True, omit_defaults=True):
    """The state of a slow unit, such as a genset, that is either off or at or above its floor."""

    is_on: bool
    may_switch: bool
    is_producing: bool
    floor_cost: Cost
    """The cost of running for an hour at the floor output."""
    coming_kw: Real = 0.0
    carried_kw: Real = 0.0
    """The output beyond its setpoint that the unit delivers by forming an island's grid."""


class BidCurve(Struct, frozen=True, omit_defaults=True):
    """A unit's offer of kW against price: `floor_kw`, plus `steps` from the cheapest up.

    The unit's output is its cleared share of this curve, plus `fixed_kw` and `response_kw`.
    """

    floor_kw: Real = 0.0
    steps: tuple[CurveStep, ...] = ()
    fixed_kw: Real = 0.0
    response_kw: Real = 0.0
    """The unit's frequency response. The fleet does not offset it, as it is meant for the grid."""
    reserve_up_kw: Real = 0.0
    reserve_down_kw: Real = 0.0
    """How far up and down the response may go. The connection keeps this headroom free."""
    commitment: CommitmentState | None = field(default=None, name="engagement")
    stands_for: Literal["unit", "site", "grid"] = "unit"
    """Whose curve this is. A site aggregator bids its site upwards, and the grid to its site."""
    now: Curve | None = None
    """For a site or a grid, the curve with gensets at their present output, not their final one."""
    noise_kw: Real = 0.0
    """For a grid, this site's share of the load noise in the fleet above it."""
    forming_kw_per_hz: Real = 0.0
    unseen_kw: Real = 0.0
    """The part of a site's export that its slow meter does not show yet."""
    rising_kw: Real = 0.0
    """The extra output that the member is about to deliver, which the fleet must make room for."""


class ClearingResult(Struct, frozen=True, omit_defaults=True):
    """The outcome of an auction, which is sent to a unit with its share."""

    price: Real
    switch: Literal["on", "off"] | None = None
    bid_curve: BidCurve | None = field(default=None, name="lot")
    """The curve that a site aggregator is to bid in its other fleet: its site, or the one above."""
    beyond: Literal[-1, 0, 1] = 0
    """-1 if the price is below all the steps of the unit's curve, 1 if above them all, else 0."""
    is_islanded: bool = False
    is_nearer_export: bool = False
    """Whether the export limit is the nearer one. A unit that rounds its share then rounds down."""


def curve(floor_kw: float, *steps: CurveStep) -> Curve:
    return floor_kw, tuple([step for step in steps if step[1] > 0])


def curtailable_curve(power_kw: float) -> Curve:
    """Return the curve for an output that only a connection limit may cut, towards zero."""
    return curve(min(0.0, -power_kw), (-ORDERS, power_kw), (ORDERS, -power_kw))


def dearer_beyond(bid_curve: BidCurve, share_kw: float, way: int) -> BidCurve:
    """Reprice the curve above `share_kw` (below, if `way` is negative) as a last resort."""
    left_kw, steps = share_kw - bid_curve.floor_kw, []
    for price, size_kw in bid_curve.steps:
        below_kw = clamp(left_kw, 0.0, size_kw)
        steps.append((price if way > 0 else min(price, -LATECOMERS), below_kw))
        steps.append((max(price, LATECOMERS) if way > 0 else price, size_kw - below_kw))
        left_kw -= below_kw
    return replace(bid_curve, steps=curve(0.0, *steps)[1])


def with_reserve(steps: Sequence[CurveStep], reserve_kw: float) -> tuple[CurveStep, ...]:
    """Return the steps with the last `reserve_kw` repriced as a last resort."""
    left_kw, kept = sum([size_kw for _, size_kw in steps]) - reserve_kw, []
    for price, size_kw in steps:
        kept.append((price, min(size_kw, left_kw)))
        left_kw -= size_kw
    return curve(0.0, *kept, (RESERVES, min(reserve_kw, sum([kw for _, kw in steps]))))[1]


def as_shown(price: float) -> float | None:
    """Return a price rounded for display, or None for a last resort's artificial price."""
    return round(price, 6) + 0.0 if abs(price) <= MOST_PRICE else None
