"""One device's points, by its profile or by SunSpec.

One rule holds for every driver: whatever else fails, the safe output is tried, and nothing counts
as done that the device did not confirm.
"""

from collections.abc import Mapping
from functools import partial
from typing import Protocol

from gridring.devices.modbus.connection import ModbusConnection
from gridring.devices.modbus.profile_driver import ProfileDriver
from gridring.devices.modbus.register_block import Values
from gridring.devices.modbus.register_port import DeviceError, RegisterPort
from gridring.devices.modbus.write_values import do_all, is_safe
from gridring.devices.profiles.schema import Device
from gridring.devices.sunspec.driver import SunSpec

_SAFE_TRIES = 3
"""In a row, after a device was last heard from. Then it is tried at the pace of any other write."""


class DeviceDriver(Protocol):
    @property
    def words(self) -> Mapping[str, str]:
        """What the maker calls the states that were last read, and any remark on its map."""

    @property
    def troubles(self) -> Mapping[str, str]:
        """What is wrong though requests succeed. Each completes "the device ..."."""

    def doubt(self) -> None:
        """There was an interruption, so the device may not be as it was."""

    async def read(self) -> Values: ...

    async def write(self, values: Mapping[str, float]) -> None:
        """A value that does not fit is a ValueError, and no setpoint is written."""

    async def step(self, number: int) -> None:
        """Make the writes of one of the profile's steps."""


class DeviceClient:
    """Its owner keeps one request in flight at a time."""

    def __init__(self, device: Device, line: ModbusConnection | None = None) -> None:
        port = self.port = RegisterPort(device, line)
        self._driver: DeviceDriver = (
            SunSpec(port, device, [])
            if device.profile.sunspec
            else ProfileDriver(port, device.profile)
        )
        self._epoch = 0
        self._safe_tries = _SAFE_TRIES

    @property
    def words(self) -> Mapping[str, str]:
        return self._driver.words

    @property
    def troubles(self) -> Mapping[str, str]:
        return self._driver.troubles

    async def driver(self) -> DeviceDriver:
        """Connected, and with its map found."""
        if isinstance(driver := await self._open(), SunSpec):
            await driver.look()
        return driver

    async def read(self) -> Values:
        try:
            values = await (await self._open()).read()
        except (DeviceError, ValueError) as error:
            self._driver.doubt()
            if isinstance(error, ValueError):
                raise DeviceError(f"{self.port.where} cannot be used: {error}") from None
            raise
        self.port.succeed()
        self._safe_tries = _SAFE_TRIES
        return values

    async def write(self, values: Mapping[str, float]) -> None:
        """With a "step", that step is taken too, whatever becomes of the rest."""
        if "step" in values:
            jobs = partial(self._write_points, values), partial(self._step, int(values["step"]))
            await do_all(self.port, jobs)
        else:
            await self._write_points(values)

    async def _write_points(self, values: Mapping[str, float]) -> None:
        is_urgent = is_safe(values)
        while True:
            if is_urgent and self._safe_tries:
                self.port.retry_now()
            try:
                await (await self._open()).write(values)
            except ValueError as error:
                raise DeviceError(f"{self.port.where} was sent nothing: {error}") from None
            except DeviceError:
                self._driver.doubt()
                self._safe_tries -= is_urgent and self._safe_tries > 0
                if not (is_urgent and self._safe_tries):
                    raise
            else:
                return

    async def _step(self, number: int) -> None:
        await (await self._open()).step(number)

    async def _open(self) -> DeviceDriver:
        await self.port.open()
        if self._epoch != self.port.epoch:
            self._epoch = self.port.epoch
            self._driver.doubt()
        return self._driver
