"""The bid in which a unit reports its state and available power to its coordinator or ring peer."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from gridring.core.bid_curve import BidCurve
from gridring.core.caps import Cap
from gridring.core.engine import Engine
from gridring.core.quantities import Real
from gridring.core.reactive import ReactiveOffer
from gridring.core.tariff import GridTerms

Allotment = tuple[float, float]
"""The two numbers that dispatch assigns to a unit: (kW, 0) for a generator, (discharge kW, charge
kW) for a battery, or the discharge and charge droop slopes for a parking area."""

EPSILON_KW = 1e-6


class Slopes(Struct, frozen=True):
    """The droop data in a parking area's bid. Such a bid's kW are relative to normal charging."""

    own: tuple[Real, Real]
    """The parking area's own discharge and charge droop, in kW per p.u. of frequency deviation."""
    deviation_pu: Annotated[float, Meta(gt=0, le=1)]
    """The frequency deviation that the parking area is responding to, or is ready for."""
    holds_s: Annotated[float, Meta(ge=0, le=1e3)]
    """How long the chargers would keep their last commands if their controller died now."""


class Bid(Struct, frozen=True, omit_defaults=True):
    load_kw: Real | None
    """The unit's local load, or None if its meter reports none."""
    power_kw: Real | None
    lowest_kw: Real
    """The unit's lowest output: zero if it may stop, and negative if it can charge."""
    highest_kw: Real
    on: bool
    """Whether the unit is running or starting."""
    import_kw: Real | None = None
    """The site's grid import. Only a unit that reads the grid meter sets it."""
    fill: Annotated[float, Meta(ge=0, le=1)] = 0.0
    """A battery's SoC, scaled from 0 at its minimum SoC to 1 at its maximum."""
    slopes: Slopes | None = None
    shadow: bool = False
    last_resort: bool = False
    """Whether the battery is dispatched only for load that the other units cannot carry."""
    bid_curve: BidCurve | None = field(default=None, name="lot")
    """The unit's kW against price. If None, its output counts as part of the site's load."""
    is_islanded: bool = False
    """Whether the site is islanded. Valid only in a bid that has `import_kw`."""
    frequency_hz: Real | None = None
    """The island's frequency, if the site is islanded and the unit measures it."""
    needed_kw: Real | None = None
    """The kW that the unit's portfolio must be able to deliver now, if that is not its award."""
    grid_terms: GridTerms | None = None
    """The grid's present prices and peak budget. Valid only in a bid that has `import_kw`."""
    cap: Cap | None = None
    """The grid operators' cap at the connection, as far as this unit knows it."""
    pooled: dict[str, tuple[Real, Real]] = {}
    """For each cap on a group, the unit's part of it by rating and its weight in the sharing."""
    reactive: ReactiveOffer | None = None
    grid_kvar: tuple[Real, Real | None] | None = None
    """The reactive power at the grid meter, and its target. It comes with `import_kw`."""


def without_shadows(bids: Mapping[str, Bid], *, keeps_output: bool) -> Mapping[str, Bid]:
    """Return the bids with units in shadow mode (a dry run) fixed at zero or their present output.

    If all units are in shadow mode the bids are unchanged, to show what the fleet would do.
    """
    shadows = [name for name, bid in bids.items() if bid.shadow]
    if not shadows or not any(bid.highest_kw and not bid.shadow for bid in bids.values()):
        return bids
    held = dict(bids)
    for name in shadows:
        held[name] = held_at(bids[name], bids[name].power_kw if keeps_output else 0.0)
    return held


def held_at(bid: Bid, power_kw: float | None) -> Bid:
    held_kw = max(0.0, power_kw or 0.0)
    return replace(bid, lowest_kw=held_kw, highest_kw=held_kw)


class OutputRange(NamedTuple):
    """The outputs that a generator may be assigned: a range, and also zero if it may stop."""

    engine: Engine
    lowest_kw: float
    highest_kw: float
    may_stop: bool

    @classmethod
    def of(cls, engine: Engine, bid: Bid) -> "OutputRange":
        highest_kw = min(bid.highest_kw, engine.power_kw)
        if bid.lowest_kw > 0:
            return cls(engine, bid.lowest_kw, max(bid.lowest_kw, highest_kw), False)
        if highest_kw < engine.min_kw:
            return cls(engine, 0.0, 0.0, False)
        return cls(engine, engine.min_kw, highest_kw, True)

    @property
    def floor_kw(self) -> float:
        return 0.0 if self.may_stop else self.lowest_kw

    def running(self) -> "OutputRange":
        return OutputRange(self.engine, self.lowest_kw, self.highest_kw, False)

    def stopped(self) -> "OutputRange":
        return OutputRange(self.engine, 0.0, 0.0, False)
