"""Makers' devices from off to running, faulted and reset, by their shipped profiles."""

import pytest

from gridring.core.messages.orders import Answer
from gridring.core.messages.unit import DevicePhase, SetpointOutcome
from gridring.site.topology.toml_files import PROFILES
from tests.support import makers
from tests.support.makers import GENSETS, INVERTERS, Pylontech
from tests.support.wired import Bench


def inverter(profile, *overrides):
    device = INVERTERS[profile]()
    bms = Pylontech() if device.needs_bms else None
    return device, Bench(device, [*makers.settings(profile), *overrides], bms)


def genset(profile):
    device, own = GENSETS[profile](), [f"units.dg1.pcs.profile={profile}"]
    return device, Bench(device, own, topology="vpp-basic", unit="dg1")


def altered(folder, profile, first_line):
    (own := folder / "own.toml").write_text(
        f"{first_line}\n{(PROFILES / f'{profile}.toml').read_text()}"
    )
    return inverter(profile, f"units.bess1.pcs.profile={own}")


@pytest.mark.parametrize("profile", INVERTERS)
def test_it_starts_and_goes_both_ways_and_reports_its_power(profile):
    device, bench = inverter(profile)
    for power_kw in (6, -4.5, 0):
        bench.run(3, power_kw=power_kw)
        assert (device.output_kw, bench.state.power_kw) == pytest.approx((power_kw,) * 2, abs=0.06)
    assert (bench.state.phase, bench.state.soc_pct, bench.alarms) == (DevicePhase.RUNNING, 50, "")


@pytest.mark.parametrize("profile", makers.WITH_A_RESET)
def test_a_fault_stands_through_a_stop_and_a_restart_until_an_operator_resets_it(profile):
    device, bench = inverter(profile)
    bench.run(3, power_kw=6)
    device.trip()
    bench.run(5).run(5, power_kw=0, is_stopped=True).fleet.crash(bench.name)
    bench.run(60, power_kw=6, is_stopped=False)
    assert (device.is_faulted, bench.limits_kw, bench.state.phase) == (
        True,
        (0, 0),
        DevicePhase.FAULTED,
    )
    assert "gridring reset" in bench.alarms
    bench.reset()
    assert (bench.run(3).alarms, device.output_kw) == ("", pytest.approx(6, abs=0.06))
    assert [it.text for it in bench.fleet.log if "order" in it.text] == [
        "accepted an order from ann: reset"
    ]


@pytest.mark.parametrize("profile", INVERTERS)
def test_a_reset_leaves_a_running_device_alone(profile):
    _, bench = inverter(profile)
    bench.run(3, power_kw=6).reset()
    assert {bench.run(0.1).state.phase for _ in range(20)} == {DevicePhase.RUNNING}


@pytest.mark.parametrize("profile", ["sinexcel-pws", "kaco-gridsave", "refu-88k"])
def test_a_stop_switches_it_off_and_only_the_controllers_word_starts_it(profile):
    device, bench = inverter(profile)
    bench.run(3, power_kw=6).run(2, power_kw=0, is_stopped=True)
    assert (device.is_on, bench.state.phase, bench.alarms) == (False, DevicePhase.OFF, "")
    bench.fleet.crash(bench.name)
    assert not (bench.run(10, power_kw=None) and device.is_on)
    bench.run(3, power_kw=6, is_stopped=False)
    assert device.is_on


def test_a_device_that_will_not_start_gets_three_tries_and_then_needs_a_reset():
    device, bench = inverter("sinexcel-pws")
    starts = []
    device.meddle = lambda it: starts.append(it) or "ignore" if it[:3] == b"\6\2\x8a" else None
    bench.run(400, power_kw=6)
    assert (len(starts), device.writes.count((651, 1))) == (3, 1)
    assert "failed 3 times to start" in bench.state.fault
    device.meddle = lambda _: None
    bench.reset()
    assert (bench.run(2).alarms, device.output_kw) == ("", 6)


def test_one_that_keeps_dropping_out_is_given_up_too():
    device, bench = inverter("sinexcel-pws")
    for _ in range(5):
        bench.run(5, power_kw=6)
        device.trip()
        bench.run(1)
        device.is_faulted = False
    assert (device.writes.count((650, 1)), bench.state.phase) == (3, DevicePhase.FAULTED)


@pytest.mark.long
def test_a_profile_may_reset_by_itself_a_few_times(tmp_path):
    device, bench = altered(tmp_path, "sinexcel-pws", "auto_reset_s = 300")
    recovered = []
    for _ in range(4):
        bench.run(400, power_kw=6)
        device.trip()
        assert bench.run(290) and device.is_faulted
        recovered.append(bench.run(20).state.phase is DevicePhase.RUNNING)
    assert recovered[:2] == [True, True]
    assert not all(recovered)


