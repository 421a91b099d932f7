"""Makes a merchant battery's bids for each auction of the next day.

At each gate the planner sells all that is still open, at the forecast prices, beside what earlier
auctions have awarded. Only that gate's part is bid. Any part of the bids may be lost, and the
battery can still deliver the rest. Bids whose results have not come back count as won.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridring.autopilot.forecast.forecasts import Forecasts
from gridring.autopilot.gates import ENERGY, Gate, gates
from gridring.autopilot.publications import products_of
from gridring.autopilot.records import HIGH_TAPER, LOW_TAPER, POWER, PRICE, SOC, Records, quarter_of
from gridring.autopilot.settings import HORIZON_S, AutopilotSite
from gridring.autopilot.site_state import SiteState
from gridring.autopilot.solving import LIMITS, NotReadyError, PlanningError, solved
from gridring.autopilot.wall_clock import instant_s, on_the_wall
from gridring.core.arrays import Floats, runs
from gridring.core.awards import Awards, Book, Period, Sale, during, kw_of, overlaid
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY
from gridring.core.messages.autopilot import MarketBid
from gridring.core.quantities import clamp
from gridring.markets.catalogue import AUCTIONS
from gridring.markets.soc_steering import CLEAR_PCT
from gridring.planner.bid_plans import without_directions
from gridring.planner.horizon import Horizon
from gridring.planner.model import SiteModel
from gridring.planner.schema import BUY, SELL, PlannerLoad, PlannerSite, SoldReserve, Store
from gridring.planner.solver import OutOfTimeError, Solution

_TAPER_QUARTERS, _TAPER_MARGIN_PCT = 90 * QUARTERS_A_DAY, 4.0
_AUXILIARY = "auxiliary"
_LADDER = (0.4, 0.6, 0.8, 1.0, 1.25, 1.6, 2.2, 3.0)
"""The prices, as multiples of the forecast, at which a reserve that is paid as cleared
is offered."""

Bids = Mapping[str, Sequence[MarketBid]]
"""The bids that have been made, by their gate's name."""


class Offer(NamedTuple):
    bids: tuple[MarketBid, ...]
    edges_utc_s: list[float]
    columns: dict[str, Floats]
    solver_s: float


def make_bids(
    site: AutopilotSite,
    forecasts: Forecasts,
    records: Records,
    state: SiteState,
    gate: Gate,
    earlier: Bids,
) -> Offer:
    if gate.auction != ENERGY and not any(it in records for it in products_of(gate.auction)):
        return Offer((), [], {}, 0.0)
    offers = [
        _Bidder(site, forecasts, records, state, gate, name, store).offer(earlier)
        for name, store in state.stores(site, records).items()
    ]
    if not offers:
        raise PlanningError("no battery is available")
    bids = tuple(bid for it in offers for bid in it.bids)
    columns = offers[0].columns | {POWER: np.sum([it.columns[POWER] for it in offers], axis=0)}
    return offers[0]._replace(
        bids=bids, columns=columns, solver_s=sum(it.solver_s for it in offers)
    )


def as_awards(bids: Sequence[MarketBid]) -> Book:
    """Return one unit's bids as awards. Those for the same time and product are added up."""
    sums: dict[tuple[str, float, float], tuple[float, float]] = {}
    for it in bids:
        power_kw, paid = sums.get(key := (it.product, it.start_utc_s, it.end_utc_s), (0.0, 0.0))
        mean = (
            (paid * power_kw + it.price * it.power_kw) / whole_kw
            if (whole_kw := power_kw + it.power_kw) and power_kw
            else it.price
        )
        sums[key] = whole_kw, mean
    book: Book = ()
    for product in dict.fromkeys(it[0] for it in sums):
        own = sorted(it for it in sums if it[0] == product)
        book = overlaid(book, tuple(Period(*it[1:], {product: Sale(*sums[it])}) for it in own))
    return book


def _reliable(
    site: AutopilotSite, records: Records, state: SiteState, name: str, store: Store
) -> Store:
    """Return the part of a store that can be sold: that in which it has had its full power."""
    end, mwh_per_pct = quarter_of(state.utc_s) + 1, store.capacity_mwh / 100
    low, high = (records.get(it, end - _TAPER_QUARTERS, end) for it in (LOW_TAPER, HIGH_TAPER))
    clear_mwh = 1.1 * CLEAR_PCT * mwh_per_pct  # Any nearer to a limit, SoC control would trade.
    members = state.available(site.members[name])
    # An award is for the meter, where the auxiliaries add to what is charged.
    rated_kw = -sum(it.range_kw[0] for it in members.values()) - state.auxiliary_kw(members)
    return replace(
        store,
        min_mwh=max(
            store.min_mwh + clear_mwh,
            float(np.nanmax(low + _TAPER_MARGIN_PCT, initial=0)) * mwh_per_pct,
        ),
        max_mwh=min(
            store.max_mwh - clear_mwh,
            float(np.nanmin(high - _TAPER_MARGIN_PCT, initial=100)) * mwh_per_pct,
        ),
        charge_mw=clamp(rated_kw / 1000, 0.0, store.charge_mw),
    )


