from statistics import correlation, fmean, pstdev

import pytest
from hypothesis import given
from hypothesis.strategies import floats, lists

from gridring.core.storage import Storage
from gridring.simulation.plant.grid_frequency import SeededGrid
from gridring.simulation.plant.units.battery import SimulatedPcs


def battery(soc_pct=50, ramp=1e12, fed_by=None):
    return SimulatedPcs((-1000, 1000), Storage(1000, 5, 95, 0.9, 0.8), soc_pct, ramp, fed_by)


@pytest.mark.parametrize(("power_kw", "soc_pct"), [(-100, 59), (100, 37.5)])
def test_an_hour_with_losses(power_kw, soc_pct):
    pcs = battery()
    pcs.write(0, {"setpoint_kw": power_kw})
    assert pcs.read(3600)["soc_pct"] == pytest.approx(soc_pct)


def test_output_ramps_and_stops_at_the_rating():
    pcs = battery(ramp=400)
    pcs.write(0, {"setpoint_kw": 9999})
    assert [pcs.read(second)["power_kw"] for second in (1, 2, 3)] == [400, 800, 1000]


def test_a_full_battery_refuses_charge_and_still_discharges():
    pcs = battery(99.99)
    pcs.write(0, {"setpoint_kw": -1000})
    state = pcs.read(5)
    assert (state["soc_pct"], state["power_kw"], state["max_charge_kw"]) == (100, 0, 0)
    pcs.write(5, {"setpoint_kw": 500})
    assert pcs.read(6)["power_kw"] == 500


def test_only_a_heartbeat_that_changes_feeds_the_watchdog():
    pcs = battery(fed_by="heartbeat")
    for at_s, heartbeat in ((0, 1), (1, 2), (2, 2)):
        pcs.write(at_s, {"setpoint_kw": 500, "heartbeat": heartbeat, "fallback_kw": -10})
    assert [pcs.read(at_s)["power_kw"] for at_s in (2.9, 3.1)] == [500, -10]


@given(lists(floats(0, 9), max_size=10))
def test_looking_at_the_battery_does_not_change_it(moments):
    watched, alone = (
        battery(ramp=300, fed_by="setpoint_kw"),
        battery(ramp=300, fed_by="setpoint_kw"),
    )
    for pcs in (watched, alone):
        pcs.write(0, {"setpoint_kw": 400, "watchdog_s": 5})
        pcs.write(1, {"setpoint_kw": -500})
    for at_s in sorted(moments):
        watched.read(1 + at_s)
    assert watched.read(10) == pytest.approx(alone.read(10), abs=1e-9)


def test_made_frequency_looks_like_a_grid():
    grid = SeededGrid(60, 0.03, seed=3)
    day = [grid.frequency_hz(second) for second in range(86_400)]
    assert fmean(day) == pytest.approx(60, abs=0.005)
    assert pstdev(day) == pytest.approx(0.03, rel=0.1)
    assert correlation(day[1:], day[:-1]) > 0.99
