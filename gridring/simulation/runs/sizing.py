"""Back-tests a planner's site file for each combination of settings, such as battery sizes."""

from datetime import date
from typing import Any, NamedTuple

from gridring.core.errors import InputError
from gridring.planner.load import INPUTS, SiteFile, load_site
from gridring.planner.solver import SolverLimits
from gridring.planner.study import Study
from gridring.reports.sweep_report import SweepRun
from gridring.simulation.runs.sweep import SweepCase, numbers, varying

_KEPT = ("profit", "products", "stores", "wear", "fuel", "gap")


class BackTest(NamedTuple):
    case: SweepCase
    days: tuple[date, ...]
    """The days to test. If empty, every whole day that has prices is tested."""


def site_of(case: SweepCase) -> SiteFile:
    if "seed" in case.varied:
        raise InputError("--vary seed: a plan has nothing random. Vary a key of the site.")
    return varying(case, INPUTS, load_site)


def back_test(job: BackTest) -> SweepRun:
    study = Study(site_of(job.case), "all", SolverLimits(), compares=False)
    if not (days := job.days or study.plan_inputs.days):
        raise InputError(f"{study.file.path}: its prices have no whole day. Give a longer file.")
    study.back_tests(days)
    if not study.days:
        raise InputError(study.skipped[0])
    figures = study.figures()
    kept: dict[str, Any] = {key: figures[key] for key in _KEPT}
    kept |= {"days": len(study.days), "violations": len(figures["violations"])}
    months = {it["month"]: dict(numbers(it)) for it in figures["months"]}
    warnings = [*figures["warnings"], *figures["violations"]]
    return SweepRun(
        job.case.varied, dict(numbers(kept)), warnings, None, months, figures["currency"]
    )
