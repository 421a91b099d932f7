"""Sends and receives OCPP-J calls and results over one WebSocket, as client or server.

The `ocpp` package supplies the schemas. Its `ChargePoint` is not used, because it hides call
errors, deadlocks if a handler makes a call, and misspells some keys. This module keeps reading
frames while a handler waits.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import count
from secrets import token_hex
from typing import Any

import msgspec
from websockets import ConnectionClosed
from websockets.asyncio.connection import Connection

from gridring.devices.ocpp.calls import CLOSED, TIMEOUT, CallError, Payload

Frame = list[Any]
Tap = Callable[[bool, Frame | None], None]
"""An observer of frames, called with (is outgoing, frame). The frame is None if it is not OCPP."""

MOST_BYTES = 1 << 20
"""The maximum frame size. One frame may carry a whole charging session's meter values."""

_CALL, _RESULT, _ERROR = 2, 3, 4
_RESULT_ERROR, _ONE_WAY = 5, 6
"""The message types that OCPP 2.1 adds. Neither is answered."""
_ANSWER_S = 5.0
_CALLS_PER_S, _BURST_S = 100, 1.0
_MOST_OPEN_CALLS = 32


class RpcPeer:
    def __init__(
        self,
        socket: Connection,
        handle: Callable[[str, Payload], Payload | Awaitable[Payload]],
        garbled: Callable[[], None],
        tap: Tap | None = None,
    ) -> None:
        """`handle` returns a call's answer or an awaitable of it, or raises CallError."""
        self.frames = 0
        self.on_one_way: Callable[[Frame], Awaitable[None]] | None = None
        self._socket = socket
        self._handle = handle
        self._garbled = garbled
        self._tap = tap
        self._loop = asyncio.get_running_loop()
        # The other end may remember ids from an earlier connection.
        prefix = token_hex(4)
        self._ids = (f"{prefix}-{number}" for number in count(1))
        self._turn = asyncio.Lock()
        self._awaited: dict[str, asyncio.Future[Frame]] = {}
        self._answering: set[asyncio.Task[None]] = set()

    async def listen(self) -> None:
        """Handle incoming frames until the connection ends, throttling a peer that floods it."""
        free_at_s = 0.0
        with suppress(ConnectionClosed):
            async for text in self._socket:
                frame, self.frames = _frame(text), self.frames + 1
                if self._tap:
                    self._tap(False, frame)
                if self._take_result(frame):
                    continue
                if not frame:
                    self._garbled()
                elif frame[0] == _CALL:
                    await self._answer(*frame[1:])
                elif frame[0] == _ONE_WAY and self.on_one_way:
                    await self.on_one_way(frame)
                now_s = self._loop.time()
                free_at_s = max(free_at_s, now_s - _BURST_S) + 1 / _CALLS_PER_S
                await asyncio.sleep(free_at_s - now_s)
        for call_id in list(self._awaited):
            self._take_result([_ERROR, call_id, CLOSED, "the connection has ended"])

    async def call(
        self, action: str, payload: Payload, within_s: float = _ANSWER_S, call_id: str = ""
    ) -> Payload:
        """Send a call, one at a time, and return its result or raise CallError. A lost connection
        may also raise ConnectionClosed."""
        async with self._turn:
            call_id, answer = call_id or next(self._ids), self._loop.create_future()
            self._awaited = {call_id: answer}
            try:
                async with asyncio.timeout(within_s):
                    await self.send([_CALL, call_id, action, payload])
                    kind, _, first, *rest = await answer
            except TimeoutError:
                raise CallError(TIMEOUT, f"no answer in {within_s:g} s") from None
        if kind == _ERROR or not isinstance(first, dict):
            raise CallError(str(first)[:50], str(rest[0]) if rest else action)
        return first

    async def send(self, frame: Frame) -> None:
        if self._tap:
            self._tap(True, frame)
        await self._socket.send(msgspec.json.encode(frame), text=True)

    def _take_result(self, frame: Frame | None) -> bool:
        if (
            frame
            and frame[0] in (_RESULT, _ERROR)
            and (answer := self._awaited.pop(frame[1], None))
        ):
            if not answer.done():
                answer.set_result(frame)
            return True
        return False

    async def _answer(self, call_id: str, action: str, payload: Payload) -> None:
        try:
            if len(self._answering) >= _MOST_OPEN_CALLS:
                raise CallError("GenericError", "too many calls are open at once")
            answer = self._handle(action, payload)
        except CallError as error:
            await self.send([_ERROR, call_id, error.code, error.text, {}])
            return
        if isinstance(answer, dict):
            await self.send([_RESULT, call_id, answer])
        else:
            self._answering.add(task := asyncio.create_task(self._answer_later(call_id, answer)))
            task.add_done_callback(self._answered)

    async def _answer_later(self, call_id: str, answer: Awaitable[Payload]) -> None:
        with suppress(ConnectionClosed):
            try:
                await self.send([_RESULT, call_id, await answer])
            except CallError as error:
                await self.send([_ERROR, call_id, error.code, error.text, {}])

    def _answered(self, task: asyncio.Task[None]) -> None:
        """Forget a finished handler task, and re-raise its exception so that a bug is seen."""
        self._answering.discard(task)
        if not task.cancelled():
            task.result()


def _frame(text: str | bytes) -> Frame | None:
    try:
        frame = msgspec.json.decode(text)
    except (ValueError, RecursionError):
        return None
    match frame:
        # Some chargers send null or [] for an empty payload.
        case [int(kind), str(), str(), None | []] if kind == _CALL:
            return [*frame[:3], {}]
        case [int(kind), str(), None | []] if kind == _RESULT:
            return [*frame[:2], {}]
        case [int(kind), str(), str(), dict()] if kind == _CALL:
            return list(frame)
        case [int(kind), str(), _, *_] if kind in (_RESULT, _ERROR, _RESULT_ERROR, _ONE_WAY):
            return list(frame)
    return None
