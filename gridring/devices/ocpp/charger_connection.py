"""Carries OCPP calls between one charger's WebSocket and its driver."""

import asyncio
import math
import socket as sockets
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from ocpp.messages import MessageType, get_validator
from websockets import ConnectionClosed
from websockets.asyncio.server import ServerConnection

from gridring.core.chargers import CentralSystem, ChargerEvent, Station
from gridring.devices.ocpp.calls import TIMEOUT, CallError, Payload, failure
from gridring.devices.ocpp.driver import ChargerDriver
from gridring.devices.ocpp.local_responses import NONSENSE
from gridring.devices.ocpp.rpc import RpcPeer, Tap

_PING_S = 10
_DEAD_AFTER_S = 20
_SILENT_CALLS = 3
"""How many calls in a row may time out, with no frame received, before disconnecting."""


def flaw(version: str, action: str, payload: Payload) -> str | None:
    """Describe the payload's first schema violation, omitting the value, which may be a card id."""
    try:
        error = next(get_validator(MessageType.Call, action, version).iter_errors(payload), None)
    except (OSError, ArithmeticError):  # The action is not in this version, or a number is huge.
        return None
    if error is None:
        return None
    place = ".".join(str(step) for step in error.absolute_path) or "its payload"
    return f"{place[:100]} breaks the rule {error.validator}"


class ChargerConnection:
    def __init__(
        self,
        socket: ServerConnection,
        station: Station,
        report_s: int,
        tell: Callable[[ChargerEvent], None],
        utc: Callable[[], float],
        driver: ChargerDriver | None = None,
        tap: Tap | None = None,
    ) -> None:
        self.socket = socket
        self.idle = asyncio.Event()
        self.version = (socket.subprotocol or "ocpp1.6").removeprefix("ocpp")
        alone = CentralSystem("", {"": station}, report_s)
        self._driver = driver or ChargerDriver(
            "", alone, tell, utc, time.monotonic, lambda *_: None
        )
        self.handle: Callable[[str, Payload], Payload | Awaitable[Payload]] = self._driver.answer
        """The handler of the charger's calls. The relay replaces it if there is a backend."""
        self.peer = RpcPeer(socket, self._answer, lambda: self._driver.talk.blame(NONSENSE), tap)
        self._work = asyncio.Event()
        self._flawed: set[str] = set()
        self._is_open = True

    def abort(self) -> None:
        """Close the connection and release the driver, so that a new connection can use it."""
        if self._is_open:
            self._is_open = False
            self.socket.transport.abort()
            self._driver.disconnect()
            self.idle.set()

    async def run(self) -> None:
        self._driver.on_work = self._wake
        self._driver.connect(self.version)
        try:
            async with asyncio.TaskGroup() as group:
                helpers = [group.create_task(it()) for it in (self._call, self._keep_alive)]
                await self.peer.listen()
                for helper in helpers:
                    helper.cancel()
        finally:
            self.abort()

    def _wake(self) -> None:
        if self._is_open:
            self.idle.clear()
            self._work.set()

    def _answer(self, action: str, payload: Payload) -> Payload | Awaitable[Payload]:
        talk = self._driver.talk
        if not self._is_open:
            raise CallError("GenericError", "a newer connection has taken this one's place")
        answer = self.handle(action, payload)
        is_new = talk.knows(action) and action not in self._flawed
        if is_new and (what := flaw(talk.version, action, payload)):
            self._flawed.add(action)
            self._driver.note(f"strays from the schema of {action}, but is accepted: {what}")
        return answer

    async def _call(self) -> None:
        driver, silent_calls = self._driver, 0
        with suppress(ConnectionClosed):
            while self._is_open and silent_calls < _SILENT_CALLS:
                self._work.clear()
                if not (call := driver.next_call()):
                    await self._rest(driver.wakes_at_s - time.monotonic())
                    continue
                frames, is_late = self.peer.frames, False
                try:
                    answer = await self.peer.call(*call, driver.patience_s)
                except CallError as error:
                    answer, is_late = failure(error), error.code == TIMEOUT
                    if self.socket.close_code is not None:
                        return
                silent_calls = silent_calls + 1 if is_late and self.peer.frames == frames else 0
                if self._is_open:
                    driver.answered(answer)
            self.abort()

    async def _rest(self, for_s: float) -> None:
        self.idle.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(None if for_s == math.inf else for_s):
                await self._work.wait()

    async def _keep_alive(self) -> None:
        """Send periodic pongs so that TCP detects a dead connection. Chargers may ignore pings."""
        with suppress(OSError):
            raw = self.socket.transport.get_extra_info("socket")
            raw.setsockopt(sockets.IPPROTO_TCP, sockets.TCP_USER_TIMEOUT, 1000 * _DEAD_AFTER_S)
        with suppress(ConnectionClosed):
            while True:
                await asyncio.sleep(_PING_S)
                await self.socket.pong()
