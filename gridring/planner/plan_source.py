"""The base class of what gives a plan its times and series: a site file's inputs, or a topology."""

import math
from collections.abc import Collection, Iterable
from datetime import date, datetime, time, timedelta, tzinfo
from pathlib import Path

from gridring.core.daily_windows import DAY_S
from gridring.core.errors import InputError
from gridring.planner.horizon import Horizon
from gridring.planner.schema import SoldReserve

_MOST_STEPS = 10_000
_LONGEST_WHOLE_S = 8 * DAY_S


class MissingDataError(InputError):
    """An input file has no data for part of the planning horizon."""


class PlanSource:
    zone: tzinfo
    step_s: float
    currency: str
    is_local = sells_regulation = sells_reserves = False
    awarded_units: Collection[str] = ()
    """The units that hold awards which the plan must deliver."""
    is_bid = False
    """Whether a fleet will follow the plan through its bids, and so needs its exact prices."""
    _path: Path
    _first_s: float
    _last_s: float

    @property
    def notes(self) -> list[str]:
        raise NotImplementedError

    def _note_on_length(self, text: str) -> None:
        """Note something of the input that sets how long a plan can be."""
        raise NotImplementedError

    def _fill(self, horizon: Horizon) -> None:
        """Add the series and awards of each step. Raise `MissingDataError` for a gap."""
        raise NotImplementedError

    def shown(self, utc_s: float) -> str:
        """Format a time for the plan's files, with no UTC offset if the inputs named no zone."""
        wall = datetime.fromtimestamp(round(utc_s, 6), self.zone)
        return (wall.replace(tzinfo=None) if self.is_local else wall).isoformat()

    @property
    def days(self) -> list[date]:
        """The whole days that can be planned."""
        first, end = (
            datetime.fromtimestamp(it, self.zone).date() for it in (self._first_s - 1, self._last_s)
        )
        return [first + timedelta(number) for number in range(1, (end - first).days)]

    def span_s(self, day: date | None, hours: float | None) -> tuple[float, float]:
        """Return the start and end times to plan. With no `day`, plan all of the input data, or
        only its first whole day if the data is longer than 8 days."""
        first_s, last_s = self._first_s, self._last_s
        if day is None and last_s - first_s > _LONGEST_WHOLE_S:
            day = datetime.fromtimestamp(first_s - 1, self.zone).date() + timedelta(1)
            self._note_on_length(
                f"is long, so its first day, {day}, is planned. To choose another, give --day"
            )
        if day:
            first_s, last_s = (
                datetime.combine(day + timedelta(it), time(), self.zone).timestamp()
                for it in (0, 1)
            )
        return first_s, first_s + 3600 * hours if hours else last_s

    def horizon(self, first_s: float, last_s: float, now_s: float | None = None) -> Horizon:
        """Build the planning horizon from `first_s` to `last_s`, omitting time before `now_s`."""
        if (steps := math.ceil((last_s - first_s) / self.step_s - 1e-9)) > _MOST_STEPS:
            raise InputError(
                f"{self._path}: {steps:,} steps exceed the limit of {_MOST_STEPS:,}. "
                "Raise --step, or plan day by day with --day FIRST..LAST."
            )
        edges_s = [*(first_s + step * self.step_s for step in range(steps)), last_s]
        if now_s is not None and now_s > first_s:
            edges_s = [now_s, *(edge_s for edge_s in edges_s if edge_s > now_s)]
        self._fill(horizon := Horizon(edges_s, self.zone, {}))
        return horizon

    def _check_blocks(self, sold: Iterable[SoldReserve]) -> None:
        for it in sold:
            if 3600 * it.block_h % self.step_s:
                raise InputError(
                    f"{self._path}: step_s: {it.product} is sold in blocks of {it.block_h} h, "
                    f"which steps of {self.step_s:g} s do not fit. Give a --step such as 900."
                )
