"""A simulated day, as a whole command, beside a plain loop over the same file."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import GRIDRING, Result
from benchmarks.site import frequency_file

_ROUNDS = 5


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day = frequency_file(Path(folder), days=1)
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
