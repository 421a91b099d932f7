"""Reads and writes one Modbus device's data points, using its profile or its SunSpec models.

Every driver tries to write the safe output (the fallback power, usually 0 kW) even if other writes
fail. A write counts as done only when the device has confirmed it.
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
"""How often writing the fallback power is tried without back-off, since the last good read."""


class DeviceDriver(Protocol):
    @property
    def words(self) -> Mapping[str, str]:
        """The manufacturer's text for each status last read, and any SunSpec scan warning."""

    @property
    def troubles(self) -> Mapping[str, str]:
        """The device's non-fatal problems, each as a phrase to follow the words "the device"."""

    def doubt(self) -> None:
        """Mark cached device state as stale, because it may have changed during an outage."""

    async def read(self) -> Values: ...

    async def write(self, values: Mapping[str, float]) -> None:
        """Write the values. If one is out of range, raise ValueError and send no setpoint."""

    async def step(self, number: int) -> None:
        """Perform the writes of step `number` of the device's start, stop and reset sequences."""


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
        """Write the values. A "step" key names a start, stop or reset step, which is performed even
        if the other writes fail."""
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
