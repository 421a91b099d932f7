"""Ordinary cars, at chargers that share no code with ours."""

import pytest

from tests.support.wallbox import Car, Wallbox
from tests.support.yard import Yard

VERSIONS = pytest.mark.parametrize("version", ["1.6", "2.0.1"])


def plugged(yard, *cars):
    for box, car in zip(yard.boxes, cars, strict=False):
        box.plug(car)
    return yard


@VERSIONS
@pytest.mark.parametrize("meter", [("power",), ("power", "currents"), ("register",)])
@pytest.mark.parametrize("keys", ["phases = 3", ""])
def test_a_single_phase_car_keeps_its_16_a_on_an_empty_site(tmp_path, version, meter, keys):
    boxes = [Wallbox(version, meter=meter) for _ in range(3)]
    yard = plugged(Yard(tmp_path, boxes, 22, keys, step_s=1), Car(phases=1))
    yard.advance(2)
    assert min(yard.advance(900, lambda: boxes[0].amps)) > 15.9
    assert yard.charger().phases == (None if meter == ("register",) else 1)
    assert not yard.actor.alarms


@pytest.mark.parametrize("meter", [("power",), ("currents",)])
def test_what_a_single_phase_car_cannot_use_goes_to_another(tmp_path, meter):
    boxes = [Wallbox(meter=meter) for _ in range(2)]
    yard = plugged(Yard(tmp_path, boxes, 15, step_s=1), Car(phases=1))
    yard.advance(60)
    boxes[1].plug(Car())
    yard.advance(30)
    assert [box.amps for box in boxes] == pytest.approx([16, 16], abs=0.1)


def test_a_car_that_takes_little_on_three_phases_is_not_taken_for_single_phase(tmp_path):
    boxes = [Wallbox(meter=("power", "currents")) for _ in range(2)]
    yard = plugged(Yard(tmp_path, boxes, 17, step_s=1), Car(amps=5.3))
    yard.advance(60)
    boxes[1].plug(Car())
    yard.advance(60)
    assert (yard.charger().phases, boxes[1].amps) == (3, pytest.approx(16, abs=0.1))
    boxes[0].car.amps = 16
    assert min(yard.advance(600, lambda: yard.power_kw)) > -17.1
    assert boxes[0].amps > 8


def test_single_phase_cars_share_the_limit_of_the_phase_that_they_are_on(tmp_path):
    boxes = [Wallbox(meter=("currents",)) for _ in range(6)]
    keys = 'phases = 3\nfirst_phase = "{n}"'
    yard = Yard(tmp_path, boxes, 100, keys, "phase_limit_a = [40, 24, 40]", step_s=1)
    on_second = []
    for box in boxes:
        box.plug(Car(phases=1, waits_s=2))
        on_second += yard.advance(40, lambda: boxes[1].amps + boxes[4].amps)
    yard.advance(3600)
    totals = [boxes[it].amps + boxes[it + 3].amps for it in range(3)]
    assert max(on_second) <= 24
    assert totals == pytest.approx([32, 24, 32], abs=0.2)


@pytest.mark.parametrize("tells_states", [True, False])
@pytest.mark.parametrize("waits_s", [40, 600])
def test_a_car_that_starts_late_charges_though_no_key_says_that_it_is_ac(
    tmp_path, tells_states, waits_s
):
    boxes = [Wallbox(tells_states=tells_states) for _ in range(4)]
    yard = plugged(Yard(tmp_path, boxes, 12, keys="", step_s=1), Car(waits_s=waits_s))
    yard.advance(2)
    assert min(yard.advance(waits_s, lambda: boxes[0].offered_a)) >= 6
    yard.advance(15)
    assert boxes[0].amps == pytest.approx(16, abs=0.1)


def test_a_late_car_on_a_full_site_gets_its_turn(tmp_path):
    boxes = [Wallbox() for _ in range(2)]
    yard = plugged(Yard(tmp_path, boxes, 11, step_s=1), Car(), Car(waits_s=40))
    assert any(yard.advance(400, lambda: boxes[1].amps))
    assert yard.peak_kw < 11.1


def test_what_is_left_below_6_a_is_offered_to_no_car(tmp_path):
    yard = plugged(Yard(tmp_path, [Wallbox(), Wallbox()], 13, step_s=1), Car(), Car())
    yard.advance(200)
    caps_kw = [yard.charger(number).cap_kw for number in (1, 2)]
    assert all(kw == 0 or kw > 4.1 for kw in caps_kw) and sum(caps_kw) > 10.9


def test_a_car_that_may_be_single_phase_is_not_cut_to_a_third_of_what_it_takes(tmp_path):
    boxes = [Wallbox(), Wallbox()]
    yard = plugged(Yard(tmp_path, boxes, 20, step_s=1), Car(phases=1, amps=10))
    yard.advance(60)
    boxes[1].plug(Car())
    assert min(yard.advance(600, lambda: boxes[0].amps)) > 9.9


def test_a_car_that_stalls_under_a_low_cap_is_offered_6_a_or_nothing(tmp_path):
    yard = plugged(Yard(tmp_path, [box := Wallbox()], keys="", gain=0.075), Car())
    yard.advance(20)
    yard.hertz = lambda _: 49.4
    yard.advance(60)
    assert set(yard.advance(60, lambda: round(box.amps))) == {6}


@VERSIONS
@pytest.mark.parametrize("tells_states", [True, False])
def test_full_cars_do_not_starve_a_new_one(tmp_path, version, tells_states):
    boxes = [Wallbox(version, tells_states=tells_states) for _ in range(4)]
    yard = plugged(Yard(tmp_path, boxes, 22, step_s=1), *(Car() for _ in range(3)))
    yard.advance(60)
    for box in boxes[:3]:
        box.car.is_full = True
    yard.advance(240)
    boxes[3].plug(Car())
    yard.advance(8)
    assert min(yard.advance(1800, lambda: boxes[3].amps)) > 15.9
    assert sum(box.offered_a for box in boxes) * 0.69 < 22.1, "even if they all woke up"
    assert yard.charger(1).car == "taking nothing"


def test_a_cap_rises_only_once_the_one_that_makes_room_has_fallen(tmp_path):
    boxes = [Wallbox("2.0.1", reply_s=3), Wallbox("2.0.1")]
    yard = Yard(tmp_path, boxes, 11, "phases = 3", "fallback_kw = 0")
    yard.advance(40)
    dc = {"evMaxCurrent": 30, "evMaxVoltage": 400}
    needs = {"requestedEnergyTransfer": "DC", "dcChargingParameters": dc | {"energyAmount": 5000}}
    boxes[0].plug(Car(needs=needs))
    yard.advance(20)
    boxes[1].plug(
        Car(needs=needs | {"dcChargingParameters": dc | {"energyAmount": 80_000}}, waits_s=4)
    )
    yard.advance(20)
    assert [round(box.amps) for box in boxes] == [0, 16]
    assert yard.peak_kw < 11.1


def test_needs_that_are_given_for_each_phase_are_added(tmp_path):
    v2x = {
        f"max{way}Power{end}": 3600 for way in ("Charge", "Discharge") for end in ("", "_L2", "_L3")
    }
    needs = {"requestedEnergyTransfer": "AC_BPT", "v2xChargingParameters": v2x | {"targetSoC": 40}}
    yard = plugged(Yard(tmp_path, [Wallbox("2.1")], gain=1), Car(needs=needs, soc_pct=70))
    yard.hertz = lambda _: 49.4
    yard.advance(10)
    assert yard.power_kw == pytest.approx(10.8)
