"""An IEC 60870-5-104 controlled station. Each SCADA master that connects has its own session."""

import asyncio
import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from hat.drivers import iec104
from hat.drivers.iec104 import CommandReqCause, CommandResCause, DataResCause
from hat.drivers.iec104.encoder import Encoder

from gridring.links.command_decoder import CommandDecoder
from gridring.links.connection import LinkConnection
from gridring.links.context import OLDEST_S, LinkContext
from gridring.links.iec104 import apci
from gridring.links.iec104.settings import Iec104
from gridring.links.iec104.time_stamps import stamp_of, utc_s_of
from gridring.links.listener import Listener
from gridring.links.points import INPUTS, OUTPUTS, CommandResult

_EVERY_STATION = 0xFFFF
_WHOLE_STATION = 20
_SELECTED_S = 10.0
_MOST_UNCONFIRMED = 32
_LONGEST_ASDU = 249
_CAUSE_AT, _TEST_BIT, _NEGATIVE_BIT = 2, 0x80, 0x40
"""The index of an ASDU's cause-of-transmission byte, and two flag bits in that byte."""
_BINARY = iec104.SingleCommand, iec104.DoubleCommand
_ANALOG = iec104.FloatingCommand, iec104.ScaledCommand
_POSITIONS = {iec104.DoubleValue.OFF: 0.0, iec104.DoubleValue.ON: 1.0}

logging.getLogger("hat").setLevel(logging.CRITICAL)


async def serve(table: Iec104, context: LinkContext) -> None:
    greeted: set[str] = set()
    await Listener(table, context, lambda line: _Session(table, context, line).run(greeted)).run()


