"""What an actor and a node weigh, and how soon an actor is back, beside a bare interpreter."""

import asyncio
import os
import signal
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from pathlib import Path
from statistics import median

from benchmarks import Result, memory_mb
from benchmarks.batteries import Batteries
from benchmarks.site import nodes

_KINDS = ("meter", "controller", "pcs")
_IMPORTS = "import asyncio, zmq, msgspec, pymodbus"
_ROUNDS, _NODE_ROUNDS = 7, 3


def measure() -> Iterator[Result]:
    return iter(asyncio.run(_results()))


def measure_node() -> Iterator[Result]:
    own_mb, floor_mb = map(
        median, zip(*(asyncio.run(_node_mb()) for _ in range(_NODE_ROUNDS)), strict=True)
    )
    what, beside = "PSS of a whole node in one process", f"the interpreter, {floor_mb:.1f} MB"
    yield Result(what, f"{own_mb:.1f} MB", beside, own_mb / floor_mb, 3)


async def _node_mb() -> tuple[float, float]:
    """Of its supervisor and its actors together, and of the interpreter beside them."""
    small = "nodes.ipc1={address='127.0.0.1:16000', one_process=true}"
    site = Batteries(more=[small, "console.enabled=false"])
    async with nodes(site.config, site.plant, site.now_s, *site.overrides) as directory:
        (actors,) = set((await site.settled(directory)).values())
        supervisor = int(Path(f"/proc/{actors}/stat").read_text().rpartition(")")[2].split()[1])
        async with _interpreter() as floor:
            return _pss_mb(supervisor) + _pss_mb(actors), _pss_mb(floor)


@asynccontextmanager
async def _interpreter() -> AsyncIterator[int]:
    """The id of one that has loaded the libraries, and waits."""
    waiting = [sys.executable, "-c", f"{_IMPORTS}; print(flush=True); input()"]
    with subprocess.Popen(waiting, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as floor:
        await asyncio.to_thread(floor.stdout.readline)
        yield floor.pid
        floor.communicate(b"\n")


def _pss_mb(pid: int) -> float:
    return memory_mb(pid, "smaps_rollup", "Pss")


async def _results() -> list[Result]:
    site, results = Batteries(), []
    async with nodes(site.config, site.plant, site.now_s, *site.overrides) as directory:
        pids = await site.settled(directory)
        async with _interpreter() as floor:
            floor_mb = _pss_mb(floor)
            for kind in _KINDS:
                own_mb = _pss_mb(pids[f"bess1.{kind}"])
                figures = f"{own_mb:.1f} MB", f"the interpreter, {floor_mb:.1f} MB"
                results.append(Result(f"PSS of a {kind}", *figures, own_mb / floor_mb, 1.25))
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
