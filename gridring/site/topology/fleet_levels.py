"""Finds the members and masters of the fleet that bids behind each grid connection."""

from collections import defaultdict
from typing import NamedTuple

from gridring.dispatch.price.grid_connection import Tariff, by_quarter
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
"""The number of fleet members that relay a grid meter's readings, on each node that reads one."""


class FleetMember(NamedTuple):
    actor: str
    node: str
    rating_kw: float
    unit: str | None


class FleetLevel(NamedTuple):
    """The fleet behind the main grid connection, or behind one lower site's connection."""

    name: str
    grid: GridConnection
    dispatch: CentralDispatch | RingDispatch | None
    """The dispatch settings, or None if a limiter only enforces the connection's limits."""
    members: dict[str, FleetMember]
    """The members by participant name, in ring order."""
    leaders: dict[str, str]
    """The node of each coordinator or limiter. Empty for a ring."""
    readers: dict[str, str]
    """The grid meter whose readings a participant relays, by participant name."""

    def masters(self, seat: str) -> tuple[str, ...]:
        return tuple(self.leaders) or (f"{seat}.ring",)


def aggregator_name(site: str) -> str:
    """Return a site aggregator's name in its own fleet. The fleet above uses the site's name."""
    return f"{site}-gate"


def levels(topology: Topology) -> dict[str, FleetLevel]:
    """Return each connection's fleet, lower sites first so that simulated bids arrive at once."""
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


def tariff_of(topology: Topology, name: str) -> Tariff:
    """Return a connection's tariff. A lower site inherits any price it omits from the grid."""
    grids = topology.sites[name].grid if name in topology.sites else None, topology.grid
    buy, sell = (
        next((it for grid in grids if grid and (it := getattr(grid, key)) is not None), 0.0)
        for key in ("buy_per_kwh", "sell_per_kwh")
    )
    return Tariff(by_quarter(buy), by_quarter(sell), topology.site.timezone)
