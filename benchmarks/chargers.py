"""From a step of frequency at the meters to the answer of 200 chargers.

Two real nodes run `v2g-step`. Its chargers are OCPP clients in this process, so one clock times
both ends. Frequency steps between too low and too high. One row waits until every charger has
changed direction. The others wait until each area gives 90 % of what its law asks. They set the
law's own lag to 0, as by itself that takes 1.5 s to get there.
"""

import asyncio
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from random import Random
from statistics import median, quantiles

from benchmarks import Result
from benchmarks.site import SteppedGrid, nodes
from gridring.simulation.plant.clients import connected
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.demo_addresses import relocate
from gridring.site.topology.load import load

_STEPS = 100
_AT_ONCE = [f"units.pa{n}.support.lag_s=0" for n in (1, 2)]
_CAPPED = [
    f"units.pa{n}.{key}"
    for n, row in ((1, "a"), (2, "b"))
    for key in (f'chargers.{row}.simulated="1.6"', "plant.target_pct=100", "assumed.stay_h=24")
]
_DEVIATION_PU = 0.012

Reached = Callable[[Plant, float], bool]
"""It is given the way of the response: 1 for low frequency, and -1 for high."""


def measure() -> Iterator[Result]:
    cases: list[tuple[str, list[str], Reached, float]] = [
        ("frequency step to all of 200 chargers", [], _all_have_turned, 50.6),
        ("to 90 % of the response of 200 chargers", _AT_ONCE, _most_is_given, 50.6),
        ("the same with caps, in OCPP 1.6", _AT_ONCE + _CAPPED, _most_is_spared, 50.0),
    ]
    for name, overrides, is_reached, other_hz in cases:
        delays_ms = asyncio.run(_delays_ms(overrides, is_reached, other_hz))
        p99_ms = quantiles(delays_ms, n=100, method="inclusive")[-1]
        measured = f"{p99_ms:.0f} ms (median {median(delays_ms):.0f})"
        yield Result(f"{name}, p99", measured, "the poll period, 100 ms", p99_ms / 100, 10)


def _all_have_turned(plant: Plant, way: float) -> bool:
    parks = plant.car_parks.values()
    return all(it.power_kw * way > 0 for park in parks for it in park.chargers.values())


def _most_is_given(plant: Plant, way: float) -> bool:
    """By the reference values: the second area's factor for discharging is 8/9."""
    dues_kw = 40_000 * _DEVIATION_PU, 20_000 * _DEVIATION_PU * (8 / 9 if way > 0 else 1)
    parks = plant.car_parks.values()
    return all(it.power_kw * way >= 0.9 * kw for it, kw in zip(parks, dues_kw, strict=True))


def _most_is_spared(plant: Plant, way: float) -> bool:
    """Each area charges at 1,100 kW. Back at 50 Hz, 90 % of what it spared must be back."""
    dues_kw = 40_000 * _DEVIATION_PU, 20_000 * _DEVIATION_PU
    shares = [
        (it.power_kw + 1100) / kw for it, kw in zip(plant.car_parks.values(), dues_kw, strict=True)
    ]
    return min(shares) >= 0.9 if way > 0 else max(shares) <= 0.1


async def _delays_ms(overrides: list[str], is_reached: Reached, other_hz: float) -> list[float]:
    """A charger that stores its profiles is spared, so its steps are further apart."""
    config, random = relocate(load("v2g-step", overrides)), Random(0)
    grid, apart_s = SteppedGrid(other_hz, 49.4), 3.0 if other_hz == 50 else 1.0
    plant = Plant(config, replace(prepare(config, 0), grid=grid, model=None))
    began_s = time.monotonic()

    def clock() -> float:
        return time.monotonic() - began_s

    async def reached_s() -> float:
        async with asyncio.timeout(30):
            while not is_reached(plant, 1 if grid.after_hz < 50 else -1):
                await asyncio.sleep(0.002)
        return clock()

    delays_ms = []
    async with connected(plant, config, clock), nodes(config, plant, clock, *overrides):
        await reached_s()
        for _ in range(_STEPS):
            grid.turn(clock() + apart_s + random.uniform(0.0, 0.1))
            delays_ms.append(1000 * (await reached_s() - grid.at_s))
    return delays_ms
