"""What a unit tells the fleet of itself."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from gridring.core.bid_curve import BidCurve
from gridring.core.engine import Engine
from gridring.core.quantities import Real

Allotment = tuple[float, float]
"""A generator's output and 0, a battery's parts of an award for discharging and for charging, or a
parking area's two slopes in kW per unit of deviation."""

EPSILON_KW = 1e-6


class Slopes(Struct, frozen=True):
    """What a parking area adds to its bid, whose powers count from its usual charging."""

    own: tuple[Real, Real]
    """By its own law, in kW per unit of deviation: for discharging, and for charging."""
    deviation_pu: Annotated[float, Meta(gt=0, le=1)]
    """The size of the one that it answers, or is ready for."""
    holds_s: Annotated[float, Meta(ge=0, le=1e3)]
    """How long its chargers would go on as they are, if it died now."""


class Bid(Struct, frozen=True, omit_defaults=True):
    load_kw: Real | None
    """Its own load. None if the meter gives none."""
    power_kw: Real | None
    lowest_kw: Real
    """Zero if it may stop, and below zero if it can charge."""
    highest_kw: Real
    on: bool
    """Whether it is running or starting."""
    import_kw: Real | None = None
    """From the unit that reads the grid meter."""
    fill: Annotated[float, Meta(ge=0, le=1)] = 0.0
    """A battery's SoC, from its floor to its ceiling."""
    slopes: Slopes | None = None
    shadow: bool = False
    """Its setpoints are worked out, and not written."""
    last_resort: bool = False
    """A battery that is given only what the others cannot carry."""
    bid_curve: BidCurve | None = field(default=None, name="lot")
    """Its curve of kW against price. Without one, its output counts as part of the site's load."""
    is_islanded: bool = False
    """This comes with `import_kw`."""
    frequency_hz: Real | None = None
    """In an island, from any unit that knows it."""
    needed_kw: Real | None = None
    """What its portfolio must be able to give just now, where that is not the usual award."""


def without_shadows(bids: Mapping[str, Bid], *, keeps_output: bool) -> Mapping[str, Bid]:
    """Among live units, one in shadow mode offers nothing, or with `keeps_output` what it gives.

    A fleet that is all in shadow is planned as if it were live, which is what it is there to show.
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
    """The outputs that a unit may be given: a range, and perhaps zero."""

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
