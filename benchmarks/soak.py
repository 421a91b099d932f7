"""Twenty minutes of edreg, with one of its actors killed every 5 s."""

import json
import os
import signal
import sqlite3
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from random import Random
from statistics import median

from benchmarks import GRIDRING, Result, memory_mb
from gridring.hosts.live.client.health import survey
from gridring.site.discovery import demos_of
from gridring.site.topology.load import load

_DURATION_S, _EVERY_S = 1200, 5


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        (site := Path(folder) / "soak.toml").write_text(
            'format = 1\nextends = "edreg"\nplant.realism = "ideal"\n'
        )
        command = [GRIDRING, "demo", site, f"--duration={_DURATION_S}", f"--out={folder}"]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as demo:
            levels = list(_kill_and_weigh(demo, site))
        summary = json.loads((Path(folder) / "summary.json").read_text())
        with closing(sqlite3.connect(Path(folder) / "history.sqlite")) as history:
            query = "select count(*), count(power_kw), max(utc_s) - min(utc_s) + 1 from seconds"
            rows, measured, span = history.execute(query).fetchone()
    rate = summary["units"]["bess1"]["score"]["hourly_rate_min"]
    yield Result(
        f"lowest rolling rate, {len(levels)} kills", f"{rate}", "100", 100 / max(rate, 1), 1
    )
    counted = f"{rows} rows, {measured} with power"
    yield Result("history", counted, f"{span} s", max(span, _DURATION_S) / min(rows, measured), 1)
    quarter = len(levels) // 4
    for index, what in enumerate(("memory of all processes, MB", "their open files")):
        first, last = (
            median(it[index] for it in part) for part in (levels[:quarter], levels[-quarter:])
        )
        yield Result(
            what, f"last quarter, {last:.0f}", f"the first, {first:.0f}", last / first, 1.05
        )


def _kill_and_weigh(demo: subprocess.Popen[bytes], site: Path) -> Iterator[tuple[float, int]]:
    config, random, due_s = load(str(site)), Random(0), time.monotonic()
    while demo.poll() is None:
        time.sleep(max(0, (due_s := due_s + _EVERY_S) - time.monotonic()))
        if not (directory := next(demos_of(config), None)):
            continue
        pids = [it["pid"] for it in survey(directory)["actors"] if it["pid"]]
        with suppress(OSError, IndexError):  # It is ending.
            everything = [demo.pid, *pids]
            level = (
                sum(memory_mb(pid, "smaps_rollup", "Pss") for pid in everything),
                sum(len(list(Path(f"/proc/{pid}/fd").iterdir())) for pid in everything),
            )
            os.kill(random.choice(pids), signal.SIGKILL)
            yield level
