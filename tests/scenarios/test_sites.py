"""A fleet of fleets."""

import pytest

from tests.support.mixed import Site

SITES = ("s1", "s2", "s3")
RING = 'dispatch={kind="ring", rule="price"}'


def at(load_kw, sun_kw, *more):
    steady = [f"plant.loads.load.demand_kw={load_kw}", f"units.pv.plant.available_kw={sun_kw}"]
    return Site("vpp-sites", [*steady, *more], step_s=0.2)


def imports_kw(site):
    return [site.row[f"{name}.import_kw"] for name in ("grid", *SITES)]


@pytest.mark.parametrize(
    "shape", [(), (RING,), ('sites.s.dispatch={kind="central", coordinators=["ipc{n}"]}',)]
)
def test_the_cheapest_engine_serves_every_site(shape):
    site = at(100, 50, *shape).advance(20)
    assert site.kw("dg1", "dg2", "dg3") == pytest.approx([150, 0, 0], abs=0.1)
    assert imports_kw(site) == pytest.approx([0, -100, 50, 50], abs=0.1)


def test_a_sites_own_limit_holds_against_the_level_above():
    site = at(100, 50, "sites.s1.grid.export_limit_kw=40").advance(20)
    assert imports_kw(site)[:2] == pytest.approx([0, -40], abs=0.1)
    assert site.kw("dg1", "bess2", "bess3") == pytest.approx([90, 30, 30], abs=0.1)


def test_a_site_that_loses_the_level_above_carries_on_alone_and_returns():
    site = at(100, 50).advance(20)
    site.fleet.network.partition(site.on("ipc3"), site.on("ipc1", "ipc2"))
    assert imports_kw(site.advance(15)) == pytest.approx([0, -50, 50, 0], abs=0.1)
    assert "runs alone" in site.alarms("s3.gate")
    site.fleet.network.heal()
    assert imports_kw(site.advance(15)) == pytest.approx([0, -100, 50, 50], abs=0.1)


def test_sites_that_are_all_alone_keep_the_shared_limit_between_them():
    site = at(0, 200).advance(10)
    site.fleet.hold_down(["ipc1.coordinator", "ipc2.coordinator"])
    assert imports_kw(site.advance(10)) == pytest.approx([-100, *[-100 / 3] * 3], abs=0.2)
