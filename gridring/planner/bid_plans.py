"""Solves a plan that a fleet will follow through its bids, for which the prices must be exact.

A store's choice between charging and discharging is a whole variable. Fixed, it would make the
value of stored energy arbitrary. It is also seldom needed, and slows the search. So it is left free
unless the store would then do both at once, which pays only to burn energy.
"""

from collections.abc import Iterator

import numpy as np

from gridring.planner.model import SiteModel
from gridring.planner.schema import PlannerSite
from gridring.planner.solver import Solution, SolverLimits, Term, Variables

_NUDGE = 2e-6
"""The extra cost of a MW for each step by which it comes sooner. The solver just notices it."""
_IDLE_MW = 1e-5


def without_directions(model: SiteModel, limits: SolverLimits) -> Solution | None:
    """Return the best plan if it needs no choice of direction, and else None."""
    found = model.program.relaxed(_directions(model)).solve(limits)
    if not (found and _is_one_way(model, found)):
        return None
    for name, is_charging in model.directions.items():
        found.values[is_charging] = found.values[model.columns[f"{name}.charge_mw"]] > _IDLE_MW
    return found


def latest(
    site: PlannerSite, model: SiteModel, solution: Solution, limits: SolverLimits
) -> Solution:
    """Among the plans of equal cost, return the one that buys and curtails latest. That plan has
    the most left to gain from a sun or load that turns out better than expected."""
    for freed in (_directions(model), np.zeros(0, np.int64)):
        found = model.program.polished(solution, freed, nudges(site, model), limits)
        if found and _is_one_way(model, found):
            return found
    return solution


def nudges(site: PlannerSite, model: SiteModel) -> Iterator[Term]:
    bought = model.columns["grid.buy_mw"]
    sooner = _NUDGE * np.arange(len(bought), 0, -1)
    yield sooner, bought
    for name in (name for name, it in site.sources.items() if it.price == 0):
        yield -sooner, model.columns[f"{name}.power_mw"]
    # Burning PV in a store's losses must not count as using it.
    yield from ((sooner[0] / 4, it) for flows in _flows(model) for it in flows)


def _directions(model: SiteModel) -> Variables:
    return np.concatenate([np.zeros(0, np.int64), *model.directions.values()])


def _flows(model: SiteModel) -> list[list[Variables]]:
    ways = "charge", "discharge"
    return [[model.columns[f"{name}.{way}_mw"] for way in ways] for name in model.directions]


def _is_one_way(model: SiteModel, solution: Solution) -> bool:
    return all(solution.values[np.array(it)].min(axis=0).max() < _IDLE_MW for it in _flows(model))
