"""Shortcuts to a plan for sites whose whole model is slow to search, because its parts are alike.

Each shortcut solves smaller problems, whose cost no real plan can beat. Their decisions are then
pinned in the whole model. If the plan that follows costs no more, it needs no further search.
"""

import math
import time
from collections import defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridring.core.arrays import Floats
from gridring.planner.horizon import Horizon
from gridring.planner.model import SiteModel
from gridring.planner.schema import PlannerSite, Regulation
from gridring.planner.solver import OutOfTimeError, Program, Solution, SolverLimits

_LEAST_S = 0.01


class Problem(NamedTuple):
    site: PlannerSite
    horizon: Horizon
    regulating: Mapping[str, Regulation]
    ways_back: Mapping[str, Floats]
    selling: Collection[str]

    def model(self, groups: list[list[str]] | None = None) -> SiteModel:
        site, horizon, regulating, ways_back, selling = self
        return SiteModel(site, horizon, regulating, "cost", ways_back, selling, groups or ())


class _Guide(NamedTuple):
    cost: float
    bound: float
    pins: list[tuple[list[str], Floats]]
    """Columns of the whole model, with the value that their sum takes in each step."""

    @property
    def gap(self) -> float:
        return (self.cost - self.bound) / max(abs(self.cost), 1.0)


def solve_whole(problem: Problem, model: SiteModel, limits: SolverLimits) -> Solution | None:
    """Solve the whole model of a problem, by a shortcut if there is one. None if infeasible."""
    began_s, found, bound, allowed = time.perf_counter(), None, -math.inf, limits.gap

    def left(share: float) -> SolverLimits:
        left_s = limits.time_s - (time.perf_counter() - began_s)
        return limits._replace(time_s=max(share * left_s, min(_LEAST_S, limits.time_s)))

    with suppress(OutOfTimeError):
        quick = left(0.5)._replace(gap=limits.gap / 2)
        if guide := _like_converters_as_one(problem, quick) or _stores_apart(problem, quick):
            # A guide that needed a long search would leave the whole model a far longer one.
            bound, allowed = guide.bound, limits.late_gap if guide.gap > quick.gap else limits.gap
            found = _pinned(model, guide).solve(left(0.5)._replace(gap=limits.gap / 4))
    if found and found.objective - bound <= allowed * abs(found.objective) + 1e-6:
        found = found._replace(bound=bound, is_optimal=True)
    elif found := model.program.solve(left(1.0), found):
        found = found._replace(bound=max(bound, found.bound))
    return found and found._replace(solver_s=time.perf_counter() - began_s)


def _pinned(model: SiteModel, guide: _Guide) -> Program:
    program = model.program.copy()
    for names, sums in guide.pins:
        program.require([(1, model.columns[it]) for it in names], sums, sums)
    return program


def _like_converters_as_one(problem: Problem, limits: SolverLimits) -> _Guide | None:
    """Decide how many of each kind of converter run in each step, but not which."""
    site, kinds = problem.site, defaultdict[str, list[str]](list)
    for name, unit in site.converters.items():
        is_apart = not unit.switches or (name, "regulation") in problem.horizon.awarded
        own = replace(unit, min_up_h=0, min_down_h=0, start_mw=0, since_h=0)
        roles = name in problem.regulating, bool(site.islanding and name in site.islanding.units)
        kinds[name if is_apart else repr((own, roles))].append(name)
    groups = list(kinds.values())
    if len(groups) == len(site.converters):
        return None
    model = problem.model(groups)
    if not (solution := model.program.solve(limits._replace(is_small=True))):
        return None
    pins = [
        ([f"{name}.on" for name in names], np.round(solution.values[on]))
        for names in groups
        if (on := model.columns.get(f"{names[0]}.on")) is not None
    ]
    return _Guide(solution.objective, solution.bound, pins)


def _stores_apart(problem: Problem, limits: SolverLimits) -> _Guide | None:
    """Decide each store's reserves alone, where the stores share nothing but a large connection."""
    site, horizon, grid = problem.site, problem.horizon, problem.site.grid
    sellers = [name for name, it in site.stores.items() if it.reserves and name in problem.selling]
    has_more = site.converters or site.sources or site.loads or site.islanding
    if not (grid and sellers[1:]) or has_more or grid.demand_charge_per_mw:
        return None
    stores = site.stores.values()
    if any(it.bus != grid.bus or it.draws_pct for it in stores):
        return None
    if sum(it.charge_mw for it in stores) > grid.import_mw:
        return None
    if sum(it.discharge_mw for it in stores) > grid.export_mw:
        return None
    cost, bound, pins = 0.0, 0.0, list[tuple[list[str], Floats]]()
    solved: dict[object, tuple[Solution | None, dict[str, Floats]]] = {}
    for name, store in site.stores.items():
        has_own_terms = any(it == name for it, _ in horizon.awarded) or name in problem.ways_back
        kind = name if has_own_terms else repr((store, name in sellers, name in problem.regulating))
        if kind not in solved:
            model = problem._replace(site=replace(site, stores={name: store})).model()
            solution = model.program.solve(limits._replace(time_s=limits.time_s / len(stores)))
            stems = [it.stem for it in store.reserves.products] if store.reserves else []
            solved[kind] = (
                solution,
                {
                    stem: solution.values[model.columns[f"{name}.{stem}_mw"]]
                    for stem in stems
                    if solution and name in sellers
                },
            )
        solution, sales_mw = solved[kind]
        if not solution:
            return None
        cost, bound = cost + solution.objective, bound + solution.bound
        pins += (([f"{name}.{stem}_mw"], sold_mw) for stem, sold_mw in sales_mw.items())
    # With a spread between buying and selling, stores may save by trading with one another.
    buy, sell = np.add(horizon.of(grid.buy), grid.buy_fee), horizon.of(grid.sell)
    return _Guide(
        cost, bound if (buy == np.subtract(sell, grid.sell_fee)).all() else -math.inf, pins
    )
