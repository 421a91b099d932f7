"""The limits of the grid connection, under every rule and none."""

import pytest

from actors.controller.battery.bidding import BatteryBidding
from gridring.control.bidder import Bidder
from gridring.core.messages.orders import Dispatch
from gridring.core.messages.unit import Authority
from tests.support.data import recording
from tests.support.mixed import Site

METER = 'grid.meter={profile="gridring-grid-meter", address="127.0.0.1:10999"}'
GRID = ["grid.node=ipc1", METER]
NOON = "plant.start=2025-06-02T12:00:00"


def shaving(load, *more, hertz=50.0, **options):
    frequency = f"plant.frequency_hz=[[0, 50], [20, 50], [20.5, {hertz}]]"
    settings = [f"plant.loads.load1={{demand_kw={load}}}", frequency, *more]
    return Site("peak-shaving", settings, **options)


def test_a_lone_battery_shaves_a_peak_and_keeps_room_for_its_award():
    site = shaving(600, "units.pv1.plant.available_kw=0", hertz=50.2)
    assert site.advance(15).import_kw == pytest.approx(350, abs=0.5)
    assert site.advance(30).import_kw == pytest.approx(450, abs=0.5)
    assert site.row["bess1.share_kw"] == pytest.approx(250, abs=0.5)
    assert site.figures["units"]["bess1"]["score"]["quarters_passed"] == 1


def test_a_share_that_the_market_is_not_told_of_fails_the_service():
    site = shaving(600, "units.pv1.plant.available_kw=0")
    site.fleet.network.partition(["bess1.controller"], ["bess1.ems"])
    assert site.advance(120).figures["units"]["bess1"]["score"]["quarters_passed"] == 0
    assert "not told of the site's share" in site.alarms("bess1.ems")


def test_against_export_the_battery_charges_before_the_sun_is_curtailed():
    sunny = "units.pv1.plant.available_kw=300"
    waiting = shaving(0, sunny, "units.bess1.ready_soc_pct=50").advance(15)
    assert waiting.kw("pv1", "bess1") == pytest.approx([300, -200], abs=0.5)
    full = shaving(0, sunny, "units.bess1.plant.soc_pct=80.62").advance(15)
    assert full.kw("pv1", "bess1") == pytest.approx([100, 0], abs=0.5)


def test_the_room_for_the_award_is_given_up_before_the_service_is_cut():
    empty = ["units.pv1.plant.available_kw=0", "units.bess1.plant.soc_pct=19.4"]
    site = shaving(420, *empty, hertz=50.2)
    assert [site.advance(15).import_kw, *site.kw("bess1")] == pytest.approx([420, 0], abs=0.5)
    assert [site.advance(15).import_kw, *site.kw("bess1")] == pytest.approx([450, -30], abs=0.5)
    assert site.control("bess1").authority is Authority.LIMITS
    assert "the grid connection is at its limit" in site.alarms("bess1.controller")


def test_a_battery_needs_no_service_and_gets_ready_for_the_next_peak(tmp_path):
    (path := tmp_path / "site.toml").write_text(
        "format = 1\nsite.nominal_hz = 50\nplant.loads.load1.demand_kw = [[0, 180], [60, 40]]\n"
        '[units.bess1]\nnode = "ipc1"\npower_kw = 100\nenergy_kwh = 10\n'
        'meter = { profile = "sunspec", address = "127.0.0.1:15020" }\n'
        'pcs = { profile = "sunspec", address = "127.0.0.1:15021" }\n'
    )
    site = Site(path, [*GRID, "grid.import_limit_kw=120"], step_s=1)
    assert site.advance(50).import_kw == pytest.approx(120, abs=0.5)
    assert max(site.advance(12).imports_kw(1500, 5)) <= 120.5
    assert site.row["bess1.soc_pct"] == pytest.approx(95, abs=1)


@pytest.mark.parametrize(("ordered_kw", "given_kw"), [(4000, 1500), (-4000, -1000), (900, 900)])
def test_a_limit_cuts_an_order_and_says_so(ordered_kw, given_kw):
    limits = ["grid.import_limit_kw=1000", "grid.export_limit_kw=1500", "plant.frequency_sd_hz=0"]
    site = Site("dreg", [*GRID, *limits, "units.bess1.service.award_kw=4000"]).advance(5)
    site.order("bess1", Dispatch, ordered_kw, site.utc_s, site.utc_s + 60).advance(6)
    assert site.kw("bess1") == pytest.approx([given_kw], abs=10)
    assert site.control("bess1").order_statuses == {
        "operator": "in force" if given_kw == 900 else "limited"
    }


@pytest.mark.parametrize("topology", ["vpp-full", "vpp-central", "vpp-ring", "vpp-ring-optimal"])
def test_generators_keep_an_export_limit_under_any_rule(topology):
    site = Site(topology, ["grid.export_limit_kw=5", "plant.loads.load1.demand_kw=22"]).advance(15)
    if topology != "vpp-full":  # A master would make up for an order, until its units rest.
        site = Site(
            topology, ["grid.export_limit_kw=5", "plant.loads={load={count=3, demand_kw=3}}"]
        )
        site.advance(10).order("dg1", Dispatch, 29, site.utc_s, site.utc_s + 60).advance(20)
    assert site.imports_kw(10) == pytest.approx([-5] * 20, abs=0.1)


