"""Planning a site for one horizon or many days, comparing plans with and without regulation."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import date, datetime
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, get_args

from msgspec.structs import replace

from gridring.core.errors import InputError
from gridring.core.quantities import clamp
from gridring.markets.ledger import cents
from gridring.planner.audit import audit
from gridring.planner.horizon import Columns, Horizon
from gridring.planner.inputs import PlanInputs
from gridring.planner.load import SiteFile
from gridring.planner.parallel_days import Names, ParallelDays
from gridring.planner.plan_source import MissingDataError, PlanSource
from gridring.planner.plan_table import PARTS, TOTAL, tabulate
from gridring.planner.revenue import revenue
from gridring.planner.schema import Mode, PlannerSite
from gridring.planner.solve import InfeasibleError, SolvedPlan, solve
from gridring.planner.solver import OutOfTimeError, SolverLimits
from gridring.site.topology import toml_files

FORMAT = 1
FORESIGHT = "Each day is planned with perfect foresight of its prices, and every offer is taken."
MODES: tuple[Mode, ...] = get_args(Mode)


_DAYS_A_CORE = 3


class _Run:
    """A plan and its solver statistics, accumulated over consecutive days."""

    def __init__(self, site: PlannerSite) -> None:
        self.site = site
        self.columns: Columns = defaultdict(list)
        self.violations: list[str] = []
        self.unproven = self.solver_s = 0.0
        self.is_optimal = True

    def add(
        self, horizon: Horizon, solved: SolvedPlan, unregulated: SolvedPlan, names: tuple[str, ...]
    ) -> None:
        site, solution = self.site, solved.solution
        columns = tabulate(site, horizon, solved, unregulated)
        self.violations += audit(site, horizon, columns, names)
        if abs(sum(columns[TOTAL]) - solution.objective) > 0.01 + 1e-6 * abs(solution.objective):
            self.violations.append(
                f"its costs do not add up to the solver's, {solution.objective:.2f}"
            )
        for name, values in columns.items():
            self.columns[name] += values
        self.unproven += max(0.0, solution.objective - solution.bound)
        self.solver_s += solution.solver_s
        self.is_optimal &= solution.is_optimal
        self.site = _after(site, horizon, columns)

    def totals(self) -> dict[str, Any]:
        columns = self.columns
        lost = sum(sum(it) for name, it in columns.items() if name.endswith(".lost_opportunity"))
        totals = {key: sum(columns[key]) for key in (TOTAL, *PARTS)} | {"lost_opportunity": lost}
        return {key: cents(value) for key, value in totals.items()} | {
            "gap": round(min(1.0, self.unproven / max(abs(totals[TOTAL]), 1.0)), 6),
            "optimal": self.is_optimal,
        }


class Study:
    def __init__(
        self,
        file: SiteFile,
        mode: Mode,
        limits: SolverLimits,
        *,
        compares: bool = True,
        source: PlanSource | None = None,
    ) -> None:
        self.file, self.mode = file, mode
        self.plan_inputs = source or PlanInputs(file)
        self.starts_utc_s: list[float] = []
        self.days: list[dict[str, Any]] = []
        self.skipped: list[str] = []
        self._offers = {it: self._sellers(it) for it in MODES if compares or it in ("none", mode)}
        self._runs = {names: _Run(file.site) for names in self._offers.values()}
        """The accumulated plans, keyed by the units that may sell regulation or reserves."""
        self._peaks_mw: dict[tuple[Names, str], float] = {}
        self._limits = limits._replace(stop=threading.Event())

    @property
    def columns(self) -> Columns:
        return dict(self._runs[self._offers[self.mode]].columns)

    def _sellers(self, mode: Mode) -> Names:
        """Return the units that sell regulation or reserves, or deliver awards, under `mode`."""
        site, plan_inputs = self.file.site, self.plan_inputs
        names = [*site.regulating(mode if plan_inputs.sells_regulation else "none")]
        names += site.reserving(mode if plan_inputs.sells_reserves else "none")
        if mode != "none":
            names += (n for n in plan_inputs.awarded_units if mode == "all" or n in site.stores)
        return tuple(sorted(set(names)))

    def _solve(
        self, site: PlannerSite, horizon: Horizon, names: Names, threads: int = 0
    ) -> SolvedPlan:
        regulating = {name: it for name, it in site.regulating("all").items() if name in names}
        limits, grid = self._limits._replace(threads=threads), site.grid
        agreed_mw = self._peaks_mw.get((names, _month(horizon)), 0.0)
        plan = partial(
            solve,
            horizon=horizon,
            regulating=regulating,
            limits=limits,
            selling=names,
            is_bid=self.plan_inputs.is_bid,
        )
        if not grid or agreed_mw <= (free_mw := max(grid.peak_mw, grid.target_mw)):
            return plan(site)
        # Importing up to the month's planned peak is free here. The day's rise is charged below.
        solved = plan(replace(site, grid=replace(grid, peak_mw=agreed_mw)))
        rise_mw = clamp(max(solved.columns["grid.import_mw"]), free_mw, agreed_mw) - free_mw
        solution, charge = solved.solution, grid.demand_charge_per_mw * rise_mw
        return solved._replace(
            solution=solution._replace(
                objective=solution.objective + charge, bound=solution.bound + charge
            ),
            agreed_peak_mw=agreed_mw,
        )

    def _find_peaks(self, ahead: ParallelDays, days: Sequence[Horizon]) -> None:
        """Solve a whole month at once, to find its optimal peak import under the demand charge."""
        month, grid = Horizon.joined(days), self.file.site.grid
        for names, run in self._runs.items() if grid and grid.demand_charge_per_mw else ():
            # The failing day reports the error when it is planned.
            with suppress(InfeasibleError, OutOfTimeError):
                solved = ahead.result(run.site, month, names)
                self._peaks_mw[names, _month(month)] = max(solved.columns["grid.import_mw"])

    def plan(
        self, day: date | None = None, hours: float | None = None, now_utc_s: float | None = None
    ) -> None:
        """Plan one horizon and add it to the study, leaving out any time before `now_utc_s`."""
        horizon = self.plan_inputs.horizon(*self.plan_inputs.span_s(day, hours), now_utc_s)
        with ParallelDays(self._solve, self._limits.stop) as ahead:
            for names, run in sorted(self._runs.items(), key=lambda it: -len(it[0])):
                ahead.begin(run.site, horizon, names)
            self._take(day, horizon, ahead.result)

    def back_tests(
        self,
        days: Sequence[date],
        track: Callable[[Sequence[date]], Iterable[date]] = iter,
    ) -> None:
        """Plan each day in order, in parallel where possible. Skip days with missing data."""
        horizons = {}
        for day in days:
            try:
                horizons[day] = self.plan_inputs.horizon(*self.plan_inputs.span_s(day, None))
            except MissingDataError as error:
                self.skipped.append(str(error))
        planned = list(horizons)
        # The days already fill the cores, so extra HiGHS threads would only waste CPU.
        with ParallelDays(partial(self._solve, threads=1), self._limits.stop) as ahead:
            months = {month: list(it) for month, it in groupby(horizons.values(), _month)}
            for number, day in enumerate(track(planned)):
                if days_of_month := months.pop(_month(horizons[day]), None):
                    self._find_peaks(ahead, days_of_month)
                for names, run in self._runs.items():
                    ahead.begin(run.site, horizons[day], names)
                for later in planned[number + 1 : number + 1 + _DAYS_A_CORE * ahead.cores]:
                    if self._peaks_mw and _month(horizons[later]) in months:
                        break
                    for names, run in self._runs.items():
                        ahead.guess(run.site, horizons[later], names)
                self._take(day, horizons[day], ahead.result)

    def _take(
        self,
        day: date | None,
        horizon: Horizon,
        solver: Callable[[PlannerSite, Horizon, Names], SolvedPlan],
    ) -> None:
        try:
            solved = {names: solver(run.site, horizon, names) for names, run in self._runs.items()}
        except InfeasibleError as error:
            cure = "No plan keeps every constraint. Add supply, or ease what is named above."
            raise InputError(*(f"{self.file.path}: {text}." for text in error.args), cure) from None
        except OutOfTimeError:
            raise InputError(
                f"{self.file.path}: no plan was found in {self._limits.time_s:g} s. "
                "Raise --time-limit, or --step."
            ) from None
        for names, run in self._runs.items():
            run.add(horizon, solved[names], solved[()], names)
        self.starts_utc_s += horizon.edges_utc_s[:-1]
        if day:
            columns, steps = self.columns, len(horizon.hours)
            sums = {key: cents(sum(columns[key][-steps:])) for key in (TOTAL, *PARTS)}
            self.days.append({"day": day.isoformat(), "steps": steps, **sums})

    def figures(self) -> dict[str, Any]:
        modes = {mode: self._runs[names].totals() for mode, names in self._offers.items()}
        notes = self.plan_inputs.notes
        for name, store in self.file.site.stores.items():
            if not store.min_mwh <= store.start_mwh <= store.max_mwh:
                notes.append(
                    f"{name} starts out of its range, and is brought back as soon as it can be"
                )
        notes += [
            f"the time limit ended the search in mode {mode}, at a gap of {100 * it['gap']:.2g} %"
            for mode, it in modes.items()
            if not it["optimal"]
        ]
        if self.skipped:
            notes.append(
                f"days left out because data is missing: {len(self.skipped)}. "
                f"{self.skipped[0][:-1]}"
            )
        return {
            "format": FORMAT,
            "site": self.file.name,
            "regulation": self.mode,
            "currency": self.plan_inputs.currency,
            "inputs": [
                *dict.fromkeys(_input_name(Path(it.file)) for it in self.file.inputs.values())
            ],
            "steps": len(self.starts_utc_s),
            "step_s": self.plan_inputs.step_s,
            **modes[self.mode],
            **revenue(self.file.site, self.columns, self.starts_utc_s, self.plan_inputs.zone),
            "foresight": FORESIGHT,
            "solver_s": round(sum(run.solver_s for run in self._runs.values()), 3),
            "violations": [text for run in self._runs.values() for text in run.violations],
            "warnings": notes,
            "modes": modes,
            "days": self.days,
            "skipped": self.skipped,
        }


def _month(horizon: Horizon) -> str:
    return f"{datetime.fromtimestamp(horizon.edges_utc_s[0], horizon.zone):%Y-%m}"


def _input_name(path: Path) -> str:
    return f"{path.name} (a shipped example)" if toml_files.is_example(path) else path.name


def _after(site: PlannerSite, horizon: Horizon, columns: Columns) -> PlannerSite:
    stores, converters = {}, {}
    for name, store in site.stores.items():
        level_mwh = columns[f"{name}.level_mwh"][-1]
        stores[name] = replace(store, start_mwh=level_mwh, end_mwh=store.last_mwh)
    for name, unit in site.converters.items():
        was_on, since_h = unit.start_mw > 0, unit.since_h
        for power_mw, hours in zip(columns[f"{name}.power_mw"], horizon.hours, strict=True):
            was_on, since_h = power_mw > 0, hours + since_h * (was_on == (power_mw > 0))
        converters[name] = replace(unit, start_mw=columns[f"{name}.power_mw"][-1], since_h=since_h)
    if (grid := site.grid) and grid.demand_charge_per_mw:
        *_, last, after = horizon.billing_periods(grid.demand_period)
        steps, free_mw = horizon.free_peaks_mw(grid)[-1]
        peak_mw = max(free_mw, *columns["grid.import_mw"][steps])
        grid = replace(grid, peak_mw=peak_mw if last == after else 0.0)
    return replace(site, stores=stores, converters=converters, grid=grid)
