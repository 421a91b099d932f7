"""Builds the scenario of a run from its topology and input files."""

import math
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from functools import partial

import numpy as np

from gridring.core.arrays import only_within
from gridring.core.awards import Awards
from gridring.core.errors import InputError
from gridring.core.kinds import class_of
from gridring.core.quantities import plausible_hz
from gridring.data.inputs.frequency import frequency_hz
from gridring.data.inputs.loads import loads_kw, stem
from gridring.data.inputs.regulation_signal import setpoint_kw, signal
from gridring.data.series.options import InputFile, input_file_of
from gridring.data.series.series import Series
from gridring.data.series.table import TimeTable
from gridring.data.series.zones import shown
from gridring.reports.summary.site_cost import why_unmeasured
from gridring.simulation.plant.grid_frequency import (
    MovingRecordedGrid,
    MovingSeededGrid,
    RecordedGrid,
    SeededGrid,
    ShapedGrid,
)
from gridring.simulation.plant.load import SteppedLoad, time_of_day_s
from gridring.simulation.plant.regulation_signal import (
    RecordedSignal,
    SeededNationalDemand,
    SeededSignal,
    SlowedSignal,
)
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.plant.swing_grid import is_stable
from gridring.simulation.plant.unit_simulator import UnitSimulator
from gridring.simulation.runs.dated_inputs import choose_days, follow_plan, play_prices
from gridring.simulation.runs.least_load import lacking_load, least_load_kw
from gridring.simulation.runs.recorded_inputs import read_input, read_recording, span
from gridring.site.award_input import AwardInput
from gridring.site.plan_input import own_plan
from gridring.site.topology.buses import buses
from gridring.site.topology.load import Config
from gridring.site.topology.plant_settings import GridModel, Load, PlantSettings
from gridring.site.topology.schema import Topology
from gridring.site.topology.sellers import sellers_of

_FEWEST_LOGGED_ROWS = 20
_LONE_LOAD = "load"
_NIGHT = 0.02
"""The standby draw allowed in PV or wind input data without a warning, as a fraction of rating."""
_SWEEPS_HZ = {"dreg-sweep": (59.7, 60.3), "edreg-sweep": (59.4, 60.6)}
"""The frequency range of each Taipower qualification sweep: a minute up, then a minute down."""


def start_at_first_award(scenario: Scenario, config: Config, own: AwardInput) -> bool:
    """Start the run at its first market award if no start is set. Return whether it did so."""
    has_own_start = config.topology.plant.start != PlantSettings().start
    if not own.read or has_own_start or scenario.length_s is not None:
        return False
    scenario.start_utc_s = math.ceil(own.read.span_s[0])
    return True


def award(scenario: Scenario, config: Config, own: AwardInput, *, force: bool) -> None:
    """Add the market awards to the scenario. Call this once the run's start time is final."""
    topology, start_utc_s = config.topology, scenario.start_utc_s
    sellers, socs_pct = sellers_of(topology), {}
    for name, seller in sellers.items():
        shares = ((topology.units[n].simulated_soc_pct, it) for n, it in seller.members.items())
        socs_pct[name] = sum((soc_pct or 0.0) * share for soc_pct, share in shares)
    own.least_load_kw = partial(least_load_kw, scenario, config)
    books = own.in_force(start_utc_s, socs_pct, force=force)
    scenario.awards = {name: Awards(books.get(name, ())) for name in sellers}
    if not (own.input_file and own.read):
        return
    first_s, end_s = own.read.span_s
    if end_s <= start_utc_s or first_s >= start_utc_s + (scenario.length_s or math.inf):
        own.input_file.note(
            "has no award in the time of this run. Give --input awards=FILE for its days"
        )
    scenario.sources.append(own.input_file.path.name)
    scenario.warnings += [f"{own.input_file.path.name}: {note}" for note in own.input_file.notes]


