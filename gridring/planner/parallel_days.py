"""Solving the days of a back-test in parallel.

Each day depends on the previous day's final storage levels. Later days are solved early, assuming
that storage ends each day at its required level, and are solved again if that proves wrong.
"""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from typing import Self

from msgspec.structs import replace

from gridring.core.errors import SOLVER_THREAD
from gridring.planner.horizon import Horizon
from gridring.planner.schema import PlannerSite
from gridring.planner.solve import SolvedPlan

Names = tuple[str, ...]
"""The names of the units that sell regulation or reserves, or have awards to deliver."""


class ParallelDays:
    """A thread pool that solves a back-test's later days in advance. HiGHS releases the GIL."""

    def __init__(
        self, solve: Callable[[PlannerSite, Horizon, Names], SolvedPlan], stop: Event | None
    ) -> None:
        self._stop = stop
        self.cores = len(os.sched_getaffinity(0))
        self._solve = solve
        self._pool = ThreadPoolExecutor(self.cores, SOLVER_THREAD)
        self._begun: dict[tuple[float, float, Names], tuple[PlannerSite, Future[SolvedPlan]]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if (is_interrupted := kind is KeyboardInterrupt) and self._stop:
            self._stop.set()  # HiGHS may take a minute to notice, so do not wait for it.
        self._pool.shutdown(wait=not is_interrupted, cancel_futures=True)

    def guess(self, site: PlannerSite, horizon: Horizon, names: Names) -> None:
        """Start solving a later day, assuming that storage starts at its required end-of-day level.
        Do nothing if the site has converters, such as gensets, whose state cannot be predicted."""
        if self.cores > 1 and not site.converters and _key(horizon, names) not in self._begun:
            stores = {
                name: replace(it, start_mwh=it.last_mwh, end_mwh=it.last_mwh)
                for name, it in site.stores.items()
            }
            self.begin(replace(site, stores=stores), horizon, names)

    def begin(self, site: PlannerSite, horizon: Horizon, names: Names) -> Future[SolvedPlan]:
        begun = self._begun.get(key := _key(horizon, names))
        if begun and begun[0] != site:
            begun[1].cancel()
        if not begun or begun[0] != site:
            self._begun[key] = site, self._pool.submit(self._solve, site, horizon, names)
        return self._begun[key][1]

    def result(self, site: PlannerSite, horizon: Horizon, names: Names) -> SolvedPlan:
        solved = self.begin(site, horizon, names).result()
        del self._begun[_key(horizon, names)]
        return solved


def _key(horizon: Horizon, names: Names) -> tuple[float, float, Names]:
    return horizon.edges_utc_s[0], horizon.edges_utc_s[-1], names
