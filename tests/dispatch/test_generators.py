from random import Random

import pytest
from hypothesis import given
from hypothesis.strategies import floats, integers, sampled_from

from gridring.core.bid import Bid, OutputRange
from gridring.core.engine import Engine
from gridring.dispatch.generators.dispatcher import GeneratorDispatcher, GeneratorFleet
from gridring.dispatch.generators.least_fuel import least_fuel
from tests.support.engines import REFERENCE, brute_force_kw, total_fuel_kw, unlike


def free(engines):
    return [OutputRange(engine, engine.min_kw, engine.power_kw, True) for engine in engines]


def plan(rule, engines, bids, priority=None):
    names = [f"dg{number}" for number in range(1, len(engines) + 1)]
    fleet = GeneratorFleet(
        engines=dict(zip(names, engines, strict=True)),
        rule=rule,
        priority=priority or {},
        import_kw=0.0,
        switch_after_s=0.0,
        timezone="UTC",
    )
    made = GeneratorDispatcher(fleet, 0).plan(dict(zip(names, bids, strict=True)), 0, 0)
    return [power_kw for power_kw, _ in made.values()]


def reference(rule, *loads_kw, **more):
    bids = [Bid(load_kw, 20, 0, 29, True) for load_kw in loads_kw]
    return pytest.approx(plan(rule, [REFERENCE] * len(bids), bids, **more), abs=1e-6)


def test_the_best_band_comes_from_the_curve():
    assert REFERENCE.best_band_kw() == pytest.approx((20.3, 24.65))
    assert Engine(100, 25, ((25, 30), (80, 41), (100, 40))).best_band_kw() == (80, 80)


@pytest.mark.parametrize(("load_kw", "fuel_kw"), [(24, 40), (31, 55.97), (45, 75), (77.9, 131.83)])
def test_least_fuel_of_the_reference_plant(load_kw, fuel_kw):
    outputs_kw = least_fuel(free([REFERENCE] * 3), load_kw).outputs_kw
    assert total_fuel_kw([REFERENCE] * 3, outputs_kw) == pytest.approx(fuel_kw, abs=0.005)


@given(integers(0, 10**6), floats(0.1, 1))
def test_least_fuel_matches_brute_force(seed, share):
    engines = [unlike(Random(seed + offset)) for offset in range(3)]
    demand_kw = share * sum(engine.power_kw for engine in engines)
    outputs_kw = least_fuel(free(engines), demand_kw).outputs_kw
    if (least_kw := brute_force_kw(engines, demand_kw)) < float("inf"):
        assert sum(outputs_kw) == pytest.approx(demand_kw, abs=1e-5)
        assert total_fuel_kw(engines, outputs_kw) <= 1.0003 * least_kw


def test_what_is_left_of_a_load_goes_by_priority():
    priority = {"dg1": ("dg3", "dg2")}
    assert reference("priority", 31.9, 22, 24, priority=priority) == [29, 22, 26.9]
    assert reference("priority", 40, 22, 24, priority=priority) == [29, 28, 29]
    assert reference("priority", 31.9, 22, 24) == [29, 24.9, 24]


def test_the_band_rule_passes_on_what_does_not_fit():
    assert reference("band", 22, 24, 22) == [22, 24, 22]
    assert reference("band", 31.9, 13.1, 22) == [24.65, 20.35, 22]
    assert reference("band", 22, 22, 18) == [20.3, 21.4, 20.3]
    assert reference("band", 8, 8, 8) == [8, 8, 8]


@pytest.mark.parametrize("rule", ["priority", "band", "optimal"])
def test_loads_too_small_for_their_units_are_pooled(rule):
    assert reference(rule, 1.5, 1.5, 1.5) == [4.5, 0, 0]
    assert reference(rule, 0.5, 0.5, 0.5) == [0, 0, 0]


@given(sampled_from(["priority", "band", "optimal"]), integers(1, 12), integers(0, 10**6))
def test_every_rule_keeps_every_limit_and_balances_what_it_can(rule, count, seed):
    random = Random(seed)
    engines = [unlike(random) for _ in range(count)]
    bids = []
    for engine in engines:
        highest_kw = random.choice([0, 0.6, 1, 1, 1]) * engine.power_kw
        lowest_kw = random.choice([0, 0, 0, min(engine.min_kw, highest_kw)])
        load_kw = random.uniform(0, 1.1 * engine.power_kw)
        bids.append(Bid(load_kw, engine.min_kw, lowest_kw, highest_kw, True))
    outputs_kw = plan(rule, engines, bids)
    for engine, bid, power_kw in zip(engines, bids, outputs_kw, strict=True):
        assert bid.lowest_kw - 1e-6 <= power_kw <= bid.highest_kw + 1e-6
        assert power_kw == 0 or power_kw >= engine.min_kw - 1e-6
    load_kw = sum(bid.load_kw for bid in bids)
    if load_kw >= sum(engine.min_kw for engine in engines):
        assert sum(outputs_kw) == pytest.approx(min(load_kw, sum(b.highest_kw for b in bids)))
