"""Checks the settings of price-based dispatch, grid connection limits and nested sites."""

from collections.abc import Collection, Iterator

from gridring.core.errors import Fault
from gridring.site.topology.buses import least_load_kw
from gridring.site.topology.energy_prices import price_faults
from gridring.site.topology.fleet_levels import FleetLevel, aggregator_name, levels
from gridring.site.topology.safe_outputs import export_shares
from gridring.site.topology.schema import (
    GRID,
    SECOND,
    STANDBY,
    CentralDispatch,
    GridConnection,
    RingDispatch,
    Topology,
    connection_key,
)
from gridring.site.topology.type_check import unknown
from gridring.site.topology.unit_table import ELECTRICITY

_PRICE = 'Write rule = "price" in dispatch.'


def name_faults(topology: Topology) -> Iterator[Fault]:
    """Yield the errors in names and structure that must be fixed before actors can be placed."""
    sites, units = topology.sites, topology.units
    for name, unit in units.items():
        yield from unknown(f"units.{name}.site", [unit.site], sites, "in sites")
        if unit.site and unit.outlet != ELECTRICITY:
            yield f"units.{name}.site", "is only for units of electricity. Remove it."
    if topology.is_priced and not topology.grid:
        yield GRID, "is missing, and the rule price balances the site at its meter. Add it."
    if sites and not topology.is_priced:
        yield "sites", f"need a fleet above them that is dispatched by price. {_PRICE}"
    for key in (f"units.{name}.forms_grid" for name in topology.formers):
        if not topology.is_priced:
            yield key, f"needs a fleet that can balance an island. {_PRICE}"
        elif sites:
            yield key, "cannot be in a fleet of fleets. Give each site a topology of its own."
    made = [f"{name}{SECOND}" for name, it in topology.connections.items() if it.standby_node]
    made += map(aggregator_name, sites)
    for name in (it for it in made if it in units or it in sites):
        key = f"units.{name}" if name in units else f"sites.{name}"
        yield key, "this name is kept for a connection's own actors. Rename it."
    peopled = {unit.site for unit in units.values()}
    for name in sites:
        if name in units or name == GRID:
            yield f"sites.{name}", "this name is a unit's, or the grid's. Rename the site."
        elif name not in peopled:
            yield f"sites.{name}", f'has no unit. Write site = "{name}" in each of its units.'


def faults(topology: Topology, nodes: Collection[str]) -> Iterator[Fault]:
    for name, connection in topology.connections.items():
        yield from _connection_faults(connection_key(name), connection, nodes)
    for level in levels(topology).values():
        yield from _level_faults(topology, level, nodes)
    dispatch, grid = topology.dispatch, topology.grid
    if topology.is_priced and dispatch and grid:
        if grid.buy_per_kwh is None and not grid.has_dated_terms:
            yield "grid.buy_per_kwh", "is missing, and the rule price needs it. Add it."
        for name, unit in topology.units.items():
            yield from ((f"units.{name}.{key}", text) for key, text in unit.price_faults())
    elif (fleet := topology.fleet()) and grid:
        for target_kw in (
            {it.power_kw for it in fleet.import_kw}
            if isinstance(fleet.import_kw, tuple)
            else [fleet.import_kw]
        ):
            limit_kw = grid.import_limit_kw if target_kw > 0 else grid.export_limit_kw
            if limit_kw is not None and abs(target_kw) > limit_kw:
                yield (
                    "dispatch.import_kw",
                    f"aims beyond the connection's {limit_kw:g} kW. Aim within it.",
                )


def fallback_faults(topology: Topology) -> Iterator[Fault]:
    for name, behind in topology.units_behind().items():
        limit_kw = topology.connections[name].import_limit_kw if topology.grid else None
        fallbacks_kw = {it: kw for it in behind if (kw := topology.units[it].fallback_kw)}
        if limit_kw is not None and sum(fallbacks_kw.values()) > limit_kw:
            yield (
                f"units.{next(iter(fallbacks_kw))}.fallback_kw",
                f"lets cars draw more than the connection's {limit_kw:g} kW. Give what is left at "
                "the site's peak.",
            )


