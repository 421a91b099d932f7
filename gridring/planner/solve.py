"""Solving the plan for one horizon, or explaining why none is feasible."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from gridring.core.arrays import Floats
from gridring.planner.bid_plans import latest, without_directions
from gridring.planner.horizon import Columns, Horizon
from gridring.planner.model import SiteModel
from gridring.planner.schema import PlannerSite, Regulation
from gridring.planner.shortcuts import Problem, solve_whole
from gridring.planner.solver import Solution, SolverLimits

_SHORT = 1e-5


class InfeasibleError(Exception):
    """No plan is feasible. Each argument describes a constraint that cannot be met, and when."""


class SolvedPlan(NamedTuple):
    columns: Columns
    worths: Columns
    """The marginal value of a MWh in each step, for each energy bus and each storage unit."""
    solution: Solution
    has_exact_worths: bool = False
    agreed_peak_mw: float = 0.0
    """The peak that a plan of the whole month has shown to be worth its charge."""


def solve(
    site: PlannerSite,
    horizon: Horizon,
    regulating: Mapping[str, Regulation],
    limits: SolverLimits,
    selling: Collection[str] = (),
    *,
    is_bid: bool = False,
) -> SolvedPlan:
    """Find the cheapest plan. With `is_bid`, make it fit for a fleet to follow by its prices."""
    ways_back = _ways_back(site, horizon, limits)
    problem = Problem(site, horizon, regulating, ways_back, selling)
    model = problem.model()
    solution = without_directions(model, limits) if is_bid else None
    if not (solution := solution or solve_whole(problem, model, limits)):
        is_bound = horizon.awarded and (regulating or selling)
        if is_bound and SiteModel(site, horizon, {}, "cost", ways_back).program.solve(limits):
            whole = horizon.when(range(len(horizon.hours)))
            raise InfeasibleError(f"inputs.awards: the site cannot deliver them, from {whole}")
        raise InfeasibleError(*_diagnosis(site, horizon, ways_back, limits))
    if is_bid:
        solution = latest(site, model, solution, limits)
    values = {name: solution.values[at] for name, at in model.columns.items()}
    if site.grid:
        values["grid.import_mw"] = values.pop("grid.buy_mw") - values.pop("grid.sell_mw")
    hours = np.array(horizon.hours)
    worths = {
        name: solution.duals[rows] / (hours if name.startswith("buses.") else 1)
        for name, rows in model.prices.items()
    }
    return SolvedPlan(_plain(values), _plain(worths), solution, is_bid)


def _plain(arrays: Mapping[str, Floats]) -> Columns:
    return {name: (np.round(values, 7) + 0.0).tolist() for name, values in arrays.items()}


def _ways_back(site: PlannerSite, horizon: Horizon, limits: SolverLimits) -> dict[str, Floats]:
    strays = [n for n, it in site.stores.items() if not it.min_mwh <= it.start_mwh <= it.max_mwh]
    if strays and (
        solution := (model := SiteModel(site, horizon, {}, "recovery")).program.solve(limits)
    ):
        return {name: solution.values[model.columns[f"{name}.level_mwh"]] for name in strays}
    return {}


def _diagnosis(
    site: PlannerSite, horizon: Horizon, ways_back: Mapping[str, Floats], limits: SolverLimits
) -> list[str]:
    """Explain why no plan is feasible, by listing the constraints that the best attempt breaks."""
    model, texts = SiteModel(site, horizon, {}, "diagnosis", ways_back), []
    if solution := model.program.solve(limits._replace(gap=1e-3)):
        for text, at in model.slacks.items():
            if (sizes := solution.values[at]).max() > _SHORT:
                when = horizon.when(np.flatnonzero(sizes > _SHORT).tolist())
                texts.append(f"{text.format(f'{sizes.max():.3g}')}, from {when}")
    whole = horizon.when(range(len(horizon.hours)))
    return texts or [
        f"converters: their minimums, ramps and run times cannot be kept, from {whole}"
    ]
