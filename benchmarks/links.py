"""Setpoints over each link, from others' programs, and frequency while all three are busy."""

import asyncio
import csv
import json
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager
from datetime import UTC, datetime
from itertools import count, islice
from pathlib import Path
from random import Random
from statistics import median, quantiles

from benchmarks import GRIDRING, Result
from benchmarks.batteries import Batteries
from benchmarks.reaction import step_frequency
from benchmarks.site import nodes
from gridring.simulation.plant.site import Plant
from gridring.simulation.runs.build_scenario import prepare
from gridring.simulation.runs.demo_addresses import relocate
from gridring.site.topology.load import load
from tests.support.live import free_ports, wait_for
from tests.support.operators import Aggregator, Broker, Dnp3Master, Iec104Master
from tests.support.pki import Authority, keys_of

_POLL_MS, _ALLOWANCE_MS = 100, 10
_SETPOINTS, _STEPS = 300, 500
_BUSY_PER_S = 20
_TOPIC = "gridring/portfolio/bess1"
_HALF_HOUR_S, _SIGNAL_STEP_S = 1800, 2


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        delays_ms, busy_ms = asyncio.run(_with_links(Path(folder)))
    for protocol, own_ms in delays_ms.items():
        what, p99_ms = f"setpoint over {protocol} to PCS register, p99", _p99(own_ms)
        measured = f"{p99_ms:.1f} ms (median {median(own_ms):.1f})"
        target = 1 + _ALLOWANCE_MS / _POLL_MS
        yield Result(what, measured, f"a poll of {_POLL_MS} ms", p99_ms / _POLL_MS, target)
    idle_ms = asyncio.run(_with_none())
    what = "frequency step to PCS register, p99, with all three busy"
    measured, beside = (f"{_p99(it):.1f} ms (median {median(it):.1f})" for it in (busy_ms, idle_ms))
    yield Result(what, measured, f"with no link, {beside}", _p99(busy_ms) / _p99(idle_ms), 1.02)


def _p99(delays_ms: list[float]) -> float:
    return quantiles(delays_ms, n=100)[-1]


class _Publisher:
    """One `mosquitto_pub` that stays connected, so that its start is not timed."""

    def __init__(self, stack: ExitStack, aggregator: Aggregator) -> None:
        words = "mosquitto_pub", *aggregator.options, "--nodelay", "-t", f"{_TOPIC}/order", "-l"
        self._process = subprocess.Popen([*map(str, words)], stdin=subprocess.PIPE, text=True)
        stack.callback(self._process.kill)
        self._ids = count()

    def write(self, name: str, value: float) -> bool:
        order = json.dumps({"id": next(self._ids), "sent_utc_s": time.time(), name: value})
        self.sent_at_s = time.monotonic()
        print(order, file=self._process.stdin, flush=True)
        return True


async def _with_links(folder: Path) -> tuple[dict[str, list[float]], list[float]]:
    """All are under mutual TLS."""
    authority, first = Authority(folder), free_ports()
    ours, theirs = keys_of(authority.issue("site")), authority.issue("them")
    links = [
        f'units.bess.links.{it}={{protocol="{it}", address="127.0.0.1:{port}", {ours}}}'
        for port, it in enumerate(("iec104", "dnp3", "mqtt"), first)
    ]
    site, random, delays_ms = Batteries(1, _POLL_MS / 1000, links), Random(0), {}
    site.grid.before_hz = site.grid.after_hz = 59.86
    with ExitStack() as stack:
        stack.enter_context(Broker(folder, first + 2, authority.issue("broker")))
        async with nodes(site.config, site.plant, site.now_s, *site.overrides) as directory:
            await site.settled(directory)
            watchers = Iec104Master(first, theirs), Dnp3Master(first + 1, theirs, poll_ms=50)
            watchers += (Aggregator(first + 2, _TOPIC, theirs),)
            for it in map(stack.enter_context, watchers):
                await asyncio.to_thread(wait_for, lambda it=it: it.read("power_kw"))
            senders = *watchers[:2], _Publisher(stack, watchers[2])
            for protocol, sender in zip(("IEC 104", "DNP3", "MQTT"), senders, strict=True):
                delays_ms[protocol] = []
                for number in range(_SETPOINTS):
                    await asyncio.sleep(0.02 + random.uniform(0, _POLL_MS / 1000))
                    assert await asyncio.to_thread(
                        sender.write, "setpoint_kw", 500 - number % 2 * 900
                    )
                    at_s = await site.change() + time.monotonic() - site.now_s()
                    delays_ms[protocol].append(1000 * (at_s - sender.sent_at_s))
                assert await asyncio.to_thread(sender.write, "release", True)
                await site.change()
            site.grid.before_hz, site.grid.after_hz = 60.3, 59.7
            async with _busy([sender.write for sender in senders]):
                await site.settled(directory)
                return delays_ms, await step_frequency(site, 1, _POLL_MS / 1000, _STEPS)