class _Bidder:
    def __init__(
        self,
        site: AutopilotSite,
        forecasts: Forecasts,
        records: Records,
        state: SiteState,
        gate: Gate,
        name: str,
        store: Store,
    ) -> None:
        self._site, self._forecasts, self._records = site, forecasts, records
        self._state, self._gate, self._name, self._solver_s = state, gate, name, 0.0
        self._auxiliary_kw = state.auxiliary_kw(site.members[name])
        self._store = _reliable(site, records, state, name, store)
        zone = site.day_ahead.zone
        first, self._end_s = quarter_of(instant_s(gate.day, zone)), instant_s(gate.day + 1, zone)
        end = quarter_of(self._end_s + HORIZON_S) - QUARTERS_A_DAY
        if (spot := forecasts.prices(records, first, end)) is None:
            raise NotReadyError("it needs a day of spot prices before it can bid")
        lately = records.get(PRICE, first - 2 * QUARTERS_A_DAY, first).reshape(-1, 4)
        size = 1 if gate.auction == ENERGY and (np.ptp(lately, axis=1) > 0).any() else 4
        self._spot = spot.reshape(-1, size).mean(axis=1)
        self._places = on_the_wall(first, end, zone)[::size] % QUARTERS_A_DAY
        edges_s: list[float] = [*range(first * QUARTER_S, (end + 1) * QUARTER_S, size * QUARTER_S)]
        self._count = edges_s.index(self._end_s)
        prices = self._spot.tolist()
        self._horizon = Horizon(
            edges_s, zone, {BUY: prices, SELL: prices}, look_ahead=len(prices) - self._count
        )
        cheap = float(np.quantile(self._spot, 0.5)) - store.wear_per_mwh
        self._horizon.end_worths[name] = max(0.0, cheap * store.discharge_efficiency_pct / 100)

    def offer(self, earlier: Bids) -> Offer:
        reserves = self._store.reserves.products if self._store.reserves else []
        self._book = self._with_open_bids(earlier)
        asked, first_s = self._price_reserves(reserves), self._state.in_service_utc_s
        if first_s > (edges_s := self._horizon.edges_utc_s)[0]:
            self._horizon.awarded[self._name, ENERGY] = [
                Sale() if it < first_s else None for it in edges_s[:-1]
            ]
        model, solution = self._solved()
        if self._gate.auction == ENERGY:
            bids = list(self._energy_bids(model, solution))
        else:
            own = (
                it for it in reserves if it.auction == self._gate.auction and it.product in asked
            )
            bids = [
                bid
                for it in own
                for bid in self._reserve_bids(it, asked[it.product], model, solution)
            ]
        levels_mwh = solution.values[model.columns[f"{self._name}.level_mwh"]]
        columns = {
            PRICE: self._spot,
            POWER: self._power_kw(model, solution),
            SOC: 100 * levels_mwh / self._store.capacity_mwh,
        }
        return Offer(tuple(bids), self._horizon.edges_utc_s, columns, self._solver_s)

    def _with_open_bids(self, earlier: Bids) -> Book:
        """Return the awards, with each earlier bid as won if its auction's results are missing."""
        book, first_s = self._state.awards(self._site, self._name), self._horizon.edges_utc_s[0]
        answered = {product for it in during(book, first_s, self._end_s) for product in it.sold}
        names = (it.name for it in gates(self._site, self._gate.day) if it < self._gate)
        for bids in ([it for it in earlier.get(n, ()) if it.unit == self._name] for n in names):
            if answered.isdisjoint(it.product for it in bids):
                book = overlaid(book, as_awards(bids))
        return book

    def _price_reserves(self, reserves: Sequence[SoldReserve]) -> dict[str, Floats]:
        """Add each reserve's expected price and its awards to the horizon. Return what to ask."""
        horizon, gate, asked, awards = self._horizon, self._gate, {}, Awards(self._book)
        closed = {it.auction for it in gates(self._site, gate.day) if it < gate}
        fallback: float | None = None
        for it in reserves:
            if outlook := self._forecasts.reserve(self._records, it.product, gate.day, it.block_h):
                prices = expected = outlook.likely
                if AUCTIONS[it.auction][1].is_paid_as_bid:
                    fallback = self._energy_alone() if fallback is None else fallback
                    prices, expected = outlook.best_bids(fallback)
                blocks = self._places // (4 * it.block_h)
                horizon.series[f"{it.stem}_price"] = expected[blocks].tolist()
                asked[it.product] = prices[blocks]
            sales: list[Sale | None] = [None] * len(horizon.hours)
            for step, from_s in enumerate(horizon.edges_utc_s[: self._count]):
                stretches = awards.stretches(from_s, horizon.edges_utc_s[step + 1])
                power_kw = max(awards.kw(it.product, at_s) for at_s, _ in stretches)
                if power_kw or it.auction in closed or from_s < self._state.in_service_utc_s:
                    sales[step] = Sale(power_kw, 0.0)
            horizon.awarded[self._name, it.product] = sales
        return asked

    def _energy_alone(self) -> float:
        """Return what a MW, in one direction and for an hour, would earn by trading energy."""
        store = replace(self._store, start_mwh=self._middle_mwh)
        program = SiteModel(self._planned(store), self._horizon, {}).program.fractional()
        if not (found := solved(program)):
            return 0.0
        self._solver_s += found.solver_s
        profit = -found.objective - self._horizon.end_worths[self._name] * store.start_mwh
        # Only a part of it is won back, as the other direction and the next block may be sold.
        return max(
            0.0, profit / sum(self._horizon.hours) / (store.charge_mw + store.discharge_mw) / 2
        )

    @property
    def _middle_mwh(self) -> float:
        return (self._store.min_mwh + self._store.max_mwh) / 2

    def _planned(self, store: Store) -> PlannerSite:
        planned, grid = self._site.planned, self._site.planned.grid
        assert grid
        share = store.discharge_mw / sum(it.discharge_mw for it in planned.stores.values())
        return replace(
            planned,
            grid=replace(grid, import_mw=share * grid.import_mw, export_mw=share * grid.export_mw),
            stores={self._name: store},
            loads={_AUXILIARY: PlannerLoad(bus=grid.bus, demand_mw=self._auxiliary_kw / 1000)},
        )

    def _levels_mwh(self) -> Iterator[float]:
        """Yield the level at which the day is likely to begin, and then levels nearer the middle,
        to which SoC control would steer if the awards cannot be delivered from there."""
        store, seller, awards = self._store, self._site.sellers[self._name], Awards(self._book)
        storage = replace(
            seller.storage,
            energy_kwh=1000 * store.capacity_mwh,
            charge_efficiency=store.charge_efficiency_pct / 100,
            discharge_efficiency=store.discharge_efficiency_pct / 100,
        )
        level_pct, first_s = (
            100 * store.start_mwh / store.capacity_mwh,
            self._horizon.edges_utc_s[0],
        )
        for from_s, to_s in awards.stretches(self._state.utc_s, first_s + 1):
            sold = period.sold if (period := awards.at(from_s)) else {}
            if any(it.power_kw for it in sold.values()):
                power_kw = kw_of(sold, ENERGY) + self._auxiliary_kw
                level_pct += storage.soc_change_pct(power_kw, min(to_s, first_s) - from_s)
                claim = seller.service.claim(seller.unit, sold)
                low_pct, high_pct = claim.room_pct(storage, claim.margin_kwh)
                level_pct = min(max(level_pct, low_pct), high_pct)
        level_mwh = clamp(level_pct / 100 * store.capacity_mwh, store.min_mwh, store.max_mwh)
        for share in (0.0, 0.03, 0.1, 0.25, 0.5, 0.75, 1.0):
            yield level_mwh + share * (self._middle_mwh - level_mwh)

    def _stores_to_try(self) -> Iterator[Store]:
        """Yield the store as it is expected, and then eased until the awards that it holds fit."""
        store = self._store
        yield from (replace(store, start_mwh=it) for it in self._levels_mwh())
        members = self._state.available(self._site.members[self._name]).values()
        rated = replace(
            store,
            start_mwh=self._middle_mwh,
            charge_mw=(-sum(it.range_kw[0] for it in members) - self._auxiliary_kw) / 1000,
            discharge_mw=sum(it.range_kw[1] for it in members) / 1000,
        )
        if reserves := store.reserves:
            keys = {f"{it.auction}_energy_h": it.energy_h for it in reserves.products}
            for share in (1.0, 0.9, 0.7, 0.0):
                eased = replace(reserves, **{key: share * it for key, it in keys.items()})
                yield replace(rated, reserves=eased)

    def _model(self) -> SiteModel:
        store = self._store
        model = SiteModel(self._planned(store), self._horizon, {}, selling=[self._name])
        if store.reserves and self._gate.auction != ENERGY:
            # Reserves must fit the rating with no help from energy that is not yet traded.
            for other_way, most_mw in (("down", store.discharge_mw), ("up", store.charge_mw)):
                terms = (
                    (it.power_pct / 100, model.columns[f"{self._name}.{it.stem}_mw"])
                    for it in store.reserves.products
                    if it.direction != other_way
                )
                model.program.require(terms, highest=most_mw)
        return model

    def _solved(self) -> tuple[SiteModel, Solution]:
        rules = AUCTIONS.get(self._gate.auction)
        is_cleared = rules and not rules[1].is_paid_as_bid
        expected = self._store
        for store in list(self._stores_to_try()):
            if store.reserves != expected.reserves and self._gate.auction != ENERGY:
                break  # No more reserve is sold on eased terms.
            self._store = store
            model = self._model()
            if not (solution := solved(model.program.fractional())):
                continue
            self._solver_s += solution.solver_s
            if is_cleared:
                return model, solution
            if found := self._in_whole_lots(model):
                self._solver_s += found.solver_s
                return model, found
        raise PlanningError(f"{self._name} cannot deliver the awards that it holds")

    def _in_whole_lots(self, model: SiteModel) -> Solution | None:
        try:
            return without_directions(model, LIMITS) or solved(model.program)
        except OutOfTimeError:
            return None

    def _power_kw(self, model: SiteModel, solution: Solution) -> Floats:
        sold, bought = (solution.values[model.columns[f"grid.{it}_mw"]] for it in ("sell", "buy"))
        return 1000 * (sold - bought)

    def _energy_bids(self, model: SiteModel, solution: Solution) -> Iterator[MarketBid]:
        """Yield orders at any price, as the battery could not deliver a day with some left out."""
        limits, edges_s = self._site.day_ahead, self._horizon.edges_utc_s[: self._count + 1]
        powers_kw = np.trunc(np.round(10 * self._power_kw(model, solution), 3)) / 10 + 0.0
        for span_s, power_kw, price in zip(
            pairwise(edges_s), powers_kw.tolist(), self._spot.tolist(), strict=False
        ):
            limit = limits.highest_price if power_kw < 0 else limits.lowest_price
            yield MarketBid(*span_s, self._name, ENERGY, power_kw, limit, round(price, 2))

    def _reserve_bids(
        self, reserve: SoldReserve, asked: Floats, model: SiteModel, solution: Solution
    ) -> Iterator[MarketBid]:
        column, series = f"{self._name}.{reserve.stem}_mw", self._horizon.series
        expected = series[f"{reserve.stem}_price"]
        rungs = [(1.0, solution.values[model.columns[column]])]
        if not AUCTIONS[reserve.auction][1].is_paid_as_bid:
            rungs = list(self._ladder(reserve, column))
        assert self._store.reserves
        lot_mw, edges_s = self._store.reserves.lot_mw, self._horizon.edges_utc_s
        held = self._horizon.awards(self._name, reserve.product)
        for steps in runs(self._places[: self._count] // (4 * reserve.block_h)):
            at, span_s = steps.start, (edges_s[steps.start], edges_s[steps.stop])
            offered_mw = sale.power_kw / 1000 if (sale := held[at]) else 0.0
            for factor, sold_mw in rungs:
                if (more_mw := (sold_mw[at] + 1e-6) // lot_mw * lot_mw - offered_mw) > lot_mw / 2:
                    offered_mw += more_mw
                    prices = (round(float(it), 2) for it in (factor * asked[at], expected[at]))
                    yield MarketBid(
                        *span_s,
                        self._name,
                        reserve.product,
                        round(1000 * float(more_mw), 1),
                        *prices,
                    )

    def _ladder(self, reserve: SoldReserve, column: str) -> Iterator[tuple[float, Floats]]:
        """Yield what the battery would sell at each of several prices. Where all are paid one
        price, the best bid for each MW is what that MW could earn elsewhere."""
        series, key = self._horizon.series, f"{reserve.stem}_price"
        usual = series[key]
        for factor in _LADDER:
            series[key] = [factor * it for it in usual[: self._count]] + usual[self._count :]
            if found := solved((model := self._model()).program.fractional()):
                self._solver_s += found.solver_s
                yield 0.9 * factor, found.values[model.columns[column]]
        series[key] = usual
