"""A simulated charger as an OCPP client, on a real WebSocket."""

import asyncio
import ssl
from base64 import b64encode
from collections.abc import Awaitable, Callable
from contextlib import suppress
from urllib.parse import quote

from websockets import Subprotocol, WebSocketException
from websockets.asyncio.client import connect

from gridring.core import tls
from gridring.core.chargers import CentralSystem
from gridring.devices.ocpp.calls import CallError, Payload
from gridring.devices.ocpp.rpc import RpcPeer
from gridring.simulation.plant.parking.car_park import CarPark
from gridring.simulation.plant.parking.charger_firmware import Firmware, firmwares

_RETRY_S = 0.25
_ANSWER_S = 30.0


class SimulatedStation:
    def __init__(
        self,
        name: str,
        system: CentralSystem,
        firmware: Firmware,
    ) -> None:
        self._name = name
        self._system, self._station = system, system.stations[name]
        self._firmware = firmware
        self._work = asyncio.Event()
        self._firmware.on_work = self._work.set

    async def run(self, context: ssl.SSLContext | None) -> None:
        proof = b64encode(f"{self._name}:{self._station.password}".encode()).decode()
        url = f"{'wss' if context else 'ws'}://{self._system.address}/ocpp/{quote(self._name)}"
        while True:
            with suppress(OSError, WebSocketException, CallError):
                if self._firmware.is_online:
                    async with connect(
                        url,
                        subprotocols=[Subprotocol(f"ocpp{self._firmware.version}")],
                        additional_headers={"Authorization": f"Basic {proof}"},
                        ssl=context,
                        proxy=None,
                        compression=None,
                        close_timeout=0.2,
                    ) as socket:
                        await self._talk(RpcPeer(socket, self._answer, lambda: None))
            await asyncio.sleep(_RETRY_S)

    async def _talk(self, peer: RpcPeer) -> None:
        firmware, listening = self._firmware, asyncio.create_task(peer.listen())
        listening.add_done_callback(lambda _: self._work.set())
        firmware.connect()
        try:
            while firmware.is_online and not listening.done():
                self._work.clear()
                if call := firmware.next_call():
                    firmware.answered(await peer.call(*call, _ANSWER_S))
                else:
                    await self._work.wait()
        finally:
            listening.cancel()

    def _answer(self, action: str, payload: Payload) -> Payload | Awaitable[Payload]:
        async def later() -> Payload:
            await asyncio.sleep(self._firmware.habits.reply_s)
            return self._firmware.answer(action, payload)

        return later() if self._firmware.habits.reply_s else self._firmware.answer(action, payload)


async def run_stations(system: CentralSystem, park: CarPark, clock: Callable[[], float]) -> None:
    context = None
    if system.certificate:  # The chargers trust only this certificate, whatever host name it has.
        context = tls.client_context(system.certificate)
        context.check_hostname = False
    async with asyncio.TaskGroup() as group:
        for name, firmware in firmwares(system.stations, park, clock).items():
            group.create_task(SimulatedStation(name, system, firmware).run(context))
        park.connect(clock)
        while True:
            park.advance(clock())
            await asyncio.sleep(_RETRY_S / 5)
