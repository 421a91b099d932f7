"""A message to another actor's process and back, beside mango-agents over TCP."""

import asyncio
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import Result
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.node.child_process import ChildProcess
from gridring.hosts.live.supervisor_channel import StartActors

_ROUNDS = 5


def measure() -> Iterator[Result]:
    os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
    rounds = [(asyncio.run(_ours_s()), _peer_s("mango"), _peer_s("pyzmq")) for _ in range(_ROUNDS)]
    ours, mango, bare = (1e6 * median(times_s) for times_s in zip(*rounds, strict=True))
    beside = f"mango-agents, {mango:.0f} µs (pyzmq {bare:.0f})"
    yield Result("round trip between two actors", f"{ours:.0f} µs", beside, ours / mango, 0.7)


def _two_ports() -> list[int]:
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return [a.getsockname()[1], b.getsockname()[1]]


async def _ours_s() -> float:
    places = {n: f"127.0.0.1:{it}" for n, it in zip(("near", "far"), _two_ports(), strict=True)}
    said: asyncio.Queue[str] = asyncio.Queue()
    blueprints = [
        Blueprint(
            name=name,
            kind="echo",
            node="bench",
            process=name,
            actor_class="benchmarks.echo:Echo",
            settings={"serves": name == "near"},
            address=address,
            group=places,
            group_messages=("Hello",),
        )
        for name, address in places.items()
    ]

    async def brief(own) -> StartActors:
        return StartActors(tuple(own), tempfile.gettempdir(), None)

    children = [
        ChildProcess([it], brief, id, lambda *note: said.put_nowait(note[2])) for it in blueprints
    ]
    async with asyncio.TaskGroup() as group:
        for child in children:
            group.create_task(child.keep_alive())
        trip_s = await said.get()
        for child in children:
            child.stop()
    return float(trip_s)


def _peer_s(kind: str) -> float:
    near, far = map(str, _two_ports())
    program = [sys.executable, "-m", "benchmarks.echo_peers", kind]
    with subprocess.Popen([*program, far], stdout=subprocess.PIPE) as echo:
        try:
            echo.stdout.readline()
            return float(subprocess.check_output([*program, near, far], timeout=120))
        finally:
            echo.kill()
