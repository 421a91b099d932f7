"""The tightened model and its shortcuts, against plain searches that share none of their code."""

import math
from datetime import UTC
from itertools import accumulate, product
from random import Random

import highspy
import msgspec
import pytest

import gridring
from gridring.planner.horizon import Horizon
from gridring.planner.schema import PlannerSite
from gridring.planner.shortcuts import Problem
from gridring.planner.solve import solve
from gridring.planner.solver import SolverLimits
from tests.support.data import ROOT

STEPS, LEAST_MW, MOST_MW, FUEL, POOL_MW = 6, 1.5, 5.0, 50.0, 2.0


def keeps_its_run_times(unit, pattern, hours):
    was_on, since_h = unit["start_mw"] > 0, unit["since_h"]
    for is_on, step_h in zip(pattern, hours, strict=True):
        if is_on != was_on and since_h < unit["min_up_h" if was_on else "min_down_h"] - 1e-9:
            return False
        was_on, since_h = is_on, step_h + since_h * (is_on == was_on)
    return True


def cost_of(units, patterns, hours, prices, rmccps):
    """The least cost of two engines that sell energy and regulation, once their hours are fixed."""
    (program := highspy.Highs()).silent()
    cost, offers = 0.0, []
    for unit, pattern in zip(units, patterns, strict=True):
        before, was_on = unit["start_mw"], unit["start_mw"] > 0
        for is_on, step_h, price, rmccp in zip(pattern, hours, prices, rmccps, strict=True):
            power = program.addVariable(0, MOST_MW, step_h * (FUEL - price))
            offers.append(offer := program.addVariable(0, 1.2, -step_h * rmccp))
            program.addConstr(power + offer <= MOST_MW * is_on)
            program.addConstr(power - offer >= LEAST_MW * is_on)
            most_mw = max(unit["ramp_mw_per_h"] * step_h, LEAST_MW * (is_on != was_on))
            program.addConstr(power - before <= most_mw)
            program.addConstr(power - before >= -most_mw)
            cost += unit["start_cost"] * (is_on and not was_on)
            before, was_on = power, is_on
    for first, second in zip(offers[:STEPS], offers[STEPS:], strict=True):
        program.addConstr(first + second <= POOL_MW)
    program.run()
    is_solved = program.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return cost + program.getObjectiveValue() if is_solved else math.inf


@pytest.mark.parametrize("seed", range(12))
def test_like_engines_cost_what_trying_every_pattern_gives(seed):
    random = Random(seed)
    hours = [random.choice([0.25, 0.25, 0.5]) for _ in range(STEPS)]
    prices = [random.choice([-150, 20, 150, 300]) for _ in range(STEPS)]
    rmccps = [random.choice([0, 80]) for _ in range(STEPS)]
    alike = {"from": "gas", "to_pct": {"power": 100}, "min_mw": LEAST_MW, "max_mw": MOST_MW}
    alike |= {"ramp_mw_per_h": random.choice([3, 5, 9]), "start_cost": random.choice([0, 15])}
    alike["regulation"] = {"max_mw": 1.2, "score": 1}
    units = [
        alike
        | {"min_up_h": random.choice([0.5, 0.75, 1]), "min_down_h": random.choice([0.5, 0.75])}
        | {"start_mw": random.choice([0, 0, 1.0, 2.5]), "since_h": random.choice([0.25, 9])}
        for _ in range(2)
    ]
    site = {
        "format": 1,
        "buses": {"power": {}, "gas": {}},
        "grid": {"bus": "power", "import_mw": 20, "export_mw": 20},
        "sources": {"pipe": {"bus": "gas", "price": FUEL}},
        "converters": dict(zip("ab", units, strict=True)),
        "converters_regulation_mw": POOL_MW,
    }
    site = msgspec.convert(site, PlannerSite)
    series = {"buy": prices, "sell": prices, "rmccp": rmccps, "rmpcp": [0] * STEPS}
    horizon = Horizon([3600 * it for it in accumulate(hours, initial=0)], UTC, series)
    allowed = [
        [it for it in product((False, True), repeat=STEPS) if keeps_its_run_times(unit, it, hours)]
        for unit in units
    ]
    least = min(cost_of(units, it, hours, prices, rmccps) for it in product(*allowed))
    regulating, exact = site.regulating("all"), SolverLimits(gap=0, late_gap=0)
    whole = Problem(site, horizon, regulating, {}, ()).model().program.solve(exact)
    by_shortcut = solve(site, horizon, regulating, exact).solution
    assert (whole.objective, by_shortcut.objective) == pytest.approx((least, least), abs=1e-4)
    assert by_shortcut.bound <= least + 1e-4


def three_stores(tmp_path, **settings):
    text = (ROOT / "topology" / "sites" / "stack.toml").read_text()
    (site := tmp_path / "three.toml").write_text(text.replace("bess1]", "bess]\ncount = 3"))
    prices = ROOT / "topology" / "sites" / "stack-prices.csv"
    return gridring.plan(site, inputs={"prices": prices}, set=settings).summary


def test_three_like_stores_with_room_on_the_grid_earn_three_times_as_much(tmp_path):
    three = three_stores(tmp_path, **{"grid.import_mw": 30, "grid.export_mw": 30})
    assert three["profit"] == pytest.approx(3 * gridring.plan("stack").summary["profit"], abs=0.05)
    assert (three["gap"] <= 1e-4, three["violations"]) == (True, [])


def test_a_long_search_ends_at_the_wider_gap_and_not_at_the_time_limit(tmp_path):
    three = three_stores(tmp_path)
    assert (three["optimal"], three["violations"]) == (True, [])
    assert 1e-4 < three["gap"] <= 0.005


def test_the_hub_in_quarter_hours_is_proven():
    figures = gridring.plan("hub", step_s=900).summary
    assert figures["total_cost"] == pytest.approx(689.51, abs=0.1)
    assert (figures["gap"] <= 1e-4, figures["violations"]) == (True, [])


def test_a_step_that_does_not_fit_the_blocks_of_a_reserve_is_refused():
    with pytest.raises(gridring.InputError, match="blocks of 4 h, which steps of 5400 s do not"):
        gridring.plan("stack", step_s=5400)
