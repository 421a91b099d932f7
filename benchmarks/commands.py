"""The time and memory of whole commands."""

import subprocess
import time
from contextlib import suppress
from statistics import median

from benchmarks import memory_mb


def medians_s(commands: list[list[str]], rounds: int) -> list[float]:
    """They take turns, so that a slow minute of the machine falls on all alike."""
    times_s = [[cost(command)[0] for command in commands] for _ in range(rounds)]
    return [median(each_s) for each_s in zip(*times_s, strict=True)]


def cost(command: list[str]) -> tuple[float, float]:
    """Seconds, and the peak of memory in MB."""
    began_s, peak_mb = time.perf_counter(), 0.0
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(OSError):
            peak_mb = max(peak_mb, memory_mb(process.pid, "status", "VmHWM"))
        time.sleep(0.005)
    assert process.returncode == 0
    return time.perf_counter() - began_s, peak_mb
