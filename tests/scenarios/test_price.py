"""Dispatch by price, judged by what the plant did."""

import json
from random import Random

import pytest

from gridring.core.messages.orders import Dispatch, Stop
from gridring.core.messages.unit import Authority
from tests.support import mixed
from tests.support.cases import long
from tests.support.engines import REFERENCE
from tests.support.mixed import BOTH, FIVE, UNITS, Site, held

TABLE = [
    (50, 500, (450, 0, 0, -200, -100), -100, 0.0),
    (200, 400, (400, 0, 0, -100, -100), 0, 0.10),
    (250, 200, (200, 150, 0, 0, -100), 0, 0.20),
    (400, 200, (200, 200, 0, 100, -100), 0, 0.22),
    (600, 0, (0, 200, 200, 200, -100), 100, 0.30),
    (700, 0, (0, 200, 200, 200, -50), 150, 0.40),
]
"""The load and the sun; then the outputs, the import and the price."""
both = pytest.mark.parametrize("topology", BOTH)


def ruling_price(site):
    master = "ipc1.coordinator" if site.fleet.actor("ipc1.coordinator") else "pv1.ring"
    return site.fleet.actor(master).state().price


@both
@pytest.mark.parametrize("step_s", [long(0.1), 1])
def test_the_shipped_run_goes_through_the_table(topology, step_s):
    site = Site(topology, step_s=step_s)
    for _, _, outputs_kw, import_kw, price in TABLE:
        site.advance(60 if site.fleet.clock.now_s else 59)
        assert [*site.kw(*UNITS), site.import_kw] == pytest.approx(
            [*outputs_kw, import_kw], abs=0.1
        )
        shown = site.recorder.summary.connections["grid"].price_per_kwh
        assert [ruling_price(site), shown] == pytest.approx([price, price], abs=1e-6)
    assert (site.starts, site.figures["violations"]) == (2, 0)


@pytest.mark.parametrize("realism", ["ideal", "typical", "poor"])
@pytest.mark.parametrize(
    ("load_kw", "sun_kw", "outputs_kw", "import_kw", "_"), TABLE[::2] + TABLE[-1:]
)
def test_a_row_from_a_cold_start_stands_still(realism, load_kw, sun_kw, outputs_kw, import_kw, _):
    """Behind a lagging meter too. At its rating, a battery loses 7 or 13 kW on the way."""
    site = Site("vpp-mixed-ring", [*held(load_kw, sun_kw), f"plant.realism={realism}"]).advance(20)
    within_kw = {"ideal": 0.1, "typical": 8, "poor": 20}[realism]
    assert site.imports_kw(10) == pytest.approx([import_kw] * 20, abs=within_kw)
    assert site.kw(*UNITS) == pytest.approx(outputs_kw, abs=within_kw)


def settled_excess(folder, topology, offers, limits_kw, rows, overrides=()):
    """For each row, the cost beyond the least, as a share of that."""
    site, step_s = Site(topology, overrides, mixed.weather_files(folder, rows)), rows[1][0]
    for at_s, load_kw, suns_kw in rows:
        site.run_until(at_s + step_s - 0.5)
        assert -limits_kw[1] - 0.1 <= site.import_kw <= limits_kw[0] + 0.1
        cost = mixed.cost_per_h(offers, site.kw(*offers), site.import_kw)
        least = mixed.least_cost_per_h(offers, load_kw, suns_kw, limits_kw)
        yield abs(cost - least) / max(abs(least), 5)
    assert site.figures["violations"] == 0


@both
def test_five_units_cost_what_highs_finds(tmp_path, topology):
    rows = mixed.random_weather(FIVE, (150, 100), 0, 30, 20)
    roomy = ["units.bess1.energy_kwh=1e5"]
    assert max(settled_excess(tmp_path, topology, FIVE, (150, 100), rows, roomy)) < 0.005


@pytest.mark.parametrize(
    ("count", "kind", "sites"),
    [
        (20, "ring", 0),
        long(100, "central", 0),
        long(100, "ring", 0),
        (15, "ring", 3),
        long(100, "central", 10),
    ],
)
def test_so_do_many_unlike_ones(tmp_path, count, kind, sites):
    offers, limits_kw = mixed.unlike(count), (30 * count, 20 * count)
    path = mixed.write_site(tmp_path / "site.toml", offers, kind, limits_kw, sites)
    rows = mixed.random_weather(offers, limits_kw, 1, 5, 60 if sites else 30)
    assert max(settled_excess(tmp_path, path, offers, limits_kw, rows)) < 0.005


def test_engines_with_bowed_curves_burn_what_the_rule_of_least_fuel_does():
    curve = f"units.dg{{}}.efficiency={json.dumps(REFERENCE.curve)}".format
    alone = ["grid.import_limit_kw=0", "units.bess1.plant.soc_pct=5", curve(1), curve(2)]
    site = Site("vpp-mixed", [*alone, *held(200, 0)], step_s=0.5).advance(30)
    assert sum(site.kw("dg1", "dg2")) == pytest.approx(300, abs=0.1)
    assert site.recorder.summary.fuel_kw == pytest.approx(500, rel=0.002)


