"""The quirks of real devices, met by the pcs actor and its real drivers."""

import asyncio
import struct
import time
from itertools import pairwise

import pytest
from msgspec import structs

from gridring.core.messages.unit import SetpointOutcome
from gridring.devices.client import DeviceClient
from gridring.devices.modbus.register_port import DeviceError
from gridring.devices.probe import probe
from gridring.devices.profiles.schema import Device, Profile
from gridring.site.topology.devices import load_profile
from gridring.site.topology.toml_files import PROFILES
from tests.devices.test_client import PROFILE
from tests.support.inverter import AC, CAP, NEW, OLD, STORAGE, Inverter
from tests.support.modbus import Strict
from tests.support.wired import Bench

RATED = ["units.bess1.power_kw=100"]
SUNSPEC = Profile(format=1, sunspec=True)
ORDER = {"setpoint_kw": 50, "setpoint_kvar": 0, "fallback_kw": 0, "watchdog_s": 2}
PLAIN = """format = 1
read.soc_pct = { register = 0, type = "uint16" }
write.watchdog_s = { register = 5, type = "uint16" }
write.setpoint_kw = { register = 10, type = "int16" }
"""


def sunspec(models, *overrides):
    return (device := Inverter(models)), Bench(device, [*RATED, *overrides])


def own(folder, text):
    (folder / "own.toml").write_text(text)
    return f"units.bess1.pcs.profile={folder}/own.toml"


def plain(folder, text=PLAIN, *overrides):
    device = Strict({0: 50, 5: 0, 10: 0, 11: 0, 12: 0})
    return device, Bench(device, [*RATED, own(folder, text), *overrides])


def written(request):
    """The address and the first word of a write."""
    return struct.unpack(">H3xh", request[1:8]) if request[0] == 16 else (None, 0)


@pytest.mark.parametrize("exception", [1, 4, 5, 6, 11])
def test_only_exceptions_2_and_3_end_a_map(exception):
    device, bench = sunspec(NEW)
    device[704, "WSet"], device[704, "WSetEna"] = 50_000, 1
    header = struct.pack(">BHH", 3, device.at[704], 2)
    device.meddle = lambda request: exception if request == header else None
    bench.run(1)
    assert f"exception {exception}" in bench.alarms
    device.meddle = lambda _: None
    bench.run(2)
    assert (device.output_kw, bench.state.outcome, bench.alarms) == (0, SetpointOutcome.SET, "")


def test_a_map_that_lacks_what_is_needed_is_scanned_again():
    device, bench = sunspec({1: {}, 701: NEW[701]})
    bench.run(30, power_kw=20)
    assert "no SunSpec model that takes a setpoint" in bench.alarms
    device.lay_out(NEW)
    assert (bench.run(11).alarms, device.output_kw) == ("", 20)


@pytest.mark.parametrize("interruption", [11, 6, None])
def test_a_map_is_checked_again_though_the_gateway_kept_the_connection(interruption):
    device, bench = sunspec(NEW)
    bench.run(2, power_kw=50)
    device.meddle = lambda _: interruption
    bench.run(0.3)
    device.lay_out({1: {}, 121: OLD[121], **NEW})
    device.meddle, device.writes = lambda _: None, []
    bench.run(2, power_kw=50 + bool(interruption))
    assert device.output_kw == bench.power_kw
    if interruption:  # Not one write went by the old map.
        assert min(it[0] for it in device.writes) > device.at[704]


def test_a_battery_whose_wchamax_is_zero_at_first_is_not_capped():
    device, bench = sunspec(OLD | {124: STORAGE | {"WChaMax": 0}})
    bench.run(3, power_kw=-25)
    assert (bench.limits_kw, "WChaMax" in bench.alarms) == ((0, 0), True)
    device[124, "WChaMax"] = 100
    assert (bench.run(2).alarms, device.output_kw) == ("", -25)
    assert (device[123, "WMaxLimPct"], device[123, "WMaxLim_Ena"]) == (100, 0)


NO_STORAGE = {**{n: OLD[n] for n in (1, 103, 121, 123)}, 713: NEW[713]}


