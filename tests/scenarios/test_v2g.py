from itertools import islice
from statistics import mean, stdev

import pytest

from gridring.core.errors import InputError
from gridring.simulation.plant.grid_frequency import ShapedGrid
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import load
from tests.support.data import recording
from tests.support.parking import areas, car, power_kw, sample
from tests.support.virtual import simulation

MASTERS = {
    "central": 'dispatch={kind="central",coordinators=["ipc1","ipc2"]}',
    "ring": 'dispatch={kind="ring"}',
}


def step(load_kw, *more):
    return simulation(
        "v2g-step", overrides=[f"plant.loads.load.demand_kw=[[0,0],[10,{load_kw}]]", *more]
    )


def deviations(run):
    at_s, grid = run.fleet.clock.now_s, run.plant.grid
    return grid.frequency_hz(at_s) / 50 - 1, grid.unaided_hz(at_s) / 50 - 1


def engagements(run):
    return sum((it.actor, it.text) == ("pa1.parking", "its relay engages") for it in run.fleet.log)


@pytest.mark.parametrize(
    ("load_kw", "nadirs_pu", "back_s"),
    [(500, (-0.0104, -0.0126), (536, 534)), (1000, (-0.0141, -0.0251), (726, 702))],
)
def test_a_load_step_gives_the_reference_nadirs_and_recovery(load_kw, nadirs_pu, back_s):
    run = step(load_kw)
    samples = sample(run, 13, deviations)
    assert power_kw(run, "pa1") / power_kw(run, "pa2") == pytest.approx(2.25, abs=0.005)
    samples += sample(run, 20, deviations) + sample(run, 760, deviations, 1)
    for curve in (0, 1):
        assert min(it[curve] for _, it in samples) == pytest.approx(nadirs_pu[curve], abs=0.0005)
        last_s = max(at_s for at_s, it in samples if abs(it[curve]) > 0.0005)
        assert last_s - 10 == pytest.approx(back_s[curve], abs=3)
    assert engagements(run) == (1 if load_kw == 500 else 3)


def test_a_slow_fade_keeps_the_release_from_engaging_the_relay_again():
    run = step(
        1000, "units.pa1.support.fade_s=10", "units.pa2.support.fade_s=10", "plant.step_s=0.5"
    )
    run.run_until(120)
    assert engagements(run) == 1


def test_a_neighbour_helps_at_first_and_each_area_ends_up_with_its_own_load():
    run = step(500, "plant.grid.neighbour={}", "plant.step_s=10")
    grid = run.plant.grid
    assert min(grid.frequency_hz(tenth / 10) for tenth in range(300)) > 50 * (1 - 0.009)
    assert grid.tie_kw(60) == pytest.approx(-200, abs=30)
    assert (grid.tie_kw(3000), grid.frequency_hz(3000)) == pytest.approx((0, 50), abs=0.01)


def test_capacity_is_said_to_have_run_out_only_where_it_has(tmp_path):
    cars = {"pa1": [car(40, 0, 8, 1)] * 4, "pa2": [car(70, 0, 8)]}
    run = areas(tmp_path, "units.pa2.support.gain=1", hertz=49.4, cars=cars)
    run.run_until(300)
    text = run.recorder.summary.groups[-1].verdict().text
    assert "Capacity ran out in pa1. Power fell short in pa2." in text


def test_the_times_of_arrival_and_departure_are_keys():
    times = "arrive_h=6", "leave_h=11", "spread_h=0.25"
    config = load("v2g-day", [f"units.pa1.plant.{it}" for it in times])
    scenario = prepare(config, 0)
    cars = list(islice(scenario.cars("pa1"), 100))
    arrivals_h, departures_h = ([it[end] / 3600 for it in cars] for end in (0, 1))
    assert (mean(arrivals_h), mean(departures_h)) == pytest.approx((6, 11), abs=0.1)
    assert stdev(arrivals_h) == pytest.approx(0.25, abs=0.02)
    assert [round(scenario.forecasts["pa1"][hour].cars) for hour in (4, 5, 8, 12)] == [
        0,
        50,
        100,
        0,
    ]
    with pytest.raises(InputError, match="leave_h: is not after arrive_h, 9"):
        load("v2g-day", ["units.pa1.plant.leave_h=8"])
    with pytest.raises(InputError, match="is for cars that come and go"):
        load("v2g-step", ["units.pa1.plant.arrive_h=8"])


@pytest.mark.parametrize("master", MASTERS)
@pytest.mark.parametrize("hertz", [49.4, 50.6])
def test_the_total_holds_while_an_area_runs_out(tmp_path, master, hertz):
    soc_pct = 40 if hertz < 50 else 90
    run = areas(tmp_path, MASTERS[master], hertz=hertz, cars={"pa1": [car(soc_pct, 0, 8, 1)] * 4})
    run.run_until(2)
    assert abs(power_kw(run, "pa1")) > 10
    owed_kw = 60 * (50 - hertz)
    assert all(kw == pytest.approx(owed_kw, rel=0.02) for _, kw in sample(run, 300, power_kw))
    assert abs(power_kw(run, "pa1")) < 0.5


