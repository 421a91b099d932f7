"""Devices that fail, in virtual time."""

import pytest

from tests.support.models import models
from tests.support.virtual import simulation, unit_figures

STANDBY = 'units.bess1.standby_meter={profile="janitza-umg604", address="127.0.0.1:15030"}'
SWINGING = "plant.frequency_sd_hz=0.1"


def broken(device, fault):
    device.silent, device.fault = fault == "silent", None if fault == "silent" else fault


@pytest.mark.parametrize("fault", ["silent", "frozen", "garbage"])
def test_a_standby_meter_costs_no_rolling_second(fault):
    for standby in ([], [STANDBY]):
        run = simulation("dreg", overrides=[*standby, SWINGING], step_s=0.1)
        for end_s, state in ((2, fault), (40, None), (60, None)):
            run.run_until(end_s)
            broken(run.plant.devices["bess1.meter"], state)
        assert (unit_figures(run)["score"]["hourly_rate_min"] == 100) == bool(standby)
    changes = [line.text for line in run.fleet.log if "now reads" in line.text]
    assert changes == ["now reads the standby meter", "now reads the meter"]


@pytest.mark.parametrize(("fault", "within_s"), [("silent", 2.3), ("garbage", 2.3), ("frozen", 13)])
def test_with_no_standby_output_goes_safe(fault, within_s):
    run = simulation("dreg", overrides=["plant.frequency_hz=[[0, 59.8]]"], step_s=0.1)
    run.run_until(5)
    battery = run.plant.simulators["bess1"].model
    assert battery.setpoint_kw > 0
    broken(run.plant.devices["bess1.meter"], fault)
    run.run_until(5 + within_s)
    assert battery.setpoint_kw == 0
    assert run.fleet.actor("bess1.meter").alarms


def test_a_battery_that_ignores_setpoints_is_relieved_until_it_follows_again():
    run = simulation("portfolio", overrides=["plant.frequency_hz=[[0, 59.7]]"], step_s=0.1)
    batteries = models(run.plant, "battery").values()
    run.plant.devices["bess1.pcs"].fault = "deaf"
    run.run_until(8)
    assert "does not rise above 0 kW" in run.fleet.actor("bess1.controller").alarms["device"]
    assert [unit.power_kw for unit in batteries] == pytest.approx([0, 2500, 2500], abs=1)
    run.plant.devices["bess1.pcs"].fault = None
    run.run_until(14)
    assert run.fleet.actor("bess1.controller").alarms == {}
    assert [unit.power_kw for unit in batteries] == pytest.approx([5000 / 3] * 3, rel=0.05)
