"""A simulated device's registers, as its profile lists them."""

from typing import Protocol

from actors.devices import requests
from actors.devices.block import Block, to_bytes, to_registers
from actors.devices.profile import Table
from actors.plant.device import SimulatedDevice

Locked = dict[Table, dict[int, bool]]
"""Every register that there is, and whether it refuses writes."""


class Registers(Protocol):
    locked: Locked

    def read(self, at_s: float, table: Table, span: range) -> dict[int, int]:
        """At least those of the span that may have changed."""

    def write(self, at_s: float, written: dict[int, int]) -> bool:
        """False refuses the values."""


class ListedRegisters:
    def __init__(self, device: SimulatedDevice) -> None:
        self._device, profile = device, device.profile
        self._reads = requests.reads(profile)
        self._writes = requests.writes(profile, stored=True) + requests.writes(
            profile, stored=False
        )
        self._written: dict[int, int] = {}
        self.locked: Locked = {"holding": {}, "input": {}}
        for blocks, is_locked in ((self._reads, True), (self._writes, False)):
            for block in blocks:
                self.locked[block.table] |= dict.fromkeys(_span(block), is_locked)

    def read(self, at_s: float, table: Table, span: range) -> dict[int, int]:
        measured = self._device.measure(at_s)
        registers: dict[int, int] = {}
        for block in self._reads:
            if (
                block.table == table
                and block.address < span.stop
                and span.start < _span(block).stop
            ):
                registers.update(
                    zip(_span(block), to_registers(block.encode(measured)), strict=True)
                )
        return registers

    def write(self, at_s: float, written: dict[int, int]) -> bool:
        self._written |= written
        for block in self._writes:
            if names := [f.name for f in block.fields if written.keys() & range(f.address, f.end)]:
                values = block.decode(to_bytes([self._written.get(at, 0) for at in _span(block)]))
                self._device.command(at_s, {name: values[name] for name in names})
        return True


def _span(block: Block) -> range:
    return range(block.address, block.address + block.count)
