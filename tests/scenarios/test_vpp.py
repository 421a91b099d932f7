"""The rules, judged by what the plant did."""

from itertools import groupby, pairwise
from random import Random

import pytest

from actors.controller.generator.run_times import RunTimes
from tests.support.cases import long
from tests.support.data import column
from tests.support.engines import REFERENCE, brute_force_kw, highs_bound_kw, total_fuel_kw, unlike
from tests.support.vpp import CENTRAL_AND_RING, Vpp, loads_file, steady, with_engines

EXPECTED = {
    "vpp-full": ((56, 56, 56), (-19, -9.1, -20)),
    "vpp-basic": ((60, 58.67, 55.70), (0, 2.9, 2.9)),
    "vpp-central": ((60, 58.15, 57.35), (0, 0, 0)),
    "vpp-ring": ((60, 59.09, 60), (0, 0, 0)),
    "vpp-central-optimal": ((60, 59.09, 60), (0, 0, 0)),
    "vpp-ring-optimal": ((60, 59.09, 60), (0, 0, 0)),
}
both = pytest.mark.parametrize("topology", CENTRAL_AND_RING)


@pytest.mark.parametrize("step_s", [0.1, 1, 2])
@pytest.mark.parametrize("topology", EXPECTED)
def test_the_reference_case(topology, step_s):
    totals = Vpp(topology, step_s=step_s).advance(140).totals
    for key, values in zip(("mean_efficiency_pct", "import_kw"), EXPECTED[topology], strict=True):
        assert [period[key] for period in totals["periods"]] == pytest.approx(values, abs=0.01)
    assert totals["starts"] == 3


def test_the_coordinators_outputs():
    vpp = Vpp("vpp-central")
    assert vpp.advance(79).outputs_kw == pytest.approx([29, 22, 26.9], abs=1e-3)
    assert vpp.advance(60).outputs_kw == pytest.approx([29, 22, 16], abs=1e-3)


@both
def test_light_loads_start_one_unit_and_no_more(topology):
    totals = Vpp(topology, steady(8, 8, 8)).advance(30).totals
    assert (totals["periods"][0]["efficiency_pct"], totals["starts"]) == (60, 1)


@both
@pytest.mark.parametrize("seed", range(4))
def test_three_units_on_random_loads_match_brute_force(tmp_path, topology, seed):
    random = Random(seed)
    engines = [unlike(random) for _ in range(3)] if seed % 2 else [REFERENCE] * 3
    rows = [
        (15 * step, *(round(random.uniform(0.1, 1) * e.power_kw, 2) for e in engines))
        for step in range(25)
    ]
    vpp = Vpp(topology, with_engines(engines), loads_file(tmp_path / "l.csv", rows))
    for start_s, *loads_kw in rows:
        vpp.run_until(start_s + 14.5)
        assert abs(vpp.import_kw) <= 0.01
        least_kw = brute_force_kw(engines, sum(loads_kw))
        assert total_fuel_kw(engines, vpp.outputs_kw) <= 1.001 * least_kw


@pytest.mark.long
def test_a_hundred_unlike_units_match_highs_and_the_ring_gets_the_coordinators_answer(tmp_path):
    random = Random(1)
    engines = [unlike(random) for _ in range(100)]
    rows = [
        (15 * step, *(round(random.uniform(0.5, 1.1) * share * e.power_kw, 2) for e in engines))
        for step, share in enumerate((0.5, 0.1, 1.0, 0.7, 0.25))
    ]
    settings, loads = (
        [*steady(*[0] * 100), *with_engines(engines)],
        loads_file(tmp_path / "l.csv", rows),
    )
    central, ring = (Vpp(topology, settings, loads) for topology in CENTRAL_AND_RING)
    for start_s, *loads_kw in rows:
        central.run_until(start_s + 14.5)
        ring.run_until(start_s + 14.5)
        assert abs(central.import_kw) <= 0.01
        bound_kw = highs_bound_kw(engines, sum(loads_kw))
        assert total_fuel_kw(engines, central.outputs_kw) <= 1.005 * bound_kw
        assert ring.outputs_kw == pytest.approx(central.outputs_kw, abs=0.01)


@both
@pytest.mark.parametrize("mean_kw", [long(26), 27.5, long(29), long(53), 55, long(57)])
@pytest.mark.parametrize("sd_kw", [long(0.2), 0.6])
def test_noise_near_a_threshold_does_not_start_and_stop_units(tmp_path, topology, mean_kw, sd_kw):
    gauss = Random(0).gauss
    rows = [(s, *(round(gauss(mean_kw / 3, sd_kw), 2) for _ in range(3))) for s in range(400)]
    vpp = Vpp(topology, loads=loads_file(tmp_path / "l.csv", rows))
    early = vpp.advance(30).totals["starts"]
    assert vpp.advance(370).totals["starts"] <= early + 1


@both
def test_a_unit_runs_on_until_the_one_that_relieves_it_has_started(topology):
    cheap = ["units.dg2.power_kw=10", "units.dg2.efficiency=[[50, 62], [100, 62]]"]
    vpp = Vpp(topology, [*steady([[0, 24], [20, 9]], 0), *cheap, "units.dg2.min_down_s=0"])
    vpp.plant.simulators["dg2"].model.fault = 1
    vpp.advance(30).plant.simulators["dg2"].model.fault = 0
    for _ in range(100):
        assert sum(vpp.advance(0.1).outputs_kw) > 5
    assert vpp.outputs_kw == pytest.approx([0, 9])


