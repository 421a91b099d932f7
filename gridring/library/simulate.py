"""A site in virtual time."""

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
from gridring.library.arguments import Inputs, Name, Settings
from gridring.library.result import Array, WritableResult, array
from gridring.library.watcher import Watcher
from gridring.reports.run.recorder import Recorder
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.history_output import drop_history, kept_history
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import Config, load

if TYPE_CHECKING:
    import pandas

_STRETCH_S = 600
"""Of one unit's time, between two signs of progress."""


class Run(WritableResult):
    """What `simulate` gives. Printed, it is the verdict, and in a notebook it shows its report."""

    def __init__(self, config: Config, recorder: Recorder, trace: str | Path) -> None:
        inputs = [Path(it.file) for it in config.inputs.values()]
        super().__init__(recorder.figures(), recorder.verdict(), inputs)
        self._recorder, self._zone = recorder, config.topology.site.zone
        self._trace = trace
        self._stamp = _stamp(trace) if isinstance(trace, Path) else None

    @cached_property
    def trace(self) -> dict[str, Array]:
        """The columns of `trace.csv` from `elapsed_s` on, a row a second. An empty cell is NaN."""
        rows = csv.reader(io.StringIO(self._trace_text()))
        columns = {name: doubles("d") for name in next(rows)[1:]}
        for row in rows:
            for values, cell in zip(columns.values(), row[1:], strict=True):
                values.append(float(cell) if cell else math.nan)
        return {name: array(values) for name, values in columns.items()}

    def to_pandas(self) -> "pandas.DataFrame":
        """The trace, with a DatetimeIndex in the site's time zone."""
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
            raise InputError(f"{self._trace}: has changed since this run. Give each its own out.")
        return self._trace.read_text("utf-8")


def simulate(
    topology: Name,
    *,
    inputs: Inputs = None,
    set: Settings = None,
    duration_s: float | None = None,
    seed: int = 0,
    step_s: float | None = None,
    force: bool = False,
    out: Name | None = None,
    keep_history: bool = False,
    watcher: Watcher | None = None,
) -> Run:
    """Run a site's actors against the simulated plant, in virtual time.

    Args:
        topology: A file, or a shipped name such as "fcr".
        inputs: By name, such as "frequency": a path, a pandas Series or a DataFrame.
        set: Keys of the topology to change, such as {"units.bess1.power_kw": 1500}.
        duration_s: By default that of the input, or with none the topology's `plant.duration_s`.
        seed: Of all that is random. The same seed gives the same bytes.
        step_s: How often to poll. By default, as often as the input changes.
        force: Take awards that their unit cannot deliver, with a warning.
        out: A folder to write the three files to. The trace is then not kept in memory.
        keep_history: Write history.sqlite there too, which `gridring settle` takes.
        watcher: Takes the warnings and the progress.
    """
    watcher, seed = watcher or Watcher(), arguments.whole("seed", seed)
    asked_s = arguments.duration(duration_s)
    step_s = None if step_s is None else arguments.number("step_s", step_s, 0.005, 60)
    if keep_history and out is None:
        raise InputError("keep_history: needs a folder to write to. Give out.")
    with arguments.call() as files:
        name = arguments.name_of("topology", topology)
        config = load(name, arguments.settings(set), files.inputs(inputs))
        scenario = prepare(config, seed, force=force)
        length_s = scenario.limit(asked_s) or config.topology.plant.duration_s
        watcher.warn(scenario.warnings)
        simulation = Simulation(config, scenario, seed, step_s, is_left_alone=True)
        recorder, text = simulation.recorder, io.StringIO()
        if out is None:
            recorder.trace_into(text)
        stretch_s = max(1, _STRETCH_S // len(config.topology.units))
        ends_s = range(stretch_s, length_s + stretch_s, stretch_s)
        with ExitStack() as stack:
            if out is not None:
                drop_history(folder := stack.enter_context(recorder.writing(Path(out), live=False)))
            if out is not None and keep_history:
                keeping = kept_history(folder, simulation, scenario)
                simulation.on_row = stack.enter_context(keeping).add
            for end_s in watcher.track(ends_s, "Simulating"):
                simulation.run_until(min(end_s, length_s))
    trace = text.getvalue() if out is None else Path(out, "trace.csv").absolute()
    text.close()
    return Run(config, recorder, trace)


def _stamp(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_ino, path.stat().st_mtime_ns) if path.exists() else None
