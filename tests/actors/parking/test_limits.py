"""An area behind a building's connection, and the habits of the plant's own cars."""

import pytest
from msgspec import structs

from actors.parking.stepped_limit import SteppedLimit
from gridring.simulation.plant.parking.imperfections import CarImperfections
from tests.support.parking import HOUR_S, areas, car, power_kw, sample
from tests.support.virtual import simulation

PARKED = 'units.pa1.plant={type="parked", soc_pct=30, target_pct=80}'
STEP = "plant.loads.building={demand_kw=[[0, 20], [100, 120], [200, 20]]}"
IDEAL = 'plant.realism="ideal"'


def site(*more):
    settings = [PARKED, STEP, "units.pa1.fallback_kw=132", *more]
    return simulation("car-park", overrides=settings, step_s=0.25)


def import_kw(run):
    return run.plant.import_kw("grid", run.fleet.clock.now_s)


def highest_a(run):
    return max(run.plant.phases_a("grid", run.fleet.clock.now_s))


@pytest.mark.parametrize(("plant", "within_s"), [(IDEAL, 3), ('plant.realism="typical"', 9)])
@pytest.mark.parametrize(
    ("other", "measure", "limit"),
    [
        ("units.pa1.building_limit_a=999", import_kw, 150),
        ("grid.import_limit_kw=999", highest_a, 250),
    ],
    ids=["kW", "A"],
)
def test_the_cars_make_room_for_the_building_and_take_it_back(
    plant, within_s, other, measure, limit
):
    run = site(plant, other)
    run.run_until(99)
    before_kw = power_kw(run)
    assert before_kw < -80
    run.run_until(100 + within_s)
    values = [it for _, it in sample(run, 200, measure, 0.5)]
    assert 0.85 * limit < min(values[-20:]) <= max(values) <= limit
    run.run_until(260)
    assert power_kw(run) < 0.85 * before_kw


def test_a_noisy_meter_costs_no_profiles():
    calm = "plant.loads.building={demand_kw=100}", "units.pa1.plant.soc_pct=5"
    run = simulation("car-park", overrides=[PARKED, *calm], step_s=1)
    firmwares = run.fleet._car_parks["pa1.parking"].firmwares.values()
    run.run_until(900)
    before = sum(it.profiles for it in firmwares)
    assert max(it for _, it in sample(run, 1500, import_kw, 1)) <= 150
    assert sum(it.profiles for it in firmwares) - before <= 12


def test_a_building_that_cannot_be_seen_leaves_no_room_and_raises_an_alarm():
    run = site(IDEAL)
    run.run_until(20)
    run.plant.devices["grid.meter"].missing_points = {"current2_a"}
    run.run_until(23)
    actor = run.fleet.actor("pa1.parking")
    assert (power_kw(run), actor.severities["fuse"]) == (pytest.approx(0), "critical")
    run.plant.devices["grid.meter"].missing_points = set()
    run.run_until(30)
    assert (power_kw(run) < -100, actor.alarms) == (True, {})


def test_the_summary_counts_a_phase_that_stays_beyond_its_limit():
    run = site(IDEAL, "units.pa1.phase_limit_a=100")
    run.run_until(10)
    for name, charger in (park := run.plant.car_parks["pa1"]).chargers.items():
        charger.point = structs.replace(charger.point, ordinary_kw=0.69 * 6)
        park.change(name, obeys=False)
    run.run_until(80)
    figures = run.recorder.figures()
    assert "Phase limit" in [it["rule"] for it in figures["first_violations"]]
    assert figures["units"]["pa1"]["phase_max_a"] == pytest.approx(24 * 6)


def one_car(folder, visitor, version="2.0.1", hertz=50):
    more = f'units.pa1.chargers.c.phases=3\nunits.pa1.chargers.c.simulated="{version}"'
    return areas(folder, more, hertz=hertz, gains=[1], cars={"pa1": [visitor]}, step_s=1)


def test_a_car_of_the_plant_starts_late_on_one_phase_and_tapers(tmp_path):
    run = one_car(
        tmp_path, car(68, 100, battery_kwh=5)._replace(habits=CarImperfections(True, 40, 30))
    )
    powers_kw = dict(sample(run, 4000, power_kw, 1))
    assert (powers_kw[39.5], powers_kw[40.5]) == (0, pytest.approx(-11 / 3))
    assert max(kw for kw in powers_kw.values() if kw < -1e-6) == pytest.approx(-0.2 * 11 / 3)
    assert powers_kw[3999.5] == pytest.approx(0)


@pytest.mark.parametrize("version", ["2.0.1", "2.1"])
@pytest.mark.parametrize("is_single_phase", [False, True])
def test_a_tapering_car_is_ready_though_the_grid_never_stops_asking(
    tmp_path, version, is_single_phase
):
    habits = CarImperfections(is_single_phase, 5, 30)
    stay_h = 3 if is_single_phase else 1.2
    visitor = car(60, 100, stay_h, battery_kwh=8)._replace(habits=habits)
    run = one_car(tmp_path, visitor, version, hertz=49.4)
    run.run_until(300)
    assert is_single_phase or power_kw(run) > -5, "it gives support while it can"
    run.run_until(stay_h * HOUR_S + 2)
    figures = run.recorder.figures()["units"]["pa1"]
    assert (figures["drivers"], figures["short"]) == (1, [])


def test_room_comes_back_in_one_step_and_not_for_a_lull():
    ratchet = SteppedLimit(1.0)
    assert [ratchet.follow(free, 0) for free in (70, 48)] == [70, 47]
    rising = [ratchet.follow(min(52 + 6 * second, 74), second) for second in range(1, 33)]
    assert (rising[28], rising[-1]) == (47, 73)
    assert max(ratchet.follow(90 if at % 25 else 74, at) for at in range(40, 400)) == 73
