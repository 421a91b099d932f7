"""Registers of one Modbus device, over TCP, RTU on TCP, or a serial line."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from weakref import WeakSet, WeakValueDictionary

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.pdu import ModbusPDU

from actors.devices.block import to_bytes, to_registers
from actors.devices.profile import Device, Table

_FIRST_RETRY_S = 0.1
_SLOWEST_RETRY_S = 1.0
_SLOWEST_RTU_RETRY_S = 3.0
"""Each try holds up the whole line for a timeout."""
_NO_TARGET = (10, 11)
"""What a gateway says of a device that is not there."""

# pymodbus logs every failed attempt. Our actors say it once for each change of state instead.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class DeviceError(Exception):
    """A request failed. The text completes "the device ..."."""


class RefusedError(DeviceError):
    """The device is there, and said no."""


class _Line:
    """One connection, which the devices on it use in turn."""

    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        self.client: ModbusBaseClient | None = None
        self.ports: WeakSet[Port] = WeakSet()

    def close(self) -> None:
        if self.client:
            self.client.close()
        self.client = None


_lines: WeakValueDictionary[tuple[str, int | None], _Line] = WeakValueDictionary()


class Port:
    def __init__(self, device: Device) -> None:
        self.where = f"at {device.address}"
        self.epoch = 0
        """Rises when contact is made anew, after which the device may not be as it was."""
        self._device = device
        self._line = _lines.setdefault(device.line, _Line())
        self._line.ports.add(self)
        self._client: ModbusBaseClient | None = None
        self._unanswered: tuple[Table, int, int] | None = None
        self._retry_after_s = self._retry_at_s = 0.0
        self._failure = ""

    async def open(self) -> None:
        """Call it before each round of requests."""
        if self._client and self._client.connected:
            return
        if time.monotonic() < self._retry_at_s:
            raise DeviceError(self._failure)
        async with (line := self._line).turn:
            if not (line.client and line.client.connected):
                line.close()
                line.client = client = _client(self._device)
                with suppress(Exception):  # A serial driver has errors of its own for a setting.
                    await client.connect()
                if not client.connected:
                    raise self.fail("cannot be reached. Check its address, power and cable")
            self._client, self.epoch = line.client, self.epoch + 1
        if self._unanswered:
            # RTU has no transaction ids. A reply of another length proves that no old one is due.
            table, address, count = self._unanswered
            with suppress(RefusedError):
                await self.read(address, 2 if count == 1 else 1, table)
            self._unanswered = None

    async def read(self, address: int, count: int, table: Table = "holding") -> bytes:
        def request(client: ModbusBaseClient) -> Awaitable[ModbusPDU]:
            read = (
                client.read_input_registers if table == "input" else client.read_holding_registers
            )
            return read(address, count=count, device_id=self._device.unit_id)

        reply = await self._exchange(request, table, address, count)
        if len(reply.registers) != count:
            self._unanswered = (
                self._unanswered or (table, address, count) if self._device.is_rtu else None
            )
            raise self.fail(f"sent {len(reply.registers)} registers where {count} were due")
        return to_bytes(reply.registers)

    async def write(self, address: int, data: bytes) -> None:
        if self._device.read_only:
            raise DeviceError(f"{self.where} is only to be read")
        registers, unit_id = to_registers(data), self._device.unit_id
        await self._exchange(
            lambda client: client.write_registers(address, registers, device_id=unit_id),
            "holding",
            address,
            len(registers),
        )

    def succeed(self) -> None:
        """A whole round went well, so the next failure is tried again at once."""
        self._retry_after_s = 0.0

    def fail(self, what: str) -> DeviceError:
        """Drop the connection, so that a late reply can never be taken for the next one."""
        self._client = None
        if not self._device.is_rtu:
            self._line.close()
        slowest_s = _SLOWEST_RTU_RETRY_S if self._device.is_rtu else _SLOWEST_RETRY_S
        self._retry_at_s = time.monotonic() + self._retry_after_s
        self._retry_after_s = min(max(2 * self._retry_after_s, _FIRST_RETRY_S), slowest_s)
        self._failure = f"{self.where} {what}"
        return DeviceError(self._failure)

    def close(self) -> None:
        """The last to leave hangs up, since another may still be writing its safe output."""
        self._line.ports.discard(self)
        if not self._line.ports:
            self._line.close()

    def retry_now(self) -> None:
        """Let the next round try to connect, however recently one failed."""
        self._retry_at_s = 0.0

    async def _exchange(
        self,
        request: Callable[[ModbusBaseClient], Awaitable[ModbusPDU]],
        table: Table,
        address: int,
        count: int,
    ) -> ModbusPDU:
        device = self._device
        async with self._line.turn:
            if not (client := self._client) or not client.connected:
                raise self.fail("hung up. Check that nothing else is connected to it")
            try:
                reply = await request(client)
            except (ModbusException, OSError):
                if device.is_rtu:
                    self._unanswered = self._unanswered or (table, address, count)
                raise self.fail(
                    f"gave no answer in {device.timeout_s:g} s. Check its unit_id"
                ) from None
        if reply.isError():
            kind = DeviceError if reply.exception_code in _NO_TARGET else RefusedError
            raise kind(
                f"{self.where} refused {count} registers from wire address {address} "
                f"with Modbus exception {reply.exception_code}. Check its profile and unit_id"
            )
        return reply


def _client(device: Device) -> ModbusBaseClient:
    profile, timeout_s = device.profile, device.timeout_s
    if not device.port:
        return AsyncModbusSerialClient(
            device.host,
            baudrate=profile.baud,
            parity=profile.parity,
            stopbits=profile.stop_bits,
            timeout=timeout_s,
            retries=0,
            reconnect_delay=0,
        )
    framer = FramerType.RTU if device.is_rtu else FramerType.SOCKET
    return AsyncModbusTcpClient(
        device.host,
        port=device.port,
        framer=framer,
        timeout=timeout_s,
        retries=0,
        reconnect_delay=0,
    )