def prepare(
    config: Config,
    seed: int,
    *,
    for_show: bool = False,
    force: bool = False,
    days: Sequence[date] = (),
) -> Scenario:
    """Build the scenario for a run of this config.

    With `for_show`, the run starts `plant.demo_after_s` into the dispatch plan, where it is busy.
    With `force`, market awards are accepted even if their unit cannot deliver them. With
    `days`, the run covers those days of its inputs.
    """
    config.check_laws()
    config.refuse_unused_inputs()
    topology = config.topology
    site, plant = topology.site, topology.plant
    seeded_grid = SeededGrid if plant.realism == "ideal" else MovingSeededGrid
    grid = seeded_grid(site.nominal_hz, plant.frequency_sd_hz, seed)
    start_utc_s = topology.start_utc_s()
    scenario = Scenario(grid, SeededSignal(seed), {}, start_utc_s, lambda _: iter(()), seed=seed)
    scenario.realism, scenario.changed_figures = plant.realism, topology.changed_figures()
    if plan := own_plan(config):
        follow_plan(scenario, config, plan, for_show=for_show)
    if days:
        choose_days(scenario, config, days)
    first_utc_s = scenario.start_utc_s
    awards = AwardInput(config)
    opens_with_awards = start_at_first_award(scenario, config, awards)
    if "sessions" in config.inputs and not topology.charging:
        path = _input_file(config, "sessions").path
        raise InputError(f"{path}: the topology has no parking area for its cars. Try v2g-day.")
    simulators: list[type[UnitSimulator]] = [
        class_of(kind, "simulator") for kind in topology.by_kind()
    ]
    for simulator in simulators:
        simulator.add_inputs(scenario, config)
    if days and scenario.start_utc_s != first_utc_s:
        raise InputError("--day: a log of sessions has its own days. Set plant.start instead.")
    services = topology.services()
    follows = [not service.follows_frequency for service, _ in services.values()]
    follows += [True] * len(topology.planned)
    if "signal" in config.inputs:
        scenario.signal = _recorded_signal(
            scenario, topology, _input_file(config, "signal"), any(follows)
        )
    elif any(follows):
        scenario.sources.append(f"a signal made from seed {seed}")
    if "rega" in config.inputs:
        input_file = _input_file(config, "rega")
        scenario.slow_signal = _recorded_signal(
            scenario, topology, input_file, bool(topology.planned)
        )
    elif topology.planned:
        scenario.slow_signal = SlowedSignal(scenario.signal)
        if "signal" in config.inputs:
            scenario.warnings.append("with no rega input, RegA is taken to be the signal, slowed")
    if "frequency" in config.inputs:
        _play_frequency(scenario, topology, _input_file(config, "frequency"))
    elif plant.grid:
        _close_loop(scenario, config, plant.grid)
    elif plant.frequency_hz:
        scenario.grid = ShapedGrid(plant.frequency_hz)
        scenario.sources.append("the topology's frequency")
    elif topology.supports or not all(follows):
        scenario.sources.append(f"frequency made from seed {seed}")
    if plant.offset_hz:
        scenario.grid = ShapedGrid(plant.offset_hz, scenario.grid)
        scenario.sources.append("the topology's offset")
    if opens_with_awards and awards.read and scenario.length_s is None:
        scenario.length_s = math.ceil(awards.read.span_s[1]) - scenario.start_utc_s
    if any(service.takes_setpoint for service, _ in services.values()):
        _play_nation(scenario, config)
    elif "afrr" in config.inputs:
        path = _input_file(config, "afrr").path
        raise InputError(f"{path}: no service of this topology delivers aFRR. Try stack.")
    if given := [name for name in ("loads", "load") if name in config.inputs]:
        _play_loads(scenario, topology, _input_file(config, given[-1]))
    elif topology.trades or topology.engines.keys() - topology.planned.keys():
        scenario.sources.append("the topology's loads")
        scenario.sample_s = 0.0
    if "available" in config.inputs:
        _play_available(scenario, topology, _input_file(config, "available"))
    play_prices(scenario, config, plan)
    day_s = time_of_day_s(scenario.start_utc_s, site.zone)

    def planned(load: Load) -> SteppedLoad:
        return SteppedLoad.planned(load.demand_kw, load.linear, day_s if load.daily else None)

    scenario.loads = {n: scenario.loads.get(n) or planned(it) for n, it in plant.loads.items()}
    scenario.loads = {n: it.altered(0, plant.demand_pct / 100) for n, it in scenario.loads.items()}
    for name, unit in topology.units.items():
        if name not in scenario.potentials and (potential := unit.simulated_potential):
            scenario.potentials[name] = planned(potential)
    award(scenario, config, awards, force=force)
    scenario.warnings += lacking_load(scenario, config)
    scenario.warnings += config.warnings
    if scenario.sheet and buses(topology) and (why := why_unmeasured(topology, scenario.sheet)):
        scenario.warnings.append(f"the site's cost is not measured, as {why}")
    for simulator in simulators:
        scenario.warnings += simulator.scenario_warnings(scenario, config)
    return scenario


