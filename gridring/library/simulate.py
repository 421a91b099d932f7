"""`gridring.simulate`: runs a site in virtual time."""

import csv
import io
import math
from array import array as doubles
from contextlib import ExitStack
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from gridring.core.errors import InputError
from gridring.library import arguments, pandas_frames
from gridring.library.arguments import Day, Inputs, Name, Settings
from gridring.library.result import Array, WritableResult, array
from gridring.library.watcher import Watcher
from gridring.reports.run.recorder import Recorder
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.choose_run import run_of
from gridring.simulation.runs.history_output import drop_history, kept_history
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import Config, load

if TYPE_CHECKING:
    import pandas


class Run(WritableResult):
    """The result of `simulate`. It prints as a short verdict, and a notebook shows its report."""

    def __init__(self, config: Config, recorder: Recorder, trace: str | Path) -> None:
        inputs = [Path(it.file) for it in config.inputs.values()]
        super().__init__(recorder.figures(), recorder.verdict(), inputs)
        self._recorder, self._zone = recorder, config.topology.site.zone
        self._trace = trace
        self._stamp = _stamp(trace) if isinstance(trace, Path) else None

    @cached_property
    def trace(self) -> dict[str, Array]:
        """The columns of `trace.csv` except the timestamp, by name. Empty cells are NaN."""
        rows = csv.reader(io.StringIO(self._trace_text()))
        columns = {name: doubles("d") for name in next(rows)[1:]}
        for row in rows:
            for values, cell in zip(columns.values(), row[1:], strict=True):
                values.append(float(cell) if cell else math.nan)
        return {name: array(values) for name, values in columns.items()}

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the trace as a DataFrame, with a DatetimeIndex in the site's time zone."""
        start_utc_s = datetime.fromisoformat(self.summary["start"]).timestamp()
        utc_s = (start_utc_s + self.trace["elapsed_s"]).tolist()
        return pandas_frames.timed(utc_s, self._zone, self.trace)

    def _files(self) -> dict[str, str]:
        return {"trace.csv": self._trace_text(), **self._recorder.texts()}

    def _page(self) -> str:
        return self._recorder.texts()["report.html"]

    def _trace_text(self) -> str:
        if isinstance(self._trace, str):
            return self._trace
        if _stamp(self._trace) != self._stamp:
            raise InputError(
                f"{self._trace}: has changed since this run. Give each run its own out."
            )
        return self._trace.read_text("utf-8")


def simulate(
    topology: Name,
    *,
    inputs: Inputs = None,
    set: Settings = None,
    duration_s: float | None = None,
    day: Day | tuple[Day, Day] | None = None,
    seed: int = 0,
    step_s: float | None = None,
    fast: bool = False,
    force: bool = False,
    out: Name | None = None,
    keep_history: bool = False,
    watcher: Watcher | None = None,
) -> Run:
    """Run a site's control system against a simulated plant, faster than real time.

    Args:
        topology: A topology file, or the name of a shipped topology such as "fcr".
        inputs: A dict from input name, such as "frequency", to a path, Series or DataFrame.
        set: Keys of the topology to override, such as {"units.bess1.power_kw": 1500}.
        duration_s: How long to run. The default is the input's length, or else `plant.duration_s`.
        day: The day of the inputs to run, such as "2024-06-12", or a (first, last) pair.
        seed: The random seed. The same seed gives identical output.
        step_s: How often to poll devices. By default, as often as the input changes.
        fast: Run the batteries' control laws in one loop, without actors, and trace minutes.
            With a `step_s` of 2, 5 or 10, the run gives energy, SoC and ageing, but no score.
        force: Accept market awards that a unit cannot deliver, with a warning.
        out: A folder for trace.csv, summary.json and report.html. The trace is then kept on disk.
        keep_history: Also write history.sqlite to `out`, for `gridring settle`.
        watcher: Receives warnings and progress.
    """
    watcher, seed = watcher or Watcher(), arguments.whole("seed", seed)
    asked_s = arguments.duration(duration_s)
    step_s = arguments.step(step_s)
    if keep_history and out is None:
        raise InputError("keep_history: needs a folder to write to. Give out.")
    if keep_history and fast:
        cure = "Leave out one of the two."
        raise InputError(f"--keep-history: a fast run does not keep each second. {cure}")
    with arguments.call() as files:
        name = arguments.name_of("topology", topology)
        config = load(name, arguments.settings(set), files.inputs(inputs))
        scenario = prepare(config, seed, force=force, days=arguments.days_of(day))
        length_s = scenario.limit(asked_s) or config.topology.plant.duration_s
        simulation = run_of(config, scenario, step_s, fast=fast)
        watcher.warn(scenario.warnings)
        recorder, text = simulation.recorder, io.StringIO()
        if out is None:
            recorder.trace_into(text)
        stretch_s = simulation.stretch_s
        ends_s = range(stretch_s, length_s + stretch_s, stretch_s)
        with ExitStack() as stack:
            if out is not None:
                drop_history(folder := stack.enter_context(recorder.writing(Path(out), live=False)))
            if out is not None and keep_history and isinstance(simulation, Simulation):
                keeping = kept_history(folder, simulation, scenario)
                simulation.on_row = stack.enter_context(keeping).add
            for end_s in watcher.track(ends_s, "Simulating"):
                simulation.run_until(min(end_s, length_s))
            recorder.flush()
    trace = text.getvalue() if out is None else Path(out, "trace.csv").absolute()
    text.close()
    return Run(config, recorder, trace)


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None