def test_a_battery_with_no_storage_model_is_not_written_to():
    device, bench = sunspec(NO_STORAGE)
    bench.run(3, power_kw=25)
    assert (device.writes, bench.state.outcome) == ([], SetpointOutcome.FAILED)


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_cap_that_the_profile_asks_for_is_put_back_unless_a_stop_stands(tmp_path, is_stopped):
    profile = own(tmp_path, "format=1\nsunspec=true\ncontrol_model=123")
    device, bench = sunspec(NO_STORAGE, profile, "units.bess1.pcs.no_watchdog=true")
    bench.run(2, power_kw=25, is_stopped=is_stopped)
    assert [device[123, it] for it in CAP] == [25, 0, 1, 0]
    bench.fleet.stop()
    assert [device[123, it] for it in CAP] == ([0, 0, 1, 0] if is_stopped else [*CAP.values()])


def test_leave_to_charge_from_the_grid_is_put_back():
    device, bench = sunspec(OLD)
    assert (bench.run(2, power_kw=-25).alarms, device[124, "ChaGriSet"]) == ("", 1)
    bench.fleet.stop()
    assert (device.output_kw, device[124, "ChaGriSet"]) == (0, 0)


async def test_a_wchamax_that_turns_zero_is_an_error_and_zero_is_still_written():
    async with Inverter(OLD).on_tcp() as device:
        client = DeviceClient(Device("127.0.0.1", device.port, 1, 2, SUNSPEC))
        await client.write(ORDER)
        assert device.output_kw == 50
        device[124, "WChaMax"] = 0
        client.port.hang_up()
        with pytest.raises(DeviceError, match="no rating"):
            await client.write(ORDER)
        client.port.close()
    assert (device[124, "OutWRte"], device[124, "InWRte"]) == (0, 0)


def test_a_direction_that_is_refused_gives_the_safe_output_and_is_withdrawn(tmp_path):
    device, bench = plain(tmp_path)
    device.meddle = lambda request: 3 if written(request)[1] < 0 else None
    bench.run(1, power_kw=50).run(2, power_kw=-50)
    assert (device.registers[10], bench.limits_kw) == (0, (0, 100))
    assert "refuses to charge" in bench.alarms
    assert (bench.run(1, power_kw=30).state.outcome, device.registers[10]) == (
        SetpointOutcome.SET,
        30,
    )
    device.meddle = lambda _: None
    assert (bench.run(12, power_kw=-50).alarms, device.registers[10]) == ("", -50)


@pytest.mark.parametrize(("refused_s", "back_within_s"), [(22, 4), (100, 11)])
def test_a_refused_direction_is_back_within_a_tenth_of_the_time(tmp_path, refused_s, back_within_s):
    device, bench = plain(tmp_path)
    device.meddle = lambda request: 3 if written(request)[1] < 0 else None
    bench.run(refused_s, power_kw=-50)
    device.meddle = lambda _: None
    assert (bench.run(back_within_s).alarms, device.registers[10]) == ("", -50)


def test_a_device_that_refuses_every_write_for_a_time_loses_no_direction(tmp_path):
    device, bench = plain(tmp_path)
    device.meddle = lambda request: 3 if request[0] == 16 else None
    bench.run(5, power_kw=-50)
    device.meddle = lambda _: None
    assert (bench.run(0.5).alarms, device.registers[10]) == ("", -50)


@pytest.mark.parametrize("mishap", [2, 4, 6, "silence"])
@pytest.mark.parametrize(
    ("models", "point"), [(NEW, (704, "WSetEnaRvrt")), (OLD, (124, "ChaGriSet"))]
)
def test_the_safe_output_is_written_though_an_optional_setting_fails(models, point, mishap):
    device, bench = sunspec(models)
    bench.run(1, power_kw=50)
    device[point] = 0
    device.meddle = lambda request: mishap if device.is_write_of(request, point) else None
    bench.run(8)
    assert bench.alarms
    assert device.output_kw == (0 if mishap == 6 else 50)  # One that is busy has not said no.
    bench.fleet.stop()
    assert device.output_kw == 0


