"""The loop on the meter, against plants with delays and losses."""

from itertools import pairwise

import pytest

from gridring.core.messages.orders import Resume, Stop
from tests.support.battery import Bench

QUIET = ["units.bess1.plant.meter_noise_hz=0"]
OTHER = [
    f"units.bess1.plant.{it}"
    for it in ("dead_s=1.5", "lag_s=1.2", "gain=1.02", "auxiliary_pct=3", "meter_refresh_s=0.5")
]


def steps(*levels_hz, each_s=40):
    return [
        [each_s * number + at_s, hertz]
        for number, hertz in enumerate(levels_hz)
        for at_s in (0.01, each_s)
    ]


def fcr(realism, levels_hz, *more):
    """One step of 0.1 Hz is 500 kW."""
    settings = [f"plant.realism={realism}", "units.bess1.service.management=false", *QUIET, *more]
    return Bench("fcr", steps(*levels_hz), *settings)


@pytest.mark.parametrize(
    ("realism", "more"),
    [
        ("typical", []),
        ("poor", []),
        ("poor", OTHER),
        ("typical", ["units.bess1.plant.ramp_pct_per_s=4"]),
    ],
    ids=["typical", "poor", "slow and strong", "on a ramp"],
)
def test_each_step_settles_on_what_is_owed_with_no_overshoot_and_no_ringing(realism, more):
    levels_hz = (50, 49.9, 49.88, 50.1, 50.08, 49.85, 50)
    site, before_kw = fcr(realism, levels_hz, *more), 0
    site.advance(39.99)
    for hertz in levels_hz[1:]:
        owed_kw, course = 5000 * (50 - hertz), site.course(40)
        beyond = [(kw - owed_kw) / (owed_kw - before_kw) for kw in course]
        assert max(beyond) < 0.1
        assert course[-50:] == pytest.approx([owed_kw] * 50, abs=5)
        before_kw = owed_kw


def test_without_it_the_meter_is_short():
    site = fcr("typical", [49.9], "units.bess1.trim_pct=0")
    assert site.advance(30) == pytest.approx(0.985 * 500 - 12.5 - 1.94, abs=0.1)


def test_the_first_response_is_no_slower():
    sequences = []
    for trim_pct in (5, 0):
        site = fcr("typical", [50, 49.85], f"units.bess1.trim_pct={trim_pct}")
        rest_kw = site.advance(39.99)
        sequences.append([kw - rest_kw for kw in site.course(2)])
    assert all(trimmed >= plain - 1 for trimmed, plain in zip(*sequences, strict=True))


def test_once_losses_are_learnt_a_step_to_a_new_power_lands_right_at_once():
    site = fcr("poor", [50, 49.85, 50.15, 49.92])
    site.advance(120)
    assert site.advance(3.5) == pytest.approx(400, abs=4)


def test_it_does_not_wind_up_at_a_limit():
    site = fcr("typical", [49.9, 49.8, 49.9])
    site.advance(39)
    site.plant.simulators["bess1"].model.allowed_kw = 600
    assert site.advance(40) < 600
    assert site.course(10)[25:] == pytest.approx([500] * 75, abs=4)


def test_it_is_bounded():
    site = fcr("typical", [49.9], "units.bess1.trim_pct=1")
    site.advance(30)
    assert site.plant.simulators["bess1"].model.setpoint_kw == pytest.approx(512.5)


def test_it_survives_a_restart_and_is_off_under_a_stop():
    site = fcr("poor", [49.9, 49.9], "units.bess1.reconnect_s=0")
    site.advance(30)
    site.fleet.power_off("ipc1")
    site.advance(5)
    site.fleet.power_on("ipc1")
    assert site.advance(3.3) == pytest.approx(500, abs=4)
    site.operator(Stop)
    assert site.advance(20) == pytest.approx(-25)
    site.operator(Resume)
    assert site.advance(3) == pytest.approx(500, abs=4)


def test_a_true_plant_gets_no_trim_at_all_however_slow():
    site = fcr("ideal", [50, 49.9, 50.1], "units.bess1.plant.ramp_pct_per_s=3")
    setpoints_kw = set()
    for _ in range(1190):
        site.advance(0.1)
        setpoints_kw.add(round(site.plant.simulators["bess1"].model.setpoint_kw, 3))
    assert setpoints_kw == {0, 500, -500}


def test_a_coarse_soc_does_not_make_the_output_chatter():
    site = Bench("dreg", 60, "plant.realism=typical", *QUIET, "units.bess1.energy_kwh=1000")
    site.advance(600)
    course = site.course(600, 1)
    assert sum(abs(b - a) > 150 for a, b in pairwise(course)) <= 2
