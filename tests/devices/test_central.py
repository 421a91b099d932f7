"""The central system on a real WebSocket, with chargers that misbehave."""

import asyncio
import hashlib
import json
from contextlib import asynccontextmanager

import pytest
from websockets import InvalidStatus
from websockets.asyncio.client import connect

from actors.devices.charging import CentralSystem, Command, Offline, Point, Report, Station, Trouble
from actors.devices.ocpp.central import Central
from actors.devices.ocpp.incoming import sample
from actors.plant.servers import bind_error
from tests.support.live import free_ports
from tests.support.ocpp import PASSWORD, now


class Served:
    def __init__(self, port):
        digest = "sha256:" + hashlib.sha256(PASSWORD.encode()).hexdigest()
        stations = {
            name: Station(digest, {name: Point(11, 0, 11)}, "W", None, 230) for name in "ab"
        }
        self.central = Central(
            CentralSystem(f"127.0.0.1:{port}", stations, 10), lambda: 1.7e9, print
        )
        self.port, self.events = port, []

    @asynccontextmanager
    async def charger(self, name, password=PASSWORD):
        url = f"ws://{name}:{password}@127.0.0.1:{self.port}/{name}"
        async with connect(url, subprotocols=["ocpp1.6"], proxy=None) as socket:
            yield socket

    async def until(self, wanted):
        async with asyncio.timeout(10):
            while wanted not in self.events:
                self.events += self.central.news()
                await asyncio.sleep(0.005)


@pytest.fixture
async def served():
    site = Served(free_ports())
    task = asyncio.create_task(site.central.serve())
    while not bind_error("127.0.0.1", site.port):
        await asyncio.sleep(0.005)
    yield site
    task.cancel()


async def ask(socket, action, **payload):
    """The central system's own calls, which may come between, are left unanswered."""
    await socket.send(json.dumps([2, "1", action, payload]))
    while (frame := json.loads(await socket.recv()))[0] == 2:
        pass
    return frame


async def start(socket):
    answer = await ask(
        socket, "StartTransaction", connectorId=1, idTag="t", meterStart=0, timestamp=now()
    )
    return str(answer[2]["transactionId"])


@pytest.mark.parametrize(
    "nonsense",
    [
        "not json",
        b"\xff\x00",
        "[" * 20_000,
        '[2, "1", "Heartbeat"]',
        '[2, "1", "MeterValues", {"connectorId": NaN}]',
        '[2, "1", "MeterValues", {"connectorId": "one"}]',
        '[2, "1", "StatusNotification", {"connectorId": 9, "errorCode": "NoError", '
        '"status": "Charging"}]',
        '[2, "1", "MeterValues", {"connectorId": 1, "transactionId": 1, '
        '"meterValue": [{"timestamp": "x", "sampledValue": [{"value": "many"}]}]}]',
    ],
    ids=range(8),
)
async def test_nonsense_withdraws_that_charger_alone(served, nonsense):
    async with served.charger("a") as bad, served.charger("b") as good:
        await bad.send(nonsense)
        await served.until(Trouble("a", "sends nonsense"))
        await served.until(Report("b", await start(good)))
    assert Trouble("b", "sends nonsense") not in served.events


async def test_a_call_is_answered_while_ours_is_still_open(served):
    async with served.charger("a") as socket:
        await start(socket)
        assert json.loads(await socket.recv())[0] == 2
        assert "currentTime" in (await ask(socket, "Heartbeat"))[2]
        assert (await ask(socket, "../../Reset"))[2] == "NotImplemented"


async def test_only_the_newest_command_waits_and_a_refusal_is_told(served):
    async with served.charger("a") as socket:
        session = await start(socket)
        for power_kw in (-1, -2, -3):
            served.central.steer("a", Command(session, power_kw, 60, False))
        while "TxProfile" not in (text := await socket.recv()):
            await socket.send(json.dumps([4, json.loads(text)[1], "NotSupported", "", {}]))
        assert '"limit":3000' in text
        await socket.send(json.dumps([3, json.loads(text)[1], {"status": "Rejected"}]))
        await served.until(Trouble("a", "refuses its profile"))


async def test_a_second_connection_replaces_the_first(served):
    async with served.charger("a") as first, served.charger("a") as second:
        await first.wait_closed()
        await served.until(Report("a", await start(second)))
        served.events.clear()
    await served.until(Offline("a"))


async def test_a_digest_is_no_password(served):
    with pytest.raises(InvalidStatus, match="401"):
        async with served.charger("a", hashlib.sha256(PASSWORD.encode()).hexdigest()):
            pass


@pytest.mark.parametrize(
    ("values", "power_kw"),
    [
        ([{"measurand": "Power.Active.Import", "value": "7400"}], -7.4),
        ([{"measurand": "Power.Active.Export", "value": 5, "unitOfMeasure": {"multiplier": 3}}], 5),
        (
            [
                {"measurand": "Power.Active.Import", "value": v, "phase": p}
                for v, p in ((900, None), (300, "L1"))
            ],
            -0.9,
        ),
        ([{"value": "12000"}], None),
    ],
)
def test_meter_values_come_in_our_units_and_signs(values, power_kw):
    assert sample([{"timestamp": now(), "sampledValue": values}]).power_kw == power_kw