def swinging(tmp_path, topology):
    rows = [(12 * step, *[22 if step % 2 else 7] * 3) for step in range(30)]
    settings = ["units.dg.min_up_s=40", "units.dg.min_down_s=25"]
    vpp = Vpp(topology, settings, loads_file(tmp_path / "l.csv", rows))
    with vpp.recorder.writing(tmp_path, live=False):
        for step in range(36):
            vpp.advance(10)
            if step % 7 == 6:
                vpp.fleet.crash(f"dg{step % 3 + 1}.controller")
    return vpp


@both
def test_minimum_up_and_down_times_hold_through_restarts(tmp_path, topology):
    assert swinging(tmp_path, topology).totals["starts"] > 8
    for unit in ("dg1", "dg2", "dg3"):
        powers_kw = column(tmp_path / "trace.csv", f"{unit}.power_kw")
        runs = [(on, len(list(rows))) for on, rows in groupby(kw > 0 for kw in powers_kw)]
        assert all(length_s >= (40 if on else 25) for on, length_s in runs[1:-1])


def test_the_down_time_checker_fires_without_the_guard(tmp_path, monkeypatch):
    monkeypatch.setattr(RunTimes, "must_rest", lambda self, now_s: False)
    broken = swinging(tmp_path, "vpp-central-optimal").recorder.figures()["first_violations"]
    assert {violation["rule"] for violation in broken} == {"Minimum down time"}


@pytest.mark.parametrize("topology", [long("vpp-central"), long("vpp-ring"), *CENTRAL_AND_RING])
@pytest.mark.parametrize(
    ("attribute", "value", "most_kw"),
    [
        ("fault", 7, 0),
        ("declared_kw", 10, 10),
        ("stuck_within_kw", (0, 10), 10),
        ("stuck_within_kw", (0, 0), 0),
        ("stuck_within_kw", (27, 27), 27),
        ("silent", True, 0),
    ],
)
def test_a_unit_that_cannot_deliver_has_its_share_moved(topology, attribute, value, most_kw):
    vpp = Vpp(topology, steady(22, 20, 14)).advance(15)
    before_kw = vpp.outputs_kw
    broken = (
        vpp.plant.devices["dg1.pcs"] if attribute == "silent" else vpp.plant.simulators["dg1"].model
    )
    healthy = getattr(broken, attribute)
    setattr(broken, attribute, value)
    vpp.advance(20)
    starts = vpp.totals["starts"]
    for _ in range(20):
        assert abs(vpp.advance(1).import_kw) < 0.01
        assert vpp.outputs_kw[0] <= most_kw + 0.01
    assert vpp.totals["starts"] == starts
    setattr(broken, attribute, healthy)
    if value == (0, 10) and not vpp.setpoints_kw[0]:
        vpp.advance(300)
    fuel_kw = total_fuel_kw([REFERENCE] * 3, vpp.advance(25).outputs_kw)
    assert fuel_kw == pytest.approx(total_fuel_kw([REFERENCE] * 3, before_kw), rel=1e-3)
    assert not vpp.fleet.actor("dg1.controller").alarms


@both
def test_a_grid_target_from_a_schedule(topology):
    schedule = 'dispatch.import_kw=[{from="00:15", to="00:30", power_kw=-12}]'
    vpp = Vpp(topology, [*steady(22, 22, 22), schedule, "plant.start=2025-01-01T00:14:30"])
    assert vpp.advance(29).import_kw == pytest.approx(0, abs=0.01)
    assert vpp.advance(10).import_kw == pytest.approx(-12, abs=0.01)


@both
def test_the_grid_meter_shows_the_load_that_no_other_meter_sees(topology):
    vpp = Vpp(topology, [*steady(22, 22, 22), "plant.loads.pump.demand_kw=[[0, 0], [15, 9]]"])
    assert vpp.advance(25).import_kw == pytest.approx(0, abs=0.01)
    vpp.plant.devices["dg2.meter"].silent = True
    assert vpp.advance(20).import_kw == pytest.approx(0, abs=0.01)


@both
def test_a_unit_needs_no_load_of_its_own(tmp_path, topology):
    (tmp_path / "site.toml").write_text(
        f'format = 1\nextends = "{topology}"\n[units.spare]\nnode = "ipc3"\npower_kw = 50\n'
        "efficiency = [[20, 30], [100, 40]]\n"
        'pcs = { profile = "gridring-generator", address = "127.0.0.1:12000" }'
    )
    vpp = Vpp(str(tmp_path / "site.toml"), steady(40, 40, 40)).advance(20)
    assert vpp.import_kw == pytest.approx(0, abs=0.01)


@pytest.mark.long
@both
def test_messages_grow_linearly(topology):
    each = []
    for count in (10, 100, 1000):
        vpp = Vpp(topology, [f"units.dg.count={count}", f"plant.loads.load.count={count}"])
        before = vpp.advance(0.55).fleet.network.sent
        each.append((vpp.advance(0.2).fleet.network.sent - before) / count)
        assert sum(vpp.setpoints_kw) == pytest.approx(22 * count + 2, abs=0.1)
    assert all(later <= earlier for earlier, later in pairwise(each))