@asynccontextmanager
async def _busy(writes: list[Callable[[str, float], bool]]) -> AsyncIterator[None]:
    """One link's setpoints are taken, and the others' go as far as the ems.

    A link that stops answering fails the benchmark, whose figure would be that of a quieter site.
    """
    over = threading.Event()

    def work(write: Callable[[str, float], bool]) -> None:
        while not over.wait(1 / _BUSY_PER_S):
            write("setpoint_kw", 0.0)

    working = asyncio.gather(*(asyncio.to_thread(work, write) for write in writes))
    try:
        yield
    finally:
        over.set()
        await working


async def _with_none() -> list[float]:
    site = Batteries(1, _POLL_MS / 1000)
    async with nodes(site.config, site.plant, site.now_s, *site.overrides) as directory:
        await site.settled(directory)
        return await step_frequency(site, 1, _POLL_MS / 1000, _STEPS)


def measure_regd() -> Iterator[Result]:
    """The signal is the second column of the file that GRIDRING_SIGNAL names, a row each 2 s."""
    if not (file := os.environ.get("GRIDRING_SIGNAL")):
        raise SystemExit("Set GRIDRING_SIGNAL to a CSV file of RegD: a time and a signal each 2 s.")
    with Path(file).open() as lines, tempfile.TemporaryDirectory() as folder:
        rows = islice(csv.reader(lines), 1, _HALF_HOUR_S // _SIGNAL_STEP_S + 1)
        log = Path(folder, "log.csv")
        log.write_text("".join(asyncio.run(_follow([float(row[1]) for row in rows], Path(folder)))))
        scoring = GRIDRING, "score", "pjm", log, "--base-column=base_kw", "--json"
        score = json.loads(subprocess.run(scoring, capture_output=True).stdout)
    parts = ", ".join(f"{it} {score[it]:.3f}" for it in ("accuracy", "delay", "precision"))
    measured = f"{score['performance']:.3f} ({parts})"
    yield Result("half an hour of RegD over DNP3", measured, "0.98", 0.98 / score["performance"], 1)


async def _follow(signals: list[float], folder: Path) -> list[str]:
    """The master's log: its signal, the base point that it read, and the plant's output."""
    authority, port = Authority(folder), free_ports()
    link = f'protocol="dnp3", address="127.0.0.1:{port}", {keys_of(authority.issue("site"))}'
    overrides = [f"units.bess1.links.pjm={{{link}}}", "plant.realism=typical"]
    overrides += ["units.bess1.ems.commands=false", "console.enabled=false"]
    config, began_s = relocate(load("regd", overrides)), time.monotonic()
    plant, lines = Plant(config, prepare(config, 0)), ["time,signal,response_kw,base_kw\n"]

    def now_s() -> float:
        return time.monotonic() - began_s

    async with nodes(config, plant, now_s, *overrides):
        with Dnp3Master(port, authority.issue("pjm")) as master:
            await asyncio.to_thread(wait_for, lambda: master.read("base_kw") is not None, 60)
            first_s, battery = now_s(), plant.units["bess1"]
            for number, signal in enumerate(signals):
                assert await asyncio.to_thread(master.write, "signal", signal)
                # As the product pairs them: a second's signal, with the response as it ends.
                await asyncio.sleep(first_s + _SIGNAL_STEP_S * number + 1 - now_s())
                battery.advance(now_s())
                stamp = datetime.fromtimestamp(1_767_225_600 + _SIGNAL_STEP_S * number, UTC)
                lines.append(f"{stamp},{signal},{battery.delivered_kw},{master.read('base_kw')}\n")
                await asyncio.sleep(first_s + _SIGNAL_STEP_S * (number + 1) - now_s())
    return lines
