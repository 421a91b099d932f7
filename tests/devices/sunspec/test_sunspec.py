import asyncio

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from gridring.devices.client import DeviceClient
from gridring.devices.modbus.register_block import to_registers
from gridring.devices.modbus.register_port import DeviceError
from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import Device, Profile
from gridring.devices.sunspec.models import SunSpecModel, block_of, length, points
from tests.support.live import Site, wait_for
from tests.support.modbus import Strict
from tests.support.served import served

ORDER = {"setpoint_kw": -25, "setpoint_kvar": 0, "fallback_kw": 0, "watchdog_s": 2}
INVERTER = {"W": 100, "W_SF": 2, "Hz": 5001, "Hz_SF": -2, "St": 4}


def image(models):
    """Of models by their raw points. The rest are not implemented."""
    registers = dict(enumerate(to_registers(b"SunS"), 40_000))
    for number, values in models.items():
        model = SunSpecModel(number, 40_000 + len(registers), length(number))
        registers |= dict.fromkeys(range(model.address, model.address + model.length + 2), 0)
        values = values | {"ID": number, "L": model.length}
        for field in filter(None, map(model.field, points(number))):
            data = block_of([field._replace(factor=None)]).encode(values)
            assert len(data) == 2 * TYPES[field.type].width
            registers.update(enumerate(to_registers(data), field.address))
    return registers | dict(enumerate((0xFFFF, 0), 40_000 + len(registers)))


async def commanded(models, times=1, role="storage", order=ORDER):
    """What we read, and pysunspec2's view after our order."""
    async with Strict(image(models)).on_tcp() as server:
        place = Device("127.0.0.1", server.port, 1, 2, Profile(format=1, sunspec=True), role=role)
        client, peer = DeviceClient(place), SunSpecModbusClientDeviceTCP(ipport=server.port)
        try:
            values = await client.read()
            for _ in range(times):
                await client.write(order)
        finally:
            client.port.close()
        await asyncio.to_thread(peer.scan)
    return values, peer, server.writes


async def test_sun_is_capped_through_704_with_a_timer_and_gets_no_setpoint():
    cap = (
        "WMaxLimPctEna",
        "WMaxLimPct",
        "WMaxLimPctRvrt",
        "WMaxLimPctEnaRvrt",
        "WMaxLimPctRvrtTms",
    )
    control = dict.fromkeys((*cap, "WSetEna", "WSetMod", "WSet", "WSet_SF"), 0) | {
        "WMaxLimPct_SF": -1
    }
    models = {103: INVERTER, 702: {"WMax": 200, "W_SF": 3}, 704: control}
    order = ORDER | {"setpoint_kw": 75, "fallback_kw": 10}
    values, peer, _ = await commanded(models, role="capped", order=order)
    model = peer.models[704][0]
    assert [getattr(model, point).cvalue for point in cap] == [1, 37.5, 5, 1, 2]
    assert (model.WSetEna.value, values["has_watchdog"]) == (0, True)


async def test_or_through_123_with_none():
    cap = {"WMaxLimPct": 100, "WMaxLimPct_SF": 0, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 9}
    models = {103: INVERTER, 121: {"WMax": 200, "WMax_SF": 3}, 123: cap}
    values, peer, _ = await commanded(models, role="capped", order=ORDER | {"setpoint_kw": 80})
    model = peer.models[123][0]
    assert (model.WMaxLimPct.cvalue, model.WMaxLim_Ena.value, values["has_watchdog"]) == (
        40,
        1,
        False,
    )


