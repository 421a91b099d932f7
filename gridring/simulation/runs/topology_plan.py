"""Gives the planner a topology's prices, loads, weather and awards, as a simulation plays them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from msgspec import structs

from gridring.core.arrays import Floats, floats
from gridring.core.awards import Awards, Sale
from gridring.core.daily_windows import DAY_S, QUARTER_S
from gridring.core.kinds import class_of
from gridring.core.tariff import BillingTerms, spot_per_kwh
from gridring.markets.bill import Bill
from gridring.markets.billing_intervals import IntervalCounter
from gridring.markets.ledger import Entry
from gridring.markets.service import PaidService
from gridring.planner.from_topology import planning_faults, site_of
from gridring.planner.horizon import Columns, Horizon
from gridring.planner.load import SiteFile
from gridring.planner.plan_source import MissingDataError, PlanSource
from gridring.planner.reserves import offer_series
from gridring.planner.schema import BUY, SELL
from gridring.planner.site_parts import load_name, shed_name
from gridring.simulation.plant.unit_simulator import UnitSimulator
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.dated_inputs import require_prices
from gridring.simulation.runs.least_load import least_load_kw
from gridring.site.topology.buses import buses
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.load import Config
from gridring.site.topology.sellers import seller_name, sellers_of

_PLANNED_ON = ("prices", "loads", "load", "available", "sessions", "awards")
_SAMPLE_S = 60

_Series = Callable[[float], float | None]
"""A function that returns a power in kW, or a price for a kWh, at a time since the run began."""


class TopologySource(PlanSource):
    is_bid = True

    def __init__(
        self, config: Config, days: Sequence[date], hours: float | None, step_s: int | None
    ) -> None:
        topology = self._topology = config.topology
        config.refuse(planning_faults(topology))
        require_prices(config)
        config = replace(
            config, inputs={n: it for n, it in config.inputs.items() if n in _PLANNED_ON}
        )
        if days and hours:
            days = [days[0], date.fromordinal(days[0].toordinal() + math.ceil(hours / 24) - 1)]
        scenario = self._scenario = prepare(config, 0, days=days)
        terms = billing_terms(topology)
        assert terms
        self._terms: BillingTerms = terms
        self._path, self.zone = config.path, topology.site.zone
        self.currency, self.step_s = (
            topology.site.currency or "",
            step_s or min(terms.interval_s, QUARTER_S),
        )
        self._first_s = scenario.start_utc_s
        self._last_s = self._first_s + (scenario.length_s or DAY_S)
        if (
            not scenario.length_s
        ):  # The topology's own loads are planned for the day of their start.
            self._first_s, self._last_s = self.span_s(self._day_of(self._first_s), hours)
        self._least_load_kw = partial(least_load_kw, scenario, config)
        least_kw = self._least_load_kw(self._first_s, self._last_s)
        site, left_out = site_of(config, scenario.books, least_kw)
        self.file = SiteFile(config.path, site, config.inputs)
        self._notes = [it for it in scenario.warnings if it not in config.warnings]
        self._notes += (
            f"{it} is left out, as its service leaves nothing to plan" for it in left_out
        )
        self._sellers = {
            n: it for n, it in sellers_of(topology).items() if n in site.reserving("all")
        }
        self.sells_reserves = bool(self._sellers)
        self._check_blocks(site.reserve_products)
        self._spot = Awards(scenario.grid_book)
        self._series = dict(self._powers())

    def _day_of(self, utc_s: float) -> date:
        return date.fromisoformat(self.shown(utc_s)[:10])

    @property
    def notes(self) -> list[str]:
        return [*self._notes]

    def _note_on_length(self, text: str) -> None:
        self._notes.append(f"the input {text}")

    def _powers(self) -> Iterator[tuple[str, _Series]]:
        topology, scenario = self._topology, self._scenario
        yield from (
            (load_name(topology, name), it.metered_kw) for name, it in scenario.loads.items()
        )
        for name, unit in topology.units.items():
            simulator: type[UnitSimulator] = class_of(unit.kind, "simulator")
            if series := simulator.unsteered_kw(
                name, topology, scenario, self._last_s - scenario.start_utc_s
            ):
                yield name, series

    def _fill(self, horizon: Horizon) -> None:
        edges_s, start_s = horizon.edges_utc_s, self._scenario.start_utc_s
        counts = [math.ceil((b - a) / _SAMPLE_S) for a, b in pairwise(edges_s)]
        times_s = [
            a + (b - a) * (n + 0.5) / count
            for (a, b), count in zip(pairwise(edges_s), counts, strict=True)
            for n in range(count)
        ]
        firsts = np.cumsum([0, *counts[:-1]])
        has_ended = floats(times_s) > (self._last_s if self._scenario.runs_out else math.inf)

        def add(name: str, what: str, values: Floats, scale: float) -> None:
            means = np.add.reduceat(np.where(has_ended, np.nan, values), firsts) / counts * scale
            if len(missing := np.flatnonzero(np.isnan(means))):
                raise MissingDataError(
                    f"{self._path}: there is no {what} for {horizon.when(missing.tolist())}. Fill "
                    "in the input's gap, or name another --day."
                )
            horizon.series[name] = np.round(means, 7).tolist()

        for name, series in self._series.items():
            add(name, f"power of {name}", floats([series(it - start_s) for it in times_s]), 1e-3)
        for name, prices in zip((BUY, SELL), floats([*map(self._prices, times_s)]).T, strict=True):
            add(name, "spot price", prices, 1e3)
        self._add_awards(horizon)

    def _prices(self, utc_s: float) -> tuple[float, float]:
        spot = spot_per_kwh(self._spot, utc_s) if self._terms.has_spot else 0.0
        return self._terms.at(utc_s, math.nan if spot is None else spot)

    def _add_awards(self, horizon: Horizon) -> None:
        """Fix the daily and dated awards. Where there is none, the plan may offer the reserve."""
        for name, seller in self._sellers.items():
            service, awards = seller.service, self._scenario.awards[name]
            unit, product = seller.unit_with(awards.book), service.products[0]
            price = service.price if isinstance(service, PaidService) else None
            horizon.series[f"{product.replace('-', '_')}_price"] = [price or 0.0] * len(
                horizon.hours
            )
            sales: list[Sale | None] = []
            for span_s in pairwise(horizon.edges_utc_s):
                each = [
                    service.sold(unit, it).get(product, Sale())
                    for it, _ in awards.stretches(*span_s)
                ]
                sale = max(each, key=lambda it: it.power_kw)
                is_free = not (sale.power_kw or awards.at(span_s[0]))
                sales.append(
                    None
                    if is_free
                    else structs.replace(sale, price=price)
                    if sale.price is None
                    else sale
                )
            if any(sales):
                horizon.awarded[name, product] = sales
            # An award is refused unless the load can take all that its service may discharge.
            needed_kw = service.claim(unit, {product: Sale(1.0)}).highest_kw
            export_kw = min((it[0] for it in seller.connections.values()), default=math.inf)
            horizon.series[offer_series(name)] = [
                (export_kw + self._least_load_kw(*span_s)) / needed_kw / 1000
                for span_s in pairwise(horizon.edges_utc_s)
            ]

    def bill(self, starts_utc_s: Sequence[float], columns: Columns) -> Bill | None:
        """Return the bill that the plan promises. A site with heat or gas has no baseline."""
        if buses(self._topology):
            return None
        counter = IntervalCounter(self._terms, self._scenario.grid_book)
        minutes = np.round(60 * floats(columns["hours"])).astype(int)
        powers_kw, potentials_kw = self._by_unit(
            {name: 1000 * floats(it) for name, it in columns.items()}
        )
        import_kw, ends_s = (
            1000 * floats(columns["grid.import_mw"]),
            floats(starts_utc_s) + 60 * minutes,
        )
        breaks = np.flatnonzero(np.abs(floats(starts_utc_s[1:]) - ends_s[:-1]) > 30) + 1
        for steps in np.split(np.arange(len(minutes)), breaks):
            each = steps.repeat(minutes[steps])
            counter.add(
                round(starts_utc_s[steps[0]]),
                import_kw[each],
                {name: it[each] for name, it in powers_kw.items()},
                {name: it[each] for name, it in potentials_kw.items()},
                step_s=60,
            )
        earned = zip(starts_utc_s, columns["regulation_revenue"], strict=True)
        return Bill(counter.intervals, self.zone, (Entry(s, "", "awarded", it) for s, it in earned))

    def _by_unit(self, kw: dict[str, Any]) -> tuple[dict[str, Floats], dict[str, Floats]]:
        topology, powers_kw, potentials_kw = self._topology, {}, {}
        sellers = sellers_of(topology)
        for name in self._terms.units or ():
            owner = seller_name(topology, name)
            if f"{name}.demand_mw" in kw:
                potentials_kw[name] = kw[f"{name}.demand_mw"]
                powers_kw[name] = kw.get(f"{shed_name(name)}.power_mw", 0.0) - potentials_kw[name]
            elif f"{owner}.power_mw" in kw:
                share = sellers[owner].members[name] if owner in sellers else 1.0
                powers_kw[name] = share * kw[f"{owner}.power_mw"]
                potentials_kw[name] = kw.get(f"{name}.available_mw", powers_kw[name])
        return powers_kw, potentials_kw
