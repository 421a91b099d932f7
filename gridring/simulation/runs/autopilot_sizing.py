"""Back-tests a topology's autopilot for one combination of a sweep's settings."""

from datetime import date
from typing import NamedTuple

from gridring.reports.sweep_report import SweepRun
from gridring.simulation.runs.autopilot.backtest import BatteryCost
from gridring.simulation.runs.autopilot.span import back_test
from gridring.simulation.runs.sweep import SweepCase, numbers

NO_FORESIGHT = "Each is run by the autopilot, with no foresight."
SHOWN = ("saving", "captured_pct", "yearly_saving", "investment", "payback_years")
_KEPT = (
    *SHOWN,
    "cost",
    "baseline_cost",
    "perfect_cost",
    "products",
    "stores",
    "days",
)


class Sizing(NamedTuple):
    case: SweepCase
    first: date | None
    end: date | None
    price: tuple[float, ...] | None


def run(job: Sizing) -> SweepRun:
    (study := back_test(job.case.config(), job.first, job.end, None)).run()
    figures = study.figures(BatteryCost(*job.price) if job.price else None)
    kept = {key: figures[key] for key in _KEPT if key in figures}
    kept["violations"] = len(figures["violations"])
    months = {it["month"]: dict(numbers(it)) for it in figures["months"]}
    warnings = [*figures["warnings"], *figures["violations"]]
    return SweepRun(
        job.case.varied,
        dict(numbers(kept)),
        warnings,
        figures["plant"],
        months,
        figures["currency"],
    )
