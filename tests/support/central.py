"""The central system on a real WebSocket, with bare clients and a bare backend."""

import asyncio
import hashlib
import json
import time
from base64 import b64encode
from contextlib import asynccontextmanager, suppress
from itertools import count

from websockets import ConnectionClosed
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

from gridring.core.chargers import CentralSystem, ChargingPointSettings, Station
from gridring.devices.ocpp.server import CentralSystemServer
from tests.support.live import free_ports
from tests.support.ocpp import PASSWORD, is_listening, now

DIGEST = "sha256:" + hashlib.sha256(PASSWORD.encode()).hexdigest()


async def eventually(condition):
    async with asyncio.timeout(20):
        while not (result := condition()):
            await asyncio.sleep(0.005)
    return result


class Talker:
    """One end of a connection. `answer` gives a result, an error's code, or None for silence."""

    def __init__(self, socket, answer, heard=None):
        self.socket, self.answer, self.heard = socket, answer, [] if heard is None else heard
        self._results, self._ids, self._seen = {}, count(), set()
        self.refuses_repeats = False
        self.reading = asyncio.create_task(self._read())

    async def ask(self, action, **payload):
        """Gives the result, or the code of the error."""
        await self.socket.send(json.dumps([2, own := str(next(self._ids)), action, payload]))
        await eventually(lambda: own in self._results)
        return self._results[own]

    def told(self, action):
        return [frame[3] for frame in self.heard if frame[2] == action]

    async def start(self, card="card", timestamp=None):
        began = {"meterStart": 0, "timestamp": timestamp or now()}
        return await self.ask("StartTransaction", connectorId=1, idTag=card, **began)

    async def _read(self):
        with suppress(ConnectionClosed):
            async for text in self.socket:
                if (frame := json.loads(text))[0] != 2:
                    self._results[frame[1]] = frame[2]
                    continue
                self.heard.append(frame)
                is_repeat = self.refuses_repeats and frame[1] in self._seen
                self._seen.add(frame[1])
                answer = "ProtocolError" if is_repeat else self.answer(*frame[2:])
                if isinstance(answer, str):
                    await self.socket.send(json.dumps([4, frame[1], answer, "", {}]))
                elif answer is not None:
                    await self.socket.send(json.dumps([3, frame[1], answer]))


class Served:
    def __init__(self, folder, passwords=None, ordinary_kw=11, **options):
        self.port, self.events, self.log = free_ports(), [], []
        stations = {
            name: Station(
                password, {name: ChargingPointSettings(11, 0, ordinary_kw)}, "W", None, 230
            )
            for name, password in (passwords or dict.fromkeys("ab", DIGEST)).items()
        }
        self.path = folder / "journal.sqlite"
        self._system = CentralSystem(f"127.0.0.1:{self.port}", stations, 10, **options)

    async def __aenter__(self):
        self.central = CentralSystemServer(
            self._system, time.time, lambda _, text: self.log.append(text), self.path
        )
        self._serving = asyncio.create_task(self.central.serve())
        await eventually(lambda: self._serving.done() or is_listening(self.port))
        return self

    async def __aexit__(self, *_):
        self._serving.cancel()
        with suppress(asyncio.CancelledError):
            await self._serving

    @asynccontextmanager
    async def charger(
        self, name="a", password=PASSWORD, answer=None, path="/{}", versions=("ocpp1.6",)
    ):
        proof = {"Authorization": "Basic " + b64encode(f"{name}:{password}".encode()).decode()}
        async with connect(
            f"ws://127.0.0.1:{self.port}{path.format(name)}",
            subprotocols=versions,
            additional_headers=proof if password else {},
            proxy=None,
        ) as socket:
            yield Talker(socket, answer or (lambda *_: {"status": "Accepted"}))

    async def until(self, wanted):
        """An event, or one of which a function holds."""

        def has_come():
            self.events += self.central.news()
            return any(map(wanted, self.events)) if callable(wanted) else wanted in self.events

        await eventually(has_come)


class BareBackend:
    """It can go down and come back, and keeps all that it has heard."""

    def __init__(self):
        self.port, self.heard, self.paths, self.talker = free_ports(), [], [], None
        self.url, self.answers, self._numbers = f"ws://127.0.0.1:{self.port}/billing", {}, count(1)

    async def __aenter__(self):
        self._server = await serve(
            self._attend, "127.0.0.1", self.port, subprotocols=["ocpp1.6", "ocpp2.0.1"]
        )
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await self._server.wait_closed()

    def told(self, action):
        return [frame[3] for frame in self.heard if frame[2] == action]

    async def _attend(self, socket):
        self.paths.append((socket.request.path, socket.request.headers.get("Authorization")))
        self.talker = Talker(socket, self._answer, self.heard)
        await self.talker.reading

    def _answer(self, action, payload):
        if action in self.answers:
            return self.answers[action]
        verdict = {
            "idTagInfo": {"status": "Blocked" if payload.get("idTag") == "stolen" else "Accepted"}
        }
        if action == "StartTransaction":
            return verdict | {"transactionId": next(self._numbers)}
        if action == "BootNotification":
            return {"status": "Accepted", "interval": 777, "currentTime": now()}
        return verdict if action == "Authorize" else {}
