import pytest

from gridring.core.messages.unit import PcsState, Setpoint, SetpointOutcome
from tests.support.virtual import Registers, Stage


def stage(*overrides):
    return Stage("bess1.pcs", Registers(power_kw=0, soc_pct=50, fault=0), overrides)


@pytest.fixture
def pcs():
    return stage()


def setpoint(pcs, power_kw, age_s=0.0, life_s=2.0):
    return Setpoint(power_kw, pcs.now_s - age_s, pcs.now_s - age_s + life_s)


def test_setpoint_lapses_when_the_controller_goes_quiet(pcs):
    pcs.receive(setpoint(pcs, 800))
    pcs.advance(1.99)
    assert pcs.device.setpoint_kw == 800
    pcs.advance(0.02)
    assert pcs.device.setpoint_kw == 0
    assert "lapsed" in pcs.actor.alarms


@pytest.mark.parametrize(("life_s", "lasts_s"), [(0.33, 0.33), (3600, 2)])
def test_a_setpoint_lives_as_long_as_its_data_and_never_past_the_timeout(pcs, life_s, lasts_s):
    pcs.receive(setpoint(pcs, 700))
    pcs.advance(1.5)
    pcs.receive(setpoint(pcs, 800, life_s=life_s))
    pcs.advance(lasts_s - 0.01)
    assert pcs.device.setpoint_kw == 800
    pcs.advance(0.02)
    assert pcs.device.setpoint_kw == 0


@pytest.mark.parametrize("age_s", [2.0, 0.5, -1.0, float("nan")])
def test_stale_overtaken_and_future_setpoints_do_nothing(pcs, age_s):
    pcs.receive(setpoint(pcs, 800))
    pcs.receive(setpoint(pcs, -300, age_s))
    assert pcs.device.setpoint_kw == 800


@pytest.mark.parametrize("power_kw", [5001, -5001, float("nan"), float("inf")])
def test_a_setpoint_out_of_bounds_is_refused(pcs, power_kw):
    pcs.receive(setpoint(pcs, 800))
    pcs.receive(setpoint(pcs, power_kw))
    pcs.advance(0.15)
    assert pcs.device.setpoint_kw == 800
    assert pcs.sent(PcsState)[-1].outcome == SetpointOutcome.OUT_OF_BOUNDS


def test_a_full_battery_is_not_charged_and_still_discharges(pcs):
    pcs.device.values["max_charge_kw"] = 0
    pcs.advance(0.15)
    pcs.receive(setpoint(pcs, -800))
    pcs.advance(0.1)
    assert (pcs.device.setpoint_kw, pcs.sent(PcsState)[-1].outcome) == (
        0,
        SetpointOutcome.PARTLY_SET,
    )
    pcs.receive(setpoint(pcs, 800))
    assert pcs.device.setpoint_kw == 800


def test_a_faulted_device_can_give_nothing(pcs):
    pcs.device.values["fault"] = 7
    pcs.advance(0.15)
    state = pcs.sent(PcsState)[-1]
    assert (state.max_charge_kw, state.max_discharge_kw) == (0, 0)
    assert "fault 7" in pcs.actor.alarms["fault"]


def test_a_restart_causes_no_dip_but_soon_goes_safe(pcs):
    pcs.receive(setpoint(pcs, 800))
    pcs.restart()
    pcs.advance(0.9)
    assert [write["setpoint_kw"] for write in pcs.device.writes] == [800]
    pcs.advance(0.2)
    assert pcs.device.setpoint_kw == 0


def test_every_write_arms_and_feeds_the_watchdog():
    pcs = stage("units.bess1.safe_power_kw=-50")
    pcs.advance(10)
    writes = pcs.device.writes
    assert len({write["heartbeat"] for write in writes}) == len(writes) > 10
    assert {(w["setpoint_kw"], w["fallback_kw"], w["watchdog_s"]) for w in writes} == {
        (-50, -50, 2)
    }


def test_a_clean_stop_writes_the_safe_output(pcs):
    pcs.receive(setpoint(pcs, 800))
    pcs.fleet.stop()
    assert pcs.device.setpoint_kw == 0


@pytest.mark.parametrize("jump_s", [3600, -3600])
def test_a_step_of_the_wall_clock_changes_no_lifetime(pcs, jump_s):
    pcs.receive(setpoint(pcs, 800))
    pcs.computer.utc_origin_s += jump_s
    pcs.advance(1.9)
    assert pcs.device.setpoint_kw == 800
    pcs.advance(0.2)
    assert pcs.device.setpoint_kw == 0


def test_a_silent_device_gets_one_line_each_way(pcs):
    pcs.device.silent = True
    for silent in [True] * 30 + [False] * 30:
        pcs.device.silent = silent
        pcs.receive(setpoint(pcs, 800))
        pcs.advance(0.1)
    assert [line.level for line in pcs.fleet.log] == ["warning", "info"]
