"""Replays a site's recorded history, to produce the same summary and report as a simulation."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise

import numpy as np
from msgspec import structs

from gridring.core.arrays import floats, known_or, listed, rounded
from gridring.core.awards import Awards
from gridring.core.errors import InputError
from gridring.core.kinds import class_of
from gridring.core.messages.history import SITE
from gridring.core.quantities import LAST_UTC_S
from gridring.data.history.billing import first_start_utc_s, spot_prices
from gridring.data.history.block import HistoryBlock
from gridring.data.history.plans import plan_in_force
from gridring.data.history.reader import History
from gridring.data.history.schema import decoded
from gridring.data.history.seller_terms import UNSTORED, TermsPeriod, terms_periods
from gridring.data.series.zones import shown
from gridring.data.trace import CAPS, CONNECTED, READY, Row, Section
from gridring.data.trace_block import TraceBlock
from gridring.reports.history.past_topologies import doubts, plant_of, sites_from
from gridring.reports.history.simulated_run import SimulatedRun, other_places, places_of
from gridring.reports.run.recorder import Recorder
from gridring.reports.summary.plan_settlement import SLOW
from gridring.reports.summary.trace_cells import (
    Cell,
    first_known,
    held,
    own,
    readiness,
)
from gridring.reports.summary.unit import UnitSummary
from gridring.simulation.plant.grid_frequency import SeededGrid
from gridring.simulation.plant.parking.car_park import Departure
from gridring.simulation.plant.regulation_signal import SeededSignal
from gridring.simulation.plant.scenario import Scenario
from gridring.site.topology.load import Config
from gridring.site.topology.operator_links import may_be_capped
from gridring.site.topology.schema import GRID, PORTFOLIO, SECOND, Topology
from gridring.site.topology.sellers import sellers_of
from gridring.site.topology.unit_table import ELECTRICITY

_STRETCH_S = 3600
_LATE_S = 60
"""The first stored topology also applies to history rows up to this much older than it, as the node
that stores it may start after the others."""


class HistoryReplay:
    def __init__(self, config: Config, history: History, span_s: tuple[float, float]) -> None:
        self._history, units = history, history.units()
        if not (extent_s := history.owed_s(units, *span_s, time.time())):
            raise InputError("The history has no row in that time. Check --from and --to.")
        self._sites = sites_from(config, history, extent_s[0])
        is_stored = bool(self._sites) and self._sites[0][0] <= extent_s[0] + _LATE_S
        config = self._sites.pop(0)[1] if is_stored else config
        topology, self.site = config.topology, config.topology.site
        self._units = [
            *topology.units,
            *dict.fromkeys([GRID, *(it.partition(".")[0] for it in topology.grid_meters())]),
        ]
        self._names = list(topology.units)
        self._others: list[Row] = []
        grid = SeededGrid(topology.site.nominal_hz, 0.0, 0)
        scenario = self._scenario = Scenario(
            grid, SeededSignal(0), {}, extent_s[0], lambda _: iter(())
        )
        runs = history.terms(SITE, "run", LAST_UTC_S, LAST_UTC_S)
        self._run = decoded(runs[0][1], SimulatedRun) if runs else None
        self.seconds = range(extent_s[0], min(extent_s[1], runs[0][0]) if runs else extent_s[1])
        if not self.seconds:
            raise InputError("The history has no row in that time. Check --from and --to.")
        scenario.warnings += doubts(history, span_s, topology.site.zone)
        if not is_stored and topology.connections:
            scenario.warnings.append(UNSTORED)
        topology = self._as_it_was(topology)
        scenario.sheet = (
            plan_in_force(history.plans(self.seconds.stop), *extent_s) if topology.planned else None
        )
        scenario.grid_book = spot_prices(history, *extent_s)
        scenario.first_start_utc_s = first_start_utc_s(history)
        self._cells = (
            self._simulated_cells(self._run, topology) if self._run else self._real_cells(topology)
        )
        self._departures: dict[str, list[Departure]] = {name: [] for name in topology.charging}
        config = replace(config, topology=topology, inputs={})
        self.recorder = Recorder(config, scenario, [*self._cells], self._departures)
        if self._run and self._run.start_utc_s == self.seconds.start:
            self.recorder.alarms = [
                it for it in self._run.alarms if it.elapsed_s <= len(self.seconds)
            ]

    def _real_cells(self, topology: Topology) -> dict[str, Cell]:
        self._scenario.sources.append("the site's history")
        if topology.charging:
            self._scenario.warnings.append("The history does not record individual drivers")
        cells = {"frequency_hz": first_known("frequency_hz", self._units)}
        cells["grid.import_kw"] = partial(_drawn, topology)
        for name in topology.connections:
            cells[f"{name}.import_kw"] = first_known("import_kw", [name, f"{name}{SECOND}"])
        for _, name, cell in sorted(self._columns(topology), key=lambda it: it[0]):
            cells[name] = cell
        meters = [GRID, f"{GRID}{SECOND}"]
        if topology.reactive:
            for name in (GRID, *(n for n, it in topology.units.items() if it.max_kvar)):
                owners = meters if name == GRID else [name]
                cells[f"{name}.reactive_kvar"] = first_known("reactive_kvar", owners)
        if topology.grid and (capped := may_be_capped(topology)):
            cells |= {f"{name}.{it}": first_known(it, [name]) for name in capped for it in CAPS}
            cells |= {f"{GRID}.{it}": first_known(it, meters) for it in CAPS}
        past = self._history.history_rows([GRID], self.seconds.start, self.seconds.stop)
        if topology.formers and any(it.connected is not None for it in past):
            cells[CONNECTED] = held(first_known("connected", meters), 1)
        return cells | {f"{name}{READY}": readiness(name) for name in topology.services()}

    def _simulated_cells(self, run: SimulatedRun, topology: Topology) -> dict[str, Cell]:
        scenario, places = self._scenario, places_of(topology, run.columns)
        scenario.realism, scenario.changed_figures = run.realism, run.changed_figures
        scenario.sources, scenario.forecasts = run.sources, run.forecasts
        scenario.warnings += run.warnings
        cells = {at: own(name, key) for name, found in places.items() for key, at in found.items()}
        for index, at in enumerate(other_places(places, run.columns)):
            cells[at] = partial(self._other_cell, index)
        return {name: cells[at] for at, name in enumerate(run.columns)}

    def _other_cell(self, index: int, _: HistoryBlock) -> Row:
        return [row[index] for row in self._others]

    def _as_it_was(self, topology: Topology) -> Topology:
        """Return the topology with the services sold at the start of the replayed period. Also cut
        that period short at the first change of equipment or contract terms."""
        scenario, first_s, end_s = self._scenario, self.seconds.start, self.seconds.stop
        for utc_s, later in self._sites:
            if plant_of(later.topology) != plant_of(topology):
                self.seconds = range(first_s, min(self.seconds.stop, max(utc_s, first_s + 1) + 1))
        for name, present in sellers_of(topology).items():
            found = terms_periods(self._history, name, present, first_s, end_s)
            if not found or not found[0].seller.members.keys() <= topology.units.keys():
                continue
            terms_period = found[0]
            scenario.sellers[name], scenario.awards[name] = (
                terms_period.seller,
                Awards(terms_period.book),
            )
            topology = _with_service(topology, name, terms_period)
            if not terms_period.is_stored and UNSTORED not in scenario.warnings:
                scenario.warnings.append(UNSTORED)
            self.seconds = range(first_s, min(self.seconds.stop, terms_period.to_s + 1))
        self.is_cut = bool(self._history.extent_s(self._history.units(), self.seconds.stop, end_s))
        if self.is_cut:
            when = shown(self.seconds.stop - 1, topology.site.zone)
            scenario.warnings.append(
                f"The rules changed at {when}, so it ends there. For the rest, give --from {when}"
            )
        return topology

    def record(self, track: Callable[[Sequence[range], str], Iterable[range]]) -> None:
        silent_s, first_s = 0, self.seconds.start
        others = self._history.simulated(first_s) if self._run else iter(())
        departures = deque(
            it for it in (self._run.departures if self._run else ()) if it[0] >= first_s
        )
        changes = deque(self._sites)
        edges_s = {*self.seconds[::_STRETCH_S], *(s for s, _ in changes if s in self.seconds)}
        stretches = [range(*it) for it in pairwise(sorted({*edges_s, self.seconds.stop}))]
        for stretch in track(stretches, "Reading"):
            while changes and changes[0][0] <= stretch.start:
                self.recorder.summary.take_terms(changes.popleft()[1].topology)
            for block in self._history.blocks(self._units, stretch.start, stretch.stop):
                powers_kw = zip(*(block.column(it, "power_kw") for it in self._names), strict=True)
                silent_s += sum(None in it for it in powers_kw)
                self._others = list(islice(others, len(block.seconds)))
                while departures and departures[0][0] < block.seconds.stop:
                    _, area, departure = departures.popleft()
                    self._departures[area].append(departure)
                cells = zip(*(cell(block) for cell in self._cells.values()), strict=True)
                rows = list(map(list, cells))
                self.recorder.add_block(TraceBlock.of(block.seconds.start - first_s, rows))
        if silent_s:
            warning = f"In {silent_s:,} s a unit's output was not recorded, and counts as failed"
            self._scenario.warnings.append(warning)

    def _columns(self, topology: Topology) -> Iterator[tuple[Section, str, Cell]]:
        """Yield (sort order, name, value function) for each trace column that history can fill."""
        for name, unit in topology.units.items():
            summary: type[UnitSummary[object]] = class_of(unit.kind, "summary")
            past = self._history.history_rows([name], self.seconds.start, LAST_UTC_S)
            for quantity, cell in summary.cells(name, topology, past).items():
                yield unit.section, f"{name}.{quantity}", cell
        services = topology.services().items()
        if following := [name for name, (it, _) in services if not it.follows_frequency]:
            yield Section.SIGNAL, "signal", first_known("signal", following)
        for name in topology.planned:
            yield Section.PLAN, f"{name}.plan_kw", partial(self._planned_kw, name)
            yield Section.PLAN, f"{name}.regulation_kw", own(name, "regulation_kw")
        if engines := [name for name in topology.planned if name in topology.engines]:
            yield Section.PLAN, SLOW, first_known("signal", engines)

    def _planned_kw(self, name: str, block: HistoryBlock) -> Row:
        """Return a unit's planned power, or its recorded base point where no plan applies."""
        sheet, found = self._scenario.sheet, block.column(name, "base_kw")
        for at, utc_s in enumerate(block.column(name, "utc_s")):
            if sheet and utc_s is not None and (step := sheet.row_at(utc_s - 0.5)) is not None:
                found[at] = round(1000 * sheet.value(f"{name}.power_mw", step), 3)
        return found


def _with_service(topology: Topology, name: str, terms_period: TermsPeriod) -> Topology:
    service = terms_period.seller.service
    if name == PORTFOLIO and topology.dispatch and topology.members:
        return structs.replace(
            topology, dispatch=structs.replace(topology.dispatch, service=service)
        )
    unit = structs.replace(topology.units[name], service=service)
    return structs.replace(topology, units=topology.units | {name: unit})


def _drawn(topology: Topology, block: HistoryBlock) -> Row:
    """Return the site's import in each second, as its loads less its units' electric output."""
    drawn_kw, has_a_row = np.zeros(len(block.seconds)), np.zeros(len(block.seconds), np.bool_)
    for name in block.units:
        drawn_kw += known_or(floats(block.column(name, "demand_kw")))
        has_a_row |= block.has_rows(name)
    for name, unit in topology.units.items():
        powers_kw = block.column(name, "power_kw")
        drawn_kw -= [unit.flows_kw(it).get(ELECTRICITY, 0.0) if it else 0.0 for it in powers_kw]
    return listed(np.where(has_a_row, rounded(drawn_kw, 3), np.nan))
