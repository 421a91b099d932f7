"""Runs a site of batteries in one loop, and gives the results to the recorder of a full run."""

from dataclasses import replace

import numpy as np

from gridring.core.arrays import Floats, floats, known_or, listed, rounded
from gridring.data.trace_block import TraceBlock
from gridring.hosts.virtual.fleet import FIRST_ALARMS, LogLine
from gridring.reports.run.recorder import Recorder
from gridring.simulation.plant.grid_frequency import RecordedGrid
from gridring.simulation.plant.regulation_signal import SignalSource
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.fast.battery import FastBattery, FastClock
from gridring.simulation.runs.fast.coverage import check_coverage
from gridring.simulation.runs.fast.step_means import StepMeans, recorded_hz
from gridring.site.assembly.actor_factory import WholeSite
from gridring.site.assembly.kinds.battery import BatteryFactory
from gridring.site.topology.load import Config
from gridring.site.topology.sellers import seller_name

_DIGITS = {"frequency_hz": 5, "soc_pct": 4, "bms_pct": 4, "signal": 6}
"""The decimals of a full run's trace, by quantity. Any other quantity has three."""


class FastRun:
    stretch_s = 7200
    """The seconds in each block for the recorder, which are whole minutes."""

    def __init__(self, config: Config, scenario: Scenario, step_s: int) -> None:
        """With a step above 1 s, the run plays the means of its inputs, and is not scored."""
        check_coverage(config)
        config, self._step_s = config.with_step(step_s), step_s
        topology, scenario.fast_step_s = config.topology, step_s
        nominal_hz = topology.site.nominal_hz
        self._grid = (
            StepMeans.of_grid(scenario.grid, nominal_hz, step_s) if step_s > 1 else scenario.grid
        )
        plant = Plant(config, replace(scenario, grid=self._grid))
        self._columns, self._start_utc_s = plant.columns, scenario.start_utc_s
        self.recorder = Recorder(config, scenario, plant.columns, {})
        self._alarms = self.recorder.alarms = list[LogLine]()
        self._clock, site = FastClock(scenario.start_utc_s), WholeSite(config, {})
        self._signals: dict[SignalSource, SignalSource] = {}
        self._batteries = [
            FastBattery(
                name,
                BatteryFactory(name, site).control(),
                plant,
                self._clock,
                scenario.awards[seller_name(topology, name)].book,
                self._as_played(simulator.signal or simulator.own_signal),
                self._note_alarm,
            )
            for name, simulator in plant.simulators.items()
        ]
        self._followers = [name for name, it in plant.simulators.items() if it.signal]
        self._members = {it.name: it for it in self._batteries if it.name in topology.members}
        self._dispatcher = site.portfolio and site.portfolio.dispatcher(0.0)
        self._next_s = self._recorded_s = 0
        self._last_step = np.zeros((len(plant.columns), 0))

    def _as_played(self, source: SignalSource | None) -> SignalSource | None:
        if source is None or self._step_s == 1:
            return source
        return self._signals.setdefault(source, StepMeans.of_signal(source, self._step_s))

    def _note_alarm(self, unit: str, text: str) -> None:
        if len(self._alarms) < FIRST_ALARMS:
            self._alarms.append(LogLine(self._clock.now_s, f"{unit}.controller", "warning", text))

    def run_until(self, elapsed_s: int) -> None:
        """Simulate up to `elapsed_s`, which must be a whole minute unless it ends the run."""
        while (first_s := self._recorded_s) < elapsed_s:
            self._recorded_s = min(first_s + self.stretch_s, elapsed_s)
            # The seconds inside a step lie between its row and the next, so that one is needed too.
            times_s = range(self._next_s, self._recorded_s + self._step_s - 1, self._step_s)
            self._next_s += len(times_s) * self._step_s
            columns = self._as_traced(self._run_steps(times_s))
            if self._step_s > 1:
                columns = self._by_second(columns, range(first_s, self._recorded_s))
            self.recorder.add_block(TraceBlock(first_s, columns))

    def _run_steps(self, times_s: range) -> Floats:
        """Simulate the steps that start at these times, and return the frequency of each."""
        clock, start_utc_s, frequencies_hz = self._clock, float(self._start_utc_s), []
        steps, members = [it.step for it in self._batteries], self._members
        grid, dispatcher = self._grid, self._dispatcher
        # Only a recording that holds each sample can be read ahead, all at once.
        ahead = (
            listed(recorded_hz(grid, times_s))
            if type(grid) is RecordedGrid
            else map(grid.frequency_hz, times_s)
        )
        for at_s, frequency_hz in zip(map(float, times_s), ahead, strict=True):
            clock.now_s, clock.utc_s = at_s, start_utc_s + at_s
            frequencies_hz.append(frequency_hz)
            for step in steps:
                step(at_s, frequency_hz)
            if dispatcher:
                bids = {name: it.bid() for name, it in members.items()}
                for name, parts_kw in dispatcher.plan(bids, at_s, clock.utc_s).items():
                    members[name].parts_kw = parts_kw
        return floats(frequencies_hz)

    def _as_traced(self, frequencies_hz: Floats) -> Floats:
        found = {"frequency_hz": frequencies_hz, "grid.import_kw": np.zeros(len(frequencies_hz))}
        for battery in self._batteries:
            own = battery.take_columns()
            own["order_active"] = floats(~np.isnan(own["order_kw"]))
            own["order_kw"] = known_or(own["order_kw"])
            found |= {f"{battery.name}.{name}": values for name, values in own.items()}
            found["grid.import_kw"] -= own["power_kw"]
        if self._followers:
            found["signal"] = found[f"{self._followers[0]}.signal"]
        digits = (_DIGITS.get(name.rpartition(".")[2], 3) for name in self._columns)
        return floats(
            [rounded(found[name], it) for name, it in zip(self._columns, digits, strict=True)]
        )

    def _by_second(self, steps: Floats, seconds: range) -> Floats:
        """Spread the rows of steps over these seconds. The SoC moves evenly from row to row.

        A row's inputs hold for the step that it starts, and its outputs for the step that it ends.
        """
        steps = np.hstack((self._last_step, steps))
        self._last_step = steps[:, -1:]
        places = np.arange(len(seconds)) / self._step_s
        columns = steps[:, np.ceil(places).astype(int)]
        for at, name in enumerate(self._columns):
            if name.endswith("soc_pct"):
                columns[at] = rounded(np.interp(places, np.arange(steps.shape[1]), steps[at]), 4)
            elif name.endswith(("frequency_hz", "signal")):
                columns[at] = steps[at, places.astype(int)]
        return columns
