"""Describes a topology's site in the terms of a planner's site file, so both build one model.

A series is named for what it is of: "buy" and "sell", a load, a unit, or a reserve's price.
"""

from collections.abc import Iterator, Mapping

from gridring.core.awards import Book
from gridring.core.errors import Fault
from gridring.core.kinds import class_of
from gridring.planner.schema import BUY, SELL, PlannerBus, PlannerGrid, PlannerLoad, PlannerSite
from gridring.planner.site_parts import SiteParts, load_name
from gridring.site.topology.buses import buses, load_buses
from gridring.site.topology.load import Config
from gridring.site.topology.schema import GridConnection, Topology
from gridring.site.topology.unit_table import ELECTRICITY

_UNLIMITED_MW = 1e3


def planning_faults(topology: Topology) -> Iterator[Fault]:
    if not topology.grid:
        yield "grid", "is missing, and a plan needs the site's tariff. Add it, with buy_per_kwh."
    elif topology.grid.buy_per_kwh is None:
        yield "grid.buy_per_kwh", "is missing, and a plan needs it. Add it."
    if topology.sites:
        yield "sites", "have limits that a plan does not know. Give each site a topology to plan."
    for name, unit in topology.units.items():
        if not class_of(unit.kind, "planned"):
            yield f"units.{name}", "is of a kind that cannot be planned. Plan without it."


def site_of(
    config: Config, books: Mapping[str, Book], least_load_kw: float
) -> tuple[PlannerSite, list[str]]:
    """Return the site, and the units that it leaves out. `books` has the dated awards."""
    topology = config.topology
    assert topology.grid
    parts = SiteParts(topology, books, {ELECTRICITY: PlannerBus()})
    parts.buses |= {it: PlannerBus(vent=True) for it in buses(topology)}
    for load, bus in load_buses(topology).items():
        name = load_name(topology, load)
        parts.loads[name] = PlannerLoad(bus=bus, demand_mw=name)
    for name, unit in topology.units.items():
        class_of(unit.kind, "planned")(parts, name, unit)
    text = "is missing, and a plan needs it. Add it."
    config.refuse((f"units.{name}.fuel_per_kwh", text) for name in parts.unpriced)
    site = PlannerSite(
        format=1,
        name=config.name,
        timezone=topology.site.timezone,
        buses=parts.buses,
        grid=_grid(topology.grid, least_load_kw),
        sources=parts.sources,
        loads=parts.loads,
        converters=parts.converters,
        stores=parts.stores,
    )
    return site, parts.left_out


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