def test_a_generator_at_rest_is_started_to_keep_an_import_limit_and_stopped_again():
    loads = "plant.loads={load={count=3}, pump={demand_kw=[[0, 0], [5, 30], [30, 0]]}}"
    site = Site("vpp-basic", ["grid.import_limit_kw=10", loads])
    assert site.advance(25).import_kw == pytest.approx(10, abs=0.1)
    assert (site.advance(20).kw("dg1", "dg2", "dg3"), site.starts) == ([0, 0, 0], 1)


@pytest.mark.parametrize(
    "topology", ["vpp-ring", "vpp-central-optimal", "portfolio", "v2g-step", "edreg"]
)
def test_a_limit_that_does_not_bind_changes_nothing(topology):
    wide = ["grid.import_limit_kw=1e5", "grid.export_limit_kw=1e5"]
    free, limited = (Site(topology, [*GRID, *it], step_s=0.5).advance(15) for it in ([], wide))
    for _ in range(20):
        units = free.config.topology.units
        assert limited.advance(5).kw(*units) == pytest.approx(free.advance(5).kw(*units), abs=0.01)


def test_a_portfolio_is_cut_at_the_limit():
    site = Site("portfolio", [*GRID, "grid.export_limit_kw=2000", "plant.frequency_hz=[[0, 59.7]]"])
    assert site.advance(8).imports_kw(5) == pytest.approx([-2000] * 10, abs=10)


def test_cars_that_can_wait_do_before_a_load_is_shed():
    tight = [
        "plant.loads.load1={demand_kw=[[0, 100], [20, 520], [50, 560]]}",
        "units.bess1.plant.soc_pct=22",
    ]
    dark = ["units.pv1.plant.available_kw=0", "units.wind1.plant.available_kw=0"]
    cars = ['units.pa1.plant={type="parked", cars=6, soc_pct=40, target_pct=80}']
    site = Site("campus", [*tight, *dark, *cars, "plant.frequency_sd_hz=0", NOON])
    assert site.advance(18).kw("pa1") == pytest.approx([-66], abs=0.5)
    assert site.advance(30).kw("pa1", "chiller1") == pytest.approx([-22.5, -57.5], abs=1)
    assert site.advance(30).kw("pa1", "chiller1") == pytest.approx([0, -40], abs=1)


@pytest.mark.parametrize("hertz", [49.3, 50.1])
def test_the_fleet_does_not_undo_a_response(hertz):
    """The battery is the marginal unit, and the grid gets all of the response."""
    calm = ["plant.loads.load1={demand_kw=300}", "units.pv1.plant.available_kw=200"]
    step = f"plant.frequency_hz=[[0, 50], [20, 50], [20.5, {hertz}]]"
    site = Site(
        "campus",
        [*calm, step, "plant.start=2025-06-02T18:00:00", 'units.pa1.plant={type="parked"}'],
    )
    assert site.advance(18).import_kw == pytest.approx(0, abs=1)
    response_kw = 100 + 0.3 * 10_000 * 0.014 if hertz < 50 else -50 - 0.3 * 10_000 * 0.002
    assert site.advance(20).import_kw == pytest.approx(-response_kw, abs=1.5)


def test_the_summary_counts_a_limit_that_a_unit_could_have_kept(monkeypatch):
    monkeypatch.setattr(BatteryBidding, "with_share", lambda _, own, envelope: own)
    monkeypatch.setattr(Bidder, "cut_kw", lambda _: 0.0)
    figures = shaving(600, "units.pv1.plant.available_kw=0").advance(20).figures
    assert [it["rule"] for it in figures["first_violations"]] == ["Grid limit"]
    assert figures["grid"]["longest_beyond_limit_s"] == 20


@pytest.mark.long
@pytest.mark.parametrize(("topology", "hours"), [("peak-shaving", 2), ("campus", 2)])
def test_a_morning_of_a_steel_works(tmp_path, topology, hours):
    lines = recording("load/steel_plant_korea_2018_15min.csv").read_text("utf-8-sig").splitlines()
    shift = [it for it in lines if it.startswith("18/01/2018")][38 : 38 + 4 * hours + 1]
    (path := tmp_path / "load.csv").write_text("\n".join([lines[0], *shift]))
    site = Site(
        topology, ["plant.realism=typical", "units.pv1.plant.available_kw=50"], [f"loads={path}"]
    ).advance(3600 * hours)
    figures, score = site.figures, site.figures["units"]["bess1"]["score"]
    assert (figures["violations"], score["quarters_passed"]) == (0, 4 * hours)
    assert figures["grid"]["longest_beyond_limit_s"] <= 3
    assert figures["units"]["bess1"]["discharged_kwh"] > 50
