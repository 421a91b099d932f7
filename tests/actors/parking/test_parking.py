import pytest

from gridring.core.chargers import CarNeeds, ChargerReport
from gridring.core.messages.base import OPERATOR
from gridring.core.messages.orders import Dispatch, Resume, Stop
from gridring.core.messages.unit import Authority
from tests.support.parking import HOUR_S, areas, car, power_kw, powers_kw, sample


def one_area(folder, cars, more="", hertz=49.4, gain=0.2, step_s=1):
    return areas(folder, more, hertz=hertz, gains=[gain], cars={"pa1": cars}, step_s=step_s)


def actor(run):
    return run.fleet.actor("pa1.parking")


def short(run):
    return run.recorder.figures()["units"]["pa1"]["short"]


def test_an_unreachable_target_gets_full_power_and_a_stated_shortfall(tmp_path):
    run = one_area(tmp_path, [car(36, 80, stay_h=0.75, battery_kwh=59)])
    assert {kw for _, kw in sample(run, 2690, power_kw, 10)} == {-11}
    run.run_until(2702)
    (driver,) = short(run)
    assert driver["cause"] == "not reachable"
    assert driver["shortfall_kwh"] == pytest.approx(0.44 * 59 - 11 * 0.75 * 0.95, abs=0.01)


@pytest.mark.parametrize("version", ["2.1", "2.0.1"])
def test_a_driver_is_ready_on_time_though_the_grid_never_stops_asking(tmp_path, version):
    more = f'units.pa1.chargers.c.simulated="{version}"'
    run = one_area(tmp_path, [car(65, 75, stay_h=1.2)], more)
    run.run_until(60)
    assert power_kw(run) == (11 if version == "2.1" else 0)
    run.run_until(1.2 * HOUR_S + 2)
    assert run.recorder.figures()["units"]["pa1"]["drivers"] == 1
    assert not short(run)


def test_a_1_6_car_is_held_back_only_as_far_as_the_assumed_stay_allows(tmp_path):
    more = 'units.pa1.chargers.c.simulated="1.6"\nunits.pa1.assumed={energy_kwh=5,stay_h=1}'
    run = one_area(tmp_path, [car(70, 80, stay_h=1)], more)
    run.run_until(60)
    assert power_kw(run) == 0
    run.run_until(HOUR_S + 2)
    assert not short(run)


def test_under_the_site_limit_the_most_urgent_car_charges_first(tmp_path):
    cars = [car(40, 50, stay_h=1.5), car(40, 50, stay_h=0.6), car(40, 50, stay_h=1.2)]
    run = one_area(tmp_path, cars, "units.pa1.power_kw=15")
    run.run_until(30)
    assert powers_kw(run) == pytest.approx([0, -11, -4, 0])
    run.run_until(1.5 * HOUR_S + 2)
    assert not short(run)
    assert not run.recorder.figures()["violations"]


@pytest.mark.parametrize(("hertz", "soc_pct", "end_pct"), [(49, 32, 30), (51, 88, 90)])
def test_an_area_stops_when_its_capacity_is_used_up(tmp_path, hertz, soc_pct, end_pct):
    cars = [car(soc_pct, 20, battery_kwh=10)] * 2
    run = one_area(tmp_path, cars, "units.pa1.soc_max_pct=90", hertz, gain=5)
    run.run_until(300)
    assert power_kw(run) == pytest.approx(0, abs=0.01)
    assert run.recorder.summary.units["pa1"].soc_pct == pytest.approx(end_pct, abs=0.03)
    assert run.recorder.figures()["support"]["events"][0]["areas"]["pa1"]["ran_out"]


def test_a_dead_actors_chargers_lapse_into_their_share_of_ordinary_charging(tmp_path):
    run = one_area(tmp_path, [car(62, 70)] * 4, "units.pa1.power_kw=44", gain=0.5, step_s=0.1)
    run.run_until(20)
    assert power_kw(run) == pytest.approx(-44 + 60, abs=0.2)
    run.fleet.power_off("ipc1")
    run.run_until(22.01)
    assert powers_kw(run) == [-11] * 4


def test_with_the_actor_dead_the_site_limit_holds_and_no_driver_is_stranded(tmp_path):
    more = "units.pa1.power_kw=22\nunits.pa1.ocpp.life_s=60"
    run = one_area(tmp_path, [car(62, 70, stay_h=1)] * 4, more, hertz=50)
    run.run_until(20)
    assert sorted(powers_kw(run)) == [-11, -11, 0, 0]
    run.fleet.power_off("ipc1")
    assert min(kw for _, kw in sample(run, 81, power_kw, 1)) >= -22
    assert powers_kw(run) == [-5.5] * 4
    run.run_until(HOUR_S + 2)
    assert not short(run)


def test_a_restart_keeps_the_promises_and_makes_no_dip(tmp_path):
    run = one_area(tmp_path, [car()] * 4, step_s=0.1)
    run.run_until(10.02)
    run.fleet.crash("pa1.parking")
    assert all(kw == pytest.approx(24, abs=0.1) for _, kw in sample(run, 20, power_kw))


