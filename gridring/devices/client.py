"""Reads and writes one Modbus device's points, using its profile or its SunSpec models.

Every driver tries to write the safe output whatever else fails. A write counts as done only when
the device has confirmed it.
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
"""Immediate tries at writing the safe output, since the last good read. Later tries back off."""


class DeviceDriver(Protocol):
    @property
    def words(self) -> Mapping[str, str]:
        """The maker's names for the states last read, and any remark on the SunSpec map."""

    @property
    def troubles(self) -> Mapping[str, str]:
        """Problems that do not make requests fail. Each text completes "the device ..."."""

    def doubt(self) -> None:
        """Distrust what is known of the device, which may have changed during an interruption."""

    async def read(self) -> Values: ...

    async def write(self, values: Mapping[str, float]) -> None:
        """Write the values. If one does not fit, raise ValueError and write no setpoint."""

    async def step(self, number: int) -> None:
        """Perform the writes of one of the profile's start, stop or reset steps."""


class DeviceClient:
    """The client for one Modbus device. The caller must make only one request at a time."""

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
        """Connect, scan the SunSpec map if the device has one, and return the driver."""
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
        """Write the points. If `values` has a "step", perform that step even if the points fail."""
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
