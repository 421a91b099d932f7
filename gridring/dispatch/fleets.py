"""Every kind of fleet that a coordinator or a ring can run."""

from collections.abc import Mapping
from typing import Any, Protocol

from gridring.core.bid import Allotment, Bid
from gridring.core.ring_sums import Sums, Terms
from gridring.dispatch.generators.band_ring import BandOpener, BandSeat
from gridring.dispatch.generators.dispatcher import Fleet
from gridring.dispatch.portfolio import Portfolio
from gridring.dispatch.price.auction import Auction, PricedFleet
from gridring.dispatch.price.participant import Auctioneer, Called, PriceSeat
from gridring.dispatch.shared_droop import Areas

AnyFleet = Fleet | Portfolio | Areas | PricedFleet


class Master(Protocol):
    warning: str | None
    """That the units of the latest plan cannot give what is owed."""


class Planner(Master, Protocol):
    """It sees every bid."""

    demand_kw: float
    price: float | None

    def plan(
        self, bids: Mapping[str, Bid], now_s: float, utc_s: float
    ) -> Mapping[str, Allotment | Called]: ...


class Seat(Protocol):
    """A peer's own part of a rule. What `add` gives beside the sums comes back to `take`."""

    @property
    def adds_to(self) -> type: ...

    def add(self, sums: Any, bid: Bid) -> tuple[Sums, Any]: ...

    def take(self, terms: Any, turn: Any) -> tuple[Terms, Allotment | Called]: ...


class Opener(Master, Protocol):
    """It sees only sums."""

    def open(self) -> Sums: ...

    def close(self, sums: Any, opened_at_s: float, now_s: float, utc_s: float) -> Terms | None: ...


def planner_of(fleet: AnyFleet, settle_s: float) -> Planner:
    if isinstance(fleet, PricedFleet):
        return Auctioneer(fleet, settle_s)
    return fleet.dispatcher(settle_s)


def seat_of(fleet: AnyFleet, name: str) -> Seat | None:
    """None under a rule that needs every bid in one place."""
    if isinstance(fleet, PricedFleet):
        return PriceSeat(name, fleet)
    if isinstance(fleet, Fleet) and fleet.rule == "band":
        return BandSeat(name, fleet.engines[name])
    return None


def opener_of(fleet: AnyFleet, settle_s: float) -> Opener | None:
    """Return None under a rule that needs every bid in one place."""
    if isinstance(fleet, PricedFleet):
        return Auction(fleet, settle_s)
    if isinstance(fleet, Fleet) and fleet.rule == "band":
        return BandOpener(fleet, settle_s)
    return None
