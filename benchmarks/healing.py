"""How soon a live ring of five is in balance again, after each kind of kill, cut and return."""

import asyncio
import logging
from collections.abc import Iterator

from benchmarks import Result
from gridring.simulation.chaos.live import LiveFaultInjector
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology.fault_kinds import PlantFault
from gridring.site.topology.load import load
from tests.support.models import models

_LOADS_KW = (35, 10, 25, 12, 18)
_WATCH_S, _TARGET_S = 4.0, 2.0
_HANDOVER_S = 0.3
"""When units are swapped to save fuel, both run for a poll or two."""
_SITE = [
    "units.dg.count=5",
    # Engines that start and ramp at once, so that the time is the fleet's own.
    *("units.dg.start_s=0", "units.dg.ramp_pct_per_s=10000"),
    "plant.loads={load={count=5}}",
    *(f"plant.loads.load{n}.demand_kw={kw}" for n, kw in enumerate(_LOADS_KW, 1)),
]


def measure() -> Iterator[Result]:
    logging.getLogger("gridring").addHandler(logging.NullHandler())
    for what, took_s in asyncio.run(_slowest_s()).items():
        yield Result(
            f"a ring of five after {what}", f"{took_s:.2f} s", "2 s", took_s / _TARGET_S, 1
        )


async def _slowest_s() -> dict[str, float]:
    config = load("vpp-ring-optimal", _SITE)
    rig, slowest_s = LiveFaultInjector(config, prepare(config, 0)), {}
    plant, now_s = rig.demo.plant, rig.demo.time.elapsed_s

    async def watch(what: str, due_kw: float, *faults: PlantFault) -> None:
        rig.settle(faults)
        began_s = good_s = off_s = now_s()
        while (at_s := now_s()) < began_s + _WATCH_S:
            given_kw = sum(
                unit.read(at_s)["power_kw"] for unit in models(plant, "generator").values()
            )
            if abs(given_kw - due_kw) <= 0.02 * due_kw:
                good_s = at_s
            elif at_s - good_s > _HANDOVER_S:
                off_s = at_s
            await asyncio.sleep(0.02)
        slowest_s[what] = max(slowest_s.get(what, 0), off_s - began_s)

    async with rig.running():
        await asyncio.sleep(_WATCH_S)
        whole_kw = sum(_LOADS_KW)
        for n, load_kw in enumerate(_LOADS_KW, 1):
            for kind in ("ring", "controller", "meter", "pcs"):
                await watch(
                    "an actor's death", whole_kw, PlantFault(0, 0, "crash", (f"dg{n}.{kind}",))
                )
            # What no meter sees is not served, and neither is what a lone unit cannot carry.
            for what, kind, due_kw in (
                ("a cut", "partition", whole_kw - max(0, load_kw - 29)),
                ("a node's death", "power", whole_kw - load_kw),
            ):
                await watch(what, due_kw, PlantFault(0, _WATCH_S, kind, (f"ipc{n}",)))
                await watch("a return", whole_kw)
    return slowest_s
