"""Simulations as whole commands: a day beside a plain loop and SimSES, and a month beside it."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from statistics import median

from benchmarks import GRIDRING, Result, memory_mb
from benchmarks.site import frequency_file

_ROUNDS, _PEER_ROUNDS = 5, 3
_DAYS = 30


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day = frequency_file(Path(folder), days=1)
        plain = [sys.executable, "-m", "benchmarks.plain_loop", str(day), f"{folder}/plain.csv"]
        typical = [*_simulate(day), "--set=plant.realism=typical"]
        ideal_s, plain_s, typical_s = _medians_s([_simulate(day), plain, typical], _ROUNDS)
    what, beside = "simulate edreg for a day", f"a plain loop, {plain_s:.2f} s"
    yield Result(what, f"{ideal_s:.2f} s", beside, ideal_s / plain_s, 20)
    what, beside = "the same on the typical plant", f"the ideal plant, {ideal_s:.2f} s"
    yield Result(what, f"{typical_s:.2f} s", beside, typical_s / ideal_s, 1.5)


def measure_simses() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day = frequency_file(Path(folder), days=1, nominal_hz=50)
        peer = [sys.executable, "-m", "benchmarks.simses_day", str(day), folder]
        ours_s, peer_s = _medians_s([_simulate(day, "fcr"), peer], _PEER_ROUNDS)
    what, beside = "a day of fcr, with ageing", f"SimSES {version('simses')}, {peer_s:.0f} s"
    yield Result(what, f"{ours_s:.1f} s", beside, ours_s / peer_s, 0.1)


def measure_month() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day, month = (_simulate(frequency_file(Path(folder), days)) for days in (1, _DAYS))
        *days, (month_s, month_mb) = _cost(day), _cost(day), _cost(month)
        day_s, day_mb = map(median, zip(*days, _cost(day), strict=True))
    what = f"simulate {_DAYS} days"
    yield Result(what, f"{month_s:.0f} s", f"a day, {day_s:.2f} s", month_s / day_s, 33)
    yield Result(what, f"{month_mb:.0f} MB", f"a day, {day_mb:.0f} MB", month_mb / day_mb, 2)


def _simulate(file: Path, topology: str = "edreg") -> list[str]:
    options = f"--input=frequency={file}", "--set=plant.realism=ideal", f"--out={file.parent}"
    return [GRIDRING, "simulate", topology, *options]


def _medians_s(commands: list[list[str]], rounds: int) -> list[float]:
    """They take turns, so that a slow minute of the machine falls on all alike."""
    times_s = [[_cost(command)[0] for command in commands] for _ in range(rounds)]
    return [median(each_s) for each_s in zip(*times_s, strict=True)]


def _cost(command: list[str]) -> tuple[float, float]:
    """Seconds, and the peak of memory in MB."""
    began_s, peak_mb = time.perf_counter(), 0.0
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(OSError):
            peak_mb = max(peak_mb, memory_mb(process.pid, "status", "VmHWM"))
        time.sleep(0.005)
    assert process.returncode == 0
    return time.perf_counter() - began_s, peak_mb
