"""A site's buses other than electricity, as its units name them, and what can be wrong there."""

from collections.abc import Iterator

from gridring.control.bus_sequence import SequenceStage
from gridring.core.errors import Fault
from gridring.site.topology.schema import GRID, Topology
from gridring.site.topology.type_check import unknown
from gridring.site.topology.unit_table import ELECTRICITY


def buses(topology: Topology) -> dict[str, list[str]]:
    """The units that keep each one's level: the converters in the topology's order, then stores.

    A bus with none gets only a by-product, such as exhaust, and vents what is not taken.
    """
    found: dict[str, list[str]] = {}
    for unit in topology.units.values():
        flows_kw = unit.flows_kw(unit.power_kw)
        found |= {bus: [] for bus, kw in flows_kw.items() if kw > 0 and bus != ELECTRICITY}
    for name, unit in sorted(topology.units.items(), key=lambda it: it[1].tank is not None):
        if unit.outlet != ELECTRICITY:
            found.setdefault(unit.outlet, []).append(name)
    return found


def turn_of(topology: Topology, name: str) -> SequenceStage:
    """The first converter is the cheapest, so rises first and falls last. Stores come after all."""
    keepers = buses(topology)[topology.units[name].outlet]
    converters = [it for it in keepers if not topology.units[it].tank]
    falling = [*reversed(converters), *keepers[len(converters) :]]
    return SequenceStage(keepers.index(name), falling.index(name), len(keepers))


def load_buses(topology: Topology) -> dict[str, str]:
    """That of each simulated load. One on a feeder's bus, or on none, is electric."""
    others = buses(topology)
    loads = topology.plant.loads.items()
    return {name: it.bus if it.bus and it.bus in others else ELECTRICITY for name, it in loads}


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