def test_the_safe_output_goes_alone_if_its_neighbour_is_refused(tmp_path):
    text = PLAIN + 'write.fallback_kw = { register = 11, type = "int16" }'
    device, bench = plain(tmp_path, text)
    bench.run(1, power_kw=50)
    device.meddle = lambda request: 3 if request[0] == 16 and request[4] > 1 else None
    bench.run(0.2, power_kw=0)
    assert (device.registers[10], "only as a separate write" in bench.alarms) == (0, True)


def test_only_a_setpoint_that_is_taken_feeds_the_watchdog(tmp_path):
    device, bench = plain(tmp_path)
    bench.run(1, power_kw=50)
    assert [it[0] for it in device.writes[:2]] == [10, 5]
    device.meddle, device.writes = lambda it: 3 if written(it)[0] == 10 else None, []
    bench.run(5, power_kw=20)
    assert device.writes == []


@pytest.mark.parametrize(("timeout_s", "held_s"), [(0.5, 1), (2, 2), (2.4, 3)])
def test_a_watchdog_in_whole_seconds_is_rounded_up(tmp_path, timeout_s, held_s):
    device, bench = plain(tmp_path, PLAIN, f"timing.timeout_s={timeout_s}")
    bench.run(1)
    assert device.registers[5] == held_s


def test_a_sunspec_setting_that_reads_back_zero_gets_a_few_tries_and_an_alarm():
    device, bench = sunspec(NEW)
    tries = []

    def forgetful(request):
        if device.is_write_of(request, (704, "WSetRvrtTms")):
            tries.append(request)
            return "ignore"
        return None

    device.meddle = forgetful
    bench.run(60, power_kw=50)
    assert (len(tries), device.output_kw) == (3, 50)
    assert "acknowledges WSetRvrtTms, and does not keep it" in bench.alarms
    assert "it has no watchdog" in bench.alarms


@pytest.mark.parametrize("stored", ["true", "false"])
def test_so_does_a_listed_watchdog(tmp_path, stored):
    device, bench = plain(tmp_path, PLAIN.replace("5, type", f"5, stored = {stored}, type"))
    tries = []
    device.meddle = lambda it: tries.append(it) or "ignore" if written(it)[0] == 5 else None
    bench.run(30, power_kw=50)
    assert "watchdog_s" in bench.alarms
    assert (len(tries) == 3) == (stored == "true")


def test_an_enable_that_does_not_read_back_is_no_success():
    device, bench = sunspec(NEW)
    device.meddle = lambda it: "ignore" if device.is_write_of(it, (704, "WSetEna")) else None
    bench.run(6, power_kw=50)
    assert (bench.state.outcome, "WSetEna" in bench.alarms) == (SetpointOutcome.FAILED, True)


def test_settings_that_are_lost_are_armed_again_before_the_enable():
    device, bench = sunspec(NEW)
    bench.run(3, power_kw=50)
    device.lay_out(NEW)
    device.writes = []
    assert (bench.run(2).alarms, device.output_kw) == ("", 50)
    order = [
        device.writes.index(device.writes_of((704, it))[0]) for it in ("WSetRvrtTms", "WSetEna")
    ]
    assert order == sorted(order)


OFF = NEW | {701: NEW[701] | {"St": 0, "InvSt": 0, "ConnSt": 0}}
OPERATES = """format = 1
sunspec = true
[[start]]
write = [{ model = 715, register = 8, value = 1 }]
until = "running"
"""


def test_a_pcs_that_is_off_has_limits_of_zero_and_is_started_if_its_profile_says_how(tmp_path):
    device, bench = sunspec(OFF)
    bench.run(3, power_kw=50)
    assert (bench.limits_kw, device.writes_of((715, "OpCtl"))) == ((0, 0), [])
    assert "is not running (off and disconnected)" in bench.alarms
    device, bench = sunspec(OFF, own(tmp_path, OPERATES))
    assert (bench.run(3, power_kw=50).limits_kw, device[715, "OpCtl"]) == ((0, 0), 1)
    device[701, "St"], device[701, "InvSt"], device[701, "ConnSt"] = 1, 3, 1
    assert (bench.run(1).alarms, device.output_kw) == ("", 50)


