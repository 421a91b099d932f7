"""Forecasts a load, or PV and wind, as a set of scenarios: past days, each with a weight.

A load's days count by their type, their age, and how much their last hours were like today's.
Those of PV count by their age, and are moved by as much as today has been brighter or darker.
Either is also moved by any feature, such as a weather forecast, that explained the past.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridring.autopilot.wall_clock import Numbers, day_types
from gridring.core.arrays import Floats, known_or, runs
from gridring.core.daily_windows import QUARTERS_A_DAY
from gridring.core.quantities import clamp

DAYS = 56
LOAD_HALF_LIFE_DAYS, _SOLAR_HALF_LIFE_DAYS = 14.0, 7.0
_LIKENESS = 0.5 ** (np.arange(40) / 8)
"""The weight of each past quarter-hour, from the latest back, in how alike two days are."""
_NEAR, _OTHER_TYPE = 0.4, 0.1
_RIDGE = 0.15


class Scenarios(NamedTuple):
    """Each row is a past day, and each column a quarter-hour to come."""

    values: Floats
    weights: Floats
    likely: Floats
    days: Numbers
    whole_days: Floats
    """The past days themselves, each from midnight to midnight."""

    def moved_to(self, given: Floats, errors: Floats) -> "Scenarios":
        """Return the scenarios about another forecast, wherever that has a value. They differ from
        it by its own `errors` on each past day, as far as those are known."""
        change = np.nan_to_num(given - self.likely)
        values = known_or(given + errors, self.values + change)
        return self._replace(values=values, likely=self.likely + change)


def quantile(values: Floats, weights: Floats, share: float) -> Floats:
    """Return each column's weighted quantile. The weights of a column add up to 1."""
    order, columns = np.argsort(values, axis=0), np.arange(values.shape[1])
    below = (np.cumsum(weights[order, columns], axis=0) < share).sum(axis=0)
    found: Floats = values[order[np.minimum(below, len(values) - 1), columns], columns]
    return found


def of_load(table: Floats, walls: Numbers, features: Sequence[Floats]) -> Scenarios:
    """`table` has a row for each day, up to today, and no gaps. `walls` are the times to forecast,
    from the present on. Each feature has rows for the same days, and for those to forecast."""
    days, (ahead, places) = _days(table, walls), np.divmod(walls, QUARTERS_A_DAY)
    recent = _recent(table, places[0], len(_LIKENESS))
    distances = np.sqrt((recent[:-1] - recent[-1]) ** 2 @ _LIKENESS)
    near = _NEAR * np.partition(distances, len(days) // 4)[len(days) // 4] + 1e-6
    is_like = day_types(days)[:, None] == day_types(np.arange(ahead[0], ahead[-1] + 1))
    weights = np.where(is_like, 1.0, 1e-3)
    weights[:, 0] = np.maximum(weights[:, 0], _OTHER_TYPE) / (1 + (distances / near) ** 4)
    weights *= 0.5 ** ((days[-1] - days) / LOAD_HALF_LIFE_DAYS)[:, None]
    weights = (weights / weights.sum(axis=0))[:, ahead - ahead[0]]
    values = _explained(table[:-1, places], weights, _columns(features, len(days), walls))
    return Scenarios(values, weights, _likely(values, weights, ahead), days, table[:-1])


def of_solar(table: Floats, walls: Numbers, features: Sequence[Floats]) -> Scenarios:
    days, (ahead, places) = _days(table, walls), np.divmod(walls, QUARTERS_A_DAY)
    fading = 0.5 ** ((days[-1] - days) / _SOLAR_HALF_LIFE_DAYS)
    weights = np.broadcast_to((fading / fading.sum())[:, None], (len(days), len(walls)))
    recent, later = _recent(table, places[0], QUARTERS_A_DAY), ahead - ahead[0]
    rows = np.minimum(np.arange(len(days))[:, None] + later, len(days) - 1)
    brightness = [
        np.broadcast_to(it[:, None], (len(table), len(walls)))
        for it in (recent[:, :4].mean(axis=1), recent.mean(axis=1))
    ]
    given = _columns(features, len(days), walls, rows)
    values = _explained(table[rows, places], weights, [*brightness, *given])
    values = values.clip(0, 1.3 * table.max(axis=0)[places].clip(0))
    return Scenarios(values, weights, (weights * values).sum(axis=0), days, table[:-1])


def _likely(values: Floats, weights: Floats, days: Numbers) -> Floats:
    """Return the medians, moved towards the means until each day has its median energy. The
    medians of a spiky load add up to too little."""
    medians, means = quantile(values, weights, 0.5), (weights * values).sum(axis=0)
    for day in runs(days):
        sums = values[:, day].sum(axis=1, keepdims=True)
        lacking = quantile(sums, weights[:, day][:, :1], 0.5)[0] - medians[day].sum()
        if room := (means[day] - medians[day]).sum():
            medians[day] += clamp(lacking / room, 0.0, 1.0) * (means[day] - medians[day])
    return medians


def _days(table: Floats, walls: Numbers) -> Numbers:
    today = int(walls[0]) // QUARTERS_A_DAY
    return np.arange(today + 1 - len(table), today)


def _recent(table: Floats, place: int, count: int) -> Floats:
    """Return, for each day, the values before a time of day, from the latest back."""
    before = QUARTERS_A_DAY * np.arange(len(table))[:, None] + place - np.arange(1, count + 1)
    return table.ravel()[np.where(before < 0, before + QUARTERS_A_DAY, before)]


def _columns(
    features: Sequence[Floats], count: int, walls: Numbers, rows: Numbers | None = None
) -> list[Floats]:
    """Return each feature in the shape of the scenarios, with one more row for what is to come."""
    ahead, places = np.divmod(walls, QUARTERS_A_DAY)
    past = np.arange(count)[:, None] if rows is None else rows
    return [np.vstack((it[past, places], it[count + ahead - ahead[0], places])) for it in features]


def _explained(values: Floats, weights: Floats, inputs: Sequence[Floats]) -> Floats:
    """Return each past day as it would have been with the inputs of the time to come, by a ridge
    regression for each quarter-hour. An input's last row is that time's, and may have gaps."""
    if not inputs or len(values) < 5:
        return values
    table = np.nan_to_num(np.array([it[:-1] - it[-1] for it in inputs])).transpose(2, 1, 0)
    each = weights.T[:, :, None]
    centred = table - (each * table).sum(axis=1, keepdims=True)
    weighted = (each * centred).transpose(0, 2, 1)
    normal, diagonal = weighted @ centred, np.arange(len(inputs))
    normal[:, diagonal, diagonal] = (1 + _RIDGE) * normal[:, diagonal, diagonal] + 1e-6
    factors = np.linalg.solve(normal, weighted @ values.T[:, :, None])
    found: Floats = values - (table @ factors)[:, :, 0].T
    return found
