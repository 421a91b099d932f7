"""Reads all that really happens in a run: prices, auctions' results, the load and the weather."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from gridring.autopilot.feeds.reading import read_series
from gridring.autopilot.publications import FEATURES, FORECASTS, PRICES, RESULTS
from gridring.autopilot.records import LOAD, PRICE, SOLAR, steps_of
from gridring.autopilot.settings import AutopilotSite
from gridring.core.arrays import Floats, floats
from gridring.core.daily_windows import QUARTER_S
from gridring.core.kinds import class_of
from gridring.core.tariff import spot_rows
from gridring.data.series.options import input_file_of
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.plant.unit_simulator import UnitSimulator
from gridring.site.assembly.autopilot import columns_of
from gridring.site.topology.buses import electric_loads
from gridring.site.topology.load import Config

_SAMPLES = 15


class Truth:
    def __init__(self, config: Config, site: AutopilotSite, scenario: Scenario) -> None:
        self._config, self._site, self._scenario = config, site, scenario
        self.feeds: dict[str, dict[str, Floats]] = {}
        """The series of each feed that has an input, as (starts, ends, values)."""
        self.notes: list[str] = []
        if rows := spot_rows(scenario.grid_book):
            self.feeds[PRICES] = {PRICE: floats(rows).T}
        for name in config.inputs.keys() & {*RESULTS, *FORECASTS, FEATURES}:
            input_file = input_file_of(name, config.inputs[name])
            self.feeds[name] = read_series(
                site, name, input_file, columns_of(config.topology).get(name, ())
            )
            self.notes += (f"{input_file.path.name}: {it}" for it in input_file.notes)
        self.notes.sort()

    @cached_property
    def series(self) -> dict[str, Floats]:
        return {name: it for each in self.feeds.values() for name, it in each.items()}

    def powers_kw(self, first: int, end: int) -> dict[str, Floats]:
        """Return each quarter-hour's mean of the load, and of what each unit that runs by itself
        would give or draw. The load has all that does not report to the autopilot."""
        topology, scenario = self._config.topology, self._scenario
        found = {
            LOAD: self._means(
                (scenario.loads[it].metered_kw for it in electric_loads(topology)), first, end
            )
        }
        end_s = max(0, end * QUARTER_S - scenario.start_utc_s)
        for name, unit in topology.units.items():
            simulator: type[UnitSimulator] = class_of(unit.kind, "simulator")
            if series := simulator.unsteered_kw(name, topology, scenario, end_s):
                found[name] = self._means([series], first, end)
        return found

    def history(self, first: int, end: int) -> dict[str, Floats]:
        """Return the steps of the load and the solar, as the site measured them before the run."""
        powers_kw, roles = self.powers_kw(first, end), self._site.roles
        load_kw = sum(it for name, it in powers_kw.items() if name not in roles)
        found = {LOAD: steps_of(first, floats(load_kw))}
        if self._site.has_solar:
            solar_kw = sum(it for name, it in powers_kw.items() if name in roles)
            found[SOLAR] = steps_of(first, floats(solar_kw))
        return found

    def _means(
        self, each: Iterable[Callable[[float], float | None]], first: int, end: int
    ) -> Floats:
        sample_s = self._scenario.sample_s
        count = 1 if sample_s and sample_s % QUARTER_S == 0 else _SAMPLES
        times_s = QUARTER_S * (first + (np.arange((end - first) * count) + 0.5) / count)
        offsets_s = (times_s - self._scenario.start_utc_s).tolist()
        sums_kw = sum((floats([*map(it, offsets_s)]) for it in each), np.zeros(len(offsets_s)))
        found: Floats = sums_kw.reshape(-1, count).mean(axis=1)
        return found
