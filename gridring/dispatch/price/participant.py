"""One member's part in a round: it adds its curve, and then reads its own share from that curve."""

from collections.abc import Mapping, Sequence
from typing import Literal

from msgspec.structs import replace

from gridring.core.bid import EPSILON_KW, Bid
from gridring.core.bid_curve import Call, Curve, Engagement, Lot
from gridring.core.ring_sums import Mark, PriceSums, PriceTerms, Rung
from gridring.dispatch.membership import mark_of
from gridring.dispatch.price.auction import Auction, PricedFleet
from gridring.dispatch.price.fleet_sums import Place, added, best_output
from gridring.dispatch.price.grid_connection import Tariff
from gridring.dispatch.price.merit_order import place_of, shortened

Called = tuple[float, float, Call]
"""An allotment, and its call."""


class PriceSeat:
    adds_to = PriceSums

    def __init__(self, name: str, fleet: PricedFleet) -> None:
        self.place = Place(mark_of(name), fleet.ratings_kw[name])
        self._name, self._fleet = name, fleet
        sites = fleet.sites if name in fleet.sites else ()
        self._sites_kw = sum(fleet.ratings_kw[site] for site in sites)

    def add(self, sums: PriceSums, bid: Bid) -> tuple[PriceSums, Bid]:
        sums, rungs = added(sums, [(self.place, bid)])
        sums.rungs = tuple(shortened(rungs, sums.near))
        return sums, bid

    def take(self, terms: PriceTerms, bid: Bid) -> tuple[PriceTerms, Called]:
        if not (lot := bid.lot):
            return terms, (0.0, 0.0, Call(0.0, is_islanded=terms.is_islanded))
        if lot.stands_for == "grid":
            return terms, (0.0, 0.0, Call(terms.settled.price, lot=terms.offer))
        if engagement := lot.engagement:
            # The price was found without the steps of an engine that is off.
            share_kw = lot.floor_kw + terms.settled.taken_kw(lot.steps) * engagement.is_on
            if terms.holds and engagement.is_producing:
                share_kw = max(share_kw, (bid.power_kw or 0.0) - engagement.carried_kw)
            terms, switch = self._switch(terms, lot, engagement)
            call = Call(terms.settled.price, switch, is_islanded=terms.is_islanded)
            return terms, (share_kw, 0.0, call)
        share_kw = lot.floor_kw + terms.quick.taken_kw(lot.steps)
        rest = self._the_rest(terms, lot, lot.now) if lot.now else None
        beyond = _beyond(lot, terms.quick)
        call = Call(
            terms.quick.price, None, rest, beyond, terms.is_islanded, terms.is_nearer_export
        )
        return terms, (share_kw, 0.0, call)

    def _switch(
        self, terms: PriceTerms, lot: Lot, engagement: Engagement
    ) -> tuple[PriceTerms, Literal["on", "off"] | None]:
        if not ((switches := terms.switches) and engagement.may_switch):
            return terms, None
        way: Literal["on", "off"] = "off" if engagement.is_on else "on"
        if not (merit := switches.merit):
            return terms, way if self.place.mark in (*switches.on, *switches.off) else None
        price, best_kw = best_output(lot)
        if not merit.low <= price <= merit.high:
            return terms, way if engagement.is_on == (price > merit.high) else None
        change_kw = -best_kw if engagement.is_on else best_kw
        if switches.tied_kw / change_kw < 1:
            return terms, None
        return replace(terms, switches=replace(switches, tied_kw=switches.tied_kw - change_kw)), way

    def _the_rest(self, terms: PriceTerms, site: Lot, now: Curve) -> Lot:
        rungs, sites = terms.rungs, self._fleet.sites
        has_turn = sites[terms.turn % len(sites)] == self._name
        part = self.place.rating_kw / self._sites_kw
        whole = 1.0 if has_turn else part
        sizes_kw = [it.quick_kw + it.running_kw for it in rungs]
        settled = _imports(rungs, sizes_kw, terms.settled, (site.floor_kw, site.steps), whole)
        now = _imports(rungs, [it.quick_kw for it in rungs], terms.quick, now, part)
        return Lot(*settled, stands_for="grid", now=now, noise_kw=whole * terms.noise_kw)


def _beyond(lot: Lot, mark: Mark) -> Literal[-1, 0, 1]:
    if not lot.steps:
        return 0
    return 1 if lot.steps[-1][0] < mark.low else -1 if lot.steps[0][0] > mark.high else 0


def _imports(
    rungs: Sequence[Rung], sizes_kw: list[float], mark: Mark, site: Curve, part: float
) -> Curve:
    """A site's curve of import: its share, and about that its part of the others' room.

    If every site used all of its part at once, the fleet would still be within its limits.
    """
    floor_kw, own = site
    for price, size_kw in own:
        sizes_kw[min(place_of(rungs, price), len(rungs) - 1)] -= size_kw
    steps = [
        (it.price, part * kw) for it, kw in zip(rungs, sizes_kw, strict=True) if kw > EPSILON_KW
    ]
    return -floor_kw - mark.taken_kw(own) - mark.taken_kw(steps), tuple(steps)


class Auctioneer:
    """A coordinator takes every seat's turn itself, on a ladder of any length."""

    def __init__(self, fleet: PricedFleet, settle_s: float) -> None:
        self.demand_kw = 0.0
        self.warning: str | None = None
        self.price: float | None = None
        self._is_priced = fleet.tariff != Tariff()
        self._auction = Auction(fleet, settle_s)
        self._seats = {name: PriceSeat(name, fleet) for name in fleet.ratings_kw}

    def plan(self, bids: Mapping[str, Bid], now_s: float, utc_s: float) -> dict[str, Called]:
        heard = {name: seat for name, seat in self._seats.items() if name in bids}
        places = ((seat.place, bids[name]) for name, seat in heard.items())
        sums, rungs = added(self._auction.open(), places)
        sums.rungs = tuple(rungs)
        terms = self._auction.close(sums, now_s, now_s, utc_s)
        self.warning, self.price, plan = self._auction.warning, None, {}
        if terms:
            self.demand_kw, self.price = (
                terms.demand_kw,
                terms.settled.price if self._is_priced else None,
            )
            for name, seat in heard.items():
                terms, plan[name] = seat.take(terms, bids[name])
        return plan