@pytest.mark.parametrize("master", MASTERS)
@pytest.mark.parametrize("victim", ["pa1", "pa2"])
@pytest.mark.parametrize("at_s", [10.02, 10.47, 10.83])
def test_the_total_holds_when_an_areas_actor_is_killed(tmp_path, master, victim, at_s):
    run = areas(tmp_path, MASTERS[master])
    run.run_until(at_s)
    run.fleet.crash(f"{victim}.parking", for_s=10)
    off = [t for t, kw in sample(run, at_s + 10, power_kw) if kw != pytest.approx(36, rel=0.02)]
    assert power_kw(run, victim) == 0
    assert len(off) <= 2, "only the hand-over itself, within two polls"
    off = [t for t, kw in sample(run, at_s + 20, power_kw) if kw != pytest.approx(36, rel=0.02)]
    assert power_kw(run, victim) > 10
    assert len(off) <= 2


def test_without_sharing_a_dead_areas_part_is_lost(tmp_path):
    run = areas(tmp_path)
    run.fleet.power_off("ipc1")
    run.run_until(5)
    assert power_kw(run) == pytest.approx(12)


@pytest.mark.long
def test_a_real_week_of_typical_cars_keeps_promises_and_phases_with_few_profiles(tmp_path):
    """The 52 chargers have 572 kW, and the site 220."""
    chargers = "\n".join(
        f'chargers.{name} = {{ count = {count}, simulated = "{version}", power_kw = 11, '
        'phases = 3, first_phase = "{n}", password = "demo-password-{n}-long" }'
        for name, count, version in (("a", 18, "1.6"), ("b", 17, "2.0.1"), ("c", 17, "2.1"))
    )
    (path := tmp_path / "site.toml").write_text(
        f"""format = 1
        site = {{ nominal_hz = 60, timezone = "America/Los_Angeles" }}
        plant = {{ realism = "typical", start = 2019-10-07T00:00:00, frequency_hz = [[0, 60]] }}
        [units.pa1]
        node = "ipc1"
        power_kw = 220
        phase_limit_a = 320
        support.gain = 1
        meter = {{ profile = "gridring-meter", address = "127.0.0.1:11001" }}
        ocpp = {{ address = "127.0.0.1:9001", report_s = 60 }}
        {chargers}"""
    )
    config = load(str(path), [], [f"sessions={recording('ev/acn_jpl_2019-09_12.csv')}"])
    run = Simulation(config, prepare(config, 0), step_s=1)
    park, highest_a, most_profiles = run.plant.car_parks["pa1"], 0, 0
    firmwares = run.fleet._car_parks["pa1.parking"].firmwares.values()
    for second in range(1, 7 * 86_400 + 1):
        run.fleet.clock.run_until(second)
        highest_a = max(highest_a, *park.phases_a())
        assert park.power_kw >= -220
        for firmware in () if second % 86_400 else firmwares:
            most_profiles, firmware.profiles = max(most_profiles, firmware.profiles), 0
    run.recorder.add(7 * 86_400, run.plant.row(7 * 86_400))
    figures = run.recorder.figures()["units"]["pa1"]
    assert (figures["drivers"] > 300, figures["promises_broken"]) == (True, 0)
    assert 310 < highest_a <= 320
    assert 10 < most_profiles <= 50


@pytest.mark.long
def test_no_promise_is_broken_in_a_real_week_of_constant_support():
    narrow = [
        f"units.pa{n}.{key}"
        for n in (1, 2)
        for key in (
            "support.engage_pu=0.0002",
            "support.release_pu=0.0001",
            "support.gain=20",
            "ocpp.report_s=60",
        )
    ]
    swings = [(half * 1800, 49.9 if half % 8 else 50.1) for half in range(7 * 48)]
    config = load(
        "v2g-day",
        [
            *narrow,
            "plant.start=2019-10-07T07:00:00",
            "units.pa2.chargers.b.power_kw=6.6",
            "units.pa1.chargers.a.power_kw=6.6",
            "units.pa1.chargers.a.count=36",
        ],
        [f"sessions={recording('ev/acn_jpl_2019-09_12.csv')}"],
    )
    scenario = prepare(config, 0)
    scenario.grid, scenario.model = ShapedGrid(swings), None
    run = Simulation(config, scenario, step_s=60)
    given_kw = 0
    for minute in range(7 * 1440):
        run.fleet.clock.run_until(60 * minute + 30)
        given_kw = max(given_kw, power_kw(run))
    run.recorder.add(7 * 86_400, run.plant.row(7 * 86_400))
    figures = run.recorder.figures()["units"].values()
    assert given_kw > 50
    assert sum(area["drivers"] for area in figures) > 300
    assert {it["cause"] for area in figures for it in area["short"]} == {
        "left early",
        "not reachable",
    }
