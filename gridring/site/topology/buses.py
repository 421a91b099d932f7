"""Finds and checks a site's non-electric buses, such as heat, cooling and gas."""

from collections.abc import Iterator

from gridring.control.bus_sequence import SequenceStage
from gridring.core.errors import Fault
from gridring.site.topology.schema import GRID, Topology
from gridring.site.topology.type_check import unknown
from gridring.site.topology.unit_table import ELECTRICITY


def buses(topology: Topology) -> dict[str, list[str]]:
    """Return the units that regulate each heat, cooling or gas bus, with storage units last.

    A bus with no such unit receives only a by-product, such as exhaust, and vents any surplus.
    """
    found: dict[str, list[str]] = {}
    for unit in topology.units.values():
        flows_kw = unit.flows_kw(unit.power_kw)
        found |= {bus: [] for bus, kw in flows_kw.items() if kw > 0 and bus != ELECTRICITY}
    for name, unit in sorted(topology.units.items(), key=lambda it: it[1].tank is not None):
        if unit.outlet != ELECTRICITY:
            found.setdefault(unit.outlet, []).append(name)
    return found


def sequence_stage(topology: Topology, name: str) -> SequenceStage:
    """Return a unit's place in the merit order of its heat, cooling or gas bus.

    The first unit listed raises its output first and lowers it last. Storage always moves last.
    """
    keepers = buses(topology)[topology.units[name].outlet]
    converters = [it for it in keepers if not topology.units[it].tank]
    falling = [*reversed(converters), *keepers[len(converters) :]]
    return SequenceStage(keepers.index(name), falling.index(name), len(keepers))


def load_buses(topology: Topology) -> dict[str, str]:
    """Return the heat, cooling or gas bus of each simulated load, or else "electricity"."""
    others = buses(topology)
    loads = topology.plant.loads.items()
    return {name: it.bus if it.bus and it.bus in others else ELECTRICITY for name, it in loads}


def electric_loads(topology: Topology) -> list[str]:
    return [name for name, bus in load_buses(topology).items() if bus == ELECTRICITY]


def least_load_kw(topology: Topology) -> float:
    """Return the load that the site always has: as stated, or else the least that is described."""
    if topology.grid and topology.grid.least_load_kw is not None:
        return topology.grid.least_load_kw
    demands = (topology.plant.loads[name].demand_kw for name in electric_loads(topology))
    each_kw = (min(kw for _, kw in it) if isinstance(it, tuple) else it for it in demands)
    return max(0.0, sum(each_kw))


def faults(topology: Topology) -> Iterator[Fault]:
    known, feeder = buses(topology), topology.plant.feeder
    for name, unit in topology.units.items():
        key = f"units.{name}.{'draws_pct' if unit.tank else 'from'}"
        drawn = [bus for bus, kw in unit.flows_kw(unit.power_kw).items() if kw < 0]
        yield from unknown(key, drawn, [ELECTRICITY, *known], "a bus that any unit feeds")
    taken = {GRID, *topology.units, *topology.sites, *(feeder.buses_kv() if feeder else ())}
    for name, unit in topology.units.items():
        for bus in taken.intersection(known, unit.flows_kw(unit.power_kw)):
            yield f"units.{name}", f'its bus "{bus}" has the name of another part. Rename one.'
    buffered = [bus for bus, keepers in known.items() if keepers]
    for bus in topology.plant.buses:
        yield from unknown(f"plant.buses.{bus}", [bus], buffered, "a bus with a unit to keep it")
