"""Derives fallback outputs that keep a site within its grid limits if control is lost."""

import math

from msgspec import structs

from gridring.site.topology.schema import GRID, Topology
from gridring.site.topology.unit_table import ELECTRICITY


def export_shares(topology: Topology) -> dict[str, float | None]:
    """Return, by grid connection, the fraction of rated power that all units can safely export.

    This assumes no load, and leaves room for awarded reserves. None means export has no limit.
    """
    shares: dict[str, float | None] = dict.fromkeys((GRID, *topology.sites))
    if not (topology.trades and topology.grid):
        return shares
    units = {name: it for name, it in topology.units.items() if it.outlet == ELECTRICITY}
    whole_kw, reserves_kw = sum(it.power_kw for it in units.values()), topology.reserves_kw()
    places: dict[str, list[str]] = {name: [] for name in shares}
    for name, unit in units.items():
        places[unit.site or GRID].append(name)
    for place, own in places.items():
        part = sum(units[it].power_kw for it in own) / whole_kw if own else 0.0
        limits_kw = [_export_kw(topology, GRID) * part if part else math.inf]
        limits_kw += [_export_kw(topology, place)] * (place != GRID)
        if (export_kw := min(limits_kw)) < math.inf:
            export_kw -= sum(reserves_kw[it][0] for it in own if it in reserves_kw)
            giving_kw = sum(units[it].range_kw[1] for it in own)
            shares[place] = max(0.0, export_kw) / giving_kw if giving_kw else 0.0
    return shares


def with_safe_outputs(topology: Topology) -> Topology:
    shares, grids = export_shares(topology), topology.connections
    units = {}
    for name, unit in topology.units.items():
        above = (grids[it] for it in (GRID, unit.site) if it in grids)
        limits_import = any(it.import_limit_kw is not None for it in above)
        units[name] = unit.behind(shares.get(unit.site or GRID), limits_import=limits_import)
    return structs.replace(topology, units=units)


def _export_kw(topology: Topology, name: str) -> float:
    grid = topology.connections[name]
    return math.inf if grid.export_limit_kw is None else grid.export_limit_kw - grid.margin_kw
