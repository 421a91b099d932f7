"""Reads and writes one Modbus device's registers, over TCP, RTU over TCP or a serial line."""

import math
from collections.abc import Sequence
from contextlib import suppress

from gridring.devices.modbus import protocol
from gridring.devices.modbus.connection import ModbusConnection, line_of
from gridring.devices.modbus.protocol import ModbusRequest, ModbusResponse
from gridring.devices.modbus.register_block import to_bytes, to_registers
from gridring.devices.profiles.schema import Device, Table

_FIRST_RETRY_S = 0.1
_SLOWEST_RETRY_S = 1.0
_SLOWEST_SHARED_RETRY_S = 3.0
"""The longest retry delay on a shared connection, where each timeout holds up other devices."""
_LONGEST_GREETING_S = 3.0
"""The upper limit on the connect timeout, which doubles after each failed attempt."""
_BUSY_TRIES, _BUSY_PAUSE_S = 3, 0.02
_BUSY = (5, protocol.BUSY)
_NO_TARGET = (10, protocol.NO_TARGET)
_FRAME_GAP_BITS, _LEAST_FRAME_GAP_S = 3.5 * 11, 0.00175
"""The silence that ends a serial frame: its length in bits, and its minimum in seconds."""


class DeviceError(Exception):
    """A Modbus request failed. The message is a phrase to follow the words "the device"."""


class SilenceError(DeviceError):
    """The device did not answer, or closed the connection."""


class RefusedError(DeviceError):
    """The device answered with a Modbus exception, other than "busy" or a gateway error."""


class AbsentError(RefusedError):
    """The device has no such registers, or does not accept the value."""


