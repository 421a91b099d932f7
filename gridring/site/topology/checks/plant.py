"""Checks the simulated loads, grid and feeder."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from gridring.core.errors import Fault
from gridring.site.topology.buses import buses as energy_buses
from gridring.site.topology.plant_settings import SOURCE_BUS, Feeder, step_faults
from gridring.site.topology.schema import Topology
from gridring.site.topology.type_check import unknown
from gridring.site.topology.unit_table import ELECTRICITY


def plant_faults(topology: Topology) -> Iterator[Fault]:
    plant = topology.plant
    buses = plant.feeder.buses_kv() if plant.feeder else {}
    if plant.feeder and (faults := list(_feeder_faults(plant.feeder))):
        yield from faults
        return
    if any(a[0] >= b[0] for a, b in pairwise(plant.frequency_hz)):
        yield "plant.frequency_hz", "must go forward in time, as [[0, 50], [60, 50.1]]."
    if any(a[0] >= b[0] for a, b in pairwise(plant.offset_hz)):
        yield "plant.offset_hz", "must go forward in time, as [[0, 0], [60, 0.1]]."
    if any(a[0] >= b[0] for a, b in pairwise(plant.voltage_pu)):
        yield "plant.voltage_pu", "must go forward in time, as [[0, 1], [60, 1.03]]."
    for key in ("frequency_hz", "offset_hz") if plant.grid else ():
        if getattr(plant, key):
            yield f"plant.{key}", "cannot be given as well as plant.grid. Remove one."
    if plant.grid and plant.grid.neighbour:
        yield from step_faults("plant.grid.neighbour.demand_kw", plant.grid.neighbour.demand_kw)
    meters: dict[str | None, str] = {}
    for name, unit in topology.units.items():
        key, load = f"units.{name}.plant", unit.load_name
        yield from unknown(f"{key}.load", [load], plant.loads, "in plant.loads")
        yield from unknown(
            f"{key}.backup_load", [unit.backup_load_name], plant.loads, "in plant.loads"
        )
        yield from unknown(f"{key}.bus", [unit.bus_name], buses, "a bus of plant.feeder")
        if load and meters.setdefault(load, name) != name:
            yield f"{key}.load", f"is also the load of {meters[load]}. Give each unit its own."
    others = energy_buses(topology)
    every = [*buses, ELECTRICITY, *others] if others else list(buses)
    what = "a bus that any unit feeds" if others else "a bus of plant.feeder"
    for name, table in plant.loads.items():
        key = f"plant.loads.{name}"
        yield from unknown(f"{key}.bus", [table.bus], every, what)
        if abs(table.power_factor) < 0.1:
            yield f"{key}.power_factor", "is too low. Write 0.1 to 1, with a minus if capacitive."
        yield from step_faults(f"{key}.demand_kw", table.demand_kw)
        yield from unknown(f"{key}.site", [table.site], topology.sites, "in sites")
        if name in topology.units and topology.units[name].runs_by_itself:
            yield key, "has the name of a unit, which simulates its own power. Rename it."


def _feeder_faults(feeder: Feeder) -> Iterator[Fault]:
    reached, named = feeder.buses_kv(), [SOURCE_BUS, *feeder.lines, *feeder.transformers]
    times = Counter(named)
    for kind, branches in (("lines", feeder.lines), ("transformers", feeder.transformers)):
        for bus, branch in branches.items():
            key = f"plant.feeder.{kind}.{bus}"
            if times[bus] > 1:
                yield key, "feeds a bus that is fed already. A feeder is radial: rename it."
            elif branch.upstream not in times:
                yield from unknown(f"{key}.from", [branch.upstream], named, "a bus")
            elif bus not in reached:
                yield f"{key}.from", f'does not lead back to "{SOURCE_BUS}". Connect it.'
    yield from unknown("plant.feeder.other_loads_kw", feeder.other_loads_kw, named, "a bus")
