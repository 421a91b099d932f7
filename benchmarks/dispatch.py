"""From a step of load to new setpoints at all three generators, live."""

import asyncio
import time
from collections.abc import Iterator
from random import Random
from statistics import median

from benchmarks import Result
from benchmarks.site import nodes
from gridring.simulation.plant.load import SteppedLoad
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.demo_addresses import relocate
from gridring.site.topology.load import load
from tests.support.models import models

_STEPS = 100
_TARGET_POLLS = 5


def measure() -> Iterator[Result]:
    for name in ("vpp-central-optimal", "vpp-ring-optimal"):
        delays_ms = asyncio.run(_delays_ms(name))
        yield Result(
            f"load step to every unit, worst, {name}",
            f"{max(delays_ms):.0f} ms (median {median(delays_ms):.0f})",
            "the poll period, 100 ms",
            max(delays_ms) / 100,
            _TARGET_POLLS,
        )


async def _delays_ms(name: str) -> list[float]:
    config, random, began_s = relocate(load(name)), Random(0), time.monotonic()
    scenario = prepare(config, 0)
    plant = Plant(config, scenario)
    units = models(plant, "generator").values()

    async def step(total_kw: float) -> float:
        """Only the first load moves, so two units can learn of it only through the fleet."""
        plant.loads["load1"] = SteppedLoad.planned([(0, total_kw - 46)])
        stepped_s, before_kw = time.monotonic(), [unit.setpoint_kw for unit in units]
        async with asyncio.timeout(30):
            while abs(sum(unit.setpoint_kw for unit in units) - total_kw) > 1 or any(
                abs(unit.setpoint_kw - kw) < 1 for unit, kw in zip(units, before_kw, strict=True)
            ):
                await asyncio.sleep(0.002)
        return 1000 * (time.monotonic() - stepped_s)

    plant.loads["load3"] = SteppedLoad.planned([(0, 24)])
    delays_ms = []
    async with nodes(config, plant, lambda: time.monotonic() - began_s):
        await step(62)
        await asyncio.sleep(12)
        for number in range(_STEPS):
            delays_ms.append(await step(62 if number % 2 else 84))
            await asyncio.sleep(random.uniform(0.2, 0.3))
    return delays_ms
