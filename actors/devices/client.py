"""One connection to one Modbus TCP device."""

import logging
import time
from collections.abc import Awaitable, Mapping

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from actors.devices import requests
from actors.devices.block import Block, Values, to_bytes, to_registers
from actors.devices.profile import Device

_FIRST_RETRY_S = 0.1
_SLOWEST_RETRY_S = 1.0

# pymodbus logs every failed attempt. Our actors say it once for each change of state instead.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class DeviceError(Exception):
    """A request failed. The text completes "the device ..."."""


class DeviceClient:
    """Its owner keeps one request in flight at a time."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._where = f"at {device.host}:{device.port}"
        self._reads = requests.reads(device.profile)
        self._writes = requests.writes(device.profile, stored=False)
        self._stored_writes = requests.writes(device.profile, stored=True)
        self._known_stored: dict[int, bytes] = {}
        self._client: AsyncModbusTcpClient | None = None
        self._retry_after_s = 0.0
        self._retry_at_s = 0.0
        self._failure = ""

    async def read(self) -> Values:
        client = await self._connect()
        values: Values = {}
        for block in self._reads:
            values |= block.decode(await self._read(client, block))
        return values

    async def write(self, values: Mapping[str, float]) -> None:
        """Write every point that the profile offers, or nothing if one does not fit."""
        try:
            stored = [(block, block.encode(values, strict=True)) for block in self._stored_writes]
            plain = [(block, block.encode(values, strict=True)) for block in self._writes]
        except ValueError as error:
            raise DeviceError(f"{self._where} was sent nothing: {error}") from None
        client = await self._connect()
        for block, data in stored:
            if block.address not in self._known_stored:
                self._known_stored[block.address] = await self._read(client, block)
            if self._known_stored[block.address] != data:
                await self._write(client, block, data)
                self._known_stored[block.address] = data
        for block, data in plain:
            await self._write(client, block, data)

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def retry_now(self) -> None:
        """Let the next request try to connect, however recently one failed."""
        self._retry_at_s = 0.0

    async def _connect(self) -> AsyncModbusTcpClient:
        if self._client and self._client.connected:
            return self._client
        if time.monotonic() < self._retry_at_s:
            raise DeviceError(self._failure)
        self.close()
        self._known_stored.clear()
        device = self._device
        client = self._client = AsyncModbusTcpClient(
            device.host, port=device.port, timeout=device.timeout_s, retries=0, reconnect_delay=0
        )
        if not await client.connect():
            raise self._fail("cannot be reached. Check its address, power and cable")
        return client

    async def _read(self, client: AsyncModbusTcpClient, block: Block) -> bytes:
        read = (
            client.read_input_registers if block.table == "input" else client.read_holding_registers
        )
        try:
            request = read(block.address, count=block.count, device_id=self._device.unit_id)
            reply = await self._exchange(request, block)
        except (ModbusException, OSError):
            raise self._no_answer() from None
        if len(reply.registers) != block.count:
            raise self._fail(f"sent {len(reply.registers)} registers where {block.count} were due")
        return to_bytes(reply.registers)

    async def _write(self, client: AsyncModbusTcpClient, block: Block, data: bytes) -> None:
        try:
            request = client.write_registers(
                block.address, to_registers(data), device_id=self._device.unit_id
            )
            await self._exchange(request, block)
        except (ModbusException, OSError):
            raise self._no_answer() from None

    async def _exchange(self, request: Awaitable[ModbusPDU], block: Block) -> ModbusPDU:
        reply = await request
        self._retry_after_s = 0.0
        if reply.isError():
            raise DeviceError(
                f"{self._where} refused {block.count} registers from wire address {block.address} "
                f"with Modbus exception {reply.exception_code}. Check its profile and unit_id"
            )
        return reply

    def _no_answer(self) -> DeviceError:
        return self._fail(f"gave no answer in {self._device.timeout_s:g} s. Check its unit_id")

    def _fail(self, what: str) -> DeviceError:
        """Drop the connection, so that a late reply can never be taken for the next one."""
        self.close()
        self._retry_at_s = time.monotonic() + self._retry_after_s
        self._retry_after_s = min(max(2 * self._retry_after_s, _FIRST_RETRY_S), _SLOWEST_RETRY_S)
        self._failure = f"{self._where} {what}"
        return DeviceError(self._failure)
