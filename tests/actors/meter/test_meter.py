import pytest

from gridring.core.messages.unit import Reading
from tests.support.virtual import Registers, Stage


@pytest.fixture
def meter():
    return Stage("bess1.meter", Registers(frequency_hz=59.9, power_kw=800))


def test_ten_readings_a_second(meter):
    meter.advance(2.95)
    readings = meter.sent(Reading)
    assert len(readings) == 30
    assert (readings[-1].frequency_hz, readings[-1].power_kw) == (59.9, 800)


@pytest.mark.parametrize("bad_hz", [None, float("nan"), float("inf"), 0, 50, 6553.5])
def test_bad_data_is_no_data(meter, bad_hz):
    meter.device.values = {"frequency_hz": bad_hz, "power_kw": 1e9}
    meter.advance(0.15)
    assert meter.sent(Reading)[-1].frequency_hz is None
    assert meter.sent(Reading)[-1].power_kw is None
    assert "frequency_hz" in meter.actor.alarms["bess1.meter"]


def test_a_silent_meter_sends_nothing_and_logs_each_change_once(meter):
    meter.device.silent = True
    meter.advance(5)
    assert len(meter.sent(Reading)) == 1
    meter.device.silent = False
    meter.advance(5)
    texts = [line.text for line in meter.fleet.log]
    assert texts == ["the meter gave no answer", "the meter is working again"]


def test_a_reading_with_no_grid_voltage_is_not_frequency(meter):
    meter.device.values = {"frequency_hz": 59.5, "voltage_v": 0.4, "voltage2_v": 0.0}
    meter.advance(0.15)
    assert meter.sent(Reading)[-1].frequency_hz is None
    assert "no grid voltage" in meter.actor.alarms["bess1.meter"]
    meter.device.values["voltage2_v"] = 230  # One fuse alone.
    meter.advance(0.1)
    assert (meter.sent(Reading)[-1].frequency_hz, meter.actor.alarms) == (59.5, {})
