"""The registers of the EMS link, as `docs/ems.md` lists them. Both of its ends work from this.

All are holding registers, and every value is 32 bits with its high word first.
"""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from actors.laws.base_points import ANNOUNCED_BLOCKS

VERSION = 1
SECONDS = 10


@dataclass(frozen=True)
class Block:
    address: int
    layout: struct.Struct

    @property
    def count(self) -> int:
        return self.layout.size // 2

    def encode(self, *values: float) -> list[int]:
        return list(struct.unpack(f">{self.count}H", self.layout.pack(*values)))

    def decode(self, registers: Sequence[int]) -> tuple[float, ...]:
        return self.layout.unpack(struct.pack(f">{self.count}H", *registers))


STATUS = Block(0, struct.Struct(">IIIII" + "fII" + "I" + "If" * ANNOUNCED_BLOCKS))
"""Version, clock, state, the two results; the standing order; a block's length, the blocks."""
HEED = Block(50, struct.Struct(">I"))
"""What has become of the EMS's order. It follows `STATUS`, and one request may take both."""
SHARE = Block(52, struct.Struct(">f"))
"""What a battery gives to its own site just now, beside its service. It follows `HEED`."""
HEAD_COUNT = STATUS.count + HEED.count + SHARE.count
ORDER = Block(100, struct.Struct(">iII"))
"""Power in kW, start, end."""
SIGNAL = Block(110, struct.Struct(">f"))
SETPOINT = Block(112, struct.Struct(">f"))
"""aFRR's, in kW. It is the signal, times the rating."""
TELEMETRY = Block(200, struct.Struct(">" + "I11fI" * SECONDS))
"""For each second, newest first: its time, the `QUANTITIES`, SoC and state."""

QUANTITIES = (
    *("frequency_hz", "voltage_v", "voltage2_v", "voltage3_v"),
    *("current_a", "current2_a", "current3_a", "power_kw", "reactive_kvar"),
)
"""Those of the meter. The power factor follows them."""
NONE = math.nan


class Result(IntEnum):
    """Of the last order, or the last signal, that was written."""

    NOTHING_YET = 0
    PENDING = 1
    TAKEN = 2
    NOT_WHOLE = 3
    OUT_OF_RANGE = 4
    BAD_TIMES = 5
    ALREADY_OVER = 6
    TOO_FAR_AHEAD = 7
    NO_ANSWER = 8
