"""Makes each day's forecasts as the autopilot would have, and measures their errors."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime, time
from typing import Any

import numpy as np

from gridring.autopilot.publications import PRICES, known_until_s
from gridring.autopilot.records import MARGINAL, PRICE, by_quarter, quarter_of
from gridring.autopilot.wall_clock import day_at, instant_s, on_the_wall
from gridring.core.arrays import Floats
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY
from gridring.core.errors import InputError
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.autopilot.input_checks import gaps
from gridring.simulation.runs.autopilot.start import AutopilotStart
from gridring.site.topology.load import Config

FORMAT = 1
_WEEK = 7 * QUARTERS_A_DAY


class ForecastStudy:
    def __init__(self, config: Config, scenario: Scenario, end_utc_s: int) -> None:
        self._config, self._scenario, self._end_s = config, scenario, end_utc_s
        self.zone = config.topology.site.zone
        self._days = range(
            day_at(scenario.start_utc_s, self.zone), day_at(end_utc_s, self.zone) + 1
        )
        first, end = (
            quarter_of(scenario.start_utc_s),
            quarter_of(instant_s(self._days.stop, self.zone)),
        )
        self.times_utc_s = range(first * QUARTER_S, end * QUARTER_S, QUARTER_S)
        self._start = start = AutopilotStart(config, scenario, self._issued_s(self._days[0]))
        scenario.warnings += gaps(config, start.truth, first, quarter_of(end_utc_s))
        self._first = first - _WEEK
        steps = start.truth.history(self._first, quarter_of(end_utc_s)) if start.site.tariff else {}
        self._measured = list(steps)
        series = start.truth.series
        steps = {PRICE: series[PRICE]} | steps if PRICE in series else steps
        for it in (
            it.product for it in start.site.planned.reserve_products if it.product in series
        ):
            steps[it] = series.get(MARGINAL.format(it), series[it])
        self._actual = {name: by_quarter(it, self._first, end) for name, it in steps.items()}
        self._expected: dict[str, Floats] = defaultdict(lambda: np.full(end - self._first, np.nan))

    def _issued_s(self, day: int) -> float:
        return instant_s(day - 1, self.zone, time(12))

    def run(self, track: Callable[[Sequence[int]], Iterable[int]] = iter) -> None:
        for day in track(self._days):
            first, end = (quarter_of(instant_s(it, self.zone)) for it in (day, day + 1))
            for name, values in self._forecasts(day, first, end):
                self._expected[name][first - self._first : end - self._first] = values

    def _forecasts(self, day: int, first: int, end: int) -> Iterator[tuple[str, Floats]]:
        start, now_s = self._start, self._issued_s(day)
        records, forecasts, now = start.records, start.forecasts, quarter_of(now_s)
        start.publish(now_s)
        for name in self._measured:
            since = max(self._first, now - 2 * QUARTERS_A_DAY)
            records.put(name, since, self._actual[name][since - self._first : now - self._first])
            if found := forecasts.profile(records, name, now, end):
                yield name, found.likely[first - now :]
        is_open = known_until_s(start.site, PRICES, now_s) < end * QUARTER_S
        if (
            PRICE in self._actual
            and is_open
            and (prices := forecasts.prices(records, first, end)) is not None
        ):
            yield PRICE, prices
        zone = start.site.day_ahead.zone
        for it in (it for it in start.site.planned.reserve_products if it.product in self._actual):
            if outlook := forecasts.reserve(records, it.product, day, it.block_h):
                places = on_the_wall(first, end, zone) % QUARTERS_A_DAY
                yield it.product, outlook.likely[places // (4 * it.block_h)]

    @property
    def table(self) -> dict[str, Floats]:
        return {
            f"{name}.{what}": values[name][_WEEK:].round(3) + 0.0
            for name in self._actual
            if name in self._expected
            for what, values in (("forecast", self._expected), ("actual", self._actual))
        }

    def figures(self) -> dict[str, Any]:
        if not self._expected:
            raise InputError(
                f"{self._config.path}: a forecast needs a day of history. Give a later --from."
            )
        count, errors = quarter_of(self._end_s) - self._first - _WEEK, {}
        for name, actual in (it for it in self._actual.items() if it[0] in self._expected):
            wrong = (self._expected[name] - actual)[_WEEK:][:count]
            simplest = (actual[:-_WEEK] - actual[_WEEK:])[:count][~np.isnan(wrong)]
            errors[name] = {
                "days": round(int((~np.isnan(wrong)).sum()) / QUARTERS_A_DAY),
                "mae": _mean(np.abs(wrong)),
                "bias": _mean(wrong),
                "last_week_mae": _mean(np.abs(simplest)),
            }
        return {
            "format": FORMAT,
            "site": self._config.name,
            "from": datetime.fromtimestamp(self.times_utc_s.start, self.zone).isoformat(),
            "to": datetime.fromtimestamp(self._end_s, self.zone).isoformat(),
            "forecasts": errors,
            "warnings": self._scenario.warnings,
        }


def _mean(values: Floats) -> float | None:
    known = values[~np.isnan(values)]
    return round(float(known.mean()), 4) if len(known) else None
