"""Charts and exports, over HTTP and from the command line, of 30 days of ten batteries."""

import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from statistics import median
from urllib.request import urlopen

from benchmarks import GRIDRING, Result, memory_mb
from gridring.data.history.writer import HistoryWriter, roll_up
from gridring.site.topology.load import load

DAY_S, UNITS, START_S = 86_400, 10, 1_735_689_600
END_S = START_S + 30 * DAY_S
SPANS_S = (3600, 4000, 6 * 3600, 120_000, 7 * DAY_S, 30 * DAY_S)
"""4,000 and 120,000 are the longest of their steps, so have the most rows."""
SITE = [f"units.bess.count={UNITS}", "units.bess.node=ipc1", 'dispatch.coordinators=["ipc1"]']


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as state:
        (folder := Path(state) / "ipc1").mkdir()
        _fill(folder / "history.sqlite")
        site = ["portfolio", "--state-dir", state, *(f"--set={setting}" for setting in SITE)]
        with subprocess.Popen([GRIDRING, "run", *site], stderr=subprocess.DEVNULL) as node:
            try:
                hour_s, *longer_s = _charts_s(load("portfolio", SITE).directory().console_url)
            finally:
                node.terminate()
        worst_s = max(longer_s)
        figures = f"{1000 * worst_s:.1f} ms", f"an hour's, {1000 * hour_s:.1f} ms"
        yield Result("the slowest chart of 30 days of 10 units", *figures, worst_s / hour_s, 3)
        hour_mb, all_mb = (_export_mb(site, span_s) for span_s in (3600, 30 * DAY_S))
        figures = f"{all_mb:.0f} MB", f"an hour's, {hour_mb:.0f} MB"
        yield Result("memory of an export of 30 days", *figures, all_mb / hour_mb, 1.2)


def _fill(file: Path) -> None:
    with closing(HistoryWriter(file)) as writer:
        writer.write([])
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA journal_mode = OFF")
        for unit in range(1, UNITS + 1):
            database.execute("INSERT INTO units VALUES (?, ?)", (unit, f"bess{unit}"))
            database.execute(
                "WITH RECURSIVE t(s) AS (SELECT ? UNION ALL SELECT s + 1 FROM t WHERE s + 1 < ?) "
                "INSERT INTO seconds (unit, utc_s, frequency_hz, power_kw, soc_pct, authority) "
                "SELECT ?, s, 60 + random() % 99 / 1e3, random() % 9999 / 7.0, s % 9973 / 1e2, 6 "
                "FROM t",
                (START_S, END_S, unit),
            )
            roll_up(database, unit, START_S, END_S)
            database.commit()
        database.execute("PRAGMA journal_mode = WAL")


def _charts_s(url: str) -> list[float]:
    def load_s(span_s: int) -> float:
        began_s = time.perf_counter()
        urlopen(f"{url}api/history?unit=bess7&from={END_S - span_s}&to={END_S}").read()
        return time.perf_counter() - began_s

    for _ in range(600):
        with suppress(OSError):
            urlopen(f"{url}healthz")
            break
        time.sleep(0.1)
    rounds = [[load_s(span_s) for span_s in SPANS_S] for _ in range(21)]
    return [median(times_s) for times_s in zip(*rounds, strict=True)]


def _export_mb(site: list[str], span_s: int) -> float:
    span = f"--from={END_S - span_s}", f"--to={END_S}"
    command = [GRIDRING, "export", *site, "--unit=bess7", *span]
    peak_mb = 0.0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as export:
        while export.poll() is None:
            peak_mb = max(peak_mb, memory_mb(export.pid, "status", "VmHWM"))
            time.sleep(0.01)
    assert export.returncode == 0
    return peak_mb