def _input_file(config: Config, name: str) -> InputFile:
    return input_file_of(name, config.inputs[name])


def _close_loop(scenario: Scenario, config: Config, model: GridModel) -> None:
    if not is_stable(model):
        raise InputError(
            f"{config.path}: plant.grid: is unstable, even with no unit on it. "
            "Raise inertia_s, damping or droop, or lower secondary_per_s."
        )
    scenario.model, scenario.sample_s = model, 0.0
    scenario.sources.append("the grid model")


def _play_frequency(scenario: Scenario, topology: Topology, input_file: InputFile) -> None:
    if input_file.path.name in _SWEEPS_HZ and not input_file.path.exists():
        low_hz, high_hz = _SWEEPS_HZ[input_file.path.name]
        scenario.grid = ShapedGrid([(10, low_hz), (70, high_hz), (80, high_hz), (140, low_hz)])
        scenario.sample_s, scenario.length_s = 0.0, 150
        scenario.sources.append(input_file.path.name)
        return
    table = read_recording(input_file, topology)
    series = frequency_hz(input_file, table, topology.site.nominal_hz)[1]
    plausible = only_within(np.frombuffer(series.values), *plausible_hz(topology.site.nominal_hz))
    if bad := int(np.isnan(plausible).sum()):
        input_file.note(f"{bad:,} values are implausible, and reach the meter as they are")
    recorded_grid = RecordedGrid if topology.plant.realism == "ideal" else MovingRecordedGrid
    scenario.grid = recorded_grid(
        series, _place(scenario, topology, input_file, table, series.hold_s)
    )
    if input_file.options.offset_hz:
        scenario.grid = ShapedGrid(input_file.options.offset_hz, scenario.grid)


def _recorded_signal(
    scenario: Scenario, topology: Topology, input_file: InputFile, is_followed: bool
) -> RecordedSignal:
    if not is_followed:
        raise InputError(
            f"{input_file.path}: no service of this topology follows a signal. Try regd."
        )
    table = read_recording(input_file, topology)
    series = signal(input_file, table)
    return RecordedSignal(series, _place(scenario, topology, input_file, table, series.hold_s))


def _play_nation(scenario: Scenario, config: Config) -> None:
    if "afrr" not in config.inputs:
        scenario.nation = partial(SeededNationalDemand, scenario.seed)
        scenario.sources.append(f"a setpoint of aFRR made from seed {scenario.seed}")
        return
    table = read_recording(input_file := _input_file(config, "afrr"), config.topology)
    series = setpoint_kw(input_file, table, each_kw=1000)
    lead_s = _place(scenario, config.topology, input_file, table, series.hold_s)
    scenario.nation = partial(RecordedSignal, series, lead_s)


def _play_loads(scenario: Scenario, topology: Topology, input_file: InputFile) -> None:
    flexible = [n for n, it in topology.units.items() if it.runs_by_itself and it.range_kw[0]]
    if not (topology.plant.loads or flexible):
        raise InputError(
            f"{input_file.path}: the topology has no plant.loads for it to drive. Add a table "
            "[plant.loads.NAME] for each."
        )
    table = read_input(input_file, topology)
    metered = {topology.units[name].load_name for name in topology.engines}
    needed = {
        name: name in metered or (name == _LONE_LOAD and not metered)
        for name in topology.plant.loads
    }
    needed |= dict.fromkeys(flexible, False)
    base_kw = topology.plant.grid.base_kw if topology.plant.grid else None
    if len(topology.plant.loads) == 1 and flexible and not _names_any(input_file, table, flexible):
        needed = {name: it for name, it in needed.items() if name not in flexible}
    for name, load in _played(
        scenario, topology, input_file, table, loads_kw(input_file, table, needed, base_kw)
    ):
        (scenario.potentials if name in flexible else scenario.loads)[name] = load


