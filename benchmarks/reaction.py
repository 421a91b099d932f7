"""From a step of frequency at the meter to the new setpoint in the PCS's register.

A real node runs against the plant's Modbus servers in this process, so one clock times both ends.
The steps fall at random places in the poll period.
"""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import replace
from random import Random
from statistics import median, quantiles

from actors.config.load import load
from actors.devices.block import Values
from actors.plant.world import Plant
from actors.studies.rehearsal import relocate
from actors.studies.scenario import prepare
from benchmarks import Result
from benchmarks.site import SteppedGrid, nodes

_STEPS = 500
_ALLOWANCE_MS = 10


def measure() -> Iterator[Result]:
    for poll_ms in (100, 20):
        delays_ms = asyncio.run(_delays_ms(poll_ms / 1000))
        p99_ms = quantiles(delays_ms, n=100)[-1]
        yield Result(
            "frequency step to PCS register, p99",
            f"{p99_ms:.1f} ms (median {median(delays_ms):.1f})",
            f"the poll period, {poll_ms} ms",
            p99_ms / poll_ms,
            (poll_ms + _ALLOWANCE_MS) / poll_ms,
        )


async def _delays_ms(poll_s: float) -> list[float]:
    config, grid, random = relocate(load("dreg")), SteppedGrid(60.3, 59.7), Random(0)
    plant, began_s = Plant(config, replace(prepare(config, 0), grid=grid)), time.monotonic()
    answers: asyncio.Queue[float] = asyncio.Queue()
    battery = plant.batteries["bess1"]

    def command(at_s: float, values: Values) -> None:
        before_kw = battery.setpoint_kw
        battery.write(at_s, values)
        if battery.setpoint_kw != before_kw:
            answers.put_nowait(at_s)

    plant.devices["bess1.pcs"].command = command
    delays_ms = []
    async with nodes(config, plant, lambda: time.monotonic() - began_s, f"timing.poll_s={poll_s}"):
        answered_s = await asyncio.wait_for(answers.get(), 30)
        for _ in range(_STEPS):
            grid.turn(answered_s + 0.002 + random.uniform(0, poll_s))
            answered_s = await asyncio.wait_for(answers.get(), 30)
            delays_ms.append(1000 * (answered_s - grid.at_s))
    return delays_ms
