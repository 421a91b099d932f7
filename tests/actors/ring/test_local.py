"""A ring whose peers decide for themselves."""

from random import Random

import pytest

from gridring.core.bid import Bid
from gridring.core.messages.fleet import Lap
from gridring.dispatch.generators.band_ring import BandOpener, BandParticipant
from gridring.dispatch.generators.dispatcher import GeneratorFleet
from gridring.hosts.live import wire_format
from tests.support import mixed
from tests.support.cases import long
from tests.support.engines import REFERENCE, unlike
from tests.support.vpp import Vpp, steady


@pytest.mark.parametrize("seed", range(4))
def test_the_peers_come_to_what_a_coordinator_does(seed):
    random = Random(seed)
    for _ in range(100):
        engines = {
            f"dg{n}": random.choice((REFERENCE, unlike(random)))
            for n in range(random.randint(1, 7))
        }
        fleet = GeneratorFleet(
            engines=engines,
            rule="band",
            priority={},
            import_kw=random.uniform(-5, 5),
            switch_after_s=0,
            timezone="UTC",
        )
        share, bids = random.choice((0.03, 0.1, 0.5, 0.8, 1.3)), {}
        for name, it in engines.items():
            highest_kw = random.choice((1, 1, 1, 0.6, 0)) * it.power_kw
            lowest_kw = it.min_kw * (highest_kw >= it.min_kw and random.random() < 0.2)
            load_kw = random.uniform(0, 2) * share * it.power_kw
            bids[name] = Bid(load_kw, it.power_kw, lowest_kw, highest_kw, True)
        opener, participants = (
            BandOpener(fleet, 0),
            {n: BandParticipant(n, it) for n, it in engines.items()},
        )
        for now_s in range(2):
            sums, turns, plan = opener.open(), {}, {}
            for name, participant in participants.items():
                sums, turns[name] = participant.add(sums, bids[name])
            terms = opener.close(sums, now_s, now_s, 0)
            for name, participant in participants.items():
                terms, (plan[name], _) = participant.take(terms, turns[name])
        whole = fleet.dispatcher(0).plan(bids, 0, 0)
        assert plan == pytest.approx({name: kw for name, (kw, _) in whole.items()}, abs=1e-5)


def largest_lap(site, seconds):
    """In bytes on the wire, from the very start."""
    sizes, deliver = [0], site.fleet._deliver

    def overhear(sender, to, message):
        if isinstance(message, Lap):
            sizes.append(len(data := wire_format.encode(sender, message)))
            message = wire_format.decode(data)[1]
        deliver(sender, to, message)

    site.fleet._deliver = overhear
    site.advance(seconds)
    return max(sizes)


@pytest.mark.parametrize("count", [100, long(1000)])
def test_a_band_rings_messages_do_not_grow(count):
    rings = [
        Vpp("vpp-ring", [f"units.dg.count={n}", f"plant.loads.load.count={n}"], step_s=1)
        for n in (10, count)
    ]
    few, many = (largest_lap(it, 4) for it in rings)
    assert many <= 1.1 * few
    assert sum(rings[1].setpoints_kw) == pytest.approx(22 * count + 2, abs=0.1)


@pytest.mark.parametrize("count", [100, long(1000)])
def test_nor_do_a_price_rings_though_every_unit_has_its_own_price(tmp_path, count):
    sizes = []
    for size in (10, count):
        path = mixed.write_site(tmp_path / "site.toml", mixed.unlike(size), "ring", (30 * size, 0))
        site = mixed.Site(path, [f"plant.loads.load1.demand_kw={60 * size}"], step_s=1)
        sizes.append(largest_lap(site, 12))
        assert site.import_kw <= 30 * size + 1
        assert site.starts > 0
    assert sizes[1] <= 2 * sizes[0]


@pytest.mark.parametrize("order", [(1, 2, 3, 4), (4, 3, 2, 1), (2, 4, 1, 3)])
def test_a_ring_stays_balanced_as_its_peers_are_restarted_one_by_one(order):
    vpp = Vpp("vpp-ring", [*steady(36, 10, 31, 12), "dispatch.order=[]"]).advance(15)
    for number in order:
        vpp.fleet.crash(f"dg{number}.ring")
        assert [vpp.advance(0.25).import_kw for _ in range(24)] == pytest.approx([0] * 24, abs=0.01)