def test_one_that_refuses_even_the_safe_output_is_switched_off():
    device, bench = inverter("refu-88k")
    bench.run(3, power_kw=6)
    device.meddle = lambda it: 4 if it[:3] == b"\x10" + (40187).to_bytes(2, "big") else None
    bench.run(4, power_kw=0)
    assert (device.output_kw, bench.state.outcome) == (0, SetpointOutcome.FAILED)


def test_a_shadow_run_starts_and_resets_nothing():
    device, bench = inverter("kaco-gridsave", "site.shadow=true")
    device.trip()
    bench.run(3, power_kw=6).reset()
    bench.run(3)
    (answer,) = (it for it in bench.fleet.answers if isinstance(it, Answer))
    assert (device.writes, device.bms.writes, "shadow" in answer.refusal) == ([], [], True)


def test_the_pcs_waits_for_its_bms_and_is_told_its_limits_in_amperes():
    device, bench = inverter("sinexcel-pws")
    device.bms.meddle = lambda it: "ignore" if it[0] == 6 else None
    assert not (bench.run(5, power_kw=9) and device.is_on)
    device.bms.is_on, device.bms.charge_a, device.bms.discharge_a = True, 200, 10.09
    assert bench.run(2).limits_kw == (9, pytest.approx(7.063))
    assert (device.held[811], device.held[812], device.held[327]) == (900, 100, 2)
    device.writes.clear()
    assert {it[0] for it in bench.run(30) and device.writes} == {135, 136}  # The rest are stored.


@pytest.mark.parametrize("trouble", ["silent", "faulted", "asleep"])
def test_with_no_sound_bms_the_limits_are_zero_on_the_pcs_too(trouble):
    device, bench = inverter("refu-88k")
    bench.run(3, power_kw=6)
    device.bms.meddle = lambda it: "silence" if trouble == "silent" else "ignore" * (it[0] == 6)
    device.bms.is_faulted, device.bms.is_on = trouble == "faulted", trouble != "asleep"
    bench.run(3)
    assert (bench.limits_kw, device.held[40187], device.held[40233]) == ((0, 0), 0, 0)
    assert (bench.state.soc_pct is None) == (trouble == "silent")
    assert {"silent": "BMS at", "faulted": "Temperature protection", "asleep": ""}[
        trouble
    ] in bench.alarms


def test_kaco_gets_its_batterys_soc_and_its_own_watchdog_time():
    device, bench = inverter("kaco-gridsave", "units.bess1.pcs.watchdog_s=7")
    bench.run(3, power_kw=6).fleet.power_off("ipc1")
    assert device.held[device.at[64203] + 9] == 50
    assert [bench.run(it) and device.output_kw for it in (6, 1.5)] == [6, 0]


def test_a_direction_and_a_size_never_mix_an_old_setpoint_with_a_new():
    device, bench = inverter("sungrow-sh")
    bench.run(3, power_kw=1).run(1, power_kw=-8).run(1, power_kw=2)
    assert {*device.outputs_kw} == {0, 1, -8, 2}


@pytest.mark.parametrize("profile", GENSETS)
def test_a_genset_starts_and_its_stop_is_its_safe_output(profile):
    device, bench = genset(profile)
    assert (bench.run(2).limits_kw, bench.state.phase) == ((0, 29), DevicePhase.OFF)
    assert (bench.run(2, power_kw=29).state.power_kw, bench.alarms) == (29, "")
    assert not (bench.run(3, power_kw=None) and device.is_on)
    bench.run(0.5, power_kw=29)
    assert (device.is_on, device.output_kw) == (True, 0)  # It cranks.
    bench.fleet.stop()
    assert not device.is_on


@pytest.mark.parametrize("profile", GENSETS)
def test_a_gensets_stop_is_repeated_until_it_is_taken(profile):
    device, bench = genset(profile)
    bench.run(3, power_kw=29)
    device.meddle = lambda it: None if it[0] == 3 else 6
    assert (bench.run(3, power_kw=0).state.outcome, device.is_on) == (SetpointOutcome.FAILED, True)
    device.meddle = lambda _: None
    assert (bench.run(1).alarms, device.is_on) == ("", False)


@pytest.mark.parametrize(("below_top", "is_missing"), [(0, True), (7, True), (8, False)])
def test_deep_seas_eight_invalid_codes(below_top, is_missing):
    device, bench = genset("deep-sea")
    device.watts = 0x7FFF_FFFF - below_top
    reply = []
    bench.run(0.1).actor.host.read(bench.name, reply.append)
    assert (bench.run(0.1) and reply[0].values["power_kw"] is None) == is_missing
