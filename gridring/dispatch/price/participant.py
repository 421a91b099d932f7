"""A unit's steps in price dispatch: bid a curve, then read its power at the clearing price."""

from collections.abc import Mapping, Sequence
from typing import Literal

from msgspec.structs import replace

from gridring.core.bid import EPSILON_KW, Bid
from gridring.core.bid_curve import BidCurve, ClearingResult, CommitmentState, Curve
from gridring.core.reactive import ReactiveOffer
from gridring.core.ring_sums import ClearingPoint, PriceStep, PriceSums, PriceTerms
from gridring.core.tariff import Tariff
from gridring.dispatch.membership import name_hash
from gridring.dispatch.price.auction import Auction, PricedFleet
from gridring.dispatch.price.fleet_sums import KnownMember, added, best_output
from gridring.dispatch.price.merit_order import place_of, shortened

ClearedShare = tuple[float, float, ClearingResult]
"""A unit's dispatched power in kW, a second number that is always 0, and the clearing result."""


class PriceParticipant:
    adds_to = PriceSums

    def __init__(self, name: str, fleet: PricedFleet) -> None:
        self.place = KnownMember(name_hash(name), fleet.ratings_kw[name])
        self._name, self._fleet = name, fleet
        sites = fleet.sites if name in fleet.sites else ()
        self._sites_kw = sum(fleet.ratings_kw[site] for site in sites)

    def add(self, sums: PriceSums, bid: Bid) -> tuple[PriceSums, Bid]:
        sums, price_steps = added(sums, [(self.place, bid)])
        sums.price_steps = tuple(shortened(price_steps, sums.near))
        return sums, bid

    def take(self, terms: PriceTerms, bid: Bid) -> tuple[PriceTerms, ClearedShare]:
        terms, share = self._take_power(terms, bid)
        if not (bid.cap or bid.pooled or bid.reactive):
            return terms, share
        spare, more = terms.reactive or (0.0, 0.0)
        offer = bid.reactive or ReactiveOffer()
        clearing = replace(
            share[2],
            cap=terms.cap,
            pooled_kw={
                name: round(weight * terms.pooled[name], 3)
                for name, (_, weight) in bid.pooled.items()
                if name in terms.pooled
            },
            reactive_kvar=round(spare * offer.spare_kvar + more * offer.more_kvar, 3) + 0.0,
        )
        return terms, (share[0], 0.0, clearing)

    def _take_power(self, terms: PriceTerms, bid: Bid) -> tuple[PriceTerms, ClearedShare]:
        if not (bid_curve := bid.bid_curve):
            return terms, (0.0, 0.0, ClearingResult(0.0, is_islanded=terms.is_islanded))
        if bid_curve.stands_for == "grid":
            return terms, (0.0, 0.0, ClearingResult(terms.settled.price, bid_curve=terms.offer))
        if commitment := bid_curve.commitment:
            # The price was found without the steps of generators that are off.
            share_kw = (
                bid_curve.floor_kw + terms.settled.taken_kw(bid_curve.steps) * commitment.is_on
            )
            if terms.holds and commitment.is_producing:
                share_kw = max(share_kw, (bid.power_kw or 0.0) - commitment.carried_kw)
            terms, switch = self._switch(terms, bid_curve, commitment)
            clearing = ClearingResult(terms.settled.price, switch, is_islanded=terms.is_islanded)
            return terms, (share_kw, 0.0, clearing)
        share_kw = bid_curve.floor_kw + terms.quick.taken_kw(bid_curve.steps)
        rest = self._rest_of_fleet(terms, bid_curve, bid_curve.now) if bid_curve.now else None
        beyond = _beyond(bid_curve, terms.quick)
        clearing = ClearingResult(
            terms.quick.price, None, rest, beyond, terms.is_islanded, terms.is_nearer_export
        )
        return terms, (share_kw, 0.0, clearing)

    def _switch(
        self, terms: PriceTerms, bid_curve: BidCurve, commitment: CommitmentState
    ) -> tuple[PriceTerms, Literal["on", "off"] | None]:
        if not ((switches := terms.switches) and commitment.may_switch):
            return terms, None
        way: Literal["on", "off"] = "off" if commitment.is_on else "on"
        if not (merit := switches.merit):
            return terms, way if self.place.mark in (*switches.on, *switches.off) else None
        price, best_kw = best_output(bid_curve)
        if not merit.low <= price <= merit.high:
            return terms, way if commitment.is_on == (price > merit.high) else None
        change_kw = -best_kw if commitment.is_on else best_kw
        if switches.tied_kw / change_kw < 1:
            return terms, None
        return replace(terms, switches=replace(switches, tied_kw=switches.tied_kw - change_kw)), way

    def _rest_of_fleet(self, terms: PriceTerms, site: BidCurve, now: Curve) -> BidCurve:
        price_steps, sites = terms.price_steps, self._fleet.sites
        has_turn = sites[terms.turn % len(sites)] == self._name
        part = self.place.rating_kw / self._sites_kw
        whole = 1.0 if has_turn else part
        sizes_kw = [it.quick_kw + it.running_kw for it in price_steps]
        settled = _imports(price_steps, sizes_kw, terms.settled, (site.floor_kw, site.steps), whole)
        now = _imports(price_steps, [it.quick_kw for it in price_steps], terms.quick, now, part)
        return BidCurve(*settled, stands_for="grid", now=now, noise_kw=whole * terms.noise_kw)


