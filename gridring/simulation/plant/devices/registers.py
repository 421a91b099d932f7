"""A simulated device's Modbus registers, as its device profile lists them."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Protocol

from gridring.devices.modbus import request_plan
from gridring.devices.modbus.register_block import (
    Field,
    RegisterBlock,
    Values,
    to_bytes,
    to_registers,
)
from gridring.devices.profiles.register_types import TYPES
from gridring.devices.profiles.schema import SETPOINTS, Profile, Table, Write
from gridring.simulation.plant.devices.device import SimulatedDevice
from gridring.simulation.plant.devices.profile_values import ProfileValues

Locked = dict[Table, dict[int, bool]]
"""Whether each Modbus register is read-only, by register table and address."""

_LARGEST = {"pct": 100.0, "a": 6000.0, "v": 2000.0}
"""The largest value that a scaled register must hold, by the unit suffix of its data point."""


class DeviceRegisters(Protocol):
    locked: Locked

    def read(self, at_s: float, table: Table, span: range) -> dict[int, int]:
        """Return register values by address, covering at least those in `span` that can change."""

    def write(self, at_s: float, written: dict[int, int]) -> bool:
        """Write register values by address. Return False if the device rejects them."""


class ProfileRegisters:
    def __init__(self, device: SimulatedDevice, profile: Profile | None = None) -> None:
        """`profile` overrides the device's own, to give absolute addresses in a SunSpec map."""
        self._device, profile = device, profile or device.profile
        self._image: dict[Table, dict[int, int]] = defaultdict(dict)
        self.locked: Locked = {"holding": {}, "input": {}, "coil": {}, "discrete": {}}
        self._progress = [0] * len(profile.steps)
        """For each start, stop or reset step, how many of its register writes have arrived."""
        self._showing = ProfileValues(profile)
        self._reads = request_plan.reads(profile) + request_plan.optional_reads(profile)
        for block in self._reads:
            self.locked[block.table] |= dict.fromkeys(_span(block), True)
        tells_rating = "rating_kw" in profile.read or profile.sunspec
        self._rating_kw = (not tells_rating and profile.rating_kw) or device.rating_kw
        profile = self._profile = self._with_factors(profile)
        self._points: dict[str, list[RegisterBlock]] = {
            name: [
                RegisterBlock(profile, "holding", [it])
                for it in request_plan.fields_of(profile, name, point)
            ]
            for name, point in profile.write.items()
        }
        for block in (it for blocks in self._points.values() for it in blocks):
            self.locked["holding"] |= dict.fromkeys(_span(block), False)
        for write in (it for _, it in profile.places() if isinstance(it, Write) and not it.model):
            self.locked[write.table] |= dict.fromkeys(self._words(write), False)
        self._settings = {
            address
            for name, point in profile.write.items()
            if point.stored or name == "fallback_kw"
            for block in self._points[name]
            for address in _span(block)
        }

    def read(self, at_s: float, table: Table, span: range) -> dict[int, int]:
        registers = {at: self._image[table].get(at, 0) for at in span if at in self.locked[table]}
        blocks = [it for it in self._reads if it.table == table and _meet(_span(it), span)]
        shown = self._showing.fields(self._device.measure(at_s)) if blocks else {}
        for block in blocks:
            words = zip(_span(block), to_registers(block.encode(shown)), strict=True)
            registers.update(it for it in words if self.locked[table][it[0]])
        return registers

    def write(self, at_s: float, written: dict[int, int], table: Table = "holding") -> bool:
        device, image = self._device, self._image[table]
        before = dict(image)
        image |= written
        values = self._values(written) if table == "holding" else {}
        is_picky = device.refuses_settings and table == "holding" and self._settings >= {*written}
        if is_picky or (device.refuses_charging and (values.get("setpoint_kw") or 0) < 0):
            self._image[table] = before
            return False
        if values:
            device.command(at_s, values)
        for number, (_, step) in enumerate(self._profile.steps):
            if not step.write:
                is_taken = "setpoint_kw" in values and self._is_enabled()
            else:
                due = step.write[self._progress[number]]
                is_due = not due.model and (due.table, self._words(due)) == (table, written)
                self._progress[number] = (self._progress[number] + is_due) % len(step.write)
                is_taken = is_due and not self._progress[number]
            if is_taken:
                device.command(at_s, {"step": number})
        return True

    def _with_factors(self, profile: Profile) -> Profile:
        exponents: dict[int, int] = {}
        for name, point in profile.write.items():
            if point.factor_register is not None:
                largest = _LARGEST.get(name.rpartition("_")[2], self._rating_kw or 1e4)
                counts = largest / abs(point.scale) / TYPES[point.type].highest
                needed = max(-3, math.ceil(math.log10(counts)))
                exponents[point.factor_register] = max(
                    needed, exponents.get(point.factor_register, -3)
                )
        for register, exponent in exponents.items():
            address = profile.wire_address(register, "holding")
            block = RegisterBlock(profile, "holding", [Field(address, "", "int16")])
            self._image["holding"][address] = to_registers(block.encode({"": exponent}))[0]
            self.locked["holding"][address] = True
        return request_plan.with_factors(profile, exponents)

    def _words(self, write: Write) -> dict[int, int]:
        first = self._profile.wire_address(write.register, write.table)
        return dict(enumerate(to_registers(request_plan.fixed_data(self._profile, write)), first))

    def _is_enabled(self) -> bool:
        """Return whether every register that enables the setpoint holds its required value."""
        constants = (it for it in self._profile.constants.values() if not it.optional)
        return all(self._words(it).items() <= self._image[it.table].items() for it in constants)

    def _values(self, written: Mapping[int, int]) -> Values:
        """Decode the data points that a write touches. Any setpoint is given as `setpoint_kw`."""
        touched = [
            name
            for name, blocks in self._points.items()
            if any(at in written for block in blocks for at in _span(block))
        ]
        values = {name: self._value(name) for name in touched if name not in SETPOINTS}
        constants = self._profile.constants.values()
        sets = any(name in SETPOINTS for name in touched)
        if self._profile.lists_setpoint and (
            sets or any(written.keys() & self._words(it).keys() for it in constants)
        ):
            values["setpoint_kw"] = self._setpoint_kw() if self._is_enabled() else 0.0
        return values

    def _value(self, name: str) -> float | None:
        image = self._image["holding"]
        parts: list[float | None] = []
        for block in self._points[name]:
            parts += block.decode(to_bytes([image.get(at, 0) for at in _span(block)])).values()
        return None if None in parts else sum(it or 0 for it in parts)

    def _setpoint_kw(self) -> float | None:
        write, value = self._profile.write, self._value
        if "setpoint_pct" in write:
            return (value("setpoint_pct") or 0) / 100 * self._rating_kw
        if "charge_kw" in write:
            return self._profile.sign * ((value("discharge_kw") or 0) - (value("charge_kw") or 0))
        if codes := write.get("direction"):
            ways = {codes.discharge: 1, codes.charge: -1}
            way = ways.get(round(value("direction") or 0), 0)
            return self._profile.sign * way * (value("size_kw") or 0)
        return value("setpoint_kw")


def _span(block: RegisterBlock) -> range:
    return range(block.address, block.address + block.count)


def _meet(first: range, second: range) -> bool:
    return first.start < second.stop and second.start < first.stop
