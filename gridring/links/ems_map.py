"""The registers of the EMS link, as `docs/ems.md` lists them. Both of its ends work from this.

All are holding registers, and every value is 32 bits with its high word first.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass

from gridring.links import points
from gridring.markets.base_points import ANNOUNCED_BLOCKS

QUANTITIES, Result = points.QUANTITIES, points.CommandResult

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
"""Version, clock, state, the two results; the standing order; a block's length, the blocks."""
ORDER_STATUS = EmsBlock(50, struct.Struct(">I"))
"""What has become of the EMS's order. It follows `STATUS`, and one request may take both."""
SHARE = EmsBlock(52, struct.Struct(">f"))
"""What a battery gives to its own site just now, beside its service. It follows `ORDER_STATUS`."""
HEAD_COUNT = STATUS.count + ORDER_STATUS.count + SHARE.count
ORDER = EmsBlock(100, struct.Struct(">iII"))
"""Power in kW, start, end."""
SIGNAL = EmsBlock(110, struct.Struct(">f"))
SETPOINT = EmsBlock(112, struct.Struct(">f"))
"""aFRR's, in kW. It is the signal, times the rating."""
TELEMETRY = EmsBlock(200, struct.Struct(">" + "I11fI" * SECONDS))
"""For each second, newest first: its time, the `QUANTITIES`, the power factor, SoC and state."""

NONE = math.nan
