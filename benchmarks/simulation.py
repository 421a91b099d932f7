"""Simulations as whole commands: beside a plain loop, beside SimSES, and a month beside a day."""

import sys
import tempfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from statistics import median

from benchmarks import GRIDRING, Result
from benchmarks.commands import cost, medians_s
from benchmarks.site import frequency_file

_ROUNDS, _PEER_ROUNDS = 5, 3
_DAYS = 30


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        file = frequency_file(Path(folder), days=10)
        plain = [sys.executable, "-m", "benchmarks.plain_loop", str(file), f"{folder}/plain.csv"]
        fast, typical = [*_simulate(file), "--fast"], "--set=plant.realism=typical"
        commands = [
            plain,
            fast,
            [*fast, "--step=10"],
            [*fast, typical],
            [*fast, "--step=10", typical],
        ]
        plain_s, fast_s, coarse_s, typical_s, coarse_typical_s = medians_s(commands, _ROUNDS)
        day = _simulate(frequency_file(Path(folder), days=1))
        full_s, day_s = medians_s([day, [*day, "--fast"]], _ROUNDS)
    floor = f"a plain loop, {plain_s:.2f} s"
    yield Result("ten days of edreg, --fast", f"{fast_s:.2f} s", floor, fast_s / plain_s, 5)
    yield Result("the same with --step 10", f"{coarse_s:.2f} s", floor, coarse_s / plain_s, 1.5)
    what, beside = "--fast on the typical plant", f"the ideal plant, {fast_s:.2f} s"
    yield Result(what, f"{typical_s:.1f} s", beside, typical_s / fast_s, 5)
    what, beside = "the same with --step 10", f"the ideal plant, {coarse_s:.2f} s"
    yield Result(what, f"{coarse_typical_s:.2f} s", beside, coarse_typical_s / coarse_s, 2.5)
    what, beside = "a day of edreg, --fast", f"the full simulation, {full_s:.1f} s"
    yield Result(what, f"{day_s:.2f} s", beside, day_s / full_s, 0.25)


def measure_simses() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day = frequency_file(Path(folder), days=1, nominal_hz=50)
        peer = [sys.executable, "-m", "benchmarks.simses_day", str(day), folder]
        ours_s, peer_s = medians_s([[*_simulate(day, "fcr"), "--fast"], peer], _PEER_ROUNDS)
    what, beside = "a day of fcr with ageing, --fast", f"SimSES {version('simses')}, {peer_s:.0f} s"
    yield Result(what, f"{ours_s:.1f} s", beside, ours_s / peer_s, 0.04)


def measure_month() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day, month = (_simulate(frequency_file(Path(folder), days)) for days in (1, _DAYS))
        *days, (month_s, month_mb) = cost(day), cost(day), cost(month)
        day_s, day_mb = map(median, zip(*days, cost(day), strict=True))
    what = f"simulate {_DAYS} days"
    yield Result(what, f"{month_s:.0f} s", f"a day, {day_s:.2f} s", month_s / day_s, 33)
    yield Result(what, f"{month_mb:.0f} MB", f"a day, {day_mb:.0f} MB", month_mb / day_mb, 2)


def _simulate(file: Path, topology: str = "edreg") -> list[str]:
    options = f"--input=frequency={file}", "--set=plant.realism=ideal", f"--out={file.parent}"
    return [GRIDRING, "simulate", topology, *options]
