"""Modbus requests, responses, function codes and exception codes."""

from collections.abc import Sequence
from typing import NamedTuple

from gridring.devices.profiles.schema import Table

READS: dict[Table, int] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_COIL, WRITE_ONE, WRITE_COILS, WRITE_MANY = 5, 6, 15, 16

NO_FUNCTION, NO_ADDRESS, BAD_VALUE, BUSY, NO_TARGET = 1, 2, 3, 6, 11
MEANINGS = {
    NO_FUNCTION: "illegal function. Check the table or write_function in its profile",
    NO_ADDRESS: "illegal data address. Check its profile and unit_id",
    BAD_VALUE: "illegal data value. Check the range that it takes, and its mode",
    4: "server device failure. Look at the device's own log",
    5: "acknowledge, as it is busy with a long task. Wait for it",
    BUSY: "server device busy. Poll it less often, or give its profile a request_gap_s",
    7: "negative acknowledge. Check its mode",
    8: "memory parity error. Look at the device's own log",
    10: "gateway path unavailable. Check the gateway's settings",
    NO_TARGET: "gateway target failed to respond. Check its power, cable and unit_id",
}


class ModbusRequest(NamedTuple):
    function: int
    address: int
    count: int  # type: ignore[assignment]
    words: Sequence[int] = ()
    """The register values to write. A coil is 0 or 1."""


class ModbusResponse(NamedTuple):
    words: Sequence[int] = ()
    exception: int = 0
