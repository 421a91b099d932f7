"""A DNP3 outstation. Each connection, accepted or dialled, has its own session and events."""

import asyncio
import logging
from contextlib import suppress
from functools import partial

from py1815 import ProtocolAnomaly
from py1815.control import CommandStatus
from py1815.profile.binding import Binding, Quality, Reading
from py1815.profile.model import Kind, Point, PointMap
from py1815.profile.outstation import DerOutstation

from gridring.core.messages.links import RemoteCommand
from gridring.links.command_decoder import CommandDecoder
from gridring.links.connection import LinkConnection
from gridring.links.context import LinkContext
from gridring.links.dnp3.settings import Dnp3
from gridring.links.listener import Listener
from gridring.links.points import MIRRORS, POINTS, CommandResult

_PIECE = 1024
_EVENTS = 500
_MOST_UNANSWERED = 8192
"""The connection is dropped after this many received bytes with no valid DNP3 request in them."""
_STATUSES = {
    CommandResult.TAKEN: CommandStatus.SUCCESS,
    CommandResult.OUT_OF_RANGE: CommandStatus.OUT_OF_RANGE,
    CommandResult.NOT_ALLOWED: CommandStatus.NOT_AUTHORIZED,
    CommandResult.NO_ANSWER: CommandStatus.DOWNSTREAM_FAIL,
    CommandResult.TOO_MANY: CommandStatus.TOO_MANY_OPS,
}

logging.getLogger("py1815").setLevel(logging.CRITICAL)


async def serve(table: Dnp3, context: LinkContext) -> None:
    await Listener(table, context, lambda line: _Session(table, context, line).run()).run()


class _Outstation(DerOutstation):
    def set_time(self, timestamp_ms: int) -> None:
        """Acknowledge a SCADA master's time synchronisation, but leave the clock alone."""


class _Session:
    def __init__(self, table: Dnp3, context: LinkContext, line: LinkConnection) -> None:
        self._context, self._line, self._decoder = context, line, CommandDecoder(context)
        self._known: dict[str, float] = {}
        self._news = asyncio.Event()
        self._unanswered = 0
        self._outstation = _Outstation(
            *self._bound(),
            strict=False,
            event_capacity=_EVENTS,
            clock_ms=lambda: round(1000 * context.utc_s),
        )
        self._session = self._outstation.session(
            outstation_address=table.outstation,
            master_address=table.master,
            need_time=False,
            unsolicited=table.unsolicited,
            anomaly_observer=self._on_anomaly,
        )

    async def run(self) -> None:
        unsubscribe = self._context.subscribe(self._news.set)
        tasks = [asyncio.create_task(it) for it in (self._answer(), self._report_changes())]
        try:
            await asyncio.gather(*tasks)
        finally:
            unsubscribe()
            for task in tasks:
                task.cancel()

    async def _answer(self) -> None:
        line = self._line
        while self._unanswered < _MOST_UNANSWERED:
            self._unanswered += len(data := await line.read(_PIECE))
            if answer := self._session.receive(data):
                self._unanswered = 0
                line.note_valid_frame()
                self._context.note_peer(line.peer, True)
                await line.write(answer)
            self._news.set()
        self._context.complain(f"{line.host} sends what is not DNP3 for us, and was dropped")
        raise EOFError

    async def _report_changes(self) -> None:
        while True:
            self._news.clear()
            self._outstation.poll()
            if unasked := self._session.initiate():
                self._unanswered = 0
                await self._line.write(unasked)
            due_s = self._session.initiate_after()
            with suppress(TimeoutError):
                async with asyncio.timeout(None if due_s is None else max(due_s, 0.05)):
                    await self._news.wait()

    def _bound(self) -> tuple[PointMap, Binding]:
        points, binding = [], Binding()
        for name, place in self._context.points.items():
            is_binary, index = POINTS[name].is_binary, place.address
            if POINTS[name].is_input:
                kind = Kind.BO if is_binary else Kind.AO
                operate, check = partial(self._operate, name), partial(self._check, name)
                status = partial(self._read, name, MIRRORS[name]) if name in MIRRORS else None
                binding.output(kind, index, operate, check=check, status=status)
                points.append(Point(kind, index, name))
            else:
                kind = Kind.BI if is_binary else Kind.AI
                deadband = None if is_binary else abs(place.deadband / place.factor)
                binding.read(kind, index, partial(self._read, name, name), deadband=deadband)
                points.append(Point(kind, index, name, event_class=1 if is_binary else 2))
        return PointMap({it.address: it for it in points}), binding

    def _read(self, name: str, source: str) -> Reading:
        """Return the value of the data point `source`, scaled as the data point `name` is."""
        if (value := self._context.values().get(source)) is None:
            return Reading(self._known.get(name, 0.0), Quality.COMM_LOST)
        self._known[name] = value / self._context.points[name].factor
        return Reading(self._known[name])

    def _check(self, name: str, number: float) -> CommandStatus:
        if (status := _status(self._decoder.check(name, number))) is not CommandStatus.SUCCESS:
            self._decoder.write_point(name, number)  # Repeat the write, to record its refusal.
        return status

    def _operate(self, name: str, number: float) -> CommandStatus:
        """Submit a SCADA write and reply at once. The outcome appears later as `result`."""
        if isinstance(outcome := self._decoder.write_point(name, number), RemoteCommand):
            self._context.submit(outcome, lambda _: None)
        return _status(outcome)

    def _on_anomaly(self, anomaly: ProtocolAnomaly) -> None:
        what = anomaly.code.name.lower().replace("_", " ")
        self._context.complain(f"{self._line.host} violates DNP3: {what}")


def _status(outcome: RemoteCommand | CommandResult) -> CommandStatus:
    if isinstance(outcome, RemoteCommand):
        return CommandStatus.SUCCESS
    return _STATUSES.get(outcome, CommandStatus.FORMAT_ERROR)
