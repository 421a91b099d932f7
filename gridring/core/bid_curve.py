"""What a unit offers against a price, and what it is told in return.

Prices beyond any that a topology can name rank the last resorts, by which the connection's limits
are kept. Each of them, as it is, raises a site's output, and with a minus sign lowers it.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from gridring.core.quantities import Real, clamp

MOST_PRICE = 1e5
Price = Annotated[float, Meta(ge=-MOST_PRICE, le=MOST_PRICE)]
"""Of a kWh, in any one currency."""

RECOVERY = 0.5e6
"""A battery that is getting ready for the next peak waits."""
STORAGE = 1e6
CARS = 2e6
ENGINES = 3e6
SHEDDING = 4e6
"""Of loads, and of sun and wind."""
LATECOMERS = 4.5e6
"""A unit that is late with one move is asked for more."""
RESERVES = 5e6
"""The room that is kept for awarded reserves is used, and so is that of forming units."""
ORDERS = 6e6
"""Orders and services are cut."""
PROMISES = 6.5e6
"""Cars wait that cannot afford to."""
BEYOND = 7e6
"""The limit is broken."""

Cost = Annotated[float, Meta(ge=-1e18, le=1e18)]
CurveStep = tuple[Real, Annotated[float, Meta(ge=0, le=1e12)]]
"""Above this price, so many kW more."""
Curve = tuple[Real, tuple[CurveStep, ...]]
"""A floor, and the steps above it."""


class CommitmentState(Struct, frozen=True, omit_defaults=True):
    """Of a unit that is slow, and that is either off or gives at least its floor."""

    is_on: bool
    may_switch: bool
    is_producing: bool
    floor_cost: Cost
    """Of an hour at its floor."""
    coming_kw: Real = 0.0
    """By how much its output is about to change."""
    carried_kw: Real = 0.0
    """What it gives beyond its setpoint, by forming an island's grid."""


class BidCurve(Struct, frozen=True, omit_defaults=True):
    """A share lies on the curve that begins at `floor_kw` and climbs `steps`, the cheapest first.

    The unit's output is its share, `fixed_kw` and `response_kw` together.
    """

    floor_kw: Real = 0.0
    steps: tuple[CurveStep, ...] = ()
    fixed_kw: Real = 0.0
    response_kw: Real = 0.0
    """To frequency. The grid is to get it, so the fleet does not make up for it."""
    reserve_up_kw: Real = 0.0
    reserve_down_kw: Real = 0.0
    """How far the response may go, for which the connection keeps room."""
    commitment: CommitmentState | None = field(default=None, name="engagement")
    stands_for: Literal["unit", "site", "grid"] = "unit"
    """A site's gate offers the site to the level above, and that level to the site as its grid."""
    now: Curve | None = None
    """Of those two: the curve with their engines as they are, and not as they will settle."""
    noise_kw: Real = 0.0
    """Of a grid: the site's part of the spread of the load above."""
    forming_kw_per_hz: Real = 0.0
    """The droop with which it forms an island's grid just now."""
    unseen_kw: Real = 0.0
    """The part of a site's export that the site's own slow meter has yet to show."""
    rising_kw: Real = 0.0
    """The further output that the member is about to give, which the fleet must make room for."""


class ClearingResult(Struct, frozen=True, omit_defaults=True):
    """It comes with a share."""

    price: Real
    switch: Literal["on", "off"] | None = None
    bid_curve: BidCurve | None = field(default=None, name="lot")
    """For a gate to offer on its other side."""
    beyond: Literal[-1, 0, 1] = 0
    """The price is below every step of its curve, or above them all."""
    is_islanded: bool = False
    is_nearer_export: bool = False
    """The export limit is the nearer one, so a unit that must round its share rounds down."""


def curve(floor_kw: float, *steps: CurveStep) -> Curve:
    """The first two fields of a lot, without the steps that have no size."""
    return floor_kw, tuple([step for step in steps if step[1] > 0])


def cuttable(power_kw: float) -> Curve:
    """The curve of an output that only a limit may change, and then only towards zero."""
    return curve(min(0.0, -power_kw), (-ORDERS, power_kw), (ORDERS, -power_kw))


def dearer_beyond(bid_curve: BidCurve, share_kw: float, way: int) -> BidCurve:
    """Return the lot with all of its curve beyond this share, up or down, as a last resort."""
    left_kw, steps = share_kw - bid_curve.floor_kw, []
    for price, size_kw in bid_curve.steps:
        below_kw = clamp(left_kw, 0.0, size_kw)
        steps.append((price if way > 0 else min(price, -LATECOMERS), below_kw))
        steps.append((max(price, LATECOMERS) if way > 0 else price, size_kw - below_kw))
        left_kw -= below_kw
    return replace(bid_curve, steps=curve(0.0, *steps)[1])


def with_reserve(steps: Sequence[CurveStep], reserve_kw: float) -> tuple[CurveStep, ...]:
    """The same steps, of which the last so many kW are given only as a last resort."""
    left_kw, kept = sum([size_kw for _, size_kw in steps]) - reserve_kw, []
    for price, size_kw in steps:
        kept.append((price, min(size_kw, left_kw)))
        left_kw -= size_kw
    return curve(0.0, *kept, (RESERVES, min(reserve_kw, sum([kw for _, kw in steps]))))[1]


def as_shown(price: float) -> float | None:
    """A last resort has none that would mean anything to a person."""
    return round(price, 6) + 0.0 if abs(price) <= MOST_PRICE else None
