"""How a plan grows with its steps and its days, and what a back-test adds to HiGHS's own time."""

import json
import math
import os
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from random import Random

from msgspec.structs import replace

from benchmarks import GRIDRING, Result
from benchmarks.commands import medians_s
from gridring.planner.load import load_site
from gridring.planner.model import SiteModel
from gridring.planner.solver import SolverLimits
from gridring.planner.study import Study

_ROUNDS = 7


def measure() -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        hourly = [GRIDRING, "plan", "hub", f"--out={folder}"]
        hourly_s, quarters_s = medians_s([hourly, [*hourly, "--step=900"]], _ROUNDS)
        gap = json.loads(Path(folder, "summary.json").read_text())["gap"]
    assert gap <= 0.005
    what, beside = (
        f"plan hub --step 900, to a gap of {gap:.2%}",
        f"the hourly day, {hourly_s:.2f} s",
    )
    yield Result(what, f"{quarters_s:.2f} s", beside, quarters_s / hourly_s, 5)
    with tempfile.TemporaryDirectory() as folder:
        prices = _year_of_prices(Path(folder))
        month_s, year_s = (_back_test_s(prices, days) for days in (30, 360))
    yield Result(
        "a back-test of 360 days",
        f"{year_s:.1f} s",
        f"30 days, {month_s:.2f} s",
        year_s / month_s,
        14,
    )
    with tempfile.TemporaryDirectory() as folder:
        plan = [GRIDRING, "plan", "factory-month", f"--out={folder}"]
        days = "--day=2025-06-02", "--day=2025-06-01..2025-06-30"
        day_s, month_s = medians_s([[*plan, it] for it in days], _ROUNDS)
    what = "a month of `factory-month`, with its demand charge"
    yield Result(what, f"{month_s:.2f} s", f"a day, {day_s:.2f} s", month_s / day_s, 5)


def measure_stack() -> Iterator[Result]:
    """A year of `stack`, read and planned in both its modes, beside HiGHS on the same programs."""
    cores = len(os.sched_getaffinity(0))
    with tempfile.TemporaryDirectory() as folder:
        inputs = [f"prices={_year_of_reserves(Path(folder))}"]
        began_s, used_s = time.perf_counter(), time.process_time()
        study = Study(load_site("stack", inputs=inputs), "all", SolverLimits())
        study.back_tests(study.plan_inputs.days)
        study.figures()
        wall_s, used_s = time.perf_counter() - began_s, time.process_time() - used_s
    bare_s = _highs_alone_s(study)
    what, beside = f"a back-test of `stack`, {len(study.days)} days", f"HiGHS alone, {bare_s:.0f} s"
    yield Result(f"{what}: processor time", f"{used_s:.0f} s", beside, used_s / bare_s, 1.3)
    yield Result(
        f"the same on {cores} cores", f"{wall_s:.0f} s", beside, wall_s / bare_s, 1.3 / cores
    )


def _highs_alone_s(study: Study) -> float:
    """Each day's two programs, from the level that the day before left, one after another."""
    site, plan_inputs, total_s = study.file.site, study.plan_inputs, 0.0
    for selling in ((), ("bess1",)):
        store = replace(site.stores["bess1"], end_mwh=site.stores["bess1"].last_mwh)
        for day in plan_inputs.days:
            horizon = plan_inputs.horizon(*plan_inputs.span_s(day, None))
            model = SiteModel(replace(site, stores={"bess1": store}), horizon, {}, selling=selling)
            highs, began_s = model.program.solver(SolverLimits()), time.perf_counter()
            highs.run()
            total_s += time.perf_counter() - began_s
            level_mwh = highs.getSolution().col_value[model.columns["bess1.level_mwh"][-1]]
            store = replace(store, start_mwh=round(level_mwh, 7))
    return total_s


def _year_of_reserves(folder: Path) -> Path:
    random, start, rows = Random(0), datetime(2025, 1, 1, tzinfo=UTC) - timedelta(hours=1), []
    for hour in range(365 * 24):
        if hour % 4 == 0:
            reserves = ",".join(f"{random.lognormvariate(it, 0.7):.2f}" for it in (2.5, 2.3, 2.1))
        price = 80 + 40 * math.sin(hour * math.pi / 6 - 2.6) + random.gauss(0, 20)
        rows.append(f"{start + timedelta(hours=hour)},{price:.2f},{reserves}\n")
    names = (f"{it}_eur_per_mw_hour" for it in ("fcr", "afrr_up", "afrr_down"))
    head = f"time,price_eur_per_mwh,{','.join(names)}\n"
    (folder / "prices.csv").write_text(head + "".join(rows))
    return folder / "prices.csv"


def _year_of_prices(folder: Path) -> Path:
    random, start = Random(0), datetime(2025, 1, 1)
    rows = (
        f"{start + timedelta(hours=hour)},"
        f"{50 + 40 * math.sin(hour / 3.82) + random.gauss(0, 15):.2f},"
        f"{random.uniform(0, 30):.2f},{random.uniform(0, 2):.2f}\n"
        for hour in range(365 * 24)
    )
    (folder / "prices.csv").write_text("time,lmp,rmccp,rmpcp\n" + "".join(rows))
    return folder / "prices.csv"


def _back_test_s(prices: Path, days: int) -> float:
    study = Study(load_site("battery", inputs=[f"prices={prices}"]), "all", SolverLimits())
    began_s = time.perf_counter()
    for day in range(days):
        study.plan(date(2025, 1, 1) + timedelta(day))
    study.figures()
    return time.perf_counter() - began_s
