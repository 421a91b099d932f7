"""A year's back-test, one re-plan, and the reaction time while an autopilot solves."""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from statistics import median, quantiles
from unittest import mock

from benchmarks import GRIDRING, Result
from benchmarks.commands import cost
from benchmarks.reaction import measure_delays_ms
from gridring.autopilot.site_plan import plan_site
from gridring.simulation.runs.autopilot import behind_the_meter
from tests.support.autopilot import back_test, inputs_of, made_up

_EMHASS = Path(sys.prefix, "emhass/bin/python")


def measure_year() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        inputs = inputs_of("factory", made_up("2024-12-01", 396), Path(folder))
        given = (f"--input={name}={it}" for name, it in inputs.items() if name != "features")
        span = "--from=2025-01-01", "--to=2026-01-01", f"--out={folder}/out"
        whole_s, _ = cost([GRIDRING, "backtest", "factory", *span, *given])
        solver_s = json.loads(Path(folder, "out/summary.json").read_text())["solver_s"]
    beside = f"HiGHS's own time, {solver_s:.0f} s"
    yield Result(
        "a year's back-test of factory", f"{whole_s:.0f} s", beside, whole_s / solver_s, 1.5
    )


def measure_replan() -> Iterator[Result]:
    """Our time includes the forecasts, which EMHASS is given."""
    times_s, problems = [], []

    def timed(*arguments):
        began_s, plan = time.perf_counter(), plan_site(*arguments)
        times_s.append(time.perf_counter() - began_s)
        series = {name: plan.columns[name].tolist() for name in ("load", "solar")}
        buy = (plan.columns["price"] / 1000 + 0.08).tolist()
        problems.append(series | {"buy": buy, "peak_kw": arguments[-1].peak_kw})
        return plan

    with tempfile.TemporaryDirectory() as folder:
        inputs = inputs_of("factory", made_up(days=60), Path(folder))
        with mock.patch.object(behind_the_meter, "plan_site", timed):
            back_test("factory", inputs, date(2025, 5, 5), date(2025, 5, 7))
    peer = [_EMHASS, Path(__file__).with_name("emhass_replan.py")]
    said = subprocess.check_output([peer[0], "-P", peer[1]], input=json.dumps(problems), text=True)
    version, peer_s, ours_s = said.split()[0], float(said.split()[1]), median(times_s)
    beside = f"EMHASS {version}, {1000 * peer_s:.0f} ms"
    yield Result("a re-plan of 36 hours", f"{1000 * ours_s:.1f} ms", beside, ours_s / peer_s, 0.5)


def measure_reaction() -> Iterator[Result]:
    endless = (
        f"--set=autopilot.forecaster={Path(__file__).with_name('endless_forecast.py')}:Endless"
    )
    idle_ms, busy_ms = _p99_beside_a_demo_ms(), _p99_beside_a_demo_ms(endless)
    what, beside = "reaction, p99, while an autopilot solves", f"while it idles, {idle_ms:.1f} ms"
    yield Result(what, f"{busy_ms:.1f} ms", beside, busy_ms / idle_ms, 1.05)


def _p99_beside_a_demo_ms(*options: str) -> float:
    command = GRIDRING, "demo", "factory", *options
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as demo:
        try:
            delays_ms = asyncio.run(measure_delays_ms(1, 0.1, 500))
            assert demo.poll() is None
        finally:
            demo.terminate()
    return quantiles(delays_ms, n=100)[-1]
