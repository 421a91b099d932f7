"""A span of the history as a trace, so that it gets the summary and the report of a simulation."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from actors.config.load import Config
from actors.config.schema import GRID, Topology
from actors.errors import InputError
from actors.history.reader import LONGEST_SILENCE_S, History
from actors.history.times import LAST_UTC_S
from actors.messages import Moment
from actors.plant.grid import SeededGrid
from actors.plant.scenario import Scenario
from actors.plant.signal import SeededSignal
from actors.plant.world import AREA_COLUMNS
from actors.reports.recorder import Recorder
from actors.reports.summary import Departures
from actors.series.trace import Row

Moments = Mapping[str, Moment]
Cell = Callable[[Moments], float | None]


class Retrospect:
    def __init__(self, config: Config, history: History, span_s: tuple[float, float]) -> None:
        topology, self._history = config.topology, history
        self._units = [*topology.units, GRID]
        if not (extent_s := history.owed_s(self._units, *span_s, time.time())):
            raise InputError("The history has no row in that time. Check --from and --to.")
        self.seconds = range(*extent_s)
        grid = SeededGrid(topology.site.nominal_hz, 0.0, 0)
        self._scenario = Scenario(grid, SeededSignal(0), {}, extent_s[0], lambda _: iter(()))
        self._scenario.sources.append("the site's history")
        self._scenario.forecasts = {name: [] for name in topology.areas}
        if span_s[1] < LAST_UTC_S and min(span_s[1], time.time()) - extent_s[1] > LONGEST_SILENCE_S:
            self._scenario.warnings.append(
                "The history ends long before --to, and so does the score"
            )
        if topology.areas:
            self._scenario.warnings.append("The history does not tell of single drivers")
        self._cells = dict(self._columns(topology, extent_s))
        departures: Departures = {name: [] for name in topology.areas}
        self.recorder = Recorder(
            replace(config, inputs={}), self._scenario, [*self._cells], departures
        )

    def rows(self) -> Iterator[tuple[int, Row]]:
        units, silent_s = set(self._units) - {GRID}, 0
        for utc_s, moments in self._history.seconds(
            self._units, self.seconds.start, self.seconds.stop
        ):
            silent_s += any(getattr(moments.get(unit), "power_kw", None) is None for unit in units)
            yield utc_s - self.seconds.start, [cell(moments) for cell in self._cells.values()]
        if silent_s:
            warning = f"In {silent_s:,} s a unit's output was not recorded, and counts as failed"
            self._scenario.warnings.append(warning)

    def _columns(self, topology: Topology, extent_s: tuple[int, int]) -> Iterator[tuple[str, Cell]]:
        """Those of a simulation's trace that a real site knows."""
        yield "frequency_hz", _any("frequency_hz", self._units)
        yield "grid.import_kw", _own(GRID, "import_kw") if topology.grid else _drawn
        services = topology.services()
        for name in topology.batteries:
            socs = (it.soc_pct for it in self._history.moments([name], extent_s[0], LAST_UTC_S))
            first_pct = next((soc_pct for soc_pct in socs if soc_pct is not None), None)
            yield f"{name}.power_kw", _own(name, "power_kw")
            yield f"{name}.soc_pct", _held(_own(name, "soc_pct"), first_pct)
            yield f"{name}.order_active", _known(_own(name, "order_kw"))
            yield f"{name}.order_kw", _own(name, "order_kw")
            if services[name][0].notice:
                yield f"{name}.base_kw", _own(name, "base_kw")
        if following := [name for name, (it, _) in services.items() if it.signal_lasts_s]:
            yield "signal", _any("signal", following)
        for name, unit in topology.generators.items():
            fields = ["power_kw", *["demand_kw"] * bool(unit.meter)]
            for field in fields + ["reactive_kvar"] * bool(unit.volt_var):
                yield f"{name}.{field}", _own(name, field)
            if unit.volt_var:
                yield f"{name}.voltage_v", _held(_own(name, "voltage_v"), unit.volt_var.reference_v)
        for name in topology.planned:
            yield f"{name}.plan_kw", _own(name, "base_kw")
            yield f"{name}.regulation_kw", _own(name, "regulation_kw")
        for name in topology.areas:
            yield from ((f"{name}.{field}", _own(name, field)) for field in AREA_COLUMNS)
            yield f"{name}.factor", _factor(topology, name)


def _own(unit: str, field: str) -> Cell:
    return lambda moments: getattr(moments.get(unit), field, None)


def _any(field: str, units: list[str]) -> Cell:
    cells = [_own(unit, field) for unit in units]
    return lambda moments: next((it for cell in cells if (it := cell(moments)) is not None), None)


def _known(cell: Cell) -> Cell:
    return lambda moments: int(cell(moments) is not None)


def _held(cell: Cell, value: float | None) -> Cell:
    def held(moments: Moments) -> float | None:
        nonlocal value
        value = value if (fresh := cell(moments)) is None else fresh
        return value

    return held


def _drawn(moments: Moments) -> float:
    return round(sum((it.demand_kw or 0.0) - (it.power_kw or 0.0) for it in moments.values()), 3)


def _factor(topology: Topology, name: str) -> Cell:
    window, nominal_hz = topology.areas[name].window, topology.site.nominal_hz

    def factor(moments: Moments) -> float | None:
        if not (moment := moments.get(name)) or moment.soc_pct is None:
            return None
        return round(window.factors(moment.soc_pct)[(moment.frequency_hz or 0) > nominal_hz], 4)

    return factor
