"""The simulated markets as Modbus TCP clients of the ems actors."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusTcpClient

from actors.config import addresses
from actors.ems_map import STATUS
from actors.plant.market import Market

_POLL_S = 0.1


@asynccontextmanager
async def connected(
    markets: Mapping[str, Market], servers: Mapping[str, str], clock: Callable[[], float]
) -> AsyncIterator[None]:
    tasks = [
        asyncio.create_task(_talk(market, servers[f"{unit}.ems"], clock))
        for unit, market in markets.items()
    ]
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()


async def _talk(market: Market, address: str, clock: Callable[[], float]) -> None:
    host, port = addresses.split(address)
    while True:
        client = AsyncModbusTcpClient(host, port=port, timeout=1, retries=0, reconnect_delay=0)
        try:
            with suppress(ModbusException, OSError):
                await client.connect()
                while client.connected:
                    for first, registers in list(market.writes(clock())):
                        await client.write_registers(first, registers)
                    reply = await client.read_holding_registers(STATUS.address, count=STATUS.count)
                    if len(reply.registers) == STATUS.count:
                        market.hear(clock(), reply.registers)
                    await asyncio.sleep(_POLL_S)
        finally:
            client.close()
        if (task := asyncio.current_task()) and task.cancelling():
            return  # pymodbus turns a cancellation into an error of its own.
        await asyncio.sleep(_POLL_S)
