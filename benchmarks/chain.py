"""From the meter's reply to the write at the PCS, beside the same chain with nothing of ours."""

import asyncio
import subprocess
import sys
from collections.abc import Iterator
from statistics import median

import zmq

from benchmarks import Result
from benchmarks.batteries import Batteries
from benchmarks.site import nodes
from gridring.simulation.plant.devices.modbus_servers import ModbusServers

_ROUNDS, _STEPS, _POLL_S = 3, 100, 0.1


def measure() -> Iterator[Result]:
    ours, bare = [], []
    for _ in range(_ROUNDS):
        ours += asyncio.run(_ours())
        bare += asyncio.run(_bare())
    ours_us, bare_us = 1e6 * median(ours), 1e6 * median(bare)
    what, beside = "meter reply to PCS write, keys on", f"bare libraries, {bare_us:.0f} µs"
    yield Result(what, f"{ours_us:.0f} µs", beside, ours_us / bare_us, 1.5)


async def _delays_s(site: Batteries) -> list[float]:
    delays_s = []
    for _ in range(_STEPS):
        site.grid.turn(site.now_s())
        delays_s.append(await site.change() - site.read_s)
    return delays_s


async def _ours() -> list[float]:
    site = Batteries(poll_s=_POLL_S)
    async with nodes(site.config, site.plant, site.now_s, *site.overrides) as directory:
        await site.settled(directory)
        return await _delays_s(site)


async def _bare() -> list[float]:
    site, secret = Batteries(), zmq.curve_keypair()[1].decode()
    devices, (first, second, *_) = site.config.devices, site.config.layout.actors
    roles = [
        ("meter", devices["bess1.meter"].address, "", first.address),
        ("controller", "", first.address, second.address),
        ("pcs", devices["bess1.pcs"].address, second.address, ""),
    ]
    async with ModbusServers(site.plant.devices, devices, site.now_s):
        program = [sys.executable, "-m", "benchmarks.bare_chain"]
        chain = [subprocess.Popen([*program, *role, secret, str(_POLL_S)]) for role in roles]
        try:
            await site.change()
            return await _delays_s(site)
        finally:
            for process in chain:
                process.kill()
                process.wait()