class _Session:
    def __init__(self, table: Iec104, context: LinkContext, line: LinkConnection) -> None:
        self._table, self._context, self._line = table, context, line
        self._frames = apci.Frames(line, context)
        self._connection = apci.connection(self._frames, table)
        self._encoder, self._decoder = Encoder(), CommandDecoder(context)
        self._zone = ZoneInfo(table.timezone)
        self._outputs = {it.address: n for n, it in context.points.items() if n in OUTPUTS}
        self._inputs = {it.address: n for n, it in context.points.items() if n in INPUTS}
        self._told: dict[str, float | None] = {}
        self._known: dict[str, float] = {}
        """Each data point's last good value, to send flagged invalid while it has no fresh one."""
        self._selected: dict[str, tuple[float, float]] = {}
        """For select-before-operate: each selected data point's value and when it expires."""
        self._news = asyncio.Event()
        self._room = asyncio.Semaphore(_MOST_UNCONFIRMED)

    async def run(self, greeted: set[str]) -> None:
        """Serve the master. `greeted` has the hosts that know of the link's latest start."""
        self._greeted = greeted
        connection = self._connection
        connection.register_enabled_cb(self._on_start_or_stop)
        unsubscribe = self._context.subscribe(self._news.set)
        try:
            async with asyncio.TaskGroup() as self._group:
                reporting = self._group.create_task(self._report_changes())
                with suppress(ConnectionError):
                    while True:
                        await self._take(bytes(await connection.receive()))
                reporting.cancel()
        finally:
            unsubscribe()
            connection.close()
        if self._frames.failure:
            raise self._frames.failure
        why = "does not acknowledge frames, or miscounts them"
        self._context.complain(f"{self._line.host} {why}, and was dropped")

    def _on_start_or_stop(self, is_started: bool) -> None:
        self._context.note_peer(self._line.peer, is_started)
        if is_started and not self._told:  # Initial values are left to an interrogation.
            values = self._context.values()
            self._told = {name: values.get(name) for name in self._outputs.values()}
        self._news.set()

    async def _send(self, *messages: Any) -> None:
        with suppress(ConnectionError):
            for data in self._encoder.encode(list(messages)):
                await self._connection.send(data)

    async def _report_changes(self) -> None:
        """Send changed data points spontaneously. A slow SCADA master gets only the newest."""
        while True:
            await self._news.wait()
            self._news.clear()
            if self._connection.is_enabled and self._line.host not in self._greeted:
                self._greeted.add(self._line.host)
                own, cause = self._table.common_address, iec104.InitializationResCause.LOCAL_POWER
                await self._send(iec104.InitializationMsg(False, 0, own, False, cause))
            for name in self._outputs.values():
                values = self._context.values()
                if self._connection.is_enabled and self._has_changed(name, values.get(name)):
                    await self._send(self._data(name, values, DataResCause.SPONTANEOUS))

    def _has_changed(self, name: str, value: float | None) -> bool:
        told = self._told.get(name)
        if value is None or told is None:
            return value is not told
        return abs(value - told) > self._context.points[name].deadband

    def _data(
        self, name: str, values: Mapping[str, float], cause: Any, originator: int = 0
    ) -> iec104.DataMsg:
        place, value = self._context.points[name], values.get(name)
        self._told[name], is_invalid = value, value is None
        if value is not None:
            self._known[name] = value
        number = self._known.get(name, 0.0) / place.factor + 0.0
        if OUTPUTS[name].is_binary:
            quality = iec104.IndicationQuality(is_invalid, False, False, False)
            data = iec104.SingleData(iec104.SingleValue(int(bool(number))), quality)
        else:
            quality = iec104.MeasurementQuality(is_invalid, False, False, False, False)
            data = iec104.FloatingData(iec104.FloatingValue(number), quality)
        stamp = (
            stamp_of(self._context.utc_s, self._zone) if cause is DataResCause.SPONTANEOUS else None
        )
        own = self._table.common_address
        return iec104.DataMsg(False, originator, own, place.address, data, stamp, cause)

    async def _take(self, asdu: bytes) -> None:
        try:
            (message,) = self._encoder.decode(memoryview(asdu))
        except Exception:  # The library raises no specific type.
            await self._mirror(asdu, CommandResCause.UNKNOWN_TYPE)
            return
        is_for_all = isinstance(message, iec104.InterrogationMsg | iec104.ClockSyncMsg)
        if is_for_all and message.asdu_address == _EVERY_STATION:
            message = message._replace(asdu_address=self._table.common_address)
        if cause := self._fault(message):
            await self._mirror(asdu, cause)
        elif isinstance(message, iec104.CommandMsg):
            await self._command(message)
        elif isinstance(message, iec104.InterrogationMsg):
            await self._interrogate(message)
        elif isinstance(message, iec104.ReadMsg):
            name, originator = self._outputs[message.io_address], message.originator_address
            await self._send(
                self._data(name, self._context.values(), DataResCause.REQUEST, originator)
            )
        elif isinstance(message, iec104.ClockSyncMsg):  # Reply with our time, which is not set.
            stamp = stamp_of(self._context.utc_s, self._zone)
            await self._send(_confirmed(message._replace(time=stamp), is_taken=True))
        else:
            await self._send(message._replace(cause=CommandResCause.ACTIVATION_CONFIRMATION))

    def _fault(self, message: Any) -> CommandResCause | None:
        """Return the cause of transmission with which to reject a message, or None if valid."""
        causes = [CommandReqCause.ACTIVATION.value]
        is_known = True
        if isinstance(message, iec104.CommandMsg):
            is_binary = isinstance(message.command, _BINARY)
            if not (is_binary or isinstance(message.command, _ANALOG)):
                return CommandResCause.UNKNOWN_TYPE
            name = self._inputs.get(message.io_address)
            is_known = name is not None and INPUTS[name].is_binary == is_binary
            causes.append(CommandReqCause.DEACTIVATION.value)
        elif isinstance(message, iec104.ReadMsg):
            is_known, causes = message.io_address in self._outputs, [DataResCause.REQUEST.value]
        elif not isinstance(
            message, iec104.InterrogationMsg | iec104.ClockSyncMsg | iec104.TestMsg
        ):
            return CommandResCause.UNKNOWN_TYPE
        if message.asdu_address != self._table.common_address:
            return CommandResCause.UNKNOWN_ASDU_ADDRESS
        is_negative = getattr(message, "is_negative_confirm", False)
        if is_negative or getattr(message.cause, "value", None) not in causes:
            return CommandResCause.UNKNOWN_CAUSE
        return None if is_known else CommandResCause.UNKNOWN_IO_ADDRESS

    async def _mirror(self, asdu: bytes, cause: CommandResCause) -> None:
        what = cause.name.lower().replace("_", " ").replace("asdu", "common").replace(" io", "")
        self._context.complain(f"{self._line.host} sent a command with an {what}")
        if _CAUSE_AT < len(asdu) <= _LONGEST_ASDU:
            octet = asdu[_CAUSE_AT] & _TEST_BIT | _NEGATIVE_BIT | cause.value
            await self._connection.send(asdu[:_CAUSE_AT] + bytes([octet]) + asdu[_CAUSE_AT + 1 :])

    async def _interrogate(self, message: iec104.InterrogationMsg) -> None:
        is_whole = message.request == _WHOLE_STATION
        await self._send(_confirmed(message, is_whole))
        if is_whole:
            cause, originator = DataResCause.INTERROGATED_STATION, message.originator_address
            for name in self._outputs.values():
                await self._send(self._data(name, self._context.values(), cause, originator))
            await self._send(message._replace(cause=CommandResCause.ACTIVATION_TERMINATION))

    async def _command(self, message: iec104.CommandMsg) -> None:
        name, number = self._inputs[message.io_address], _number(message.command)
        selected, until_s = self._selected.pop(name, (None, 0.0))
        is_selected = selected == number and time.monotonic() < until_s
        if message.cause is CommandReqCause.DEACTIVATION:
            answer = _confirmed(message, is_taken=selected is not None)
            await self._send(answer._replace(cause=CommandResCause.DEACTIVATION_CONFIRMATION))
            return
        is_trial = message.command.select or message.is_test
        refusal = CommandResult.STALE if self._is_stale(message) else None
        if not (is_trial or is_selected) and (selected is not None or self._table.needs_select):
            refusal = refusal or CommandResult.NOT_WHOLE
        if refusal:
            self._context.refused(name, refusal)
            await self._send(_confirmed(message, is_taken=False))
        elif is_trial:
            outcome = self._decoder.check(name, number)
            is_possible = outcome is CommandResult.TAKEN or not isinstance(outcome, CommandResult)
            if is_possible and not message.is_test:
                self._selected[name] = number, time.monotonic() + _SELECTED_S
            await self._send(_confirmed(message, is_possible))
        else:
            await self._room.acquire()
            self._execute(message, name, number)

    def _execute(self, message: iec104.CommandMsg, name: str, number: float) -> None:
        """Start a command without blocking. It is confirmed once the unit has answered."""
        result: asyncio.Future[CommandResult] = asyncio.get_running_loop().create_future()
        done = partial(_settle, result)
        if isinstance(outcome := self._decoder.write_point(name, number), CommandResult):
            done(outcome)
        else:
            self._context.submit(outcome, done)
        self._group.create_task(self._confirm(message, result))

    async def _confirm(
        self, message: iec104.CommandMsg, result: "asyncio.Future[CommandResult]"
    ) -> None:
        is_taken = await result is CommandResult.TAKEN
        await self._send(_confirmed(message, is_taken))
        if is_taken:
            await self._send(message._replace(cause=CommandResCause.ACTIVATION_TERMINATION))
        self._room.release()

    def _is_stale(self, message: iec104.CommandMsg) -> bool:
        if not message.time:
            return False
        sent_utc_s = utc_s_of(message.time, self._zone)
        return sent_utc_s is None or abs(self._context.utc_s - sent_utc_s) > OLDEST_S


def _number(command: Any) -> float:
    """Return a command's value. A double command that is neither on nor off is out of range."""
    if isinstance(command, iec104.DoubleCommand):
        return _POSITIONS.get(command.value, math.nan)
    return float(command.value.value)


def _confirmed(message: Any, is_taken: bool) -> Any:
    cause = CommandResCause.ACTIVATION_CONFIRMATION
    return message._replace(cause=cause, is_negative_confirm=not is_taken)


def _settle(future: "asyncio.Future[CommandResult]", result: CommandResult) -> None:
    if not future.done():
        future.set_result(result)
