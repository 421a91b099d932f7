"""How soon the live mixed fleet is in balance again, after the death of each node in turn."""

import asyncio
import logging
from collections.abc import Iterator

from benchmarks import Result
from gridring.simulation.chaos.live import LiveFaultInjector
from gridring.simulation.runs.build_scenario import prepare
from gridring.site.topology.fault_kinds import PlantFault
from gridring.site.topology.load import load

_WATCH_S, _RETURN_S, _TARGET_S = 7.0, 8.0, 2.0
_WITHIN_KW = 5.0
_SITE = [
    "plant.realism=ideal",
    "console.enabled=false",
    # Engines that start and ramp at once, so that the time is the fleet's own.
    *("units.dg.start_s=0", "units.dg.ramp_pct_per_s=10000", "dispatch.switch_after_s=0"),
    *("plant.loads.load1.demand_kw=270", "units.pv1.plant.available_kw=100"),
]


def measure() -> Iterator[Result]:
    logging.getLogger("gridring").addHandler(logging.NullHandler())
    for name in ("vpp-mixed", "vpp-mixed-ring"):
        times_s = asyncio.run(_times_s(name))
        each = ", ".join(f"{it:.2f}" for it in times_s)
        yield Result(
            f"{name} after each node's death", f"{each} s", "2 s", max(times_s) / _TARGET_S, 1
        )


async def _times_s(name: str) -> list[float]:
    """Whichever unit is lost, the rest can bring the import back to zero."""
    config = load(name, _SITE)
    rig, times_s = LiveFaultInjector(config, prepare(config, 0)), []
    plant, now_s = rig.demo.plant, rig.demo.time.elapsed_s
    async with rig.running():
        for node in config.layout.nodes:
            await asyncio.sleep(_RETURN_S)
            rig.settle([PlantFault(0, _WATCH_S, "power", (node,))])
            began_s = off_s = now_s()
            while (at_s := now_s()) < began_s + _WATCH_S - 0.2:
                off_s = at_s if abs(plant.import_kw("grid", at_s)) > _WITHIN_KW else off_s
                await asyncio.sleep(0.02)
            times_s.append(off_s - began_s)
            rig.settle([])
    return times_s