def _beyond(bid_curve: BidCurve, mark: ClearingPoint) -> Literal[-1, 0, 1]:
    if not bid_curve.steps:
        return 0
    return (
        1 if bid_curve.steps[-1][0] < mark.low else -1 if bid_curve.steps[0][0] > mark.high else 0
    )


def _imports(
    price_steps: Sequence[PriceStep],
    sizes_kw: list[float],
    mark: ClearingPoint,
    site: Curve,
    part: float,
) -> Curve:
    """Return the import curve that the fleet offers to one of its sites.

    The site may depart from its dispatched power by the fraction `part` of the others' headroom.
    """
    floor_kw, own = site
    for price, size_kw in own:
        sizes_kw[min(place_of(price_steps, price), len(price_steps) - 1)] -= size_kw
    steps = [
        (it.price, part * kw)
        for it, kw in zip(price_steps, sizes_kw, strict=True)
        if kw > EPSILON_KW
    ]
    return -floor_kw - mark.taken_kw(own) - mark.taken_kw(steps), tuple(steps)


class Auctioneer:
    """The price dispatch rule as a central coordinator runs it, on behalf of every unit."""

    def __init__(self, fleet: PricedFleet, settle_s: float) -> None:
        self.demand_kw = 0.0
        self.warning: str | None = None
        self.price: float | None = None
        self._is_priced = fleet.tariff != Tariff()
        self._auction = Auction(fleet, settle_s)
        self._participants = {name: PriceParticipant(name, fleet) for name in fleet.ratings_kw}

    def plan(self, bids: Mapping[str, Bid], now_s: float, utc_s: float) -> dict[str, ClearedShare]:
        heard = {
            name: participant for name, participant in self._participants.items() if name in bids
        }
        places = ((participant.place, bids[name]) for name, participant in heard.items())
        sums, price_steps = added(self._auction.open(), places)
        sums.price_steps = tuple(price_steps)
        terms = self._auction.close(sums, now_s, now_s, utc_s)
        self.warning, self.price, plan = self._auction.warning, None, {}
        if terms:
            self.demand_kw, self.price = (
                terms.demand_kw,
                terms.settled.price if self._is_priced else None,
            )
            for name, participant in heard.items():
                terms, plan[name] = participant.take(terms, bids[name])
        return plan
