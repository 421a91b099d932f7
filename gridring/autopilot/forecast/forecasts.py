"""Gives each forecast from an autopilot's records, and keeps those that are slow to make."""

import traceback
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

import numpy as np

from gridring.autopilot.forecast import profiles, reserves, spot
from gridring.autopilot.forecast.own import Forecaster
from gridring.autopilot.forecast.profiles import Scenarios
from gridring.autopilot.forecast.reserves import ReserveOutlook
from gridring.autopilot.records import GIVEN, KEPT_DAYS, LOAD, MARGINAL, PRICE, Records, steps_of
from gridring.autopilot.settings import AutopilotSite
from gridring.autopilot.wall_clock import by_day, filled, on_the_wall
from gridring.core.arrays import Floats, floats, known_or
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY
from gridring.core.errors import InputError
from gridring.markets.own_law.loader import own_class

_Kept = TypeVar("_Kept")
_PRICE_DAYS = 371
_FEWEST_QUARTERS = 80
"""How many quarter-hours of a series make the one day that a forecast needs."""
_LARGEST = 1e9


class Forecasts:
    def __init__(self, site: AutopilotSite) -> None:
        self._site, self._zone = site, site.zone
        self._market_zone = site.day_ahead.zone
        self._kept: dict[str, tuple[object, Any]] = {}
        self._own: Forecaster | None = None
        self._issued = Records()
        """What the user's forecasts first said of each quarter-hour."""

    def kept(self, name: str, key: object, make: Callable[[], _Kept]) -> _Kept:
        """Return what `make` gave the last time, if it is asked for with the same key."""
        if name not in self._kept or self._kept[name][0] != key:
            self._kept[name] = key, make()
        found: _Kept = self._kept[name][1]
        return found

    def prices(self, records: Records, first: int, end: int) -> Floats | None:
        """Return the spot prices as far as they are known, and then their forecast."""
        found = records.get(PRICE, first, end)
        if np.isnan(found).any():
            found = known_or(found, self._given(records, PRICE, first, end))
        if not (is_unknown := np.isnan(found)).any():
            return found
        days, places = np.divmod(on_the_wall(first, end, self._market_zone), QUARTERS_A_DAY)
        first_day = int(days[is_unknown][0])
        key = first_day, [records.revisions.get(it) for it in (PRICE, *records.features)]
        rows, coming = self.kept(
            PRICE, key, lambda: (list[Floats](), self._price_days(records, first_day))
        )
        while len(rows) <= days[-1] - first_day:
            if (row := next(coming, None)) is None:
                return None
            rows.append(row)
        return known_or(found, floats(rows)[np.maximum(days - first_day, 0), places])

    def _price_days(self, records: Records, first_day: int) -> Iterator[Floats]:
        """Yield the forecast of each day in turn. Each rests on the forecasts before it."""
        zone, records = self._market_zone, records.copy()
        if (table := _history(records, PRICE, first_day - _PRICE_DAYS, first_day, zone)) is None:
            return
        oldest = first_day - len(table)
        while True:
            each = (
                by_day(records, it, oldest, oldest + len(table) + 1, zone)
                for it in records.features
            )
            features = [filled(it) for it in each if _is_usable(it)]
            yield (row := spot.next_day(table, oldest, features))
            table = np.vstack((table, row))

    def profile(self, records: Records, name: str, first: int, end: int) -> Scenarios | None:
        """Return the scenarios of the load or the solar, from the present quarter-hour `first`."""
        walls = on_the_wall(first, end, self._zone)
        today, last_day = int(walls[0]) // QUARTERS_A_DAY, int(walls[-1]) // QUARTERS_A_DAY
        table = _history(records, name, today - profiles.DAYS, today + 1, self._zone)
        if table is None:
            return None
        table = table if len(table) > 1 else table.repeat(2, axis=0)
        features = []
        for feature in records.features:
            given = by_day(records, feature, today + 1 - len(table), last_day + 1, self._zone)
            if _is_usable(past := given[: len(table)]):
                features.append(np.vstack((filled(past), given[len(table) :])))
        found = (profiles.of_load if name == LOAD else profiles.of_solar)(table, walls, features)
        if not (GIVEN.format(name) in records or self._site.forecaster):
            return found
        given, span = (
            self._given(records, name, first, end),
            (int(found.days[0]), today, self._zone),
        )
        self._issued.put(name, first, given, replaces=False)
        past = known_or(
            by_day(self._issued, name, *span), by_day(records, GIVEN.format(name), *span)
        )
        return found.moved_to(given, (found.whole_days - past)[:, walls % QUARTERS_A_DAY])

    def reserve(
        self, records: Records, product: str, day: int, block_h: int
    ) -> ReserveOutlook | None:
        """Return the outlook for a reserve's auction of one day, from the days before it."""

        def make() -> ReserveOutlook | None:
            span = day - reserves.DAYS, day, self._market_zone
            if (usual := _history(records, product, *span)) is None:
                return None
            highest = by_day(records, MARGINAL.format(product), day - len(usual), *span[1:])
            middles = slice(2 * block_h + 4, None, 4 * block_h)  # Daylight saving skips none.
            tables = usual[:, middles], known_or(highest, usual)[:, middles]
            return reserves.next_day(*tables, day - len(usual))

        return self.kept(product, (day, records.revisions.get(product)), make)

    def _given(self, records: Records, name: str, first: int, end: int) -> Floats:
        """Return the user's own forecast, from a class or a feed, with NaN where there is none."""
        given = records.get(GIVEN.format(name), first, end)
        if not (named := self._site.forecaster):
            return given
        times_utc_s = QUARTER_S * np.arange(first, end, dtype=np.float64)
        try:
            self._own = self._own or own_class(*named, Forecaster, "forecaster")()
            values = self._own.forecast(name, times_utc_s, _Known(records, end))
            own = given if values is None else floats(values)
        except InputError:
            raise
        except (Exception, SystemExit) as error:  # A user's code may raise anything.
            frames = traceback.extract_tb(error.__traceback__)
            line = next(
                (f" in line {it.lineno}" for it in frames[::-1] if it.filename == named[1].file), ""
            )
            raise InputError(
                f"{named[1].place}.forecaster: its forecast of the {name} fails{line} with "
                f"{type(error).__name__}: {error}. Correct {named[0]}."
            ) from None
        if own.shape != given.shape or (np.abs(own) > _LARGEST).any():
            raise InputError(
                f"{named[1].place}.forecaster: its forecast of the {name} must be "
                f"{len(given)} finite numbers, one for each time. Correct its method forecast."
            )
        return known_or(own, given)


