"""What building a plan adds to HiGHS's own time, and how a back-test grows with its days."""

import math
import tempfile
import time
from collections.abc import Iterator
from datetime import date, datetime, timedelta
from pathlib import Path
from random import Random
from statistics import median

from actors.planner.load import load_site
from actors.planner.model import Model
from actors.planner.outlook import Outlook
from actors.planner.program import Limits
from actors.planner.solve import solve
from actors.planner.study import Study
from benchmarks import Result

_ROUNDS = 7
_ALLOWANCE_S = 0.1


def measure() -> Iterator[Result]:
    ours_s, bare_s = map(median, zip(*(_reference_day_s() for _ in range(_ROUNDS)), strict=True))
    yield Result(
        "the hub's day: read, built and solved",
        f"{ours_s:.2f} s",
        f"HiGHS alone, {bare_s:.2f} s",
        ours_s / bare_s,
        1.5 + _ALLOWANCE_S / bare_s,
    )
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


def _reference_day_s() -> tuple[float, float]:
    began_s = time.perf_counter()
    file = load_site("hub")
    site, outlook = file.site, Outlook(file)
    horizon = outlook.horizon(*outlook.span_s(None, None))
    solve(site, horizon, site.regulating("all"), Limits())
    ours_s = time.perf_counter() - began_s
    highs = Model(site, horizon, site.regulating("all")).program.solver(Limits())
    began_s = time.perf_counter()
    highs.run()
    return ours_s, time.perf_counter() - began_s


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
    study = Study(load_site("battery", inputs=[f"prices={prices}"]), "all", Limits())
    began_s = time.perf_counter()
    for day in range(days):
        study.back_test(date(2025, 1, 1) + timedelta(day))
    study.figures()
    return time.perf_counter() - began_s
