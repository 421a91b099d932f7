"""Reads the plan that a topology follows, and checks it against the units' limits."""

import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from gridring.core.awards import Book, Period, Sale
from gridring.core.errors import InputError, suggest
from gridring.core.tariff import PEAK_TARGET
from gridring.core.unit_schedule import PeakEnergy, PlanVersion, ScheduleStep, UnitSchedule
from gridring.data.history.plans import plan_texts
from gridring.data.series.options import ReadOptions, input_file_of
from gridring.site.topology.load import Config
from gridring.site.topology.sellers import seller_name
from gridring.site.topology.unit_table import UnitTable

if TYPE_CHECKING:
    from gridring.data.inputs.plans import PlanTable

_MOST_STEPS = 15_000
"""The most plan steps, summed over all units, that fit in one message."""
_ROUNDING_KW = 0.5
_PLAN = "gridring plan {}"


class PlanInput(NamedTuple):
    name: str
    sheet: "PlanTable"
    parts: dict[str, UnitSchedule]
    issue: PlanVersion
    peaks: Book = ()
    """The peak import that the plan holds, as the grid meter's actor takes it."""

    @property
    def texts(self) -> list[str]:
        """The whole plan with its prices, in the text form that the history stores."""
        return plan_texts(self.sheet, self.issue)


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
    if not (units or topology.is_priced):
        cure = 'Write rule = "price" in dispatch, or try hub or factory.'
        raise InputError(f"{path}: the topology has no unit that follows a plan. {cure}")
    if topology.is_priced and path.suffix == ".toml":
        raise InputError(f"{path}: is no plan. Give the plan.csv of {_PLAN.format(config.path)}.")
    zone = topology.site.zone
    sheet = (
        _planned(path)
        if path.suffix == ".toml"
        else read_plan(input_file_of("plan", options), config.stated_zone)
    )
    # Under the rule price, each battery gets a message of its own, and a simulation needs none.
    if len(sheet.starts_utc_s) * (len(units) or bool(ordered_utc_s)) > _MOST_STEPS:
        most = _MOST_STEPS // max(len(units), 1)
        raise InputError(
            f"{path}: has more than the {most:,} steps that can be sent. Plan fewer days."
        )
    issue = (False, path.stat().st_mtime) if ordered_utc_s is None else (True, ordered_utc_s)
    if topology.is_priced:
        return PlanInput(
            path.name,
            sheet,
            _values(config, path, sheet, issue),
            issue,
            _peaks(config, sheet, issue),
        )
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
    return PlanInput(path.name, sheet, parts, issue)


def _values(
    config: Config, path: Path, sheet: "PlanTable", issue: PlanVersion
) -> dict[str, UnitSchedule]:
    """Return each battery's planned power and energy, with the plan's value of stored energy."""
    topology, parts = config.topology, {}
    stores, members = topology.stores, topology.members
    pooled_kwh = sum(stores[name].energy_kwh for name in members)
    for name in filter(topology.site_window, stores):
        owner, storage = seller_name(topology, name), stores[name]
        if not sheet.columns.keys() >= {
            f"{owner}.{it}" for it in ("power_mw", "level_mwh", "worth")
        }:
            cure = f"Make it with {_PLAN.format(config.path)}."
            raise InputError(f"{path}: has no power, level and worth for {owner}. {cure}")
        share = storage.energy_kwh / pooled_kwh if name in members else 1.0
        steps = tuple(
            replace(
                step,
                base_kw=share * step.base_kw,
                stored_kwh=share * (step.stored_kwh or 0.0),
                worth_per_kwh=sheet.value(f"{owner}.worth", row) / 1000,
                peak_energy=_peak_energy(sheet, owner, row, share),
            )
            for row, step in enumerate(sheet.steps(owner))
        )
        for step in steps:
            if not 0 <= (step.stored_kwh or 0) <= storage.energy_kwh + _ROUNDING_KW:
                when = (
                    f"{datetime.fromtimestamp(step.start_utc_s, topology.site.zone):%Y-%m-%d %H:%M}"
                )
                raise InputError(
                    f"{path}: at {when}, {name} is to hold {step.stored_kwh:g} kWh, beyond its "
                    f"{storage.energy_kwh:g}. Plan again with this topology."
                )
        parts[name] = UnitSchedule(issue, steps)
    return parts


def _peak_energy(sheet: "PlanTable", owner: str, row: int, share: float) -> PeakEnergy | None:
    if not (needed_h := sheet.value(f"{owner}.needed_h", row)):
        return None
    rows = row, min(row + 1, len(sheet.starts_utc_s) - 1)
    first_kwh, last_kwh = (1000 * share * sheet.value(f"{owner}.spare_mwh", it) for it in rows)
    return PeakEnergy((first_kwh, last_kwh), sheet.starts_utc_s[row] + 3600 * needed_h)


def _peaks(config: Config, sheet: "PlanTable", issue: PlanVersion) -> Book:
    grid, periods = config.topology.grid, list[Period]()
    peaks_mw = sheet.columns.get("grid.peak_mw", ()) if grid and grid.demand_charge else ()
    for start_s, end_s, peak_mw in zip(
        sheet.starts_utc_s, sheet.ends_utc_s, peaks_mw, strict=False
    ):
        sold = {PEAK_TARGET: Sale(round(1000 * peak_mw, 3))}
        if periods and (periods[-1].end_utc_s, periods[-1].sold) == (start_s, sold):
            start_s = periods.pop().start_utc_s
        periods.append(Period(start_s, end_s, sold, issue[1]))
    return tuple(periods)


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
