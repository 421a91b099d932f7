"""Forecasts the highest price that a reserve's auction will accept, with its likely errors.

A robust regression on logarithms gives each block's price. Its past errors are scaled by how much
prices have moved of late, so a calm market is bid closer to the edge than a wild one.
"""

from typing import NamedTuple

import numpy as np

from gridring.autopilot.wall_clock import weekdays
from gridring.core.arrays import Floats

DAYS = 120
_FEWEST_DAYS = 8
_FIRST_ERRORS = np.linspace(-2.0, 2.0, 21)
_FIRST_SPREAD = 0.2


class ReserveOutlook(NamedTuple):
    likely: Floats
    """Each block's median price."""
    outcomes: Floats
    """For each block, prices that are equally likely, from the highest down."""

    def best_bids(self, fallback: float) -> tuple[Floats, Floats]:
        """Return the price to ask where each is paid as bid, and what a MW is then expected to
        earn. A MW that does not win earns `fallback` elsewhere."""
        chances = np.arange(1, self.outcomes.shape[1] + 1) / self.outcomes.shape[1]
        gains = (self.outcomes - fallback) * chances
        asked = np.take_along_axis(self.outcomes, gains.argmax(axis=1)[:, None], axis=1)[:, 0]
        return np.maximum(asked, fallback), fallback + np.maximum(gains.max(axis=1), 0)


def next_day(usual: Floats, marginal: Floats, first_day: int) -> ReserveOutlook:
    """`usual` and `marginal` have a row for each day, a column for each block, and no gaps."""
    usual, marginal = (np.log1p(np.maximum(it, 0)) for it in (usual, marginal))
    later = np.arange(1, len(usual) + 1)

    def before(table: Floats, days: int) -> Floats:
        return table[np.maximum(later - days, 0)]

    if len(usual) < _FEWEST_DAYS:
        return _outlook(marginal[-1], _FIRST_ERRORS, np.full(usual.shape[1], _FIRST_SPREAD))
    last, week = usual, np.mean([before(usual, it) for it in range(1, 8)], axis=0)
    is_weekend = weekdays(first_day + np.arange(len(usual) + 1)) >= 5
    turn = np.diff(is_weekend.astype(float))[:, None]
    columns = [
        *(it - last for it in (marginal, before(usual, 2), week)),
        *((before(usual, lag) - last) * it for lag in (7, 8) for it in (1, np.abs(turn))),
        *((it - last).mean(axis=1, keepdims=True) for it in (before(usual, 2), week)),
        *(turn * it for it in np.eye(usual.shape[1])),
        np.ones(1),
    ]
    inputs = np.stack(np.broadcast_arrays(*columns), axis=-1)
    past, wanted = inputs[:-1].reshape(-1, len(columns)), (marginal[1:] - last[:-1]).ravel()
    weights = np.ones(len(wanted))
    for _ in range(3):
        weighted = past.T * weights
        factors = np.linalg.solve(weighted @ past + 0.5 * np.eye(len(columns)), weighted @ wanted)
        errors = wanted - past @ factors
        weights = 1 / np.maximum(1, np.abs(errors) / max(float(np.median(np.abs(errors))), 1e-9))
    moves = np.abs(np.diff(usual, axis=0, prepend=usual[:1]))
    own, every = (np.mean([before(moves, it) for it in range(1, n)], axis=0) for n in (8, 4))
    spreads = own + every.mean(axis=1, keepdims=True) + 0.05
    return _outlook(last[-1] + inputs[-1] @ factors, errors / spreads[:-1].ravel(), spreads[-1])


def _outlook(middle: Floats, errors: Floats, spreads: Floats) -> ReserveOutlook:
    rises = np.minimum(spreads[:, None] * np.sort(errors)[::-1], 1.0)
    return ReserveOutlook(np.expm1(middle).clip(0), np.expm1(middle[:, None] + rises).clip(0))
