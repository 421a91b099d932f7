"""Finds the units that bid behind each grid connection, and the actors that dispatch them."""

from collections import defaultdict
from typing import NamedTuple

from msgspec.structs import asdict

from gridring.core.tariff import BilledUnit, BillingTerms, Tariff
from gridring.site.topology.energy_prices import fixed_part, is_spot
from gridring.site.topology.schema import (
    GRID,
    SECOND,
    CentralDispatch,
    GridConnection,
    RingDispatch,
    Topology,
)
from gridring.site.topology.unit_table import ELECTRICITY

_READERS = 2
"""The number of units on a grid meter's node that relay its readings to the rest of the fleet."""


class FleetMember(NamedTuple):
    actor: str
    node: str
    rating_kw: float
    unit: str | None


class FleetLevel(NamedTuple):
    """The units behind one grid connection: either the main one, or that of a nested site."""

    name: str
    grid: GridConnection
    dispatch: CentralDispatch | RingDispatch | None
    """The dispatch settings, or None if only the import and export limits are enforced."""
    members: dict[str, FleetMember]
    """The fleet's units and site aggregators by name, in ring order."""
    leaders: dict[str, str]
    """The node of each actor that dispatches this fleet centrally. Empty for a ring."""
    readers: dict[str, str]
    """The name of the grid meter whose readings a fleet member relays, by the member's name."""

    def masters(self, seat: str) -> tuple[str, ...]:
        return tuple(self.leaders) or (f"{seat}.ring",)


def aggregator_name(site: str) -> str:
    """Return the name under which a nested site's aggregator bids among that site's own units."""
    return f"{site}-gate"


def levels(topology: Topology) -> dict[str, FleetLevel]:
    """Return the fleet behind each grid connection. Nested sites come first, so that in a
    simulation their bids reach the main fleet without delay."""
    if not (topology.trades and topology.grid):
        return {}
    units: dict[str, dict[str, FleetMember]] = defaultdict(dict)
    for name, unit in (it for it in topology.units.items() if it[1].outlet == ELECTRICITY):
        units[unit.site or GRID][name] = FleetMember(
            topology.head(name), unit.node, unit.power_kw, name
        )
    found, gates = {}, {}
    for name, site in topology.sites.items():
        rating_kw = sum(it.rating_kw for it in units[name].values())
        gate = gates[name] = FleetMember(f"{name}.gate", site.grid.node, rating_kw, None)
        members = {aggregator_name(name): gate._replace(rating_kw=0.0)} | units[name]
        found[name] = _level(name, site.grid, site.dispatch, members)
    dispatch = topology.dispatch if topology.is_priced else None
    return found | {GRID: _level(GRID, topology.grid, dispatch, units[GRID] | gates)}


def _level(
    name: str,
    grid: GridConnection,
    dispatch: CentralDispatch | RingDispatch | None,
    members: dict[str, FleetMember],
) -> FleetLevel:
    nodes = {name: grid.node} | (
        {f"{name}{SECOND}": grid.standby_node} if grid.standby_node else {}
    )
    readers: dict[str, str] = {}
    for owner, node in nodes.items():
        beside = [seat for seat, it in members.items() if it.node == node]
        readers |= dict.fromkeys(beside[:_READERS], f"{owner}.meter")
    leaders = {f"{owner}.limiter": node for owner, node in nodes.items()}
    if isinstance(dispatch, CentralDispatch):
        prefix = "" if name == GRID else f"{name}-"
        leaders = {f"{prefix}{node}.coordinator": node for node in dispatch.coordinators}
    elif dispatch:
        order = dict.fromkeys((*dispatch.order, *members))
        leaders, members = {}, {seat: members[seat] for seat in order if seat in members}
    return FleetLevel(name, grid, dispatch, members, leaders, readers)


def billing_terms(topology: Topology) -> BillingTerms | None:
    """Return what the site's bill rests on, or None if its grid connection has no tariff."""
    if not (grid := topology.grid) or grid.buy_per_kwh is None:
        return None
    units = {}
    for name, unit in topology.units.items():
        if unit.storage:
            units[name] = BilledUnit("storage", wear_per_kwh=unit.wear_per_mwh / 1000)
        elif unit.engine:
            units[name] = BilledUnit("engine", 0.0, unit.engine, unit.fuel_per_kwh or 0.0)
        elif unit.runs_by_itself:
            units[name] = BilledUnit("renewable" if unit.range_kw[1] else "flexible")
    tariff = asdict(tariff_of(topology, GRID))
    return BillingTerms(**tariff, export_limit_kw=grid.export_limit_kw, units=units)


def tariff_of(topology: Topology, name: str) -> Tariff:
    """Return a grid connection's tariff. A nested site's prices default to the main site's."""
    grids = topology.sites[name].grid if name in topology.sites else None, topology.grid
    buy, sell = (
        next((it for grid in grids if grid and (it := getattr(grid, key)) is not None), 0.0)
        for key in ("buy_per_kwh", "sell_per_kwh")
    )
    return Tariff(
        fixed_part(buy),
        fixed_part(sell),
        topology.site.timezone,
        is_spot(buy),
        is_spot(sell),
        topology.connections[name].demand_charge if topology.grid else None,
    )
