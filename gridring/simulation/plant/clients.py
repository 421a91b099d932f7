"""Connects the simulated markets (over Modbus) and chargers (over OCPP) to the site's servers."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusTcpClient

from gridring.core import addresses
from gridring.links.ems_map import ORDER, SHARE, STATUS
from gridring.simulation.plant.market import SimulatedMarket
from gridring.simulation.plant.site import Plant
from gridring.site.topology.load import Config

_POLL_S = 0.1


@asynccontextmanager
async def connected(
    plant: Plant, config: Config, clock: Callable[[], float]
) -> AsyncIterator[None]:
    tasks = [
        asyncio.create_task(_talk(market, config.layout.servers[f"{unit}.ems"], clock))
        for unit, market in plant.markets.items()
        if unit in config.topology.linked
    ]
    for name, park in plant.car_parks.items():
        from gridring.simulation.plant.parking.ocpp_client import (
            run_stations,  # Imported late: few sites need the OCPP libraries.
        )

        system = config.central_systems[config.topology.head(name)]
        tasks.append(asyncio.create_task(run_stations(system, park, clock)))
    try:
        yield
    finally:
        for task in tasks:
            task.cancel()


async def _talk(market: SimulatedMarket, address: str, clock: Callable[[], float]) -> None:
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
                    order = await client.read_holding_registers(ORDER.address, count=ORDER.count)
                    if (len(reply.registers), len(order.registers)) == (STATUS.count, ORDER.count):
                        market.hear(clock(), reply.registers, order.registers)
                    if market.hears_share:
                        share = await client.read_holding_registers(
                            SHARE.address, count=SHARE.count
                        )
                        market.hear_share(share.registers)
                    await asyncio.sleep(_POLL_S)
        finally:
            client.close()
        if (task := asyncio.current_task()) and task.cancelling():
            return  # pymodbus turns a cancellation into an error of its own.
        await asyncio.sleep(_POLL_S)