class RegisterPort:
    def __init__(self, device: Device, line: ModbusConnection | None) -> None:
        self.where = f"at {device.address}"
        self.epoch = 0
        """A count of (re)connections. When it rises, the device's state may have changed."""
        self._device = device
        self._line = line or line_of(device)
        self._line.ports.add(self)
        self.now_s = self._line.now_s
        self._connection: int | None = None
        self._unanswered: ModbusRequest | None = None
        self._retry_after_s = self._retry_at_s = 0.0
        self._failed_at_s = -math.inf
        self._failure = ""
        self._greeting_s = device.timeout_s
        self._gap_s = device.profile.request_gap_s
        if not device.port:
            frame_gap_s = max(_FRAME_GAP_BITS / device.profile.baud, _LEAST_FRAME_GAP_S)
            self._gap_s = max(self._gap_s, frame_gap_s)

    async def open(self) -> None:
        """Connect if not connected. Call this before each round of requests."""
        if self._is_open():
            return
        if self.now_s() < self._retry_at_s:
            raise DeviceError(self._failure)
        async with (line := self._line).turn:
            if not line.is_connected:
                line.close()
                await line.connect(self._device, self._greeting_s)
                if not line.is_connected:
                    self._be_more_patient()
                    raise self.fail("cannot be reached. Check its address, power and cable")
                line.connections, line.answered_at_s = line.connections + 1, None
                await line.pause(self.now_s() + self._device.profile.connect_wait_s)
            self._connection, self.epoch = line.connections, self.epoch + 1
        if lost := self._unanswered:
            # RTU has no transaction ids. Read a different length, to prove that no late reply is
            # due.
            function = protocol.READS["holding"] if lost.words else lost.function
            count = (
                lost.count + 8 if function <= protocol.READS["discrete"] else 1 + (lost.count == 1)
            )
            with suppress(RefusedError):
                await self._read(ModbusRequest(function, lost.address, count))
            self._unanswered = None

    async def read(self, address: int, count: int, table: Table = "holding") -> bytes:
        """Read registers as bytes. Each coil or discrete input becomes a register of 0 or 1."""
        return to_bytes(await self._read(ModbusRequest(protocol.READS[table], address, count)))

    async def write(self, address: int, data: bytes, table: Table = "holding") -> None:
        if self._device.read_only:
            raise DeviceError(f"{self.where} is read-only")
        words, function = to_registers(data), self._device.profile.write_function
        if table == "coil":
            await self._exchange(
                ModbusRequest(
                    protocol.WRITE_COILS if words[1:] else protocol.WRITE_COIL,
                    address,
                    len(words),
                    words,
                )
            )
        elif function == protocol.WRITE_MANY:
            await self._exchange(ModbusRequest(function, address, len(words), words))
        else:
            for at, word in enumerate(words, address):
                echo = (await self._exchange(ModbusRequest(function, at, 1, [word]))).words
                if list(echo) != [word]:
                    raise RefusedError(f"{self.where} did not confirm {word} at wire address {at}")

    def succeed(self) -> None:
        """Reset the retry delay after a successful poll, so the next failure is retried at once."""
        self._retry_after_s = 0.0

    def fail(self, what: str, kind: type[DeviceError] = DeviceError) -> DeviceError:
        """Record a failure, delay the next attempt, and return the error to raise.

        The connection is closed so that a late reply cannot be taken for the next one. It stays
        open if it is RTU, or if other devices that share it are still getting answers.
        """
        line, is_shared = self._line, self._device.line[1] is None
        serves_others = is_shared and (line.answered_at_s or -math.inf) > self._failed_at_s
        if not (self._device.is_rtu or serves_others):
            line.close()
        self._connection, self._failed_at_s = None, self.now_s()
        slowest_s = _SLOWEST_SHARED_RETRY_S if is_shared else _SLOWEST_RETRY_S
        self._retry_at_s = self.now_s() + self._retry_after_s
        self._retry_after_s = min(max(2 * self._retry_after_s, _FIRST_RETRY_S), slowest_s)
        self._failure = f"{self.where} {what}"
        return kind(self._failure)

    def close(self) -> None:
        """Stop using the connection, and close it unless other devices still share it."""
        self._line.ports.discard(self)
        if not self._line.ports:
            self._line.close()

    def hang_up(self) -> None:
        """Close the connection for every device that shares it. The next `open` reconnects."""
        self._line.close()

    def retry_now(self) -> None:
        """Cancel the retry delay, so that the next `open` tries to connect at once."""
        self._retry_at_s = 0.0

    def _is_open(self) -> bool:
        return self._connection == self._line.connections and self._line.is_connected

    def _be_more_patient(self) -> None:
        self._greeting_s = max(min(2 * self._greeting_s, _LONGEST_GREETING_S), self._greeting_s)

    async def _read(self, request: ModbusRequest) -> Sequence[int]:
        words = (await self._exchange(request)).words
        if len(words) != request.count:
            self._unanswered = self._unanswered or request if self._device.is_rtu else None
            raise self.fail(f"sent {len(words)} registers where {request.count} were expected")
        return words

    async def _exchange(self, request: ModbusRequest) -> ModbusResponse:
        answer = await self._ask(request)
        for _ in range(_BUSY_TRIES - 1) if answer.exception in _BUSY else ():
            await self._line.pause(self.now_s() + _BUSY_PAUSE_S)
            if (answer := await self._ask(request)).exception not in _BUSY:
                break
        if not (code := answer.exception):
            return answer
        kind: type[DeviceError] = DeviceError if code in (*_BUSY, *_NO_TARGET) else RefusedError
        if code in (protocol.NO_ADDRESS, protocol.BAD_VALUE):
            kind = AbsentError
        raise kind(
            f"{self.where} refused {'a write of ' if request.words else ''}{request.count} "
            f"registers from wire address {request.address} with Modbus exception {code}: "
            f"{protocol.MEANINGS.get(code, 'one of its own. See its manual')}"
        )

    async def _ask(self, request: ModbusRequest) -> ModbusResponse:
        device, line = self._device, self._line
        async with line.turn:
            if not self._is_open():
                raise self.fail("hung up. Check that nothing else is connected to it", SilenceError)
            if self._gap_s:
                await line.pause(line.quiet_since_s + self._gap_s)
            is_greeting = line.answered_at_s is None and not device.is_rtu
            timeout_s = self._greeting_s if is_greeting else device.timeout_s
            asked_at_s = self.now_s()
            answer = await line.ask(device.unit_id, request, timeout_s)
            line.quiet_since_s = self.now_s()
            if answer is None:
                if device.is_rtu:
                    self._unanswered = self._unanswered or request
                elif is_greeting:
                    self._be_more_patient()
                what = f"gave no answer in {timeout_s:g} s. Check its unit_id"
                raise self.fail(what, SilenceError)
            line.answered_at_s = line.quiet_since_s
            if is_greeting:
                self._greeting_s = max(device.timeout_s, 1.5 * (line.quiet_since_s - asked_at_s))
        return answer