async def probed(device):
    async with device.on_tcp():
        return await probe(Device("127.0.0.1", device.port, 1, 0.3, SUNSPEC), 0)


async def test_probe_finds_it_fit_for_nothing():
    assert all(it["good"] for it in (await probed(Inverter(NEW)))["services"].values())
    assert not any(it["good"] for it in (await probed(Inverter(OFF)))["services"].values())


def reactive(device):
    return Bench(device, ["units.dg1.pcs.profile=sunspec"], topology="vpp-voltage", unit="dg1")


@pytest.mark.parametrize("break_", ["a reconnection", "a restart"])
def test_the_safe_output_has_no_reactive_power(break_):
    bench = reactive(device := Inverter(NEW)).run(1, power_kw=20, reactive_kvar=20)
    assert device[704, "VarSet"] == 20_000
    if break_ == "a restart":
        bench.fleet.crash(bench.name)
    else:
        bench.actor.host.hang_up_on(bench.name)
    bench.run(3, power_kw=None)
    assert (device[704, "VarSet"], device.output_kw) == (0, 0)


def test_reactive_power_that_cannot_be_set_is_reported():
    bench = reactive(Inverter(OLD)).run(1, power_kw=20, reactive_kvar=20)
    assert "gives no reactive power" in bench.alarms


def ends_in_silence(device):
    device.meddle = lambda it: "silence" if it[1:3] == struct.pack(">H", device.end) else None


def has_no_end(device):
    del device.registers[device.end], device.registers[device.end + 1]


def has_a_last_model_too_long(device):
    device[715, "L"] += 40


def has_a_last_model_too_short(device):
    device[715, "L"] -= 1


@pytest.mark.parametrize(
    "flaw", [ends_in_silence, has_no_end, has_a_last_model_too_long, has_a_last_model_too_short]
)
def test_what_was_found_of_a_flawed_map_is_kept_with_one_warning(flaw):
    device, bench = sunspec(NEW)
    flaw(device)
    assert (bench.run(30, power_kw=50).alarms, device.output_kw) == ("", 50)
    assert device[715, "ControllerHb"] > 20
    (warning,) = (it.text for it in bench.fleet.log if it.level == "warning")
    assert "map that ends after model 715" in warning


@pytest.mark.parametrize(("baud", "gap_s"), [(9600, 0.004), (1200, 0.032), (115_200, 0.00175)])
async def test_rtu_frames_are_three_and_a_half_characters_apart(baud, gap_s):
    async with Strict({0: 40}).on_a_pseudo_terminal() as device:
        heard_s = []
        device.meddle = lambda _: heard_s.append(time.monotonic())
        profile = structs.replace(PROFILE, parity="N", baud=baud)
        client = DeviceClient(Device(device.address, 0, 1, 5, profile))
        for _ in range(10):
            await client.read()
        client.port.close()
    assert min(later - earlier for earlier, later in pairwise(heard_s)) >= gap_s


async def test_probe_shows_an_inverter_and_its_meter_in_one_map():
    meter = {"W": -300, "W_SF": 1, "Hz": 4999, "Hz_SF": -2}
    found = await probed(Inverter({1: {}, 103: AC | {"W": 500}, 203: meter}))
    assert (found["measured_by"], found["power_kw"]) == (103, 5)
    assert (found["meter"]["measured_by"], found["meter"]["power_kw"]) == (203, -3)


@pytest.mark.parametrize(
    ("code", "meaning"),
    [
        *enumerate(("illegal function", "illegal data address", "illegal data value"), 1),
        *enumerate(("server device failure", "acknowledge", "server device busy"), 4),
        *enumerate(("gateway path unavailable", "gateway target failed to respond"), 10),
        (99, "one of its own"),
    ],
)
def test_each_exception_has_its_own_meaning(tmp_path, code, meaning):
    device, bench = plain(tmp_path)
    device.meddle = lambda _: code
    assert f"exception {code}: {meaning}" in bench.run(1).alarms


