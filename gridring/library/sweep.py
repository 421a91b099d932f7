"""`gridring.sweep`: runs a simulation or back-test for each combination of settings."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from gridring.core.errors import InputError
from gridring.library import arguments, pandas_frames
from gridring.library.arguments import InputFiles, Inputs, Name, Settings
from gridring.library.result import WritableResult
from gridring.library.watcher import Watcher
from gridring.planner.site_or_topology import is_a_site
from gridring.reports.output_folder import write_files
from gridring.reports.sweep_report import (
    SweepRun,
    months_table,
    shortfalls_of,
    sweep_page,
    sweep_table,
    unscored_note,
    warnings_of,
)
from gridring.simulation.runs import sweep as study
from gridring.simulation.runs.parallel import run_all
from gridring.site.topology.schema import InputName

if TYPE_CHECKING:
    import pandas


_OF_BACK_TESTS = ("profit", "products.", "stores.")
"""The name prefixes of the metrics that a back-test sweep's report plots by default."""


class Sweep(WritableResult):
    """The result of `sweep`. `summary["runs"]` has each run's settings (as text) and metrics."""

    varied: list[str]
    shown: list[str]
    """The names of the metrics that the report plots."""

    def __init__(
        self, site: str, runs: Sequence[SweepRun], shown: list[str], foresight: str = ""
    ) -> None:
        broken = sum(bool(run.figures["violations"]) for run in runs)
        verdict = f"{len(runs):,} runs of {site}, of which {broken:,} broke a safety rule."
        if short := shortfalls_of(runs):
            verdict += f" {len(short):,} fell short."
        verdict = "\n".join([f"{verdict} {unscored_note(runs)}".strip(), *short[:10]])
        summary: dict[str, Any] = {"runs": [{**run.varied, **run.figures} for run in runs]}
        if foresight:
            verdict = f"{len(runs):,} back-tests of {site}, in {runs[0].currency}. {foresight}"
            summary |= {"foresight": foresight, "currency": runs[0].currency}
            summary["months"] = [
                {**run.varied, "month": month, **figures}
                for run in runs
                for month, figures in run.months.items()
            ]
        super().__init__(summary, verdict, [])
        self.varied, self.shown = list(runs[0].varied), shown
        self._site, self._runs, self._foresight = site, runs, foresight

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a DataFrame with a row per run, and a column per varied setting and metric."""
        pandas = pandas_frames.load_pandas()
        frame = pandas.DataFrame(self.summary["runs"])
        for key in self.varied:
            if (numbers := pandas.to_numeric(frame[key], errors="coerce")).notna().all():
                frame[key] = numbers
        return frame

    def _files(self) -> dict[str, str]:
        page = sweep_page(self._site, self._runs, self.shown, self._foresight)
        months = {"months.csv": months_table(self._runs)} if self._foresight else {}
        return {"sweep.csv": sweep_table(self._runs), **months, "report.html": page}


def sweep(
    topology: Name,
    vary: Mapping[str, Iterable[Any]] | Sequence[str],
    *,
    inputs: Inputs = None,
    set: Settings = None,
    duration_s: float | None = None,
    seed: int = 0,
    step_s: float | None = None,
    fast: bool = False,
    show: Sequence[str] = (),
    scheduler: str | None = None,
    day: date | str | tuple[date | str, date | str] | None = None,
    start: date | str | None = None,
    end: date | str | None = None,
    cost: float | None = None,
    cost_per_kwh: float | None = None,
    cost_per_kw: float | None = None,
    out: Name | None = None,
    watcher: Watcher | None = None,
) -> Sweep:
    """Simulate every combination of some settings or inputs, on all CPU cores.

    A topology with an autopilot is back-tested instead, unless `duration_s` or `step_s` is given.
    Given a site file for `plan`, run day-by-day back-tests with perfect foresight instead.

    Args:
        topology: A topology or a site file for `plan`, as a path or the name of an example.
        vary: A dict from a topology key, an input's name or "seed" to the values to try.
        inputs: See `simulate`, which also describes `set`, `duration_s`, `seed`, `step_s`,
            `fast` and `watcher`.
        show: The metrics for the report to plot. By default, four that vary.
        scheduler: The address of a Dask cluster. Its workers need each input as a file.
        day: The first and the last day. By default, a back-test takes all days that have prices.
        start: For an autopilot's back-tests, see `backtest`, which also describes `end` and
            the costs.
        out: A folder for the output files. It is checked before the runs begin.
    """
    watcher, name = watcher or Watcher(), arguments.name_of("topology", topology)
    length_s, seed = arguments.duration(duration_s), arguments.whole("seed", seed)
    with arguments.call() as files:
        base = study.SweepCase(name, arguments.settings(set), files.inputs(inputs), length_s, seed)
        base = base._replace(step_s=arguments.step(step_s), fast=fast)
        if out is not None:
            write_files({}, Path(out))
        foresight, wanted = "", [show] if isinstance(show, str) else show
        span = arguments.span(start, end)
        price = arguments.battery_cost(cost, cost_per_kwh, cost_per_kw)
        cases: list[study.SweepCase] = []
        if not is_a_site(name, [*base.overrides, *base.inputs, *_keys(vary)], day is not None):
            base = base._replace(days=tuple(arguments.days_of(day)))
            cases = _cases(base, vary, files, get_args(InputName), study.SweepCase.config)
        first = cases[0].config() if cases else None
        is_piloted = (
            first and first.autopilot and not (length_s or step_s or "plan" in first.inputs)
        )
        if (any(span) or price) and not is_piloted:
            raise InputError(
                "--from, --to and the costs are for back-tests of a topology with an autopilot, "
                "which take no --duration or --step. Leave out the ones or the others."
            )
        if not first:
            site, runs, foresight = _back_tests(base, vary, day, files, scheduler, watcher)
            wanted = wanted or [it for it in runs[0].figures if it.startswith(_OF_BACK_TESTS)]
        elif is_piloted:
            # Imported late, as it loads the solver.
            from gridring.simulation.runs import autopilot_sizing as sizing

            if base.days and any(span):
                raise InputError(
                    "--day: names the days a second time. Give it, or --from and --to."
                )
            span = (base.days[0], base.days[-1] + timedelta(1)) if base.days else span
            jobs = [sizing.Sizing(it, *span, price) for it in cases]
            results = run_all(sizing.run, jobs, scheduler)
            runs = [_plainly(next(results), files) for _ in watcher.track(jobs, "Back-testing")]
            site, foresight = first.name, sizing.NO_FORESIGHT
            wanted = wanted or [it for it in sizing.SHOWN if it in runs[0].figures]
        else:
            results = run_all(study.simulate, cases, scheduler)
            runs = [_plainly(next(results), files) for _ in watcher.track(cases, "Simulating")]
            site = first.name
    study.check_alike(runs)
    watcher.warn(warnings_of(runs))
    if out is not None:  # Save the runs first, in case `show` is invalid.
        write_files({"sweep.csv": sweep_table(runs)}, Path(out))
    result = Sweep(site, runs, study.shown(runs, wanted), foresight)
    if out is not None:
        result.write(out)
    return result


def _keys(vary: Any) -> list[str]:
    return [str(it) for it in vary] if isinstance(vary, Mapping | list | tuple) else []


def _back_tests(
    base: study.SweepCase,
    vary: Any,
    day: Any,
    files: InputFiles,
    scheduler: str | None,
    watcher: Watcher,
) -> tuple[str, list[SweepRun], str]:
    """Run the back-tests. Return the site's name, the runs and the note on perfect foresight."""
    # These imports load the solver, which is slow.
    from gridring.planner.load import INPUTS
    from gridring.planner.study import FORESIGHT
    from gridring.simulation.runs import sizing

    if base.duration_s:
        raise InputError("--duration: a site is back-tested in whole days. Give --day FIRST..LAST.")
    if base.fast or base.step_s:
        flag = "--fast" if base.fast else "--step"
        raise InputError(f"{flag}: a site file is planned, and not simulated. Leave it out.")
    cases = _cases(base, vary, files, INPUTS, sizing.site_of)
    back_tests = [sizing.BackTest(case, tuple(arguments.days_of(day))) for case in cases]
    results = run_all(sizing.back_test, back_tests, scheduler)
    runs = [_plainly(next(results), files) for _ in watcher.track(back_tests, "Planning")]
    return sizing.site_of(cases[0]).name, runs, FORESIGHT


def _cases(
    base: study.SweepCase,
    vary: Any,
    files: InputFiles,
    input_names: Sequence[str],
    check: study.Check,
) -> list[study.SweepCase]:
    if vary and isinstance(vary, list | tuple) and all(isinstance(it, str) for it in vary):
        return study.cases(base, vary, check)
    if not (isinstance(vary, Mapping) and vary):
        raise InputError('vary: give a dict, such as {"units.bess1.energy_kwh": [800, 1200]}.')
    axes: dict[str, list[str]] = {}
    for key, given in vary.items():
        is_several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        if not (is_several and (values := list(given))):
            raise InputError(f"vary: {key}: needs several values. Give a list.")
        if key in input_names:
            axes[key] = [str(files.path(key, it)) for it in values]
        elif key == "seed":
            axes[key] = [str(arguments.whole("vary: seed", it)) for it in values]
        else:
            axes[key] = [arguments.value_text(key, it) for it in values]
    return study.combined(base, axes, check)


def _plainly(run: SweepRun, files: InputFiles) -> SweepRun:
    return run._replace(varied={key: files.shown(text) for key, text in run.varied.items()})
