"""One charger's connection: it is listened to, and steered, one call at a time."""

import asyncio
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from websockets import ConnectionClosed
from websockets.asyncio.server import ServerConnection

from actors.devices.charging import Command, Event, Station, Trouble
from actors.devices.ocpp import outgoing
from actors.devices.ocpp.conversation import Conversation
from actors.devices.ocpp.rpc import CallError, Payload, Peer

_BOOT_S = 1.0
"""A charger that has just started speaks first. One that only reconnects may say nothing."""


class Link:
    def __init__(
        self,
        socket: ServerConnection,
        station: Station,
        report_s: int,
        tell: Callable[[Event], None],
        utc: Callable[[], float],
    ) -> None:
        self.socket = socket
        self.idle = asyncio.Event()
        self._version = str(socket.subprotocol).removeprefix("ocpp")
        self._station = station
        self._tell = tell
        self._utc = utc
        self._talk = Conversation(self._version, station, tell, utc)
        self._peer = Peer(socket, self._answer, lambda: self._talk.blame("sends nonsense"))
        self._chores = deque(outgoing.commissioning(self._version, station, report_s, utc()))
        self._waiting: dict[int, tuple[Command, float]] = {}
        self._held: dict[int, tuple[Command, float]] = {}
        """Each connector's command in force, with the time at which it lapses."""
        self._spoken, self._work = asyncio.Event(), asyncio.Event()
        self._loop = asyncio.get_running_loop()

    def steer(self, number: int, command: Command) -> None:
        self._waiting[number] = command, self._loop.time() + command.life_s
        self.idle.clear()
        self._work.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            calling = group.create_task(self._call())
            await self._peer.listen()
            calling.cancel()
        self.idle.set()

    def _answer(self, action: str, payload: Payload) -> Payload:
        self._spoken.set()
        return self._talk.answer(action, payload)

    async def _call(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._spoken.wait(), _BOOT_S)
        with suppress(ConnectionClosed):
            while True:
                self._work.clear()
                if self._waiting:
                    number = next(iter(self._waiting))
                    await self._command(number, *self._waiting.pop(number))
                    continue
                self.idle.set()
                if not self._chores:
                    await self._work.wait()
                elif not await self._accepts(call := self._chores.popleft()):
                    self._on_refused_chore(call[0])

    def _on_refused_chore(self, action: str) -> None:
        """Most chargers lack some setting or trigger. Only the default profile is vital."""
        point = next(iter(self._station.points.values()))
        if action == "SetChargingProfile" and point.ordinary_kw < point.rating_kw:
            self._talk.blame("refuses its default profile")

    async def _command(self, number: int, command: Command, lapses_at_s: float) -> None:
        connector, now_s = self._talk.connectors[number], self._loop.time()
        if now_s >= lapses_at_s or command.session != connector.session:
            return
        held, held_until_s = self._held.pop(number, (command, now_s))
        is_like = (held.session, held.life_s, held.exact) == (command.session, command.life_s, True)
        if command.exact and is_like and now_s < held_until_s:
            call = outgoing.update(number, command)
        else:
            call = outgoing.steering(self._version, self._station, number, command, self._utc())
        if await self._accepts(call):
            self._held[number] = command, now_s + command.life_s
        elif command.session == connector.session:
            self._tell(Trouble(connector.point, "refuses its profile"))

    async def _accepts(self, call: outgoing.Call) -> bool:
        try:
            return (await self._peer.call(*call)).get("status") == "Accepted"
        except CallError:
            return False
