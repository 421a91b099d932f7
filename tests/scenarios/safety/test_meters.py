"""Registers that stick, and the still values that must not be taken for them."""

import pytest

from actors.meter.frozen_frequency import FrozenFrequencyDetector
from tests.support.battery import Bench
from tests.support.data import frequency_file, recording
from tests.support.virtual import simulation

NOISY = "units.bess1.plant.meter_noise_hz=0.002"


def test_a_stuck_frequency_ends_in_the_safe_output_and_a_critical_alarm():
    site = Bench("dreg", [[0, 59.75], [60, 59.75], [61, 60.2]], NOISY)
    assert site.advance(40) > 4000
    site.device("meter").stuck_points = {"frequency_hz"}
    assert site.advance(60) == 0
    assert site.severity_of("frequency") == "critical"
    site.fleet.crash("bess1.meter")
    assert max(site.course(10)) == 0
    site.device("meter").stuck_points = set()
    assert site.advance(5) < -3000


@pytest.mark.parametrize("hertz", [59.75, [[0, 60], [30, 59.9], [300, 59.9], [310, 60.1]]])
def test_a_made_shape_may_stand_still(hertz):
    site = Bench("dreg", hertz)
    site.advance(240)
    assert site.alarms() == {}


def test_a_test_signal_may_be_injected_into_a_wandering_frequency(tmp_path):
    wandering = [round(60 + 0.003 * (second % 3), 3) for second in range(60)]
    run = simulation("dreg", frequency_file(tmp_path / "f.csv", [*wandering, *[59.8] * 300]))
    run.run_until(350)
    assert run.plant.units["bess1"].power_kw > 3000
    assert [it.text for it in run.fleet.log if it.level != "info"] == []


DAYS = {
    "50hz_ce_netzfrequenzmessung_2024-08-26.csv": "fcr",
    "50hz_ce_netzfrequenzmessung_2024-08-22_dirty.csv": "fcr",
    "50hz_nordic_statnett_2015-01-04_converted.csv": "fcr",
    "50hz_gb_neso_2019-08-09_event.csv": "fcr",
    "60hz_us_gmlc_day_per_unit.csv": "dreg",
    "60hz_us_bench_counter_dave_1646804847.csv": "dreg",
}


@pytest.mark.long
@pytest.mark.parametrize("decimals", [3, 2])
@pytest.mark.parametrize("name", DAYS)
def test_no_real_day_is_taken_for_a_stuck_register(name, decimals):
    options = ["inputs.frequency.time_unit=h"] * ("gmlc" in name)
    run = simulation(DAYS[name], recording(f"frequency/{name}"), options)
    stillness, grid = FrozenFrequencyDetector(may_island=False), run.plant.grid
    seconds = range(run.recorder._scenario.length_s)
    readings = ((at_s, grid.frequency_hz(at_s)) for at_s in seconds)
    stuck = [s for s, hz in readings if hz and stillness.is_stuck(round(hz, decimals), s)]
    assert stuck == []
    assert stillness.doubt.wanders or decimals == 2 or len(seconds) < 3600


def test_the_count_of_a_stuck_soc_outlives_the_controller():
    small = ["units.bess1.energy_kwh=400", "units.bess1.plant.soc_pct=50"]
    site = Bench("dreg", 59.7, *small)
    site.advance(2)
    site.device("pcs").stuck_points = {"soc_pct"}
    for _ in range(8):
        site.advance(25)
        site.fleet.crash("bess1.controller")
    site.advance(30)
    assert site.plant.units["bess1"].soc_pct > 3
    assert site.severity_of("SoC is stuck")
