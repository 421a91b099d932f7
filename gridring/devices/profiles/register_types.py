"""The data types of Modbus registers, with their sizes, ranges and codes for a missing value."""

import math
from typing import NamedTuple

_FLOAT32_MAX = 3.4e38


class _Type(NamedTuple):
    code: str
    width: int
    lowest: float
    highest: float
    missing: float
    """The raw value that means "not available". It lies outside `lowest` to `highest`."""


TYPES = {
    "int16": _Type("h", 1, -0x7FFF, 0x7FFF, -0x8000),
    "uint16": _Type("H", 1, 0, 0xFFFE, 0xFFFF),
    "int32": _Type("i", 2, -0x7FFFFFFF, 0x7FFFFFFF, -0x80000000),
    "uint32": _Type("I", 2, 0, 0xFFFFFFFE, 0xFFFFFFFF),
    "float32": _Type("f", 2, -_FLOAT32_MAX, _FLOAT32_MAX, math.nan),
    "float64": _Type("d", 4, -1e300, 1e300, math.nan),
}
