"""A simulated day, as a whole command, beside a plain loop over the same file."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median

from actors.plant.grid import SeededGrid
from benchmarks import GRIDRING, Result

_ROUNDS = 5


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day, grid, start = Path(folder, "day.csv"), SeededGrid(60, 0.03, 0), datetime(2025, 1, 1)
        rows = (f"{start + timedelta(seconds=s)},{grid.frequency_hz(s)}\n" for s in range(86_400))
        day.write_text("time,frequency_hz\n" + "".join(rows))
        ours = [GRIDRING, "simulate", "edreg", "--input", f"frequency={day}", "--out", folder]
        plain = [sys.executable, "-m", "benchmarks.plain_loop", str(day), f"{folder}/plain.csv"]
        rounds = [(_seconds(ours), _seconds(plain)) for _ in range(_ROUNDS)]
    ours_s, plain_s = map(median, zip(*rounds, strict=True))
    yield Result(
        "simulate edreg for a day",
        f"{ours_s:.2f} s",
        f"a plain loop, {plain_s:.2f} s",
        ours_s / plain_s,
        25,
    )


def _seconds(command: list[str]) -> float:
    began_s = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began_s
