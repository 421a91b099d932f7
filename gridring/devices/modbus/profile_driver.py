"""The Modbus driver that reads and writes the data points listed in a device profile."""

import math
from collections.abc import Mapping

from gridring.devices.modbus.reader import PointReader, worked_out
from gridring.devices.modbus.register_block import Values, to_registers
from gridring.devices.modbus.register_port import AbsentError, RegisterPort
from gridring.devices.modbus.writer import PointWriter
from gridring.devices.profiles.schema import AlarmBlock, Profile

_POWERS = ("setpoint_kw", "fallback_kw")

_EVERY_S = 1.0


class AlarmReader:
    """Reads a device's alarm registers, which show faults that its status register omits."""

    def __init__(self, port: RegisterPort, profile: Profile) -> None:
        self._port, self._profile = port, profile
        self._absent: set[int] = set()
        self._found: tuple[int, str] | None = None
        self._read_at_s = -math.inf

    def doubt(self) -> None:
        self._absent.clear()
        self._read_at_s = -math.inf

    async def fault(self) -> tuple[int, str] | None:
        """Return the value and a description of the first register that shows a fault."""
        if self._port.now_s() - self._read_at_s >= _EVERY_S:
            self._found, self._read_at_s = await self._read(), self._port.now_s()
        return self._found

    async def _read(self) -> tuple[int, str] | None:
        for block in (it for it in self._profile.alarms if it.register not in self._absent):
            address = self._profile.wire_address(block.register, "holding")
            try:
                words = to_registers(await self._port.read(address, block.count))
            except AbsentError:
                self._absent.add(block.register)
                continue
            for register, word in enumerate(words, block.register):
                if fault := _fault_in(block, word):
                    return word, f"{fault}, in register {register}"
        return None


def _fault_in(block: AlarmBlock, word: int) -> str | None:
    levels = {word >> at & (1 << block.bits_each) - 1 for at in range(0, 16, block.bits_each)}
    return next((words for level, words in block.faults.items() if int(level, 0) in levels), None)


class ProfileDriver:
    def __init__(self, port: RegisterPort, profile: Profile) -> None:
        self._profile = profile
        self._reader = PointReader(port, profile)
        self._writer = PointWriter(port, profile)
        self._alarms = AlarmReader(port, profile) if profile.alarms else None
        self._load_kw = 0.0
        """The last reading of the loads that are fed through the device's AC input."""

    @property
    def words(self) -> dict[str, str]:
        return self._reader.words

    @property
    def troubles(self) -> dict[str, str]:
        return self._writer.troubles

    def doubt(self) -> None:
        self._reader.doubt()
        self._writer.doubt()
        if self._alarms:
            self._alarms.doubt()

    async def read(self, standard: Values | None = None) -> Values:
        """Read the profile's data points, and merge them over the SunSpec values in `standard`."""
        values = await self._reader.read()
        values = worked_out(self._profile, standard | values if standard else values)
        if self._alarms and not values.get("fault") and (fault := await self._alarms.fault()):
            values["fault"], self.words["fault"] = fault
        if "load_kw" in values:
            self._allow_for_loads(values)
        self._writer.rating_kw = values.get("rating_kw")
        await self._writer.check()
        return values

    async def write(self, values: Mapping[str, float]) -> None:
        if self._load_kw and "setpoint_kw" in values:
            powers_kw = {it: values.get(it, 0.0) - self._load_kw for it in _POWERS}
            values = {**values, **powers_kw}
        await self._writer.write(values)

    def _allow_for_loads(self, values: Values) -> None:
        """Correct `power_kw` to battery power, since the device reports it net of its own loads."""
        load_kw, power_kw = values["load_kw"], values.get("power_kw")
        self._load_kw = self._load_kw if load_kw is None else load_kw
        values["power_kw"] = None if load_kw is None or power_kw is None else power_kw + load_kw

    async def step(self, number: int) -> None:
        await self._writer.step(number)