async def test_the_older_storage_model():
    storage = {"WChaMax": 50, "WChaMax_SF": 3, "ChaState": 425, "ChaState_SF": -1}
    storage |= {"InOutWRte_SF": -1} | dict.fromkeys(
        ("OutWRte", "InWRte", "StorCtl_Mod", "InOutWRte_RvrtTms", "ChaGriSet"), 0
    )
    values, peer, writes = await commanded({103: INVERTER, 124: storage}, times=5)
    assert (values["power_kw"], values["frequency_hz"], values["soc_pct"]) == (10, 50.01, 42.5)
    model = peer.models[124][0]
    assert (model.OutWRte.cvalue, model.InWRte.cvalue) == (-50, 50)
    assert (model.StorCtl_Mod.value, model.InOutWRte_RvrtTms.value) == (3, 2)
    assert len(writes) == 3 + 5  # Settings once, to spare the flash.


async def test_an_inverter_that_can_only_be_capped_is_never_asked_to_charge():
    cap = {"WMaxLimPct": 100, "WMaxLimPct_SF": 0, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 9}
    models = {103: INVERTER, 121: {"WMax": 50, "WMax_SF": 3}, 123: cap}
    values, peer, _ = await commanded(models | {802: {"SoC": 30, "SoC_SF": 0}}, role="source")
    assert (values["max_charge_kw"], values["has_watchdog"], values["soc_pct"]) == (0, 0, 30)
    assert (peer.models[123][0].WMaxLimPct.value, peer.models[123][0].WMaxLim_Ena.value) == (0, 1)


async def test_the_700_series_is_armed_before_it_is_enabled():
    names = ("WSetEna", "WSetMod", "WSet", "WSetRvrt", "WSetEnaRvrt", "WSetRvrtTms", "WSet_SF")
    models = {701: {}, 704: dict.fromkeys(names, 0), 715: {"LocRemCtl": 0, "ControllerHb": 7}}
    _, peer, writes = await commanded(models)
    model = peer.models[704][0]
    order = ("WSetEnaRvrt", "WSetRvrtTms", "WSetMod", "WSetEna")
    assert [it[0] for it in writes[:4]] == [model.model_addr + points(704)[n].offset for n in order]
    assert (model.WSet.cvalue, peer.models[715][0].ControllerHb.value) == (-25_000, 8)
    models[715]["LocRemCtl"] = 1
    with pytest.raises(DeviceError, match="under local control"):
        await commanded(models)


def test_pysunspec2_reads_and_commands_the_plant(tmp_path):
    site = Site(tmp_path, "dreg")
    with served(site.config) as plant:
        (peer := SunSpecModbusClientDeviceTCP(ipport=site.pcs_port)).scan()
        measured, control = peer.models[701][0], peer.models[704][0]
        assert peer.common[0].Mn.value == "Gridring"
        assert (peer.models[713][0].SoC.cvalue, peer.models[702][0].WMaxRtg.cvalue) == (50, 5e6)
        for point, value in {"WSetRvrtTms": 3, "WSetMod": 1, "WSet": -2e6, "WSetEna": 1}.items():
            control.points[point].cvalue = value
            control.write()
        for watts in (-2e6, 0):  # The second by its reversion timer.
            wait_for(lambda watts=watts: measured.read() or measured.W.cvalue == watts)
        assert plant.simulators["bess1"].model.soc_pct > 50


async def test_a_limit_that_turns_unavailable_is_not_the_rating_even_after_a_new_connection():
    capacity = {"W_SF": 3, "WDisChaRteMax": 500, "WDisChaRteMaxRtg": 5000, "WChaRteMaxRtg": 4000}
    async with Strict(image({701: {}, 702: capacity})).on_tcp() as server:
        client = DeviceClient(
            Device("127.0.0.1", server.port, 1, 2, Profile(format=1, sunspec=True))
        )
        try:
            before = await client.read()
            server.registers = image({701: {}, 702: capacity | {"WDisChaRteMax": 0xFFFF}})
            client.port.epoch += 1
            after = await client.read()
        finally:
            client.port.close()
    assert (before["max_discharge_kw"], after["max_discharge_kw"]) == (500, None)
    assert before["max_charge_kw"] == after["max_charge_kw"] == 4000  # It never gave another.