@both
@pytest.mark.parametrize("mean_kw", [150, 160, 560, 570])
@pytest.mark.parametrize("sd_kw", [long(3), 15])
def test_noise_near_a_threshold_does_not_start_and_stop_engines(tmp_path, topology, mean_kw, sd_kw):
    gauss = Random(0).gauss
    rows = [(s, round(gauss(mean_kw, sd_kw), 1), {"pv1": round(gauss(200, 3))}) for s in range(300)]
    site = Site(topology, (), mixed.weather_files(tmp_path, rows))
    early = site.advance(30).starts
    assert site.advance(269).starts <= early + 1


def test_units_that_are_tied_share_by_their_room():
    tied = ["units.dg2.efficiency=[[30, 40], [100, 40]]", "units.dg2.power_kw=400"]
    site = Site("vpp-mixed", [*tied, *held(400, 0)], step_s=0.5).advance(30)
    (first_kw, second_kw) = site.kw("dg1", "dg2")
    assert (first_kw + second_kw, (second_kw - 120) / (first_kw - 60)) == pytest.approx(
        (500, 2), rel=1e-4
    )


@both
def test_quick_units_cover_an_engines_start_and_ramp(topology):
    site = Site(topology, held([[0, 100], [10, 280]], 200)).advance(10.5)
    assert site.imports_kw(10) == pytest.approx([0] * 20, abs=10)
    assert site.kw("dg1", "bess1") == pytest.approx([180, 0], abs=0.1)


def test_run_times_hold():
    steps = [[20 * n, 280 if n % 2 else 50] for n in range(12)]
    slow = ["units.dg.min_up_s=45", "units.dg.min_down_s=30", *held(steps, 200)]
    site, runs = Site("vpp-mixed-ring", slow, step_s=1), ""
    for _ in range(240):
        runs += "x" if site.advance(1).kw("dg1")[0] else " "
    assert len(runs.split()) > 1
    assert min(map(len, runs.split()[:-1])) >= 45
    assert min(len(rest) for rest in runs.strip().split("x") if rest) >= 30


def test_a_daily_tariff_moves_the_battery():
    cheap = '[{from="00:00", to="00:15", per_kwh=0.07}, {from="00:15", to="24:00", per_kwh=0.3}]'
    settings = [f"grid.buy_per_kwh={cheap}", "plant.start=2025-01-01T00:14:30", *held(100, 200)]
    site = Site("vpp-mixed", settings, step_s=1)
    assert [site.advance(25).import_kw, *site.kw("bess1")] == pytest.approx([150, -150], abs=0.1)
    assert [site.advance(15).import_kw, *site.kw("bess1")] == pytest.approx([0, 0], abs=0.1)


def test_a_price_below_zero_curtails_the_sun_sooner_than_export():
    site = Site("vpp-mixed", ["grid.sell_per_kwh=-0.02"], step_s=1).advance(20)
    assert [site.import_kw, *site.kw("pv1")] == pytest.approx([0, 350], abs=0.1)


def test_a_battery_fades_at_its_floor_and_an_engine_takes_over():
    site = Site("vpp-mixed", [*held(450, 200), "units.bess1.plant.soc_pct=5.3"], step_s=1)
    assert site.advance(15).kw("bess1", "dg2") == pytest.approx([150, 0], abs=0.1)
    assert site.advance(400).kw("bess1", "dg2") == pytest.approx([0, 150], abs=1)
    assert site.figures["units"]["bess1"]["soc_min_pct"] >= 5


def test_the_sun_behind_a_cap_is_estimated():
    """A cloud comes and goes while it is capped, and the load then wants all that there is."""
    sun = [[0, 500], [10, 300], [20, 480]]
    site = Site("vpp-mixed", held([[0, 0], [30, 300]], sun))
    assert site.advance(9).kw("pv1") == pytest.approx([400], abs=0.1)
    assert (site.advance(10).control("pv1").base_kw, site.import_kw) == pytest.approx(
        (300, 0), abs=1
    )
    assert site.advance(10).kw("pv1", "bess1") == pytest.approx([400, -200], abs=0.1)
    assert site.advance(10).kw("pv1", "bess1", "dg1") == pytest.approx([480, -80, 0], abs=0.1)


@both
def test_the_fleet_plans_round_an_order_and_a_stop(topology):
    site = Site(topology, held(400, 200)).advance(15)
    site.order("dg1", Stop).order("bess1", Dispatch, 50, site.utc_s, site.utc_s + 60).advance(15)
    assert [*site.kw(*UNITS), site.import_kw] == pytest.approx([200, 0, 200, 50, -100, 50], abs=0.1)
    ruling = [site.control(name).authority for name in ("dg1", "bess1", "dg2")]
    assert ruling == [Authority.STOP, Authority.DISPATCH, Authority.MASTER]