def test_without_frequency_cars_only_charge(tmp_path):
    run = one_area(tmp_path, [car(62, 70), car()], step_s=0.1)
    run.run_until(5)
    run.plant.devices["pa1.meter"].silent = True
    run.run_until(7.2)
    assert powers_kw(run) == [-11, 0, 0, 0]
    assert actor(run).state().authority is Authority.NO_DATA


def test_a_stop_holds_every_charger_at_zero_through_a_restart(tmp_path):
    run = one_area(tmp_path, [car(62, 70)] * 2, hertz=50)
    run.run_until(5)
    run.fleet.post(OPERATOR, "pa1.parking", Stop("1", actor(run).host.now_s, by="ana"))
    run.run_until(6)
    run.fleet.crash("pa1.parking")
    assert {kw for _, kw in sample(run, 200, power_kw, 1)} == {0}
    run.fleet.post(OPERATOR, "pa1.parking", Resume("2", actor(run).host.now_s))
    run.run_until(202)
    assert power_kw(run) == -22


def test_an_emergency_order_is_met_as_far_as_drivers_allow(tmp_path):
    run = one_area(tmp_path, [car(), car(), car(40, 80, stay_h=1)], hertz=50)
    run.run_until(5)
    host = actor(run).host
    run.fleet.post(
        OPERATOR, "pa1.parking", Dispatch("1", host.now_s, 30, host.utc_s, host.utc_s + 60)
    )
    run.run_until(10)
    assert powers_kw(run) == [11, 11, -11, 0]
    assert actor(run).state().authority is Authority.LIMITS


@pytest.mark.parametrize(
    ("fault", "said"),
    [({"online": False}, "is offline"), ({"obeys": False}, "ignores its profile")],
)
def test_a_faulty_charger_is_withdrawn_and_the_others_make_up_for_it(tmp_path, fault, said):
    run = one_area(tmp_path, [car()] * 4)
    run.run_until(15)
    run.plant.car_parks["pa1"].change("c2", **fault)
    run.run_until(50)
    assert powers_kw(run) == pytest.approx([8, 0, 8, 8])
    assert actor(run).alarms["chargers"] == f"1 of 4 charging points are withdrawn: c2 {said}"
    assert actor(run).state().discharge_capacity_kwh == pytest.approx(60, abs=0.5)
    run.plant.car_parks["pa1"].change("c2")
    run.run_until(400)
    assert powers_kw(run) == pytest.approx([6] * 4)
    assert not actor(run).alarms


def test_room_is_left_for_a_charger_that_is_offline_while_charging(tmp_path):
    run = one_area(tmp_path, [car(40, 80)] * 4, "units.pa1.power_kw=22", hertz=50)
    run.run_until(15)
    run.plant.car_parks["pa1"].change("c4", online=False)
    assert min(kw for _, kw in sample(run, 1810, power_kw, 1)) >= -22
    assert powers_kw(run)[3] == -5.5


def test_chargers_are_not_blamed_for_what_they_could_not_do_in_an_outage(tmp_path):
    run = one_area(tmp_path, [car()] * 4, "plant.outages=[[10, 40]]", hertz=50)
    run.run_until(5)
    host = actor(run).host
    order = Dispatch("1", host.now_s, 20, host.utc_s, host.utc_s + 60)
    run.fleet.post(OPERATOR, "pa1.parking", order)
    run.run_until(45)
    assert (power_kw(run), actor(run).alarms) == (pytest.approx(20), {})


def test_an_order_that_the_meter_does_not_show_raises_an_alarm(tmp_path):
    run = one_area(tmp_path, [car()] * 4, hertz=50)
    run.run_until(1)
    run.plant.car_parks["pa1"].change("c2", obeys=False)
    host = actor(run).host
    order = Dispatch("1", host.now_s, 20, host.utc_s, host.utc_s + 60)
    run.fleet.post(OPERATOR, "pa1.parking", order)
    run.run_until(5)
    assert "not delivered: its meter shows 15 kW" in actor(run).alarms["operator order cut"]


@pytest.mark.parametrize(
    "nonsense",
    [
        ChargerReport("c1", "1", float("nan"), 70),
        ChargerReport("c1", "1", 1e6, 70),
        ChargerReport("c1", "1", 0, 250),
        CarNeeds("c1", "1", battery_kwh=0, target_pct=40, discharge_kw=11),
        CarNeeds("c1", "1", energy_kwh=float("inf"), discharge_kw=11),
    ],
)
def test_implausible_values_steer_nothing(tmp_path, nonsense):
    run = one_area(tmp_path, [car()] * 4)
    run.run_until(15)
    run.plant.car_parks["pa1"]._news.add(nonsense)
    run.run_until(18)
    assert powers_kw(run) == pytest.approx([0, 8, 8, 8])
