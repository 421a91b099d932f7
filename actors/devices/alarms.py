"""Reading a device's packed alarm registers, which tell of faults that its status does not."""

import math

from actors.devices.block import to_registers
from actors.devices.port import AbsentError, Port
from actors.devices.profile import AlarmBlock, Profile

_EVERY_S = 1.0


class AlarmReader:
    def __init__(self, port: Port, profile: Profile) -> None:
        self._port, self._profile = port, profile
        self._absent: set[int] = set()
        self._found: tuple[int, str] | None = None
        self._read_at_s = -math.inf

    def doubt(self) -> None:
        self._absent.clear()
        self._read_at_s = -math.inf

    async def fault(self) -> tuple[int, str] | None:
        """Return the value of the first register that shows a fault, and the maker's words."""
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
