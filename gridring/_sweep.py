"""Many simulations, in one table."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from actors.config.schema import InputName
from actors.errors import InputError
from actors.reports.page import write_files
from actors.reports.sweep_report import Run, sweep_page, sweep_table
from actors.studies import sweep as study
from actors.studies.executor import run_all
from gridring import _arguments, _frames
from gridring._arguments import Files, Inputs, Name, Settings
from gridring._result import Written
from gridring._watcher import Watcher

if TYPE_CHECKING:
    import pandas


class Sweep(Written):
    """What `sweep` gives. `summary["runs"]` has each run's settings, as text, and its figures."""

    varied: list[str]
    shown: list[str]
    """The figures that the report draws."""

    def __init__(self, site: str, runs: Sequence[Run], shown: list[str]) -> None:
        broken = sum(bool(run.figures["violations"]) for run in runs)
        verdict = f"{len(runs):,} runs of {site}, of which {broken:,} broke a safety rule."
        super().__init__({"runs": [{**run.varied, **run.figures} for run in runs]}, verdict, [])
        self.varied, self.shown = list(runs[0].varied), shown
        self._site, self._runs = site, runs

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each run: a column for each varied key, and then one for each figure."""
        pandas = _frames.load_pandas()
        frame = pandas.DataFrame(self.summary["runs"])
        for key in self.varied:
            if (numbers := pandas.to_numeric(frame[key], errors="coerce")).notna().all():
                frame[key] = numbers
        return frame

    def _files(self) -> dict[str, str]:
        page = sweep_page(self._site, self._runs, self.shown)
        return {"sweep.csv": sweep_table(self._runs), "report.html": page}


def sweep(
    topology: Name,
    vary: Mapping[str, Iterable[Any]] | Sequence[str],
    *,
    inputs: Inputs = None,
    set: Settings = None,
    duration_s: float | None = None,
    seed: int = 0,
    show: Sequence[str] = (),
    scheduler: str | None = None,
    out: Name | None = None,
    watcher: Watcher | None = None,
) -> Sweep:
    """Simulate every combination of some settings or inputs, on all of this machine's cores.

    Args:
        topology: A file, or a shipped name.
        vary: The values of each of some keys of the topology, inputs' names or "seed".
        inputs: As for `simulate`, and so are `set`, `duration_s`, `seed` and `watcher`.
        show: The figures for the report to draw. By default, the first four that differ.
        scheduler: The address of a Dask cluster. Its workers need each input as a file.
        out: A folder for the two files, which is tried before the runs begin.
    """
    watcher, name = watcher or Watcher(), _arguments.name_of("topology", topology)
    length_s, seed = _arguments.duration(duration_s), _arguments.whole("seed", seed)
    with _arguments.call() as files:
        base = study.Case(name, _arguments.settings(set), files.inputs(inputs), length_s, seed)
        cases = _cases(base, vary, files)
        if out is not None:
            write_files({}, Path(out))
        results = run_all(study.simulate, cases, scheduler)
        runs = [_plainly(next(results), files) for _ in watcher.track(cases, "Simulating")]
        site = cases[0].config().name
    watcher.warn(_warnings(runs))
    if out is not None:  # Before `show` can be refused, so that the runs are not lost.
        write_files({"sweep.csv": sweep_table(runs)}, Path(out))
    result = Sweep(site, runs, study.shown(runs, [show] if isinstance(show, str) else show))
    if out is not None:
        result.write(out)
    return result


def _cases(base: study.Case, vary: Any, files: Files) -> list[study.Case]:
    if vary and isinstance(vary, list | tuple) and all(isinstance(it, str) for it in vary):
        return study.cases(base, vary)
    if not (isinstance(vary, Mapping) and vary):
        raise InputError('vary: give a dict, such as {"units.bess1.energy_kwh": [800, 1200]}.')
    axes: dict[str, list[str]] = {}
    for key, given in vary.items():
        is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        if not (is_several and (values := list(given))):
            raise InputError(f"vary: {key}: needs several values. Give a list.")
        if key in get_args(InputName):
            axes[key] = [str(files.path(key, it)) for it in values]
        elif key == "seed":
            axes[key] = [str(_arguments.whole("vary: seed", it)) for it in values]
        else:
            axes[key] = [_arguments.value_text(key, it) for it in values]
    return study.combined(base, axes)


def _plainly(run: Run, files: Files) -> Run:
    return run._replace(varied={key: files.shown(text) for key, text in run.varied.items()})


def _warnings(runs: Sequence[Run]) -> list[str]:
    """One that only some runs have names their settings."""
    said = Counter(text for run in runs for text in {*run.warnings})
    texts = (
        text if said[text] == len(runs) else f"with {', '.join(run.varied.values())}: {text}"
        for run in runs
        for text in run.warnings
    )
    return list(dict.fromkeys(texts))
