import asyncio
import json
import re

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from tests.support.data import RECORDINGS, recording
from tests.support.modbus import Strict, floats

DUMPS = sorted(it.name for it in (RECORDINGS / "sunspec").glob("*.txt")) or ["any.txt"]
THEIRS = {
    "frequency_hz": (("Hz",), 1),
    "power_kw": (("W",), 0.001),
    "reactive_kvar": (("Var", "VAR", "VAr"), 0.001),
    "voltage_v": (("VL1", "PhVphA", "LNV", "PhV"), 1),
    "voltage2_v": (("VL2", "PhVphB"), 1),
    "current_a": (("AL1", "AphA"), 1),
    "current3_a": (("AL3", "AphC"), 1),
}


@pytest.fixture
def probe(commands):
    async def probe(device, *options):
        done = await asyncio.to_thread(
            commands.run, "probe", device.address, "--json", "--duration=0.2", *options
        )
        assert device.writes == []
        return json.loads(done.out) if done.returncode == 0 else done.err

    return probe


@pytest.mark.parametrize("name", DUMPS)
async def test_a_real_devices_dump_reads_as_in_pysunspec2(probe, name):
    lines = re.findall(r"^\[(\d+)\]:\s*(0x\w+)", recording(f"sunspec/{name}").read_text(), re.M)
    registers = {int(address): int(word, 16) for address, word in lines}
    async with Strict(registers).on_tcp() as device:
        ours = await probe(device)
        peer = SunSpecModbusClientDeviceTCP(ipport=device.port)
        peer.base_addr_list = [min(registers)]
        await asyncio.to_thread(peer.scan)
    assert {model.model_id for model in peer.model_list} <= {*ours["models"]}
    assert ours["identity"]["manufacturer"] == peer.common[0].Mn.value.split("\0")[0].strip()
    points = peer.models[ours["measured_by"]][0].points
    for key, (names, scale) in THEIRS.items():
        given = (points[it].cvalue for it in names if it in points)
        value = next((it for it in given if it is not None), None)
        assert ours[key] == (None if value is None else pytest.approx(scale * value, 1e-6)), key
    for number, point in ((713, "SoC"), (124, "ChaState")):
        if number in peer.models:
            assert ours["soc_pct"] == peer.models[number][0].points[point].cvalue
    if ours["measured_by"] in (201, 202, 203, 204):
        assert "coarse" in ours["services"]["fcr"]["why"]


@pytest.mark.parametrize(
    ("profile", "registers"),
    [
        ("janitza-umg96rm-e", floats(at19050=49.98, at19026=1500, at19042=0, at19000=230)),
        ("janitza-umg604", floats(at1439=49.98, at1369=1500, at1371=0, at1317=230)),
        ("eastron-sdm630", floats(at70=49.98, at52=1500, at60=0, at0=230)),
        ("schneider-pm5100", floats(at3109=49.98, at3059=1.5, at3067=0, at3027=230)),
        ("adtek-cpm12d", floats(at28672=49.98, at28706=1500)),
    ],
)
async def test_the_shipped_meters(probe, profile, registers):
    async with Strict(registers).on_tcp() as device:
        found = await probe(device, "--profile", profile)
    assert (found["frequency_hz"], found["power_kw"]) == (49.98, 1.5)
    assert "not tried on hardware" in found["identity"]["profile"]


async def test_a_manual_that_counts_from_one_and_the_opposite_sign(probe, tmp_path):
    text = (
        'format = 1\nread.frequency_hz = { register = 11, type = "float32" }\n'
        'read.power_kw = { register = 13, type = "float32", scale = -1 }\n'
    )
    (own := tmp_path / "own.toml").write_text(text)
    async with Strict({14: 0} | floats(at10=50.01, at12=80)).on_tcp() as device:
        found = await probe(device, "--profile", own)
        assert "plausible with first_register = 1" in found["warnings"][-1]
        assert not found["services"]["dreg"]["good"]
        own.write_text(f"first_register = 1\n{text}")
        found = await probe(device, "--profile", own)
    assert (found["frequency_hz"], found["power_kw"], found["warnings"]) == (50.01, -80, [])


async def test_a_serial_line(probe):
    registers = floats(at70=49.98, at52=1500, at60=0, at0=230)
    async with Strict(registers).on_a_pseudo_terminal() as device:
        found = await probe(device, "--profile=eastron-sdm630", "--parity=N")
    assert found["frequency_hz"] == 49.98


async def test_a_device_that_is_not_sunspec(probe):
    async with Strict({0: 1, 1: 2}).on_tcp() as device:
        assert "has no SunSpec map" in await probe(device)
