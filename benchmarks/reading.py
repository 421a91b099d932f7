"""Reading a file of frequency: a day beside pandas, and ten days beside one. And long tables."""

import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial
from itertools import product
from pathlib import Path
from statistics import median
from zoneinfo import ZoneInfo

import pandas

import gridring
from benchmarks import Result
from benchmarks.site import frequency_file
from gridring.data.inputs.frequency import frequency_hz
from gridring.data.series.options import InputFile, ReadOptions
from gridring.data.series.reader import read_table

_ROUNDS = 9


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        day, ten = (frequency_file(Path(folder), days) for days in (1, 10))
        jobs = partial(_ours, day), partial(_theirs, day), partial(_ours, ten)
        rounds = [[_seconds(job) for job in jobs] for _ in range(_ROUNDS)]
        tables = [_long_table(Path(folder), hubs) for hubs in (5, 50)]
        longs = [[_seconds(partial(_one_hub, it)) for it in tables] for _ in range(_ROUNDS)]
        frame = pandas.read_csv(ten, parse_dates=["time"], index_col="time")
        reads = [
            [_seconds(partial(gridring.read, it)) for it in (frame, ten)] for _ in range(_ROUNDS)
        ]
        day_mb, ten_mb = _peak_mb(day), _peak_mb(ten)
    day_s, pandas_s, ten_s = map(median, zip(*rounds, strict=True))
    yield Result("read a day", f"{day_s:.3f} s", f"pandas, {pandas_s:.3f} s", day_s / pandas_s, 3)
    yield Result("read ten days", f"{ten_s:.2f} s", f"a day, {day_s:.3f} s", ten_s / day_s, 12)
    yield Result(
        "memory for ten days", f"{ten_mb:.1f} MB", f"a day, {day_mb:.1f} MB", ten_mb / day_mb, 12
    )
    frame_s, file_s = map(median, zip(*reads, strict=True))
    what, beside = "gridring.read of ten days as a DataFrame", f"as a file, {file_s:.2f} s"
    yield Result(what, f"{frame_s:.2f} s", beside, frame_s / file_s, 1)
    few_s, many_s = map(median, zip(*longs, strict=True))
    yield Result("read 1 of 50 hubs", f"{many_s:.2f} s", f"of 5, {few_s:.3f} s", many_s / few_s, 12)


def _ours(path: Path) -> None:
    job = InputFile(path, ReadOptions(), "{}={}".format)
    frequency_hz(job, read_table(job, ZoneInfo("Asia/Taipei")), 60)


def _long_table(folder: Path, hubs: int) -> Path:
    """Ninety days of quarter-hours, by day, hour and interval."""
    days = (date(2024, 4, 1) + timedelta(it) for it in range(90))
    steps = product(days, range(1, 25), range(1, 5), range(hubs))
    rows = (f"{d:%m/%d/%Y},{h},{q},HUB_{hub},{h + q / 8}\n" for d, h, q, hub in steps)
    (path := folder / f"{hubs}.csv").write_text("Date,Hour,Interval,Hub,Price\n" + "".join(rows))
    return path


def _one_hub(path: Path) -> None:
    read_table(InputFile(path, ReadOptions(where={"Hub": "HUB_1"}), "{}={}".format))


def _theirs(path: Path) -> None:
    pandas.read_csv(path, parse_dates=["time"], date_format="%Y-%m-%d %H:%M:%S")


def _seconds(job: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    job()
    return time.perf_counter() - began_s


def _peak_mb(path: Path) -> float:
    tracemalloc.start()
    try:
        _ours(path)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
