"""Describes a topology's site in the terms of a planner's site file, so both build one model.

A series is named for what it is of: "buy" and "sell", a load, a unit, or a reserve's price.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from gridring.core.awards import Book, Period, Sale
from gridring.core.errors import Fault
from gridring.core.storage import Storage
from gridring.markets.award_checks import power_fault
from gridring.markets.seller import Seller
from gridring.markets.service import PaidService
from gridring.markets.site_window import SiteWindow
from gridring.planner.schema import (
    BUY,
    RESERVES,
    SELL,
    Converter,
    PlannerBus,
    PlannerGrid,
    PlannerLoad,
    PlannerSite,
    Reserves,
    Source,
    Store,
)
from gridring.site.topology.buses import buses, load_buses
from gridring.site.topology.kinds.battery import Battery
from gridring.site.topology.kinds.curtailable import FlexibleLoad
from gridring.site.topology.kinds.generator import Generator
from gridring.site.topology.kinds.thermal import ConverterUnit, HeatStore, Supply
from gridring.site.topology.schema import GridConnection, Topology
from gridring.site.topology.sellers import seller_name, sellers_of
from gridring.site.topology.unit_table import ELECTRICITY, UnitTable

_LOT_MW = 0.01
"""The step in which a reserve is offered. A site this small sells through an aggregator."""
_UNLIMITED_MW = 1e3
_MARGIN = 0.03
"""The fraction of a battery's range that a plan leaves unused under a demand charge. A battery's
last energy is uncertain and comes slowly, and running empty in a peak costs a month's saving."""


def planning_faults(topology: Topology) -> Iterator[Fault]:
    if not topology.grid:
        yield "grid", "is missing, and a plan needs the site's tariff. Add it, with buy_per_kwh."
    elif topology.grid.buy_per_kwh is None:
        yield "grid.buy_per_kwh", "is missing, and a plan needs it. Add it."
    if topology.sites:
        yield "sites", "have limits that a plan does not know. Give each site a topology to plan."
    for name, unit in topology.units.items():
        burns = isinstance(unit, Generator) and not (unit.source or unit.service)
        if (burns or isinstance(unit, Supply)) and unit.fuel_per_kwh is None:
            yield f"units.{name}.fuel_per_kwh", "is missing, and a plan needs it. Add it."


def shed_name(load: str) -> str:
    """Return the name of the source that stands for shedding a flexible load."""
    return f"{load}-shed"


def load_name(topology: Topology, load: str) -> str:
    """Return the name in a plan of one of `plant.loads`, which may be a unit's name too."""
    return f"{load}-load" if load in topology.units else load


class SiteOfTopology:
    def __init__(self, topology: Topology, books: Mapping[str, Book], least_load_kw: float) -> None:
        """`books` has each seller's dated awards. `least_load_kw` is that of the plan's span."""
        assert topology.grid
        self.left_out: list[str] = []
        """The units whose service leaves nothing to plan."""
        self._topology, self._books, self._sellers = topology, books, sellers_of(topology)
        self._buses = {it: PlannerBus(vent=True) for it in buses(topology)}
        self._sources: dict[str, Source] = {}
        self._converters: dict[str, Converter] = {}
        self._stores: dict[str, Store] = {}
        self._loads = {
            load_name(topology, it): PlannerLoad(bus=bus, demand_mw=load_name(topology, it))
            for it, bus in load_buses(topology).items()
        }
        for name, unit in topology.units.items():
            self._add(name, unit)
        self.site = PlannerSite(
            format=1,
            timezone=topology.site.timezone,
            buses={ELECTRICITY: PlannerBus()} | self._buses,
            grid=_grid(topology.grid, least_load_kw),
            sources=self._sources,
            loads=self._loads,
            converters=self._converters,
            stores=self._stores,
        )

    def _add(self, name: str, unit: UnitTable) -> None:
        if isinstance(unit, Battery) and self._topology.site_window(name):
            self._add_batteries(name)
        elif unit.service or unit.storage:
            self.left_out.append(name)
        elif isinstance(unit, Generator):
            self._add_generator(name, unit)
        elif isinstance(unit, ConverterUnit):
            self._converters[name] = Converter(
                source=unit.source, to_pct=unit.to_pct, max_mw=unit.power_kw / 1000
            )
        elif isinstance(unit, HeatStore):
            rest: dict[str, Any] = {
                "loss_pct_per_h": unit.loss_pct_per_h,
                "draws_pct": unit.draws_pct,
            }
            self._stores[name] = _store(
                unit.bus, unit.tank, unit.range_kw, unit.plant.soc_pct, **rest
            )
        elif isinstance(unit, Supply):
            price = 1000 * (unit.fuel_per_kwh or 0.0)
            self._sources[name] = Source(bus=unit.bus, max_mw=unit.power_kw / 1000, price=price)
        elif unit.runs_by_itself and unit.range_kw[1]:
            self._sources[name] = Source(bus=ELECTRICITY, max_mw=name)
        else:  # A flexible load, or a parking area's usual charging.
            self._loads[name] = PlannerLoad(bus=ELECTRICITY, demand_mw=name)
            if isinstance(unit, FlexibleLoad) and unit.shed_above_per_kwh is not None:
                price = 1000 * unit.shed_above_per_kwh
                self._sources[shed_name(name)] = Source(bus=ELECTRICITY, max_mw=name, price=price)

    def _add_generator(self, name: str, unit: Generator) -> None:
        """Add a genset, at its efficiency at full power."""
        if not (source := unit.source):
            self._buses[source := f"{name}-fuel"] = PlannerBus()
            self._sources[source] = Source(bus=source, price=1000 * (unit.fuel_per_kwh or 0.0))
        self._converters[name] = Converter(
            source=source,
            to_pct={ELECTRICITY: unit.engine.efficiency_pct(unit.power_kw)} | unit.to_pct,
            max_mw=unit.power_kw / 1000,
            min_mw=unit.engine.min_kw / 1000,
            min_up_h=unit.min_up_s / 3600,
            min_down_h=unit.min_down_s / 3600,
        )

    def _add_batteries(self, name: str) -> None:
        """Add a battery as a store, or its whole portfolio as one."""
        topology, owner = self._topology, seller_name(self._topology, name)
        seller = self._sellers.get(owner)
        shares = seller.members if seller else {name: 1.0}
        units = [
            (it, share)
            for n, share in shares.items()
            if isinstance(it := topology.units[n], Battery)
        ]
        storage = seller.storage if seller else units[0][0].storage
        ready_pct = sum(share * (it.ready_soc_pct or 0.0) for it, share in units)
        if topology.grid and topology.grid.demand_charge:
            ready_pct = max(
                ready_pct, storage.min_pct + _MARGIN * (storage.max_pct - storage.min_pct)
            )
        self._stores[owner] = _store(
            ELECTRICITY,
            storage,
            (sum(it.range_kw[0] for it, _ in units), sum(it.power_kw for it, _ in units)),
            sum(share * it.plant.soc_pct for it, share in units),
            kept_pct=ready_pct,
            wear_per_mwh=sum(share * it.wear_per_mwh for it, share in units),
            min_power_mw=min(it.min_power_kw or 0.0 for it, _ in units) / 1000,
            ageing=units[0][0].ageing,
            reserves=_reserves(seller, self._books.get(owner, ())) if seller else None,
        )


