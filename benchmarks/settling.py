"""`settle` and `report` on 30 days of one battery's history, beside `export` of the same rows."""

import math
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from random import Random

from benchmarks import GRIDRING, Result
from benchmarks.commands import medians_s
from gridring.data.history.writer import HistoryWriter
from gridring.simulation.plant.grid_frequency import SeededGrid

_START_S, _SECONDS, _ROUNDS = 1_735_689_600, 30 * 86_400, 3
_SITES = {"edreg": (60, 10_000), "fcr": (50, 5000)}
"""The nominal frequency of each topology, and its battery's response in kW for each Hz."""


def measure() -> Iterator[Result]:
    for topology, (nominal_hz, kw_per_hz) in _SITES.items():
        with tempfile.TemporaryDirectory() as folder:
            _fill(file := Path(folder, "history.sqlite"), nominal_hz, kw_per_hz)
            site = [topology, f"--history={file}"]
            commands = [
                ["export", *site],
                ["settle", *site],
                ["report", *site, f"--out={folder}/r"],
            ]
            export_s, settle_s, report_s = medians_s([[GRIDRING, *it] for it in commands], _ROUNDS)
        beside = f"export, {export_s:.1f} s"
        yield Result(
            f"settle 30 days of {topology}", f"{settle_s:.1f} s", beside, settle_s / export_s, 1
        )
        yield Result("report on the same", f"{report_s:.1f} s", beside, report_s / export_s, 2)


def _fill(file: Path, nominal_hz: float, kw_per_hz: float) -> None:
    """Rows with the columns that a live battery records."""
    with closing(HistoryWriter(file)) as writer:
        writer.write([])
    grid, gauss = SeededGrid(nominal_hz, 0.03, 0), Random(0).gauss

    def rows() -> Iterator[tuple[float, ...]]:
        setpoint_kw = 0.0
        for second in range(_SECONDS):
            hertz, power_kw = grid.frequency_hz(second), round(setpoint_kw + gauss(0, 1), 3)
            setpoint_kw = round(kw_per_hz * (nominal_hz - hertz), 3)
            soc_pct = round(50 + 20 * math.sin(second / 9000) + math.sin(second / 70), 1)
            volts, amperes = round(gauss(13_164, 5), 1), round(abs(power_kw) / 39.5, 2)
            yield _START_S + second, hertz, power_kw, soc_pct, setpoint_kw, volts, amperes

    with closing(sqlite3.connect(file)) as database, database:
        database.execute("INSERT INTO units VALUES (1, 'bess1')")
        database.executemany(
            "INSERT INTO seconds (unit, utc_s, frequency_hz, power_kw, soc_pct, setpoint_kw, "
            "voltage_v, current_a, authority, ready) VALUES (1, ?, ?, ?, ?, ?, ?, ?, 6, 1)",
            rows(),
        )
