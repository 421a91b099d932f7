"""An actor's own Modbus TCP server."""

import asyncio
import logging
from collections.abc import Callable

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from actors.devices.listening import keep_trying
from actors.runtime.actor import ReadRegisters, WriteRegisters

_REGISTERS = 1000
_READS, _WRITES = (3, 4), (6, 16)

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


async def serve(
    address: str, read: ReadRegisters, write: WriteRegisters, complain: Callable[[str], None]
) -> None:
    """Answers any unit id, until it is cancelled."""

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

    host, _, port = address.rpartition(":")
    device = SimDevice(0, SimData(0, _REGISTERS, datatype=DataType.REGISTERS), action=act)

    async def listen() -> ModbusTcpServer | None:
        server = ModbusTcpServer(device, address=(host, int(port)))
        return server if await server.listen() else None

    server = await keep_trying(address, listen, complain)
    try:
        await asyncio.Event().wait()
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
