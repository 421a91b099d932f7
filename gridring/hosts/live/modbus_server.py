"""The Modbus TCP server through which an actor exposes its own registers."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.simulator import DataType, SimData, SimDevice

from gridring.core.actor import ReadRegisters, WriteRegisters
from gridring.devices.modbus.allow_list_server import listen
from gridring.devices.modbus.port_retry import keep_trying
from gridring.hosts.live.log_limiter import LogLimiter

_REGISTERS = 1000
_READS, _WRITES = (3, 4), (6, 16)


async def serve(
    address: str,
    allowed: Sequence[str],
    read: ReadRegisters,
    write: WriteRegisters,
    complain: Callable[[str], None],
) -> None:
    """Serve Modbus TCP to clients in the `allowed` networks, on any unit id, until cancelled."""

    async def act(
        function: int,
        base: int,
        first: int,
        count: int,
        registers: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if function not in _READS + _WRITES:
            return ExcCodes.ILLEGAL_FUNCTION
        if written:
            return None if write(first, written) else ExcCodes.ILLEGAL_ADDRESS
        if (values := read(first, count)) is None:
            return ExcCodes.ILLEGAL_ADDRESS
        registers[first - base : first - base + count] = values
        return None

    device = SimDevice(0, SimData(0, _REGISTERS, datatype=DataType.REGISTERS), action=act)

    trying = partial(listen, device, address, allowed, LogLimiter(complain))
    server = await keep_trying(address, trying, complain)
    try:
        await asyncio.Event().wait()
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
