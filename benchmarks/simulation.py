"""Simulations as whole commands: a day beside a plain loop over its file, and a month beside it."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median

from benchmarks import GRIDRING, Result, memory_mb
from benchmarks.site import frequency_file

_ROUNDS = 5
_DAYS = 30


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day = frequency_file(Path(folder), days=1)
        plain = [sys.executable, "-m", "benchmarks.plain_loop", str(day), f"{folder}/plain.csv"]
        rounds = [(_cost(_simulate(day))[0], _cost(plain)[0]) for _ in range(_ROUNDS)]
    ours_s, plain_s = map(median, zip(*rounds, strict=True))
    beside = f"a plain loop, {plain_s:.2f} s"
    yield Result("simulate edreg for a day", f"{ours_s:.2f} s", beside, ours_s / plain_s, 25)


def measure_month() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day, month = (_simulate(frequency_file(Path(folder), days)) for days in (1, _DAYS))
        *days, (month_s, month_mb) = _cost(day), _cost(day), _cost(month)
        day_s, day_mb = map(median, zip(*days, _cost(day), strict=True))
    what = f"simulate {_DAYS} days"
    yield Result(what, f"{month_s:.0f} s", f"a day, {day_s:.2f} s", month_s / day_s, 33)
    yield Result(what, f"{month_mb:.0f} MB", f"a day, {day_mb:.0f} MB", month_mb / day_mb, 2)


def _simulate(file: Path) -> list[str]:
    return [GRIDRING, "simulate", "edreg", f"--input=frequency={file}", f"--out={file.parent}"]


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
