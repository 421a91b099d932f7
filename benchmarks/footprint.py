"""What an actor's process weighs and how soon it is back, beside a bare interpreter."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from statistics import median

from benchmarks import Result, memory_mb
from benchmarks.batteries import Batteries
from benchmarks.site import nodes

_KINDS = ("meter", "controller", "pcs")
_IMPORTS = "import asyncio, zmq, msgspec, pymodbus"
_ROUNDS = 7


def measure() -> Iterator[Result]:
    return iter(asyncio.run(_results()))


async def _results() -> list[Result]:
    site, results = Batteries(), []
    async with nodes(site.config, site.plant, site.now_s, *site.overrides) as directory:
        pids = await site.settled(directory)
        waiting = [sys.executable, "-c", f"{_IMPORTS}; print(flush=True); input()"]
        with subprocess.Popen(waiting, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as floor:
            await asyncio.to_thread(floor.stdout.readline)
            floor_mb = memory_mb(floor.pid, "smaps_rollup", "Pss")
            for kind in _KINDS:
                own_mb = memory_mb(pids[f"bess1.{kind}"], "smaps_rollup", "Pss")
                figures = f"{own_mb:.1f} MB", f"the interpreter, {floor_mb:.1f} MB"
                results.append(Result(f"PSS of a {kind}", *figures, own_mb / floor_mb, 1.25))
            floor.communicate(b"\n")
        starts_s, backs_s = [], {kind: [] for kind in _KINDS}
        for _ in range(_ROUNDS):
            for kind in _KINDS:
                starts_s.append(await asyncio.to_thread(_start_s))
                os.kill(pids[f"bess1.{kind}"], signal.SIGKILL)
                # Only a chain that is whole again can answer this step.
                site.grid.turn(site.now_s())
                backs_s[kind].append(await site.change() - site.grid.at_s)
                pids = await site.settled(directory)
    start_ms = 1000 * median(starts_s)
    for kind in _KINDS:
        back_ms = 1000 * median(backs_s[kind])
        figures = f"{back_ms:.0f} ms", f"the interpreter's start, {start_ms:.0f} ms"
        results.append(
            Result(f"kill -9 of a {kind} to a setpoint", *figures, back_ms / start_ms, 3)
        )
    return results


def _start_s() -> float:
    began_s = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"{_IMPORTS}; import os; os._exit(0)"], check=True)
    return time.perf_counter() - began_s
