"""The client against a Modbus server written by hand, which can misbehave as pymodbus's cannot."""

import asyncio
import struct
from contextlib import suppress

import msgspec
import pytest

from actors.devices.client import DeviceClient, DeviceError
from actors.devices.profile import Device, Profile
from actors.runtime.live.device_queue import DeviceQueue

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


class Server:
    def __init__(self):
        self.registers = {0: 40, 10: 0, 11: 0}
        self.writes = []
        self.connections = 0
        self.hangs_up = False
        self.asked = asyncio.Event()
        self.may_answer = asyncio.Event()
        self.may_answer.set()

    async def serve(self, reader, writer):
        self.connections += 1
        with suppress(asyncio.IncompleteReadError, ConnectionError):
            while not self.hangs_up:
                number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                reply = self.answer(await reader.readexactly(length - 1))
                self.asked.set()
                await self.may_answer.wait()
                writer.write(struct.pack(">HHHB", number, 0, len(reply) + 1, unit) + reply)
        writer.close()

    def answer(self, request):
        function, address, _ = struct.unpack(">BHH", request[:5])
        if address not in self.registers:
            return bytes([function | 0x80, 2])
        if function == 3:
            return struct.pack(">BBh", 3, 2, self.registers[address])
        (self.registers[address],) = struct.unpack(">h", request[6:])
        self.writes.append((address, self.registers[address]))
        return request[:5]


@pytest.fixture
async def server():
    device = Server()
    async with await asyncio.start_server(device.serve, "127.0.0.1") as listening:
        device.place = Device("127.0.0.1", listening.sockets[0].getsockname()[1], 1, 0.5, PROFILE)
        device.client = DeviceClient(device.place)
        yield device
        device.may_answer.set()
        device.client.close()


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
    server.client.retry_now()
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
        server.client.close()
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
