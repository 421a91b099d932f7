"""Reads the plan that a topology follows, and checks it against the units' limits."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from gridring.core.errors import InputError, suggest
from gridring.core.unit_schedule import ScheduleStep, UnitSchedule
from gridring.data.history.plans import plan_texts
from gridring.data.series.options import ReadOptions, input_file_of
from gridring.site.topology.load import Config
from gridring.site.topology.unit_table import UnitTable

if TYPE_CHECKING:
    from gridring.data.inputs.plans import PlanTable

_MOST_STEPS = 15_000
"""The most plan steps, summed over all units, that fit in one message."""
_ROUNDING_KW = 0.5


class PlanInput(NamedTuple):
    name: str
    sheet: "PlanTable"
    parts: dict[str, UnitSchedule]

    @property
    def texts(self) -> list[str]:
        """The whole plan with its prices, in the text form that the history stores."""
        return plan_texts(self.sheet, next(iter(self.parts.values())).issue)


def own_plan(config: Config) -> PlanInput | None:
    if not (options := config.inputs.get("plan")):
        return None
    return read_schedule(config, options, None)


def read_schedule(config: Config, options: ReadOptions, ordered_utc_s: float | None) -> PlanInput:
    """Read a plan file, or solve a planner's site file, and return the checked schedules."""
    # Imported late, to save memory on nodes with no plan.
    from gridring.data.inputs.plans import read_plan
    from gridring.data.series import zones

    topology = config.topology
    path, units = Path(options.file), topology.planned
    if not units:
        raise InputError(f'{path}: the topology has no unit that follows a "plan". Try hub.')
    zone = topology.site.zone
    sheet = (
        _planned(path)
        if path.suffix == ".toml"
        else read_plan(input_file_of("plan", options), config.stated_zone)
    )
    if len(sheet.starts_utc_s) * len(units) > _MOST_STEPS:
        most = _MOST_STEPS // len(units)
        raise InputError(
            f"{path}: has more than the {most:,} steps that can be sent. Plan fewer days."
        )
    issue = (False, path.stat().st_mtime) if ordered_utc_s is None else (True, ordered_utc_s)
    parts = {}
    for name, unit in units.items():
        if (column := f"{name}.power_mw") not in sheet.columns:
            cure = suggest(column, (it for it in sheet.columns if it.endswith(".power_mw")))
            raise InputError(
                f"{path}: has no column {column}. Name the unit as its site does. {cure}"
            )
        steps = sheet.steps(name)
        parts[name] = UnitSchedule(
            issue, _caps(sheet, name, unit, steps) if unit.runs_by_itself else steps
        )
        has_market = topology.has_market(name)
        for step in parts[name].steps:
            for fault in _faults(unit, step, has_market):
                when = zones.shown(step.start_utc_s, zone)
                raise InputError(
                    f"{path}: at {when}, {name} {fault}. Plan with the unit's own limits."
                )
    return PlanInput(path.name, sheet, parts)


def _caps(
    sheet: "PlanTable", name: str, unit: UnitTable, steps: tuple[ScheduleStep, ...]
) -> tuple[ScheduleStep, ...]:
    """Convert a PV or wind schedule to power caps. An uncurtailed step gets the full rating."""
    forecasts_mw = sheet.columns.get(f"{name}.available_mw", [math.inf] * len(steps))
    return tuple(
        step if step.base_kw < 1000 * mw - _ROUNDING_KW else replace(step, base_kw=unit.power_kw)
        for step, mw in zip(steps, forecasts_mw, strict=True)
    )


def _faults(unit: UnitTable, step: ScheduleStep, has_market: bool) -> Iterator[str]:
    lowest_kw, highest_kw = unit.range_kw
    if unit.engine and step.base_kw > _ROUNDING_KW:
        lowest_kw = unit.engine.min_kw
    low_kw, high_kw = step.base_kw - step.regulation_kw, step.base_kw + step.regulation_kw
    if not lowest_kw - _ROUNDING_KW <= low_kw <= high_kw <= highest_kw + _ROUNDING_KW:
        yield (
            f"is to deliver {low_kw:g} to {high_kw:g} kW, beyond its {lowest_kw:g} to "
            f"{highest_kw:g}"
        )
    if step.regulation_kw and not has_market:
        yield "is to regulate, and has no ems for the signal"
    storage = unit.storage or unit.tank
    if storage and not 0 <= (step.stored_kwh or 0) <= storage.energy_kwh + _ROUNDING_KW:
        yield f"is to hold {step.stored_kwh:g} kWh, beyond its {storage.energy_kwh:g}"


def _planned(path: Path) -> "PlanTable":
    # Imported late: the solver is slow to load.
    from gridring.data.inputs.plans import PlanTable
    from gridring.planner.load import load_site
    from gridring.planner.solver import SolverLimits
    from gridring.planner.study import Study

    study = Study(load_site(str(path)), "all", SolverLimits(), compares=False)
    study.plan()
    if violations := study.figures()["violations"]:
        raise InputError(f"{path}: its plan failed its check: {violations[0]}. Run gridring plan.")
    return PlanTable(study.starts_utc_s, study.columns)
