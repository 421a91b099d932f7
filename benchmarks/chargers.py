"""From a step of frequency at the meters to a new setpoint in every one of 200 chargers.

Two real nodes run `v2g-step`. Its chargers are OCPP clients in this process, so one clock times
both ends. Frequency steps between too low and too high, and a charger is reached when it changes
direction.
"""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import replace
from random import Random
from statistics import median, quantiles

from actors.config.load import load
from actors.plant.clients import connected
from actors.plant.world import Plant
from actors.studies.relocation import relocate
from actors.studies.scenario import prepare
from benchmarks import Result
from benchmarks.site import SteppedGrid, nodes

_STEPS = 100


def measure() -> Iterator[Result]:
    delays_ms = asyncio.run(_delays_ms())
    p99_ms = quantiles(delays_ms, n=100, method="inclusive")[-1]
    yield Result(
        "frequency step to all of 200 chargers, p99",
        f"{p99_ms:.0f} ms (median {median(delays_ms):.0f})",
        "the poll period, 100 ms",
        p99_ms / 100,
        10,
    )


async def _delays_ms() -> list[float]:
    config, grid, random = relocate(load("v2g-step")), SteppedGrid(50.6, 49.4), Random(0)
    plant = Plant(config, replace(prepare(config, 0), grid=grid, model=None))
    chargers = [it for park in plant.car_parks.values() for it in park.chargers.values()]
    began_s = time.monotonic()

    def clock() -> float:
        return time.monotonic() - began_s

    async def reached_s() -> float:
        async with asyncio.timeout(30):
            while not all(it.power_kw * (50 - grid.after_hz) > 0 for it in chargers):
                await asyncio.sleep(0.002)
        return clock()

    delays_ms = []
    async with connected(plant, config, clock), nodes(config, plant, clock):
        await reached_s()
        for _ in range(_STEPS):
            grid.turn(clock() + random.uniform(1.0, 1.1))
            delays_ms.append(1000 * (await reached_s() - grid.at_s))
    return delays_ms