def _grid(grid: GridConnection, least_load_kw: float) -> PlannerGrid:
    import_mw, export_mw = (
        _UNLIMITED_MW if it is None else (it - grid.margin_kw) / 1000
        for it in (grid.import_limit_kw, grid.export_limit_kw)
    )
    charge = grid.demand_charge
    return PlannerGrid(
        bus=ELECTRICITY,
        import_mw=max(import_mw, 0.0),
        # A margin beyond zero export makes the site import, as far as its load can take that.
        export_mw=max(export_mw, -least_load_kw / 1000),
        buy=BUY,
        sell=SELL,
        demand_charge_per_mw=1000 * charge.per_kw if charge else 0.0,
        demand_period=charge.period if charge else "month",
        peak_mw=charge.peak_kw / 1000 if charge else 0.0,
        target_mw=(charge.target_kw or 0.0) / 1000 if charge else 0.0,
    )


def _store(
    bus: str,
    storage: Storage,
    range_kw: tuple[float, float],
    soc_pct: float,
    kept_pct: float = 0.0,
    **rest: Any,
) -> Store:
    mwh_per_pct = storage.energy_kwh / 1e5
    return Store(
        bus=bus,
        energy_mwh=100 * mwh_per_pct,
        min_mwh=max(storage.min_pct, kept_pct) * mwh_per_pct,
        max_mwh=storage.max_pct * mwh_per_pct,
        start_mwh=soc_pct * mwh_per_pct,
        charge_mw=-range_kw[0] / 1000,
        discharge_mw=range_kw[1] / 1000,
        charge_efficiency_pct=100 * storage.charge_efficiency,
        discharge_efficiency_pct=100 * storage.discharge_efficiency,
        **rest,
    )


def _reserves(seller: Seller, book: Book) -> Reserves | None:
    """Return the terms of the seller's reserve, with the energy that its site window leaves out."""
    service, unit, product = seller.service, seller.unit_with(book), seller.service.products[0]
    windows = SiteWindow(service, unit, seller.storage)

    def fits(power_kw: float) -> bool:
        period = Period(0.0, 1.0, {product: Sale(power_kw)})
        return not power_fault(service, unit, period) and windows.beside(power_kw) is not None

    awarded_kw = max(
        [service.peak_kw(unit), *(service.awarded_kw(unit, it.start_utc_s) for it in book)]
    )
    is_offered = not service.peak_kw(unit) and isinstance(service, PaidService) and service.price
    sizes_kw = (seller.power_kw * pct / 100 for pct in range(100, 0, -5) if is_offered)
    offered_kw = next(filter(fits, sizes_kw), 0.0)
    if not (most_kw := max(awarded_kw, offered_kw)):
        return None
    storage, window = seller.storage, windows.beside(most_kw)
    floor_pct = window.min_pct if window else (storage.min_pct + storage.max_pct) / 2
    kept_kwh = (
        (floor_pct - storage.min_pct) / 100 * storage.energy_kwh * storage.discharge_efficiency
    )
    market, auction = next(
        (name, rules.auction)
        for name, every in RESERVES.items()
        for it, rules in every
        if it.name == product
    )
    terms: dict[str, Any] = {
        f"{auction}_max_mw": offered_kw / 1000,
        f"{auction}_energy_h": kept_kwh / most_kw,
        f"{auction}_power_pct": 100.0,
    }
    return Reserves(market=market, lot_mw=_LOT_MW, **terms)
