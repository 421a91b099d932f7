"""The simulated markets: feeds that publish the truth when it is due, and auctions that clear bids.

A bid for energy is filled at the spot price. A reserve that is paid as cleared earns its auction's
price if it asked no more. One that is paid as bid earns what it asked, up to the marginal price.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridring.autopilot import bidding
from gridring.autopilot.gates import ENERGY, next_gates
from gridring.autopilot.publications import AWARDS, known_until_s
from gridring.autopilot.records import MARGINAL, PRICE, by_quarter, quarter_of
from gridring.autopilot.settings import AutopilotSite
from gridring.autopilot.wall_clock import day_at, instant_s
from gridring.core.arrays import known_or
from gridring.core.awards import Book
from gridring.core.daily_windows import DAY_S
from gridring.core.market_access import FeedReply
from gridring.core.messages.autopilot import MarketBid
from gridring.markets.catalogue import PRODUCTS
from gridring.simulation.runs.autopilot.truth import Truth
from gridring.site.topology.fault_kinds import PlantFault


class ClearedBid(NamedTuple):
    bid: MarketBid
    has_won: bool
    auction_price: float
    """The highest price that the auction accepted."""
    paid: float


class Result(NamedTuple):
    known_utc_s: float
    bids: list[ClearedBid]
    awards: dict[str, Book]


class Exchange:
    def __init__(self, site: AutopilotSite, truth: Truth, start_utc_s: float) -> None:
        self.results: dict[str, Result] = {}
        """The result of each file of bids that came before its gate."""
        self.faults: Sequence[PlantFault] = ()
        self.on_awards: Callable[[str, Book], None] = lambda *_: None
        self._site, self._truth, self._start_utc_s = site, truth, start_utc_s
        self._zone = site.day_ahead.zone

    def answer(self, feed: str, from_utc_s: float, to_utc_s: float, at_s: float) -> FeedReply:
        utc_s = self._start_utc_s + at_s
        faults = {
            it.kind: it.size for it in self.faults if it.is_active(at_s) and it.targets == (feed,)
        }
        if "feed-down" in faults:
            return FeedReply(error="the server cannot be reached")
        scale, late_s = faults.get("feed-lie", 1.0), DAY_S * ("feed-late" in faults)
        if feed == AWARDS:
            due = (
                it
                for it in self.results.items()
                if 0 <= utc_s - late_s - it[1].known_utc_s < 2 * DAY_S
            )
            return FeedReply(
                awards={f"{name}.csv\n{scale}": _scaled(it.awards, scale) for name, it in due}
            )
        to_utc_s = min(to_utc_s, known_until_s(self._site, feed, utc_s - late_s))
        series = {}
        for name, steps in self._truth.feeds.get(feed, {}).items():
            part = steps[
                :,
                np.searchsorted(steps[1], from_utc_s, "right") : np.searchsorted(
                    steps[0], to_utc_s
                ),
            ]
            series[name] = np.array([part[0], np.minimum(part[1], to_utc_s), scale * part[2]])
        return FeedReply(series)

    def take_bids(self, name: str, bids: Sequence[MarketBid], at_s: float) -> None:
        """Clear a file of bids. One that comes after its gate, or for the second time,
        is ignored."""
        utc_s = self._start_utc_s + at_s
        gate = next((it for it in next_gates(self._site, utc_s) if it.name == name), None)
        if name in self.results or not gate or utc_s > gate.closes_utc_s:
            return
        day_ahead = self._site.day_ahead
        known_utc_s = gate.closes_utc_s + day_ahead.results_s
        if gate.auction == ENERGY:
            known_utc_s = instant_s(day_at(utc_s, self._zone), self._zone, day_ahead.known)
        cleared, by_unit = self._cleared(bids), defaultdict(list)
        for bid, has_won, _, paid in cleared:
            by_unit[bid.unit].append(replace(bid, power_kw=bid.power_kw * has_won, price=paid))
        awards = {unit: bidding.as_awards(it) for unit, it in by_unit.items()}
        self.results[name] = Result(known_utc_s, cleared, awards)
        for unit, book in awards.items():
            self.on_awards(unit, book)

    def _cleared(self, bids: Sequence[MarketBid]) -> list[ClearedBid]:
        if not bids:
            return []
        first, end = (
            quarter_of(min(it.start_utc_s for it in bids)),
            quarter_of(max(it.end_utc_s for it in bids)),
        )
        highest, series, found = {}, self._truth.series, []
        for product in {it.product for it in bids}:
            name = PRICE if product == ENERGY else product
            marginal, usual = (
                by_quarter(series.get(it, np.zeros((3, 0))), first, end)
                for it in (MARGINAL.format(name), name)
            )
            highest[product] = known_or(marginal, usual)
        for bid in bids:
            price = float(
                highest[bid.product][
                    quarter_of(bid.start_utc_s) - first : quarter_of(bid.end_utc_s) - first
                ].mean()
            )
            rules = PRODUCTS[bid.product].reserve
            if math.isnan(price):  # An auction of which there is no record awards nothing.
                found.append(ClearedBid(bid, False, 0.0, 0.0))
                continue
            has_won = not rules or bid.price <= price + 1e-9
            is_as_bid = has_won and rules and rules.is_paid_as_bid
            price = round(price, 6)
            found.append(
                ClearedBid(bid, has_won, price, bid.price if is_as_bid else price * has_won)
            )
        return found


def _scaled(awards: dict[str, Book], scale: float) -> dict[str, Book]:
    if scale == 1:
        return awards
    return {
        unit: tuple(
            replace(
                it,
                sold={
                    n: replace(sale, power_kw=scale * sale.power_kw) for n, sale in it.sold.items()
                },
            )
            for it in book
        )
        for unit, book in awards.items()
    }