@both
@pytest.mark.parametrize("node", [f"ipc{number}" for number in range(1, 6)])
def test_any_node_may_die(topology, node):
    """An engine's start and ramp are covered by the battery, or by the grid within its limit."""
    site = Site(topology, [*held(270, 100), "units.bess1.reconnect_s=0"]).advance(15)
    site.fleet.power_off(node)
    assert max(site.advance(1.5).imports_kw(10)) <= 151
    assert site.import_kw == pytest.approx(0, abs=0.1)
    site.fleet.power_on(node)
    assert site.advance(25).kw(*UNITS) == pytest.approx([100, 200, 0, 70, -100], abs=0.1)


@both
def test_a_restart_of_any_actor_starts_and_stops_no_engine(topology):
    site = Site(topology, held(400, 200)).advance(15)
    for name in site.fleet.actor_names:
        site.fleet.crash(name)
        assert site.advance(3).kw(*UNITS) == pytest.approx([200, 200, 0, 100, -100], abs=1), name
    assert site.starts == 1


@both
def test_two_parts_that_both_see_the_meter_do_not_fight(topology):
    """Each has sun to curtail, and takes the other's for load."""
    pcs = 'pcs={profile="gridring-renewable", address="127.0.0.1:12011"}'
    second = f'units.pv2={{kind="pv", node="ipc2", power_kw=500, plant.available_kw=500, {pcs}}}'
    site = Site(topology, [second, *held([[0, 200], [25, 120]], 500)]).advance(15)
    site.fleet.network.partition(site.on("ipc1"), site.on("ipc2", "ipc3", "ipc4", "ipc5"))
    assert site.advance(15).imports_kw(10, 0.1) == pytest.approx([-100] * 100, abs=1)


@both
def test_with_no_master_each_follows_its_own_law_within_its_part_of_the_export_limit(topology):
    site = Site(topology, held(0, 500)).advance(10)
    site.fleet.hold_down(["grid.meter", "grid-standby.meter"])
    assert site.advance(6).kw(*UNITS) == pytest.approx([100 * 5 / 11, 0, 0, 0, -100], abs=0.1)
    assert "has no link to a coordinator or ring peer" in site.alarms("pv1.controller")
    site.fleet.hold_down([])
    assert site.advance(6).kw("pv1") == pytest.approx([400], abs=0.1)


def test_a_stuck_grid_meter_does_not_run_the_fleet_away():
    site = Site("vpp-mixed", [*held(400, [[0, 200], [20, 150]]), "plant.realism=typical"]).advance(
        15
    )
    for name in ("grid.meter", "grid-standby.meter"):
        site.plant.devices[name].stuck_points = {"import_kw"}
    site.order("flex1", Stop)
    assert min(site.imports_kw(40)) > -125
    assert "does not move with the units" in site.alarms("ipc1.coordinator")


def test_others_make_up_for_a_unit_that_ignores_its_cap():
    site = Site("vpp-mixed", held([[0, 100], [10, 0]], 420)).advance(8)
    site.plant.devices["pv1.pcs"].fault = "deaf"
    site.order("bess1", Dispatch, -100, site.utc_s, site.utc_s + 60).advance(15)
    assert "but exceeds it" in site.alarms("pv1.controller")
    assert "cannot hold the export limit" in site.alarms("ipc1.coordinator")


def test_the_summary_accounts_for_every_kwh_and_its_cost():
    site = Site("vpp-mixed", step_s=1).advance(360)
    grid, kinds = site.figures["grid"], site.figures["grid"]["kinds"]
    hours = {key: sum(row[at] for row in TABLE) / 60 for at, key in enumerate(("load", "sun"))}
    given_kwh = kinds["pv"]["generated_kwh"] + kinds["generator"]["generated_kwh"]
    given_kwh += kinds["battery"]["discharged_kwh"] - kinds["battery"]["charged_kwh"]
    given_kwh += grid["imported_kwh"] - grid["exported_kwh"] - kinds["load"]["consumed_kwh"]
    assert given_kwh == pytest.approx(hours["load"], abs=0.01)
    assert kinds["pv"]["generated_kwh"] + grid["curtailed_kwh"] == pytest.approx(
        hours["sun"], abs=0.01
    )
    assert kinds["load"]["consumed_kwh"] + grid["shed_kwh"] == pytest.approx(10, abs=0.01)
    units = site.figures["units"]
    fuel = 0.2 * units["dg1"]["generated_kwh"] + 0.25 * units["dg2"]["generated_kwh"]
    money = 0.3 * grid["imported_kwh"] - 0.05 * grid["exported_kwh"]
    assert grid["cost"] == pytest.approx(fuel + money, abs=1e-3)
