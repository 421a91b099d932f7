"""A span of the history as a trace, so that it gets the summary and the report of a simulation."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from msgspec import structs

from actors.config.load import Config
from actors.config.schema import GRID, PORTFOLIO, SECOND, Topology
from actors.config.sellers import sellers_of
from actors.config.unit import ELECTRICITY
from actors.errors import InputError
from actors.history.reader import LONGEST_SILENCE_S, History
from actors.history.terms import UNSTORED, Era, eras
from actors.history.times import LAST_UTC_S
from actors.kinds import class_of
from actors.laws.awards import Awards
from actors.plant.grid import SeededGrid
from actors.plant.scenario import Scenario
from actors.plant.signal import SeededSignal
from actors.reports.cells import Cell, Moments, first_known, own
from actors.reports.recorder import Recorder
from actors.reports.unit_summary import UnitSummary
from actors.series.trace import Row, Section
from actors.series.zones import shown


class Retrospect:
    def __init__(self, config: Config, history: History, span_s: tuple[float, float]) -> None:
        topology, self._history = config.topology, history
        self._units = [
            *topology.units,
            GRID,
            *(it.partition(".")[0] for it in topology.grid_meters() if it != f"{GRID}.meter"),
        ]
        self._names = list(topology.units)
        if not (extent_s := history.owed_s(self._units, *span_s, time.time())):
            raise InputError("The history has no row in that time. Check --from and --to.")
        grid = SeededGrid(topology.site.nominal_hz, 0.0, 0)
        self._scenario = Scenario(grid, SeededSignal(0), {}, extent_s[0], lambda _: iter(()))
        self._scenario.sources.append("the site's history")
        self.seconds = range(*extent_s)
        topology = self._as_it_was(topology)
        config = replace(config, topology=topology)
        if span_s[1] < LAST_UTC_S and min(span_s[1], time.time()) - extent_s[1] > LONGEST_SILENCE_S:
            self._scenario.warnings.append(
                "The history ends long before --to, and so does the score"
            )
        if topology.charging:
            self._scenario.warnings.append("The history does not tell of single drivers")
        self._cells = {"frequency_hz": first_known("frequency_hz", self._units)}
        self._cells["grid.import_kw"] = partial(_drawn, topology)
        for name in topology.connections:
            self._cells[f"{name}.import_kw"] = first_known("import_kw", [name, f"{name}{SECOND}"])
        for _, name, cell in sorted(self._columns(topology), key=lambda it: it[0]):
            self._cells[name] = cell
        self.recorder = Recorder(replace(config, inputs={}), self._scenario, [*self._cells], {})

    def _as_it_was(self, topology: Topology) -> Topology:
        """With the services that ran then. One report has one set of rules, so may end sooner."""
        scenario, first_s, end_s = self._scenario, self.seconds.start, self.seconds.stop
        for name, present in sellers_of(topology).items():
            found = eras(self._history, name, present, first_s, end_s)
            if not found or not found[0].seller.members.keys() <= topology.units.keys():
                continue
            era = found[0]
            scenario.sellers[name], scenario.awards[name] = era.seller, Awards(era.book)
            topology = _with_service(topology, name, era)
            if not era.is_stored and UNSTORED not in scenario.warnings:
                scenario.warnings.append(UNSTORED)
            self.seconds = range(first_s, min(self.seconds.stop, era.to_s + 1))
        if self._history.extent_s(self._units, self.seconds.stop, end_s):
            when = shown(self.seconds.stop - 1, topology.site.zone)
            scenario.warnings.append(
                f"The rules changed at {when}, so it ends there. For the rest, give --from {when}"
            )
        return topology

    def rows(self) -> Iterator[tuple[int, Row]]:
        units, silent_s = self._names, 0
        for utc_s, moments in self._history.seconds(
            self._units, self.seconds.start, self.seconds.stop
        ):
            silent_s += any(getattr(moments.get(unit), "power_kw", None) is None for unit in units)
            yield utc_s - self.seconds.start, [cell(moments) for cell in self._cells.values()]
        if silent_s:
            warning = f"In {silent_s:,} s a unit's output was not recorded, and counts as failed"
            self._scenario.warnings.append(warning)

    def _columns(self, topology: Topology) -> Iterator[tuple[Section, str, Cell]]:
        """Those of a simulation's trace that a real site knows."""
        for name, unit in topology.units.items():
            summary: type[UnitSummary[object]] = class_of(unit.kind, "summary")
            past = self._history.moments([name], self.seconds.start, LAST_UTC_S)
            for quantity, cell in summary.cells(name, topology, past).items():
                yield unit.section, f"{name}.{quantity}", cell
        services = topology.services().items()
        if following := [name for name, (it, _) in services if not it.follows_frequency]:
            yield Section.SIGNAL, "signal", first_known("signal", following)
        for name in topology.planned:
            yield Section.PLAN, f"{name}.plan_kw", own(name, "base_kw")
            yield Section.PLAN, f"{name}.regulation_kw", own(name, "regulation_kw")


def _with_service(topology: Topology, name: str, era: Era) -> Topology:
    service = era.seller.service
    if name == PORTFOLIO and topology.dispatch and topology.members:
        return structs.replace(
            topology, dispatch=structs.replace(topology.dispatch, service=service)
        )
    unit = structs.replace(topology.units[name], service=service)
    return structs.replace(topology, units=topology.units | {name: unit})


def _drawn(topology: Topology, moments: Moments) -> float:
    drawn_kw = sum(it.demand_kw or 0.0 for it in moments.values())
    for name, unit in topology.units.items():
        if (moment := moments.get(name)) and moment.power_kw:
            drawn_kw -= unit.flows_kw(moment.power_kw).get(ELECTRICITY, 0.0)
    return round(drawn_kw, 3)
