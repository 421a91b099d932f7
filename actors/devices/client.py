"""One device's points, by its profile or by SunSpec."""

from collections.abc import Mapping
from typing import Protocol

from actors.devices import requests
from actors.devices.block import Values
from actors.devices.port import DeviceError, Port
from actors.devices.profile import Device, Profile
from actors.devices.sunspec.driver import SunSpec


class Driver(Protocol):
    async def read(self) -> Values: ...

    async def write(self, values: Mapping[str, float]) -> None:
        """A value that does not fit is a ValueError, and no setpoint is written."""


class DeviceClient:
    """Its owner keeps one request in flight at a time."""

    def __init__(self, device: Device) -> None:
        self.port = Port(device)
        self._device = device
        self._driver: Driver | None = None
        self._epoch = 0
        self._given_limits: set[tuple[int, str]] = set()

    async def driver(self) -> Driver:
        await (port := self.port).open()
        if not self._driver or self._epoch != port.epoch:
            device, self._driver = self._device, None
            is_found = device.profile.sunspec
            self._driver = (
                await SunSpec.find(port, device, self._given_limits)
                if is_found
                else _Listed(port, device.profile)
            )
            self._epoch = port.epoch
        return self._driver

    async def read(self) -> Values:
        values = await (await self.driver()).read()
        self.port.succeed()
        return values

    async def write(self, values: Mapping[str, float]) -> None:
        try:
            await (await self.driver()).write(values)
        except ValueError as error:
            raise DeviceError(f"{self.port.where} was sent nothing: {error}") from None


class _Listed:
    def __init__(self, port: Port, profile: Profile) -> None:
        self._port = port
        self._reads = requests.reads(profile)
        self._writes = requests.writes(profile, stored=False)
        self._stored_writes = requests.writes(profile, stored=True)
        self._known_stored: dict[int, bytes] = {}

    async def read(self) -> Values:
        values: Values = {}
        for block in self._reads:
            values |= block.decode(await self._port.read(block.address, block.count, block.table))
        return values

    async def write(self, values: Mapping[str, float]) -> None:
        stored = [(block, block.encode(values, strict=True)) for block in self._stored_writes]
        plain = [(block, block.encode(values, strict=True)) for block in self._writes]
        for block, data in stored:
            if block.address not in self._known_stored:
                self._known_stored[block.address] = await self._port.read(
                    block.address, block.count
                )
            if self._known_stored[block.address] != data:
                await self._port.write(block.address, data)
                self._known_stored[block.address] = data
        for block, data in plain:
            await self._port.write(block.address, data)
