"""The types of fleet that can be dispatched, and the interfaces of their dispatch rules."""

from collections.abc import Mapping
from typing import Any, Protocol

from gridring.core.bid import Allotment, Bid
from gridring.core.messages.fleet import (
    AwardShare,
    DroopShare,
    OutputShare,
    PoolShare,
    PriceShare,
    Share,
)
from gridring.core.ring_sums import RoundSums, RoundTerms
from gridring.dispatch.generators.band_ring import BandOpener, BandParticipant
from gridring.dispatch.generators.dispatcher import GeneratorFleet
from gridring.dispatch.portfolio import Portfolio
from gridring.dispatch.price.auction import Auction, PricedFleet
from gridring.dispatch.price.participant import Auctioneer, ClearedShare, PriceParticipant
from gridring.dispatch.shared_droop import ParkingFleet

AnyFleet = GeneratorFleet | Portfolio | ParkingFleet | PricedFleet


class FleetRule(Protocol):
    warning: str | None
    """A warning about the latest dispatch, such as that the units cannot meet the demand."""


class CentralRule(FleetRule, Protocol):
    """A dispatch rule that runs on one node and sees every unit's bid."""

    demand_kw: float
    price: float | None

    def plan(
        self, bids: Mapping[str, Bid], now_s: float, utc_s: float
    ) -> Mapping[str, Allotment | ClearedShare]: ...


class RingParticipant(Protocol):
    """The steps of a dispatch rule that one unit runs in a token ring. `add` adds the unit's bid to
    the token, and `take` reads the unit's dispatch from the round's result."""

    @property
    def adds_to(self) -> type: ...

    def add(self, sums: Any, bid: Bid) -> tuple[RoundSums, Any]: ...

    def take(self, terms: Any, turn: Any) -> tuple[RoundTerms, Allotment | ClearedShare]: ...


class RingOpener(FleetRule, Protocol):
    """The logic that starts a token ring's dispatch round and decides it from the summed bids."""

    def open(self) -> RoundSums: ...

    def close(
        self, sums: Any, opened_at_s: float, now_s: float, utc_s: float
    ) -> RoundTerms | None: ...


def planner_of(fleet: AnyFleet, settle_s: float) -> CentralRule:
    if isinstance(fleet, PricedFleet):
        return Auctioneer(fleet, settle_s)
    return fleet.dispatcher(settle_s)


def portfolio_in(fleet: AnyFleet) -> Portfolio | None:
    """Return the batteries that share an award within a fleet that is dispatched by price."""
    return fleet.portfolio if isinstance(fleet, PricedFleet) else None


def participant_of(fleet: AnyFleet, name: str) -> RingParticipant | None:
    """Return a unit's token-ring logic, or None if the fleet's dispatch rule is central only."""
    if isinstance(fleet, PricedFleet):
        return PriceParticipant(name, fleet)
    if isinstance(fleet, GeneratorFleet) and fleet.rule == "band":
        return BandParticipant(name, fleet.engines[name])
    return None


def opener_of(fleet: AnyFleet, settle_s: float) -> RingOpener | None:
    if isinstance(fleet, PricedFleet):
        return Auction(fleet, settle_s)
    if isinstance(fleet, GeneratorFleet) and fleet.rule == "band":
        return BandOpener(fleet, settle_s)
    return None


def share_of(
    fleet: AnyFleet, made_at_s: float, quoted_at_s: float, figures: Allotment | ClearedShare | None
) -> Share:
    """Build the message that tells a unit its dispatched power, part of an award, or droop."""
    match fleet, figures:
        case PricedFleet(), (power_kw, _, clearing):
            return PriceShare(made_at_s, quoted_at_s, power_kw, clearing)
        case PricedFleet(), (discharge, charge):
            return PoolShare(made_at_s, quoted_at_s, discharge, charge)
        case GeneratorFleet(), (power_kw, _):
            return OutputShare(made_at_s, quoted_at_s, power_kw)
        case Portfolio(), (discharge, charge):
            return AwardShare(made_at_s, quoted_at_s, discharge, charge)
        case ParkingFleet(), (discharge, charge):
            return DroopShare(made_at_s, quoted_at_s, discharge, charge)
    return Share(made_at_s, quoted_at_s)
