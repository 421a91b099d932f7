"""Fills in what a topology leaves unsaid about the reactive power at its grid connection."""

from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from gridring.control.reactive_law import CODES, ReactiveTable
from gridring.core.reactive import MODES, ReactiveMode
from gridring.devices.profiles.schema import Device
from gridring.site.topology.schema import GRID, Topology


def with_reactive_defaults(topology: Topology, devices: Mapping[str, Device]) -> Topology:
    is_listed = any(it.lists_reactive for it in topology.links.values())
    if not ((grid := topology.grid) and (grid.reactive or (is_listed and not topology.sites))):
        return topology
    table, units = grid.reactive or ReactiveTable(mode="off"), dict(topology.units)
    sources = {name: it for name, it in units.items() if it.usual_kvar_share}
    for name, unit in sources.items():
        is_able = unit.takes_reactive_share and devices[f"{name}.pcs"].profile.takes_reactive
        if is_able and unit.max_kvar is None:
            keys: dict[str, Any] = {"max_kvar": round(unit.usual_kvar_share * unit.rating_kva, 3)}
            units[name] = replace(unit, **keys)
    code = table.code or ("vde-4110" if topology.site.nominal_hz == 50 else "ieee-1547-b")
    ratings = (it.rating_kva if CODES[code].is_of_kva else it.power_kw for it in sources.values())
    table = replace(table, code=code, base_kw=table.base_kw or sum(ratings) or 1.0)
    return replace(topology, units=units, grid=replace(grid, reactive=table))


def most_kvar(topology: Topology) -> float:
    return sum(it.max_kvar or 0.0 for it in topology.units.values())


def lacks_reference(topology: Topology) -> bool:
    """Whether the nominal voltage is unknown. At 60 Hz, no one voltage is the usual one."""
    table = topology.reactive
    return bool(table and not table.reference_v and topology.site.nominal_hz == 60)


def possible_modes(topology: Topology, devices: Mapping[str, Device]) -> tuple[ReactiveMode, ...]:
    profiles = (devices[it].profile for it in topology.grid_meters() if it.startswith(GRID))
    has_voltage = all(it.sunspec or it.gives("voltage_v") for it in profiles)
    return tuple(
        it for it in MODES if it != "q-u" or (has_voltage and not lacks_reference(topology))
    )
