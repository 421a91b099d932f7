"""One mishap at each request of a whole scan, write and stop, over real sockets."""

import asyncio
from itertools import count
from random import Random

import msgspec
import pytest

from gridring.devices.profiles.schema import Device, Profile
from gridring.hosts.live.device_queue import DeviceQueue
from tests.support.inverter import NEW, OLD, Inverter
from tests.support.modbus import Strict

SAFE = {"setpoint_kw": 0, "setpoint_kvar": 0, "fallback_kw": 0, "watchdog_s": 2, "heartbeat": 2}
PLAIN = {
    "read": {"soc_pct": {"register": 0, "type": "uint16"}},
    "write": {
        "watchdog_s": {"register": 5, "type": "uint16", "stored": True},
        "heartbeat": {"register": 7, "type": "uint16"},
        "setpoint_kw": {"register": 10, "type": "int16"},
    },
    "constants": {"mode": {"register": 12, "value": 4}},
}
MISHAPS = (1, 2, 3, 4, 6, 11, "silence", "hang up")


class Plain(Strict):
    @property
    def output_kw(self):
        return self.registers[10]


def giving_50_kw(kind):
    """From before the scan."""
    if kind == "plain":
        return Plain({0: 50, 5: 0, 7: 0, 10: 50, 12: 0}), PLAIN
    device = Inverter(NEW if kind == "704" else OLD)
    if kind == "704":
        device[704, "WSet"], device[704, "WSetEna"] = 50_000, 1
    else:
        device[124, "OutWRte"], device[124, "StorCtl_Mod"] = 500, 3
    return device, {"sunspec": True}


async def episode(kind, mishaps, power_kw):
    """`mishaps` are by request. Gives their count, the output and any error."""
    (device, keys), numbers = giving_50_kw(kind), count()
    device.meddle = lambda _: mishaps.get(next(numbers))
    async with device.on_tcp():
        profile = msgspec.convert({"format": 1, **keys}, Profile)
        queue, replies = DeviceQueue(Device("127.0.0.1", device.port, 1, 0.5, profile)), []
        serving = asyncio.create_task(queue.serve())
        for values in (None, SAFE | {"setpoint_kw": power_kw, "heartbeat": 1}, None, SAFE):
            queue.write(values, replies.append) if values else queue.read(replies.append)
            await queue.idle.wait()
            if values and not replies[-1].error:
                assert device.output_kw == values["setpoint_kw"], mishaps
        serving.cancel()
    return next(numbers), device.output_kw, replies[-1].error


@pytest.mark.parametrize("kind", ["704", "124", "plain"])
@pytest.mark.parametrize("mishap", MISHAPS)
async def test_one_mishap_anywhere_leaves_the_device_safe(kind, mishap):
    random = Random(f"{kind} {mishap}")
    requests, *ending = await episode(kind, {}, 30)
    assert (requests >= 10, ending) == (True, [0, None])
    runs = (episode(kind, {at: mishap}, random.choice((-70, 20))) for at in range(requests))
    assert [it[1:] for it in await asyncio.gather(*runs)] == [(0, None)] * requests


@pytest.mark.parametrize("kind", ["704", "124", "plain"])
async def test_after_many_it_is_safe_or_the_stop_fails_and_says_why(kind):
    def drawn(random):
        share = random.choice((0.1, 0.3, 0.7))
        return {
            at: random.choice(MISHAPS[:-2] * 3 + MISHAPS[-1:])
            for at in range(200)
            if random.random() < share
        }

    endings = await asyncio.gather(*(episode(kind, drawn(Random(seed)), 20) for seed in range(80)))
    assert all(
        output_kw == 0 or error.startswith("at 127.0.0.1") for _, output_kw, error in endings
    )
    assert {bool(error) for _, _, error in endings} == {False, True}
