"""From a step of frequency at the meter to the new setpoint in the PCS's register."""

import asyncio
from collections.abc import Iterator
from random import Random
from statistics import median, quantiles

from benchmarks import Result
from benchmarks.batteries import Batteries
from benchmarks.site import nodes

_ALLOWANCE_MS = 5
_FLEET = 30


def measure() -> Iterator[Result]:
    p99s_ms = {}
    for count, poll_ms, steps in ((1, 100, 500), (1, 20, 1000), (_FLEET, 100, 100)):
        delays_ms = asyncio.run(measure_delays_ms(count, poll_ms / 1000, steps))
        p99_ms = p99s_ms[count, poll_ms] = quantiles(delays_ms, n=100)[-1]
        measured = f"{p99_ms:.1f} ms (median {median(delays_ms):.1f})"
        if count == 1:
            what, beside = "frequency step to PCS register, p99", f"a poll of {poll_ms} ms"
            yield Result(what, measured, beside, p99_ms / poll_ms, 1 + _ALLOWANCE_MS / poll_ms)
        else:
            what, one_ms = f"the same, with {count} units", p99s_ms[1, poll_ms]
            yield Result(what, measured, f"one unit, {one_ms:.1f} ms", p99_ms / one_ms, 2)


async def measure_delays_ms(count: int, poll_s: float, steps: int) -> list[float]:
    site = Batteries(count, poll_s)
    async with nodes(site.config, site.plant, site.now_s, *site.overrides) as directory:
        await site.settled(directory)
        return await step_frequency(site, count, poll_s, steps)


async def step_frequency(site: Batteries, count: int, poll_s: float, steps: int) -> list[float]:
    """Gives each delay in ms. The steps fall at random places in the poll period."""
    random, delays_ms = Random(0), []
    for _ in range(steps):
        site.grid.turn(site.now_s() + 0.002 + random.uniform(0, poll_s))
        delays_ms += [1000 * (await site.change() - site.grid.at_s) for _ in range(count)]
    return delays_ms
