"""Fleets of fleets: 10,000 units in virtual time, and 100 live."""

import asyncio
import logging
import time
from collections.abc import Iterator
from statistics import median

from benchmarks import Result
from gridring.simulation.chaos.live import LiveFaultInjector
from gridring.simulation.plant.load import SteppedLoad
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.virtual_run import Simulation
from gridring.site.topology.load import Config, load

_SETTLED_S, _ROUNDS = 14, 7
_LIVE_POLL_S = 0.25
_STEPS = 10


def measure() -> Iterator[Result]:
    fleets = [_virtual(sites) for sites in (10, 100)]
    rounds = [[_round(fleet) for fleet in fleets] for _ in range(_ROUNDS)]
    few_s, many_s = map(median, zip(*rounds, strict=True))
    for fleet in fleets:
        rating_kw = sum(unit.power_kw for unit in fleet.plant.config.topology.units.values())
        assert abs(fleet.plant.import_kw("grid", fleet.fleet.clock.now_s)) < 0.01 * rating_kw
    figures = f"{many_s:.2f} s", f"1,000 as 10 sites, {few_s:.2f} s"
    yield Result("a round of 10,000 units as 100 sites", *figures, many_s / few_s, 12)


def measure_live() -> Iterator[Result]:
    logging.getLogger("gridring").addHandler(logging.NullHandler())
    took_s = asyncio.run(_slowest_step_s())
    yield Result(
        "100 live units as 10 sites meet a step of load", f"{took_s:.2f} s", "3 s", took_s / 3, 1
    )


def _config(sites: int, counts: dict[str, int], *more: str) -> Config:
    """Each site is a ring on one node, with so many units of each kind."""
    each = sum(counts.values())
    settings = [
        "plant.realism=ideal",
        *(f"sites.s.count={sites}", f"plant.loads.load.count={sites}", "console.enabled=false"),
        *(f"sites.s.grid.{way}_limit_kw={100 * each}" for way in ("import", "export")),
        *(f"grid.{way}_limit_kw={30 * each * sites}" for way in ("import", "export")),
        *("units.pv.plant.available_kw=50", "units.bess.meter.address='127.0.0.9:{20000+n}'"),
    ]
    for host, (name, count) in enumerate(counts.items(), 2):
        settings += [
            f"units.{name}.count={count * sites}",
            f"units.{name}.site='s{{n/{count}}}'",
            f"units.{name}.node='ipc{{n/{count}}}'",
            f"units.{name}.pcs.address='127.0.0.{host}:{{20000+n}}'",
        ]
    return load("vpp-sites", [*settings, *more])


def _virtual(sites: int) -> Simulation:
    """The loads never rest, so each round has a new price to find."""
    ramp = "plant.loads.load.linear=true", "plant.loads.load.demand_kw=[[0, 4000], [100, 5000]]"
    config = _config(sites, {"pv": 34, "dg": 33, "bess": 33}, *ramp)
    (simulation := Simulation(config, prepare(config, 0), step_s=0.5)).run_until(_SETTLED_S)
    return simulation


def _round(simulation: Simulation) -> float:
    began_s = time.process_time()
    simulation.run_until(simulation.fleet.clock.now_s + 1)
    return (time.process_time() - began_s) / 2


async def _slowest_step_s() -> float:
    """One site's load steps, and the batteries of all ten must bring the import back to zero."""
    nodes = "nodes.ipc={count=10, address='127.0.1.{n}:16000', one_process=true}"
    timing = f"timing={{poll_s={_LIVE_POLL_S}, timeout_s=4}}"
    config = _config(
        10, {"pv": 4, "dg": 3, "bess": 3}, nodes, timing, "plant.loads.load.demand_kw=60"
    )
    rig, slowest_s = LiveFaultInjector(config, prepare(config, 0)), 0.0
    plant, now_s = rig.demo.plant, rig.demo.time.elapsed_s
    async with rig.running():
        await asyncio.sleep(20)
        for step in range(_STEPS):
            plant.loads["load1"] = SteppedLoad.planned(60 if step % 2 else 660)
            began_s = off_s = now_s()
            while (at_s := now_s()) < began_s + 6:
                off_s = at_s if abs(plant.import_kw("grid", at_s)) > 30 else off_s
                await asyncio.sleep(0.05)
            slowest_s = max(slowest_s, off_s - began_s)
    return slowest_s
