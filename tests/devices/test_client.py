import asyncio
from contextlib import suppress

import msgspec
import pytest
from msgspec import structs

from gridring.devices.client import DeviceClient
from gridring.devices.modbus.register_port import DeviceError
from gridring.devices.profiles.schema import Device, Profile
from gridring.hosts.live.device_queue import DeviceQueue
from tests.support.modbus import Strict

PROFILE = msgspec.convert(
    {
        "format": 1,
        "read": {"soc_pct": {"register": 0, "type": "uint16"}},
        "write": {
            "setpoint_kw": {"register": 10, "type": "int16", "scale": -1},
            "watchdog_s": {"register": 11, "type": "uint16", "stored": True},
        },
    },
    Profile,
)


@pytest.fixture
async def server():
    async with Strict({0: 40, 10: 0, 11: 0}).on_tcp() as device:
        device.place = Device("127.0.0.1", device.port, 1, 0.5, PROFILE)
        device.client = DeviceClient(device.place)
        yield device
        device.client.port.close()


async def test_a_late_reply_is_never_taken_for_the_next(server):
    server.may_answer.clear()
    with pytest.raises(DeviceError, match="no answer"):
        await server.client.read()
    server.registers[0] = 41
    server.asked.clear()
    second = asyncio.create_task(server.client.read())
    await server.asked.wait()
    server.may_answer.set()
    assert await second == {"soc_pct": 41}


async def test_a_device_that_hangs_up_is_not_stormed(server):
    server.hangs_up = True
    for _ in range(500):
        with pytest.raises(DeviceError):
            await server.client.read()
    assert server.connections <= 5
    server.hangs_up = False
    server.client.port.retry_now()
    assert await server.client.read() == {"soc_pct": 40}


async def test_a_refusal_names_the_register_and_keeps_the_connection(server):
    del server.registers[0]
    for _ in range(2):
        with pytest.raises(DeviceError, match="wire address 0 with Modbus exception 2"):
            await server.client.read()
    assert server.connections == 1


async def test_a_stored_register_is_written_only_when_it_differs(server):
    for _ in range(3):
        await server.client.write({"setpoint_kw": 5, "watchdog_s": 2})
        server.client.port.close()
    assert server.writes == [(11, 2), (10, -5), (10, -5), (10, -5)]


async def test_nothing_is_written_if_one_value_does_not_fit(server):
    with pytest.raises(DeviceError, match="does not fit"):
        await server.client.write({"setpoint_kw": 99_999, "watchdog_s": 2})
    assert server.writes == []


async def test_a_busy_device_gets_only_the_newest_write(server):
    queue, replies = DeviceQueue(server.place), []
    serving = asyncio.create_task(queue.serve())
    server.may_answer.clear()
    queue.read(replies.append)
    await server.asked.wait()
    for power_kw in range(100):
        queue.write({"setpoint_kw": power_kw, "watchdog_s": 0}, replies.append)
    server.may_answer.set()
    await queue.idle.wait()
    serving.cancel()
    assert server.writes == [(10, -99)]
    assert [reply.error for reply in replies] == [None, None]


@pytest.fixture(params=["serial", "over TCP"])
async def line(request):
    device, is_serial = Strict({0: 40, 1: 0, 10: 0, 11: 0}), request.param == "serial"
    async with device.on_a_pseudo_terminal() if is_serial else device.on_tcp(rtu=True):
        where = (device.address, 0) if is_serial else ("127.0.0.1", device.port)
        profile = structs.replace(PROFILE, transport="rtu", parity="N")
        device.place = Device(*where, 1, 0.5, profile)
        device.client = DeviceClient(device.place)
        yield device
        device.client.port.close()


async def test_rtu_reads_and_writes(line):
    assert await line.client.read() == {"soc_pct": 40}
    await line.client.write({"setpoint_kw": 5, "watchdog_s": 0})
    assert line.writes == [(10, -5)]


async def test_a_late_rtu_reply_is_never_taken_for_the_next(line):
    line.may_answer.clear()
    with pytest.raises(DeviceError, match="no answer"):
        await line.client.read()
    line.registers[0] = 41
    asyncio.get_running_loop().call_later(0.1, line.may_answer.set)
    values = None
    async with asyncio.timeout(20):
        while not values:
            with suppress(DeviceError):
                values = await line.client.read()
            await asyncio.sleep(0.01)
    assert values == {"soc_pct": 41}


async def test_a_dead_neighbour_behind_a_gateway_holds_up_no_read(server):
    dead = DeviceClient(structs.replace(server.place, unit_id=2, timeout_s=10))
    waiting = asyncio.create_task(dead.read())
    for _ in range(20):
        assert await server.client.read() == {"soc_pct": 40}
    assert not waiting.done()
    waiting.cancel()
    dead.port.close()


async def test_a_dead_neighbour_on_an_rtu_line_is_seldom_asked(line):
    dead = DeviceClient(structs.replace(line.place, unit_id=2, timeout_s=0.05))
    for _ in range(30):
        with pytest.raises(DeviceError):
            await dead.read()
        line.client.port.retry_now()
        assert await line.client.read() == {"soc_pct": 40}
    assert dead.port.epoch < 10


async def test_a_shared_connection_stays_until_its_last_user_leaves(server):
    meter = DeviceClient(server.place)
    await meter.read()
    await server.client.write({"setpoint_kw": 5, "watchdog_s": 2})
    server.asked.clear()
    server.may_answer.clear()
    safe = asyncio.create_task(server.client.write({"setpoint_kw": 0, "watchdog_s": 2}))
    await server.asked.wait()
    meter.port.close()
    server.may_answer.set()
    await safe
    assert (server.registers[10], server.connections) == (0, 1)
    server.client.port.close()
    async with asyncio.timeout(5):
        while server.clients:
            await asyncio.sleep(0.01)
