"""Forecasts the next day's spot prices from those of the days before.

It takes the mean of three ridge regressions on asinh-scaled hourly prices. One has every hour of
four earlier days as inputs. The other two are small, robust, and fitted hour by hour: one to the
last weeks, and one to the last year. The less history there is, the more counts the plain mean of
like days, which also gives the shape within each hour.
"""

from collections.abc import Sequence

import numpy as np

from gridring.autopilot.wall_clock import Numbers, day_types, weekdays
from gridring.core.arrays import Floats

_WEEK = 7
_FEWEST_DAYS = 14
_LIKE_DAYS = 28
_SCALE = 3.0
"""How many median deviations of the price make one unit of the scaled price."""
_HALF_LIFE_DAYS, _HOURLY_HALF_LIVES_DAYS = 365, (45, 365)
_RIDGE, _HOURLY_RIDGE = 3.0, 0.5


def next_day(prices: Floats, first_day: int, features: Sequence[Floats] = ()) -> Floats:
    """Return the 96 prices of the day after the last row of `prices`, which has no gaps.

    Each feature, such as the forecast of a nation's wind, has one more row: that of the next day.
    """
    days = np.arange(first_day, first_day + len(prices) + 1)
    types, recent = day_types(days), slice(-_LIKE_DAYS - 1, -1)
    weights = np.where(types[recent] == types[-1], 1.0, 0.05) * _fading(len(types[recent]), 14)
    usual: Floats = weights @ prices[-_LIKE_DAYS:] / weights.sum()
    if len(prices) < _FEWEST_DAYS:
        return usual
    hourly, shape = _hourly(prices), usual - _hourly(usual[None])[0].repeat(4)
    middle = np.median(hourly)
    spread = _SCALE * max(float(np.median(np.abs(hourly - middle))), hourly.std() / 10, 1e-6)
    scaled = np.vstack((np.arcsinh((hourly - middle) / spread), np.zeros(24)))
    others = [(it - it.mean()) / (2 * it.std()) for it in map(_hourly, features) if np.ptp(it)]
    each = [
        _from_whole_days(scaled, others, days),
        *(_hour_by_hour(scaled, others, days, it) for it in _HOURLY_HALF_LIVES_DAYS),
    ]
    # A regression must not reach far beyond any price that it has seen.
    limited = np.clip(each, scaled.min() - 0.3, scaled.max() + 0.3)
    fitted = (middle + spread * np.sinh(limited)).mean(axis=0).repeat(4) + shape
    found: Floats = fitted + (usual - fitted) * 0.5 * _FEWEST_DAYS / len(prices)
    return found


def _hourly(table: Floats) -> Floats:
    found: Floats = table.reshape(len(table), 24, -1).mean(axis=2)
    return found


def _fading(count: int, half_life: float) -> Floats:
    return 0.5 ** (np.arange(count - 1.0, -1, -1) / half_life)


def _before(table: Floats, days: int) -> Floats:
    """Return, for each day after the first week, the row of so many days before."""
    return table[_WEEK - days : len(table) - days]


def _last_week(table: Floats) -> Floats:
    found: Floats = np.mean([_before(table, it) for it in range(1, _WEEK + 1)], axis=0)
    return found


def _from_whole_days(prices: Floats, others: Sequence[Floats], days: Numbers) -> Floats:
    inputs = np.hstack(
        [
            *(_before(prices, lag) for lag in (1, 2, 3, 7)),
            *(_before(it, lag) for it in others for lag in (0, 1, 7)),
            np.eye(_WEEK)[weekdays(days[_WEEK:])],
        ]
    )
    wanted, weights = prices[_WEEK:-1], _fading(len(inputs) - 1, _HALF_LIFE_DAYS)
    weights /= weights.mean()
    inputs = inputs - weights @ inputs[:-1] / len(weights)
    mean, weighted = weights @ wanted / len(weights), inputs[:-1].T * weights
    normal = weighted @ inputs[:-1] + _RIDGE * np.eye(inputs.shape[1])
    found: Floats = mean + np.linalg.solve(normal, inputs[-1]) @ weighted @ (wanted - mean)
    return found


def _hour_by_hour(
    prices: Floats, others: Sequence[Floats], days: Numbers, half_life: float
) -> Floats:
    yesterday, week = _before(prices, 1), _last_week(prices)
    columns = [yesterday, _before(prices, 2), _before(prices, 7), week]
    daily = [yesterday[:, -1], yesterday.mean(1), yesterday.min(1), yesterday.max(1), week.mean(1)]
    for other in others:
        today, before = _before(other, 0), _before(other, 1)
        columns += today, before, _last_week(other), 2 * today**2
        daily += today.mean(1), before.mean(1)
    daily += [weekdays(days[_WEEK:]) == it for it in (0, 4, 5, 6)] + [np.ones(len(week))]
    columns += (np.broadcast_to(it[:, None], week.shape) for it in daily)
    inputs = np.stack(columns, axis=-1).transpose(1, 0, 2)
    past, wanted, unit = inputs[:, :-1], prices[_WEEK:-1].T, np.eye(len(columns))
    weights = np.tile(_fading(past.shape[1], half_life), (24, 1))
    for _ in range(2):  # The second pass gives less weight to the first one's large errors.
        weighted = (past * weights[:, :, None]).transpose(0, 2, 1)
        normal, right = weighted @ past, weighted @ wanted[:, :, None]
        shared = np.linalg.solve(normal.sum(0) + 0.1 * unit, right.sum(0))
        factors = np.linalg.solve(normal + _HOURLY_RIDGE * unit, right + _HOURLY_RIDGE * shared)
        errors = np.abs((past @ factors)[:, :, 0] - wanted)
        weights = weights / np.maximum(1, errors / max(float(np.median(errors)), 1e-9))
    found: Floats = (inputs[:, -1:] @ factors)[:, 0, 0]
    return found