def test_model_124_discharges_by_its_own_rating_at_once():
    slow = STORAGE | {"InOutWRte_WinTms": 30, "InOutWRte_RmpTms": 30}
    device, bench = sunspec(OLD | {124: slow, 120: {"MaxDisChaRte": 50, "MaxDisChaRte_SF": 3}})
    assert bench.run(2, power_kw=25).limits_kw == (100, 50)
    assert (device[124, "OutWRte"], device[124, "InWRte"]) == (500, -250)
    assert (device[124, "InOutWRte_WinTms"], device[124, "InOutWRte_RmpTms"]) == (0, 0)


@pytest.mark.parametrize(
    "models",
    [
        NEW | {704: NEW[704] | {"WMaxLimPctEna": 1, "WMaxLimPct": 30, "WMaxLimPct_SF": 0}},
        OLD | {123: CAP | {"WMaxLim_Ena": 1, "WMaxLimPct": 30}},
    ],
)
def test_a_cap_that_was_left_on_is_a_limit_and_an_alarm(models):
    device, bench = sunspec(models)
    assert (bench.run(2, power_kw=50).limits_kw[1], device.output_kw) == (30, 30)
    assert "capped at 30 %" in bench.alarms


def test_the_present_limits_of_model_802_are_in_amperes():
    amperes = {"AChaMax": 50, "ADisChaMax": 100, "AMax_SF": 0, "V": 700, "V_SF": 0}
    device, bench = sunspec(NEW | {802: amperes})
    assert bench.run(1).limits_kw == (35, 70)
    device[802, "V"] = 0xFFFF
    assert bench.run(4).limits_kw == (0, 0)


async def test_a_device_that_is_slow_on_each_new_connection_is_given_longer():
    class Slow(Strict):
        async def _serve(self, reader, writer):
            await asyncio.sleep(0.35)
            await super()._serve(reader, writer)

    async with Slow({0: 40}).on_tcp() as device:
        client, answers = DeviceClient(Device("127.0.0.1", device.port, 1, 0.1, PROFILE)), []
        for _ in range(6):
            client.port.retry_now()
            answers += await asyncio.gather(client.read(), return_exceptions=True)
        client.port.close()
    assert isinstance(answers[0], DeviceError)
    assert {"soc_pct": 40} in answers


async def test_one_connection_serves_every_unit_id_and_outlives_a_dead_one():
    profile = structs.replace(PROFILE, one_connection=True)
    async with Strict({0: 40}).on_tcp() as device:
        alive, dead = (
            DeviceClient(Device("127.0.0.1", device.port, unit_id, timeout_s, profile))
            for unit_id, timeout_s in ((1, 5), (2, 0.05))
        )
        for _ in range(8):
            assert await alive.read() == {"soc_pct": 40}
            dead.port.retry_now()
            with pytest.raises(DeviceError, match="no answer"):
                await dead.read()
        alive.port.close(), dead.port.close()
    assert device.connections == 1


async def test_the_waits_after_connecting_and_between_requests():
    profile = structs.replace(PROFILE, connect_wait_s=0.2, request_gap_s=0.05)
    async with Strict({0: 40}).on_tcp() as device:
        heard_s = [time.monotonic()]
        device.meddle = lambda _: heard_s.append(time.monotonic())
        client = DeviceClient(Device("127.0.0.1", device.port, 1, 5, profile))
        await client.read(), await client.read()
        client.port.close()
    assert (heard_s[1] - heard_s[0] >= 0.2, heard_s[2] - heard_s[1] >= 0.05) == (True, True)


def test_every_makers_profile_names_its_source_and_says_that_no_hardware_was_tried():
    own_kinds = ("gridring-", "sunspec", "discrete-inputs")
    for path in (it for it in PROFILES.glob("*.toml") if not it.name.startswith(own_kinds)):
        assert "Its registers are those of" in (description := load_profile(path).description)
        assert description.endswith("were not tried on hardware")
