"""The mixed-integer program that models a site over a planning horizon."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridring.core.arrays import Floats
from gridring.planner.commitment import commit, limit_ramps
from gridring.planner.horizon import Horizon
from gridring.planner.reserves import (
    ReservedCapacity,
    bounds_mw,
    regulation_prices,
    sell_reserves,
)
from gridring.planner.schema import (
    RMCCP,
    Converter,
    Islanding,
    PlannerGrid,
    PlannerSite,
    Regulation,
    Store,
)
from gridring.planner.solver import Program, Term, Variables

Aim = Literal["cost", "recovery", "diagnosis"]
"""What to minimise: cost, storage's time outside its energy limits, or constraint violations."""

_TOLERANCE = 1e-7


class SiteModel:
    def __init__(
        self,
        site: PlannerSite,
        horizon: Horizon,
        regulating: Mapping[str, Regulation],
        aim: Aim = "cost",
        ways_back: Mapping[str, Floats] = {},
        selling: Collection[str] = (),
        groups: Sequence[Sequence[str]] = (),
    ) -> None:
        """Build the optimisation model. A storage unit that starts outside its energy limits must
        return to them at least as fast as its MWh path in `ways_back`.

        `groups` lists all converters, with like ones together. A group is modelled as one converter
        under the name of its first. That is quicker, and may cost less than any real plan.
        """
        self.program = Program()
        self.columns: dict[str, Variables] = {}
        self.prices: dict[str, Variables] = {}
        """The energy balance constraints, whose duals give the marginal value of a MWh."""
        self.slacks: dict[str, Variables] = {}
        """The slack variables that explain infeasibility, keyed by their error message template."""
        self.directions: dict[str, Variables] = {}
        """The variables that keep each store from charging and discharging at once."""
        self._horizon, self._aim, self._regulating = horizon, aim, regulating
        self._hours = np.array(horizon.hours)
        self._steps = len(self._hours)
        self._flows: dict[str, list[Term]] = defaultdict(list)
        self._reserves: dict[str, Term] = {}
        self._selling, self._kept = selling, list[ReservedCapacity]()
        if site.grid:
            self._add_grid(site.grid)
        for name, source in site.sources.items():
            most_mw = np.maximum(horizon.of(source.max_mw), 0)
            power = self._add(f"{name}.power_mw", most_mw, horizon.of(source.price))
            self._flows[source.bus].append((1, power))
            self._reserves[name] = 1, self.program.variables(self._steps, 0, most_mw)
        for names in groups or [[it] for it in site.converters]:
            self._add_converters(names[0], [site.converters[it] for it in names])
        for name, store in site.stores.items():
            self._add_store(name, store, ways_back.get(name), site.islanding)
        offers = (self.columns.get(f"{it}.regulation_mw") for it in site.converters)
        pooled = [(1, it) for it in offers if it is not None]
        if pooled and site.converters_regulation_mw is not None:
            self.program.require(pooled, highest=site.converters_regulation_mw)
        if site.grid and self._kept:
            self._fit_the_connection(site.grid)
        if site.islanding and aim != "recovery":
            terms = [self._reserves[it] for it in site.islanding.units if it in self._reserves]
            terms += self._slack("islanding: the reserve is short by up to {} MW")
            self.program.require(terms, site.islanding.load_mw)
        for name in site.buses:
            self._balance(site, name)

    def _add(
        self, name: str, highest: ArrayLike, per_mwh: ArrayLike = 0.0, lowest: ArrayLike = 0.0
    ) -> Variables:
        cost = np.multiply(per_mwh, self._hours) * (self._aim == "cost")
        self.columns[name] = self.program.variables(self._steps, lowest, highest, cost)
        return self.columns[name]

    def _slack(
        self, text: str, weight: float = 1.0, most: ArrayLike = math.inf, sign: int = 1
    ) -> list[Term]:
        if self._aim != "diagnosis":
            return []
        self.slacks[text] = self.program.variables(self._steps, 0, most, weight * self._hours)
        return [(sign, self.slacks[text])]

    def _either(
        self, first: Variables, first_mw: float, second: Variables, second_mw: float
    ) -> Variables:
        """Require that `first` and `second` are never both above zero in the same step."""
        is_first = self.program.variables(len(first), 0, 1, whole=True)
        self.program.require([(1, first), (-first_mw, is_first)], highest=0)
        self.program.require([(1, second), (second_mw, is_first)], highest=second_mw)
        return is_first

    def _add_grid(self, grid: PlannerGrid) -> None:
        buy = np.add(self._horizon.of(grid.buy), grid.buy_fee)
        sell = np.subtract(self._horizon.of(grid.sell), grid.sell_fee)
        bought = self._add("grid.buy_mw", grid.import_mw, buy, max(-grid.export_mw, 0))
        sold = self._add("grid.sell_mw", export_mw := max(grid.export_mw, 0), -sell)
        self._flows[grid.bus] += [(1, bought), (-1, sold)]
        if (pays := sell > buy).any() and export_mw:
            self._either(bought[pays], grid.import_mw, sold[pays], export_mw)
        if grid.demand_charge_per_mw and self._aim == "cost":
            for steps, free_mw in self._horizon.free_peaks_mw(grid):
                rise = self.program.variables(1, cost=grid.demand_charge_per_mw)
                terms: list[Term] = [(1, bought[steps]), (-1, rise.repeat(len(bought[steps])))]
                self.program.require(terms, highest=free_mw)

    def _fit_the_connection(self, grid: PlannerGrid) -> None:
        """Require that the grid limits hold even if all regulation and reserves are activated."""
        bought, sold = self.columns["grid.buy_mw"], self.columns["grid.sell_mw"]
        up, down = ([term for it in self._kept for term in it[way]] for way in (0, 1))
        self.program.require([(1, sold), (-1, bought), *up], highest=grid.export_mw)
        self.program.require([(1, bought), (-1, sold), *down], highest=grid.import_mw)

    def _offer(
        self, name: str, highest_mw: ArrayLike, wear_per_mwh: float = 0.0, count: int = 1
    ) -> Variables:
        if not (terms := self._regulating.get(name)):
            return self.program.variables(self._steps, 0, 0)
        earns = terms.score * regulation_prices(self._horizon, name, terms)
        most_mw = count * np.minimum(terms.max_mw, highest_mw) * (RMCCP in self._horizon.series)
        least_mw, most_mw = bounds_mw(self._horizon, name, "regulation", most_mw)
        return self._add(f"{name}.regulation_mw", most_mw, wear_per_mwh - earns, least_mw)

    def _add_converters(self, name: str, units: Sequence[Converter]) -> None:
        unit, require = units[0], self.program.require
        power = self._add(f"{name}.power_mw", len(units) * unit.max_mw)
        for bus, share in unit.flows().items():
            self._flows[bus].append((share, power))
        state = commit(self.program, units, self._hours, unit.start_cost * (self._aim == "cost"))
        self._reserves[name], regulation = (unit.max_mw, state.on), None
        if unit.switches:
            self.columns[f"{name}.on"] = state.on
        if unit.switches or name in self._regulating:
            offer = self._offer(name, unit.max_mw, count=len(units))
            require([(1, power), (1, offer), (-unit.max_mw, state.on)], highest=0)
            require([(1, power), (-1, offer), (-unit.min_mw, state.on)], 0)
            if terms := self._regulating.get(name):
                self._kept.append(ReservedCapacity([(1, offer)], [(1, offer)], [], []))
                # An award is delivered even if it is above what the converter would offer.
                is_awarded = (name, "regulation") in self._horizon.awarded
                regulation = offer, unit.max_mw if is_awarded else terms.max_mw
                require([(1, offer), (-min(regulation[1], unit.max_mw), state.on)], highest=0)
        if unit.ramp_mw_per_h:
            limit_ramps(self.program, units, self._hours, state, power, regulation)

    def _add_store(
        self, name: str, store: Store, way_back: Floats | None, islanding: Islanding | None
    ) -> None:
        require = self.program.require
        limits = bounds if (bounds := self._horizon.bounds.get(name)) else store
        charge = self._add(f"{name}.charge_mw", limits.charge_mw, store.wear_per_mwh)
        discharge = self._add(f"{name}.discharge_mw", limits.discharge_mw, store.wear_per_mwh)
        self.directions[name] = self._either(charge, store.charge_mw, discharge, store.discharge_mw)
        if store.min_power_mw:
            flow = [(1, charge), (1, discharge)]
            is_on = self.program.variables(self._steps, 0, 1, whole=True)
            require([*flow, (-store.min_power_mw, is_on)], 0)
            require([*flow, (-max(store.charge_mw, store.discharge_mw), is_on)], highest=0)
        self._flows[store.bus] += [(-1, charge), (1, discharge)]
        for bus, pct in store.draws_pct.items():
            self._flows[bus] += [(-pct / 100, charge), (-pct / 100, discharge)]
        path_mwh = np.append(
            store.start_mwh, np.full(self._steps, store.min_mwh) if way_back is None else way_back
        )
        floor_mwh, ceiling_mwh = (
            np.minimum(path_mwh, store.min_mwh),
            np.maximum(path_mwh, store.max_mwh),
        )
        if bounds:
            floor_mwh[1:], ceiling_mwh[1:] = bounds.floor_mwh, bounds.ceiling_mwh
        level = self._levels(name, store, floor_mwh[1:], ceiling_mwh[1:])
        before = np.append(self.program.variables(1, store.start_mwh, store.start_mwh), level[:-1])
        kept = (1 - store.loss_pct_per_h / 100) ** self._hours
        into, out_of = store.charge_efficiency_pct / 100, 100 / store.discharge_efficiency_pct
        moves = [(into * self._hours, charge), (-out_of * self._hours, discharge)]
        self.prices[f"stores.{name}"] = require([(kept, before), *moves, (-1, level)], 0, 0)
        is_in = (floor_mwh > store.min_mwh - _TOLERANCE) & (
            ceiling_mwh < store.max_mwh + _TOLERANCE
        )
        if name in self._selling and (name, "energy") in self._horizon.awarded:
            sales = self._horizon.awards(name, "energy")
            lowest_mw, highest_mw = (
                [it.power_kw / 1000 if it else way * math.inf for it in sales] for way in (-1, 1)
            )
            require([(1, discharge), (-1, charge)], lowest_mw, highest_mw)
        if kept_free := self._sales(name, store, is_in[:-1] & is_in[1:]):
            up, down, above_floor, below_ceiling = kept_free
            require([(1, discharge), (-1, charge), *up], highest=store.discharge_mw)
            require([(1, charge), (-1, discharge), *down], highest=store.charge_mw)
            for content, ends in ((before, slice(-1)), (level, slice(1, None))):
                require([(-1, content), *above_floor], highest=-floor_mwh[ends])
                require([(1, content), *below_ceiling], highest=ceiling_mwh[ends])
        if islanding and name in islanding.units and self._aim != "recovery":
            has_any = floor_mwh[:-1] > store.min_mwh - _TOLERANCE
            reserve = self.program.variables(self._steps, 0, store.discharge_mw * has_any)
            # In a diagnosis the level may be too low. This slack costs too much to act as reserve.
            excuse = self.program.variables(
                self._steps, 0, math.inf if self._aim == "diagnosis" else 0, 1e3
            )
            require(
                [(1, before), (-out_of * islanding.hours, reserve), (1, excuse)], floor_mwh[:-1]
            )
            self._reserves[name] = 1, reserve

    def _sales(
        self, name: str, store: Store, is_in_range: NDArray[np.bool_]
    ) -> ReservedCapacity | None:
        """Add a storage unit's regulation and reserve offers, and return their headroom."""
        each = []
        if name in self._regulating and (terms := store.regulation):
            wear_per_mwh = store.wear_per_mwh * terms.wear_mwh_per_mwh
            offer = self._offer(name, terms.max_mw * is_in_range, wear_per_mwh)
            power, room = [(1.0, offer)], [(terms.room_h, offer)]
            each.append(ReservedCapacity([*power], [*power], [*room], [*room]))
        if name in self._selling and store.reserves:
            columns, kept = sell_reserves(self.program, self._horizon, name, store, is_in_range)
            self.columns |= columns
            each.append(kept)
        self._kept += each
        together = ([term for terms in part for term in terms] for part in zip(*each, strict=True))
        return ReservedCapacity(*together) if each else None

    def _levels(self, name: str, store: Store, floor_mwh: Floats, ceiling_mwh: Floats) -> Variables:
        """Add and return the variables for a storage unit's energy at the end of each step."""
        column, program = f"{name}.level_mwh", self.program
        if self._aim == "cost" and (worth := self._horizon.end_worths.get(name)) is not None:
            costs = np.append(np.zeros(self._steps - 1), -worth)
            self.columns[column] = program.variables(self._steps, floor_mwh, ceiling_mwh, costs)
            return self.columns[column]
        if self._aim == "cost":
            level = self._add(column, ceiling_mwh, lowest=floor_mwh)
            program.require([(1, level[self._horizon.day_ends])], store.last_mwh)
            return level
        level = self._add(column, max(store.max_mwh, store.start_mwh))
        if self._aim == "recovery":
            below, above = (program.variables(self._steps, cost=self._hours) for _ in range(2))
            program.require([(1, level), (1, below), (-1, above)], store.min_mwh, store.max_mwh)
            return level
        text = f"stores.{name}: it falls up to {{}} MWh below min_mwh"
        program.require([(1, level), *self._slack(text, 0.5)], floor_mwh)
        text = f"stores.{name}: it ends {{}} MWh short of {store.last_mwh:g} MWh"
        ((_, short),) = self._slack(text, 0.1)
        program.require([(1, level[-1:]), (1, short[-1:])], store.last_mwh)
        return level

    def _balance(self, site: PlannerSite, bus: str) -> None:
        demand_mw, terms = np.zeros(self._steps), self._flows[bus]
        for load in site.loads.values():
            if load.bus == bus:
                demand_mw += self._horizon.of(load.demand_mw)
        if site.buses[bus].vent:
            terms.append((-1, self._add(f"{bus}.vented_mw", math.inf)))
        lacks = f"buses.{bus}: its loads lack up to {{}} MW"
        terms += self._slack(lacks, 10, np.maximum(demand_mw, 0))
        terms += self._slack(f"buses.{bus}: up to {{}} MW have nowhere to go", 100, sign=-1)
        # The bus may have no terms.
        terms.append((1, self.program.variables(self._steps, 0, 0)))
        self.prices[f"buses.{bus}"] = self.program.require(terms, demand_mw, demand_mw)
