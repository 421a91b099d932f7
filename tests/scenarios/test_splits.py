"""A fleet whose network breaks."""

from itertools import permutations
from random import Random

import pytest

from gridring.core.messages.orders import Dispatch, Stop
from gridring.core.messages.unit import Authority
from tests.support.vpp import CENTRAL_AND_RING, Vpp, steady

LOADS_KW = (36, 10, 8, 34, 20, 15)
PARTS = ((1, 3, 5), (2, 4, 6))

pytestmark = pytest.mark.parametrize("topology", ["vpp-central", "vpp-ring", *CENTRAL_AND_RING])


def part_import_kw(vpp, part):
    return sum(LOADS_KW[n - 1] - vpp.outputs_kw[n - 1] for n in part)


@pytest.mark.parametrize("one_way", [False, True])
@pytest.mark.parametrize("parts", [PARTS, PARTS[::-1]])
def test_each_part_balances_itself_and_they_merge(topology, parts, one_way):
    vpp = Vpp(topology, steady(*LOADS_KW)).advance(15)
    fuel_kw = vpp.recorder.summary.groups[-1].fuel_kw
    vpp.fleet.network.partition(vpp.on(*parts[0]), vpp.on(*parts[1]), one_way=one_way)
    vpp.advance(15)
    assert [part_import_kw(vpp, part) for part in parts] == pytest.approx([0, 0], abs=0.01)
    vpp.fleet.network.heal()
    assert abs(vpp.advance(15).import_kw) < 0.01
    assert vpp.recorder.summary.groups[-1].fuel_kw == pytest.approx(fuel_kw, rel=1e-3)


def test_no_link_that_fails_one_way_leaves_a_load_served_twice_or_not_at_all(topology):
    for sender, receiver in permutations(range(1, 5), 2):
        vpp = Vpp(topology, steady(28, 9, 17, 25), step_s=0.25).advance(10)
        vpp.fleet.network.partition(vpp.on(sender), vpp.on(receiver), one_way=True)
        vpp.advance(14)
        assert [vpp.advance(1).import_kw for _ in range(3)] == pytest.approx([0] * 3, abs=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_nor_does_any_mix_of_them(topology, seed):
    vpp, random = (
        Vpp(topology, steady(28, 9, 17, 25, 12, 21), step_s=0.25).advance(10),
        Random(seed),
    )
    for sender, receiver in random.sample(list(permutations(range(1, 7), 2)), 2 + seed):
        vpp.fleet.network.partition(vpp.on(sender), vpp.on(receiver), one_way=True)
    vpp.advance(15)
    assert [vpp.advance(1).import_kw for _ in range(3)] == pytest.approx([0] * 3, abs=0.01)


def test_the_parts_share_the_grid_target_by_rating(topology):
    vpp = Vpp(topology, [*steady(*LOADS_KW), "dispatch.import_kw=10"])
    vpp.fleet.network.partition(vpp.on(*PARTS[0]), vpp.on(*PARTS[1]))
    vpp.advance(15)
    assert [part_import_kw(vpp, part) for part in PARTS] == pytest.approx([5, 5], abs=0.01)


def test_a_stop_and_an_order_outrank_the_fleet_which_plans_round_them(topology):
    vpp = Vpp(topology, steady(*LOADS_KW)).advance(15)
    utc_s = vpp.fleet.actor("dg2.controller").host.utc_s
    vpp.fleet.post(
        "operator", "dg1.controller", Stop("s", vpp.control("dg1").taken_at_s, by="a test")
    )
    order = Dispatch("d", vpp.control("dg2").taken_at_s, 12, utc_s, utc_s + 60)
    vpp.fleet.post("operator", "dg2.controller", order)
    assert vpp.advance(15).outputs_kw[:2] == [0, 12]
    assert abs(vpp.import_kw) < 0.01
    ruling = [vpp.control(f"dg{n}").authority for n in (1, 2, 3)]
    assert ruling == [Authority.STOP, Authority.DISPATCH, Authority.MASTER]


def test_a_restart_of_any_actor_starts_and_stops_no_engine(topology):
    vpp = Vpp(topology, steady(8, 8, 8)).advance(15)
    starts, outputs_kw = vpp.totals["starts"], vpp.outputs_kw
    for place in vpp.config.layout.actors:
        vpp.fleet.crash(place.name)
        assert vpp.advance(4).outputs_kw == pytest.approx(outputs_kw, abs=0.01), place.name
    assert vpp.totals["starts"] == starts
