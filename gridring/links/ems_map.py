"""The Modbus registers of the EMS link, as `docs/ems.md` lists them. Both ends use this map.

All are holding registers, and every value is 32 bits with its high word first.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from gridring.markets.base_points import ANNOUNCED_BLOCKS

VERSION = 1
SECONDS = 10


@dataclass(frozen=True)
class EmsBlock:
    address: int
    layout: struct.Struct

    @property
    def count(self) -> int:
        return self.layout.size // 2

    def encode(self, *values: float) -> list[int]:
        return list(struct.unpack(f">{self.count}H", self.layout.pack(*values)))

    def decode(self, registers: Sequence[int]) -> tuple[float, ...]:
        return self.layout.unpack(struct.pack(f">{self.count}H", *registers))


STATUS = EmsBlock(0, struct.Struct(">IIIII" + "fII" + "I" + "If" * ANNOUNCED_BLOCKS))
"""The status registers: map version, clock, unit state, command results, order and base points."""
ORDER_STATUS = EmsBlock(50, struct.Struct(">I"))
"""The status of the EMS's order. It follows `STATUS`, so one request can read both."""
SHARE = EmsBlock(52, struct.Struct(">f"))
"""The kW that a battery is delivering to its own site, in addition to its service."""
HEAD_COUNT = STATUS.count + ORDER_STATUS.count + SHARE.count
ORDER = EmsBlock(100, struct.Struct(">iII"))
"""An order's power in kW, start time and end time."""
SIGNAL = EmsBlock(110, struct.Struct(">f"))
SETPOINT = EmsBlock(112, struct.Struct(">f"))
"""The aFRR setpoint in kW, which equals the signal times the rating."""
TELEMETRY = EmsBlock(200, struct.Struct(">" + "I11fI" * SECONDS))
"""Recent telemetry, newest second first: time, `QUANTITIES`, power factor, SoC and unit state."""

NONE = math.nan
