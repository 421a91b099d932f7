"""OCPP-J's calls and results on one WebSocket, for either end.

The `ocpp` package gives the schemas. Its `ChargePoint` is not used: that hides call errors,
deadlocks if a handler makes a call, and misspells some keys. Here a handler cannot wait at all.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from typing import Any

import msgspec
from websockets import ConnectionClosed
from websockets.asyncio.connection import Connection

Payload = dict[str, Any]

VERSIONS = ("2.1", "2.0.1", "1.6")

_CALL, _RESULT, _ERROR = 2, 3, 4
_UNANSWERED = (5, 6)
"""2.1's error about a result, and its one-way message."""
_ANSWER_S = 5.0
_CALLS_PER_S, _BURST_S = 100, 1.0


class CallError(Exception):
    def __init__(self, code: str, text: str) -> None:
        super().__init__(f"{code}: {text}"[:200])
        self.code = code


def stamp(utc_s: float) -> str:
    return datetime.fromtimestamp(utc_s, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def unstamp(text: str) -> float:
    """Raises ValueError for what is no time."""
    moment = datetime.fromisoformat(text)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


class Peer:
    def __init__(
        self,
        socket: Connection,
        handle: Callable[[str, Payload], Payload],
        garbled: Callable[[], None],
    ) -> None:
        """`handle` answers a call, or raises CallError."""
        self._socket = socket
        self._handle = handle
        self._garbled = garbled
        self._loop = asyncio.get_running_loop()
        self._ids = count(1)
        self._awaited: dict[str, asyncio.Future[list[Any]]] = {}

    async def listen(self) -> None:
        """Until the connection ends. A peer that floods is read slowly, and starves no other."""
        free_at_s = 0.0
        with suppress(ConnectionClosed):
            async for text in self._socket:
                if self._take_result(frame := _frame(text)):
                    continue
                if frame and frame[0] == _CALL:
                    await self._send(self._answer(*frame[1:]))
                elif not frame:
                    self._garbled()
                now_s = self._loop.time()
                free_at_s = max(free_at_s, now_s - _BURST_S) + 1 / _CALLS_PER_S
                await asyncio.sleep(free_at_s - now_s)

    async def call(self, action: str, payload: Payload) -> Payload:
        """One at a time. Raises CallError, or ConnectionClosed."""
        call_id, answer = str(next(self._ids)), self._loop.create_future()
        self._awaited = {call_id: answer}
        try:
            async with asyncio.timeout(_ANSWER_S):
                await self._send([_CALL, call_id, action, payload])
                kind, _, first, *_ = await answer
        except TimeoutError:
            raise CallError("Timeout", f"no answer in {_ANSWER_S:g} s") from None
        if kind == _ERROR or not isinstance(first, dict):
            raise CallError(str(first)[:50], action)
        return first

    def _take_result(self, frame: list[Any] | None) -> bool:
        """A late one matches no call, so it is never taken for the next call's."""
        if (
            frame
            and frame[0] in (_RESULT, _ERROR)
            and (answer := self._awaited.pop(frame[1], None))
        ):
            if not answer.done():
                answer.set_result(frame)
            return True
        return False

    def _answer(self, call_id: str, action: str, payload: Payload) -> list[Any]:
        try:
            return [_RESULT, call_id, self._handle(action, payload)]
        except CallError as error:
            return [_ERROR, call_id, error.code, str(error), {}]

    async def _send(self, frame: list[Any]) -> None:
        await self._socket.send(msgspec.json.encode(frame), text=True)


def _frame(text: str | bytes) -> list[Any] | None:
    try:
        frame = msgspec.json.decode(text)
    except (ValueError, RecursionError):
        return None
    match frame:
        case [int(kind), str(), str(), dict()] if kind == _CALL:
            return list(frame)
        case [int(kind), str(), _, *_] if kind in (_RESULT, _ERROR, *_UNANSWERED):
            return list(frame)
    return None