def warnings(topology: Topology) -> Iterator[str]:
    behind, reserves_kw = topology.units_behind(), topology.reserves_kw() if topology.trades else {}
    for name, grid in topology.connections.items():
        for way, (key, limit_kw) in enumerate(
            {"export": grid.export_limit_kw, "import": grid.import_limit_kw}.items()
        ):
            kept_kw = sum(reserves_kw[it][way] for it in behind[name] if it in reserves_kw)
            load_kw = least_load_kw(topology) if name == GRID and key == "export" else 0.0
            if limit_kw is not None and kept_kw > limit_kw + load_kw:
                yield (
                    f"{connection_key(name)}.{key}_limit_kw"
                    + f", with a least load of {load_kw:g} kW," * bool(load_kw)
                    + f" is below the {kept_kw:g} kW that are "
                    "awarded, so a service may be cut"
                )
        if (
            topology.trades
            and not grid.standby_node
            and len({topology.units[it].node for it in behind[name]}) > 1
        ):
            yield (
                f"if {grid.node} dies, no unit sees the meter of {name}. "
                f"Add {connection_key(name)}.standby_node"
            )
    shares, services = export_shares(topology), topology.services()
    for name, unit in topology.units.items() if topology.trades else ():
        share = shares.get(unit.site or GRID)
        if unit.runs_by_itself and share is not None and unit.safe_power_kw > share * unit.power_kw:
            yield f"{name}: with no load, its safe_power_kw is beyond its part of the export limit"
        service, whole = services.get(name, (None, None))
        has_site_window = service and whole and service.site_window(whole, service.peak_kw(whole))
        if has_site_window and not topology.has_market(name):
            yield f"{name}: with no ems to declare a share on, it gives its site no share"


def _connection_faults(key: str, grid: GridConnection, nodes: Collection[str]) -> Iterator[Fault]:
    yield from unknown(f"{key}.node", [grid.node], nodes, "a node")
    yield from unknown(f"{key}.standby_node", [grid.standby_node], nodes, "a node")
    if grid.standby_node == grid.node:
        yield (
            f"{key}.standby_node",
            "is the same as node, so both would fail together. Name another node.",
        )
    if grid.standby_meter and not grid.standby_node:
        yield f"{key}.{STANDBY}", "has no node to read it. Add standby_node."
    if grid.margin_kw and 2 * grid.margin_kw > sum(
        1e18 if it is None else it for it in (grid.import_limit_kw, grid.export_limit_kw)
    ):
        yield f"{key}.margin_kw", "leaves no room between the two limits. Lower it."
    yield from price_faults(f"{key}.buy_per_kwh", grid.buy_per_kwh)
    yield from price_faults(f"{key}.sell_per_kwh", grid.sell_per_kwh)
    if key != GRID and grid.has_dated_terms:
        yield key, "is not billed, so it has no spot prices or demand charge. Give them in grid."
    elif grid.buy_per_kwh is None and grid.has_dated_terms:
        yield f"{key}.buy_per_kwh", "is missing, and the rest of the tariff needs it. Add it."


def _level_faults(topology: Topology, level: FleetLevel, nodes: Collection[str]) -> Iterator[Fault]:
    key, grid, dispatch = connection_key(level.name), level.grid, level.dispatch
    homes = {it.node for it in level.members.values()}
    for place, node in (("node", grid.node), ("standby_node", grid.standby_node)):
        if node in nodes and node not in homes:
            yield f"{key}.{place}", "has no unit to pass its readings on. Name a unit's node."
    if not dispatch:
        return
    key = "dispatch" if level.name == GRID else f"sites.{level.name}.dispatch"
    if dispatch.rule != "price" or not dispatch.enabled:
        yield key, 'must be enabled, with rule = "price", in a site. Remove what says otherwise.'
    if dispatch.service and level.name != GRID:
        yield f"{key}.service", "belongs to the top fleet. Move it to dispatch.service."
    for name in topology.members.keys() & level.members.keys() if level.name != GRID else ():
        cure = "Remove site, or give the battery a service of its own."
        yield f"units.{name}.site", f"puts a battery of the portfolio under another master. {cure}"
    if isinstance(dispatch, CentralDispatch):
        for at, text in unknown(f"{key}.coordinators", dispatch.coordinators, nodes, "a node"):
            yield at, f"{text} A node with no unit must be listed in nodes."
    elif isinstance(dispatch, RingDispatch):
        yield from unknown(f"{key}.order", dispatch.order, level.members, "in this fleet")
