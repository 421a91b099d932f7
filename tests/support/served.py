"""The plant's Modbus servers in a thread of the test, which can so time what reaches them."""

import asyncio
import threading
import time
from contextlib import contextmanager

from gridring.simulation.plant.devices.modbus_servers import ModbusServers
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.build_scenario import prepare


@contextmanager
def served(config):
    scenario, began_s = prepare(config, 0), time.monotonic()
    plant, ready, done = (
        Plant(config, scenario),
        threading.Event(),
        threading.Event(),
    )

    async def serve():
        async with ModbusServers(plant.devices, config.devices, lambda: time.monotonic() - began_s):
            ready.set()
            await asyncio.to_thread(done.wait)

    thread = threading.Thread(target=asyncio.run, args=(serve(),))
    thread.start()
    try:
        assert ready.wait(10)
        yield plant
    finally:
        done.set()
        thread.join()