def _names_any(input_file: InputFile, table: TimeTable, names: Collection[str]) -> bool:
    stems = {stem(column.name) for column in table.columns}
    return any(name in input_file.options.columns or stem(name) in stems for name in names)


def _play_available(scenario: Scenario, topology: Topology, input_file: InputFile) -> None:
    sources = {n: it for n, it in topology.units.items() if it.runs_by_itself and it.range_kw[1]}
    if not sources:
        raise InputError(
            f"{input_file.path}: the topology has no PV or wind unit for it. Try vpp-mixed."
        )
    table = read_input(input_file, topology)
    found = loads_kw(input_file, table, dict.fromkeys(sources, False), among="a pv or wind unit")
    for name, series in found.items():
        if min(series.values, default=0) < -_NIGHT * (rating_kw := sources[name].power_kw):
            input_file.note(f"{name} has values below zero, which count as zero")
        if max(series.values, default=0) > rating_kw:
            input_file.note(
                f"{name} has values above its rating, {rating_kw:g} kW, which count as the rating"
            )
    if unnamed := [name for name in sources if name not in found]:
        input_file.note(
            f"has no column for {', '.join(unnamed[:5])}, so the topology's weather is used instead"
        )
    scenario.potentials.update(_played(scenario, topology, input_file, table, found))


def _played(
    scenario: Scenario,
    topology: Topology,
    input_file: InputFile,
    table: TimeTable,
    loads: dict[str, Series],
) -> Iterator[tuple[str, SteppedLoad]]:
    # Rows at uneven or relative times are steps. Only a regular log can have missing rows.
    is_even = table.rows >= max(_FEWEST_LOGGED_ROWS, 10 * len(table.gaps))
    is_log = is_even and table.anchor == "utc"
    hold_s = next(iter(loads.values())).hold_s
    first_s, span_s = span(table, topology, scenario.start_utc_s)
    if scenario.is_on_a_day and is_log and not 0 <= scenario.start_utc_s - first_s < span_s:
        first, last = (shown(it, topology.site.zone) for it in (first_s, first_s + span_s))
        raise input_file.error(f"runs from {first} to {last}. Name a --day that it covers.")
    lead_s = _place(scenario, topology, input_file, table, hold_s if is_log else None)
    for name, series in loads.items():
        blanks = is_log or (is_even and len(series.values) < len(table.times_s))
        yield name, SteppedLoad(series, lead_s, has_gaps=blanks)


def _place(
    scenario: Scenario,
    topology: Topology,
    input_file: InputFile,
    table: TimeTable,
    hold_s: float | None,
) -> float:
    """Return how many seconds into the input file the run starts. The first file sets the start."""
    first_s, span_s = span(table, topology, scenario.start_utc_s)
    if scenario.length_s is None:
        scenario.start_utc_s = math.ceil(first_s)
    if not 0 <= (lead_s := scenario.start_utc_s - first_s) < max(span_s, 1):
        input_file.note(
            "does not cover the start of the other input, and is played from its own start"
        )
        lead_s = 0.0
    length_s = max(1, math.ceil(span_s - lead_s - 1e-3))
    if hold_s or scenario.length_s is None:
        scenario.length_s = min(length_s, scenario.length_s or length_s)
    if hold_s and table.gaps:
        input_file.note(
            f"gaps: {len(table.gaps):,}, the longest of {table.longest_step_s:g} s. The last value "
            f"is held for up to {hold_s:g} s, and then there is none"
        )
    scenario.runs_out |= bool(hold_s)
    scenario.sample_s = min(scenario.sample_s, table.step_s or math.inf)
    if input_file.path.name not in scenario.sources:
        scenario.sources.append(input_file.path.name)
    scenario.warnings += [f"{input_file.path.name}: {note}" for note in input_file.notes]
    return lead_s