class _Known(Mapping[str, tuple[Floats, Floats]]):
    def __init__(self, records: Records, end: int) -> None:
        self._records, self._end = records, end

    def __getitem__(self, name: str) -> tuple[Floats, Floats]:
        if name not in self._records:
            raise KeyError(name)
        first = self._end - QUARTERS_A_DAY * KEPT_DAYS
        starts_s, _, values = steps_of(first, self._records.get(name, first, self._end))
        return starts_s, values

    def __iter__(self) -> Iterator[str]:
        return iter(self._records.revisions)

    def __len__(self) -> int:
        return len(self._records.revisions)


def _history(
    records: Records, name: str, first_day: int, end_day: int, zone: ZoneInfo
) -> Floats | None:
    """Return a series' days from its first value on, with gaps filled, or None if it is
    too short."""
    if (first := records.first_known(name)) is None:
        return None
    first_day = min(max(first_day, first // QUARTERS_A_DAY - 1), end_day - 1)
    is_known = ~np.isnan(table := by_day(records, name, first_day, end_day, zone))
    if is_known.sum() < _FEWEST_QUARTERS:
        return None
    return filled(table[is_known.any(axis=1).argmax() :])


def _is_usable(feature: Floats) -> bool:
    """Return whether a feature covers most of its table, and most of the last day."""
    is_known = ~np.isnan(feature)
    return bool(is_known.mean() > 0.5 and is_known[-1].mean() > 0.5)
