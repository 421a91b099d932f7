"""What can be wrong with generators, their dispatch, and the loads and feeder that they serve."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

from actors.config.layout import grid_reader
from actors.config.schema import Central, Ring, Topology
from actors.config.simulated import SOURCE_BUS, Feeder, Steps
from actors.config.typed import Fault
from actors.config.units import Generator
from actors.errors import suggest
from actors.laws.windows import window_faults

_LEAST_EFFICIENCY_PCT = 1.0


def unknown(
    key: str, names: Iterable[str | None], known: Collection[str], what: str
) -> Iterator[Fault]:
    for name, times in Counter(iter(names)).items():
        if name is not None and name not in known:
            yield key, f'"{name}" is not {what}. {suggest(name, known)}'
        elif times > 1:
            yield key, f'names "{name}" twice. Remove one.'


def generator_faults(unit: Generator) -> Iterator[Fault]:
    engine = unit.engine
    if any(first[0] >= second[0] for first, second in pairwise(unit.efficiency)):
        yield "efficiency", "outputs must rise from point to point. Sort the points."
    elif engine.min_kw > engine.power_kw:
        yield "min_power_kw", f"is above the unit's {unit.power_kw:g} kW. Lower it."
    elif engine.min_kw < 1e-4 * engine.power_kw or any(
        engine.efficiency_pct(power_kw) < _LEAST_EFFICIENCY_PCT
        for power_kw in engine.knees_kw(engine.min_kw, engine.power_kw)
    ):
        yield (
            "efficiency",
            "is next to nothing where the unit may run. Write each point as [output %, "
            "efficiency %], such as [75, 38.5], or raise min_power_kw.",
        )
    if unit.rating_kva < unit.power_kw:
        yield "apparent_kva", f"is below the unit's {unit.power_kw:g} kW. Raise it."
    if 0 < unit.safe_power_kw < engine.min_kw:
        yield (
            "safe_power_kw",
            f"is below the unit's minimum, {engine.min_kw:g} kW. It is usually 0.",
        )
    if unit.volt_var:
        yield from ((f"volt_var.{key}", text) for key, text in unit.volt_var.faults())
        if not unit.meter:
            yield "volt_var", "needs a voltage. Give the unit a meter."


def dispatch_faults(topology: Topology) -> Iterator[Fault]:
    dispatch, generators = topology.dispatch, topology.generators
    nodes = topology.nodes or dict.fromkeys(unit.node for unit in topology.units.values())
    if topology.grid:
        yield from unknown("grid.node", [topology.grid.node], nodes, "a node")
    is_planned = isinstance(dispatch, Central) and dispatch.rule == "plan" and not dispatch.service
    if topology.planned and not is_planned:
        cure = 'Write kind = "central", coordinators and rule = "plan", with no service.'
        yield "dispatch", f"must hand {next(iter(topology.planned))} its plan. {cure}"
        return
    if not dispatch:
        return
    if dispatch.rule == "plan":
        if not topology.planned:
            yield "dispatch.rule", 'has no unit. Give a law or a service of the kind "plan".'
    elif topology.areas and (generators or dispatch.service):
        yield "dispatch", "cannot run parking areas and other units at once. Give each a topology."
    elif not (generators or dispatch.service or topology.areas):
        yield "dispatch", "has no generator, no parking area and no service to share. Add one."
    elif generators and topology.grid and topology.grid.node in nodes and not grid_reader(topology):
        yield "grid.node", "has no generator to pass its readings on. Name a generator's node."
    if topology.grid and topology.batteries and generators and not is_planned:
        yield "grid", "would have the generators undo what the batteries deliver. Remove it."
    if isinstance(dispatch, Central):
        for key, text in unknown("dispatch.coordinators", dispatch.coordinators, nodes, "a node"):
            yield key, f"{text} A node with no unit must be listed in nodes."
    else:
        yield from unknown(
            "dispatch.order", dispatch.order, topology.dispatched, "a dispatched unit"
        )
    for name, helpers in dispatch.priority.items():
        yield from unknown(f"dispatch.priority.{name}", [name, *helpers], generators, "a generator")
    if isinstance(dispatch.import_kw, tuple):
        yield from window_faults("dispatch.import_kw", dispatch.import_kw)


def dispatch_warnings(topology: Topology) -> Iterator[str]:
    if not (dispatch := topology.dispatch):
        return
    fleet, usual = topology.fleet(), Ring()
    applies = {
        "rule": fleet or topology.planned,
        "import_kw": fleet,
        "priority": fleet and fleet.rule == "priority",
        "switch_after_s": fleet and fleet.rule == "optimal",
        "minority": topology.members,
    }
    for key, does in applies.items():
        if not does and getattr(dispatch, key) != getattr(usual, key):
            yield f"dispatch.{key} has no effect on these units under this rule"


def plant_faults(topology: Topology) -> Iterator[Fault]:
    plant = topology.plant
    buses = plant.feeder.buses_kv() if plant.feeder else {}
    if plant.feeder and (faults := list(_feeder_faults(plant.feeder))):
        yield from faults
        return
    if any(a[0] >= b[0] for a, b in pairwise(plant.frequency_hz)):
        yield "plant.frequency_hz", "must go forward in time, as [[0, 50], [60, 50.1]]."
    if plant.grid and plant.frequency_hz:
        yield "plant.frequency_hz", "cannot be given as well as plant.grid. Remove one."
    if plant.grid and plant.grid.neighbour:
        yield from _step_faults("plant.grid.neighbour", plant.grid.neighbour.demand_kw)
    meters: dict[str | None, str] = {}
    for name, unit in topology.generators.items():
        key, load = f"units.{name}.plant", unit.plant.load
        yield from unknown(f"{key}.load", [load], plant.loads, "in plant.loads")
        yield from unknown(f"{key}.bus", [unit.plant.bus], buses, "a bus of plant.feeder")
        if load and meters.setdefault(load, name) != name:
            yield f"{key}.load", f"is also the load of {meters[load]}. Give each unit its own."
    for name, table in plant.loads.items():
        key = f"plant.loads.{name}"
        yield from unknown(f"{key}.bus", [table.bus], buses, "a bus of plant.feeder")
        yield from _step_faults(key, table.demand_kw)


def _step_faults(key: str, steps: float | Steps) -> Iterator[Fault]:
    if isinstance(steps, tuple) and (steps[0][0] or any(a[0] >= b[0] for a, b in pairwise(steps))):
        yield f"{key}.demand_kw", "must start at 0 s and go forward, as [[0, 22], [20, 31.9]]."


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
