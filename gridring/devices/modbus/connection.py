"""A Modbus connection, which devices on the same serial line or gateway take turns to use."""

import asyncio
import logging
import time
from collections.abc import Awaitable
from contextlib import suppress
from weakref import WeakSet, WeakValueDictionary

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.pdu import ModbusPDU

from gridring.devices.modbus.protocol import (
    WRITE_COIL,
    WRITE_COILS,
    WRITE_ONE,
    ModbusRequest,
    ModbusResponse,
)
from gridring.devices.profiles.schema import Device

# pymodbus logs every failed attempt. The actors log once for each change of state instead.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class ModbusConnection:
    """The socket or serial I/O and the clock of a `RegisterPort`. Simulations substitute a fake."""

    def __init__(self) -> None:
        self.turn = asyncio.Lock()
        self.ports: WeakSet[object] = WeakSet()
        self.connections = 0
        self.answered_at_s: float | None = None
        """When the last response arrived. None if none has arrived since connecting."""
        self.quiet_since_s = 0.0
        self._client: ModbusBaseClient | None = None

    def now_s(self) -> float:
        return time.monotonic()

    async def pause(self, until_s: float) -> None:
        while (left_s := until_s - time.monotonic()) > 0:
            await asyncio.sleep(left_s)

    @property
    def is_connected(self) -> bool:
        return bool(self._client and self._client.connected)

    async def connect(self, device: Device, timeout_s: float) -> None:
        self._client = _client(device, timeout_s)
        with suppress(Exception):  # A serial driver raises its own errors for bad settings.
            await self._client.connect()

    async def ask(
        self, unit_id: int, request: ModbusRequest, timeout_s: float
    ) -> ModbusResponse | None:
        """Send a request and return the response, or None if none came."""
        assert self._client
        self._client.ctx.comm_params.timeout_connect = timeout_s  # Also the reply timeout.
        try:
            reply = await _send(self._client, unit_id, request)
        except (ModbusException, OSError):
            return None
        if reply.isError():
            return ModbusResponse(exception=reply.exception_code)
        return ModbusResponse(reply.registers or [int(it) for it in reply.bits[: request.count]])

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


_lines: WeakValueDictionary[tuple[str, int | None], ModbusConnection] = WeakValueDictionary()


def line_of(device: Device) -> ModbusConnection:
    """Return the device's connection, which is shared by devices on one serial line or gateway."""
    return _lines.setdefault(device.line, ModbusConnection())


def _send(client: ModbusBaseClient, unit_id: int, request: ModbusRequest) -> Awaitable[ModbusPDU]:
    function, address, count, words = request
    if function == WRITE_ONE:
        return client.write_register(address, words[0], device_id=unit_id)
    if function == WRITE_COIL:
        return client.write_coil(address, bool(words[0]), device_id=unit_id)
    if function == WRITE_COILS:
        return client.write_coils(address, [bool(it) for it in words], device_id=unit_id)
    if words:
        return client.write_registers(address, list(words), device_id=unit_id)
    read = getattr(client, _READERS[function])
    reading: Awaitable[ModbusPDU] = read(address, count=count, device_id=unit_id)
    return reading


_READERS = {
    1: "read_coils",
    2: "read_discrete_inputs",
    3: "read_holding_registers",
    4: "read_input_registers",
}


def _client(device: Device, timeout_s: float) -> ModbusBaseClient:
    profile = device.profile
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
