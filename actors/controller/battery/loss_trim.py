"""Learns the losses between a battery's setpoint and its meter, and adds them to the setpoint.

The loss at setpoint x is a + b x + c x², for auxiliary load, inverter gain error and transformer
loss. A Kalman filter estimates a, b and c each second. Powers are fractions of the rating.

The filter does not integrate the error. It compares the meter with the setpoint that was really in
force, so a power limit causes no windup. Samples taken just after a setpoint change get less
weight, so a delay of a few seconds causes no oscillation, and no tuning is needed.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from actors.controller.battery.recent_power import MeanPower
from gridring.core.quantities import clamp

Losses = tuple[float, float, float]

_NONE: Losses = (0.0, 0.0, 0.0)
SETTLING_S = 4
"""The number of seconds within which the battery is assumed to reach a setpoint."""
_UNKNOWN, _REMEMBERED = 0.02, 0.005
"""The standard deviation of each loss coefficient at a first start, and after a restart."""
_WANDER = (3e-4, 5e-5, 5e-5)
"""How far each loss coefficient may drift in a second."""
_NOISE = 0.0015
_JITTER = 0.015
"""The largest setpoint change, as a fraction of rated power, that counts as noise, not a step."""
_EXACT = 1e-4
_WORTH_SAVING = 0.0015
_FIRST_SAVE_S, _RAREST_SAVE_S = 2.0, 900.0


class LossTrim:
    def __init__(self, rating_kw: float, bound_pct: float, saved: Losses | None) -> None:
        self.saved = saved
        """The loss coefficients to save. Replaced only when a change is worth a disk write."""
        self._rating_kw = rating_kw
        self._bound = bound_pct / 100
        self._is_lossy = saved is not None and bound_pct > 0
        """Whether the estimated loss is significant. Until it is, no loss is compensated."""
        self._saves_at_s, self._save_every_s = -math.inf, _FIRST_SAVE_S
        self._begin(saved or _NONE, _REMEMBERED if saved else _UNKNOWN)

    @property
    def auxiliary_kw(self) -> float:
        return self.trim_kw(0.0)

    def trim_kw(self, wanted_kw: float) -> float:
        """Return what to add to the setpoint for the meter to show `wanted_kw`."""
        if not self._is_lossy:
            return 0.0
        wanted = wanted_kw / self._rating_kw
        trim = self._loss(wanted + self._loss(wanted + self._loss(wanted)))
        return clamp(trim, -self._bound, self._bound) * self._rating_kw

    def metered_kw(self, setpoint_kw: float) -> float:
        loss = self._loss(setpoint_kw / self._rating_kw) if self._is_lossy else 0.0
        return setpoint_kw - clamp(loss, -self._bound, self._bound) * self._rating_kw

    def learn(self, means: Sequence[MeanPower], now_s: float) -> None:
        """Update the loss estimate. Call each second while the meter and the PCS are healthy."""
        asked, _, metered = means[-1]
        if asked is None or not self._bound or abs(asked - metered) > 3 * self._bound:
            return
        if not self._is_lossy and abs(asked - metered) < _EXACT:
            if self._losses != _NONE:
                self._begin(_NONE, _UNKNOWN)
            return
        recent = list(means)[-SETTLING_S:]
        setpoints = [it.asked for it in recent if it.asked is not None]
        if len(setpoints) < SETTLING_S:
            return
        moved, meters = max(setpoints) - min(setpoints), [it.metered for it in recent]
        if _is_on_its_way(meters, asked, moved):
            return
        unrest = max(moved, max(meters[1:]) - min(meters[1:]))
        unrest *= clamp(unrest / _JITTER, 1.0, 3.0)
        spread = self._update(asked, asked - metered, _NOISE**2 + unrest**2)
        self._is_lossy |= abs(self._loss(asked)) > 3 * spread + 5 * _EXACT
        if self._is_lossy and now_s >= self._saves_at_s:
            self._save(now_s)

    def _begin(self, losses: Losses, doubt: float) -> None:
        self._losses = losses
        self._covariance = [[doubt**2 * (row == it) for it in range(3)] for row in range(3)]

    def _loss(self, setpoint: float) -> float:
        a, b, c = self._losses
        return a + setpoint * (b + setpoint * c)

    def _update(self, setpoint: float, loss: float, variance: float) -> float:
        """Run one Kalman update. Return the estimated loss's standard deviation at `setpoint`."""
        covariance, x, xx = self._covariance, setpoint, setpoint * setpoint
        for at, wander in enumerate(_WANDER):
            if covariance[at][at] < _UNKNOWN**2:
                covariance[at][at] += wander**2
        surprise = loss - self._loss(x)
        gains = [row[0] + row[1] * x + row[2] * xx for row in covariance]
        doubt = gains[0] + gains[1] * x + gains[2] * xx
        if surprise**2 > 16 * (doubt + variance):  # For example, a cooling plant has started.
            covariance[0][0] += surprise**2
            gains[0], doubt = gains[0] + surprise**2, doubt + surprise**2
        total = doubt + variance
        (a, b, c), (to_a, to_b, to_c), share = self._losses, gains, surprise / total
        self._losses = a + to_a * share, b + to_b * share, c + to_c * share
        for row, gain in zip(covariance, gains, strict=True):
            part = gain / total
            row[:] = row[0] - part * to_a, row[1] - part * to_b, row[2] - part * to_c
        return math.sqrt(max(0.0, doubt * variance / total))

    def _save(self, now_s: float) -> None:
        """Copy changed loss coefficients to `saved`, at growing intervals to spare the disk."""
        changes = (
            abs(new - old) for new, old in zip(self._losses, self.saved or _NONE, strict=True)
        )
        if sum(changes) > _WORTH_SAVING:
            self.saved, self._saves_at_s = self._losses, now_s + self._save_every_s
            self._save_every_s = min(2 * self._save_every_s, _RAREST_SAVE_S)


def _is_on_its_way(meters: Sequence[float], asked: float, moved: float) -> bool:
    """Return whether the metered power is still catching up with an earlier setpoint change."""
    towards = math.copysign(1, asked - meters[-1])
    is_closing = all(towards * (later - earlier) > 0 for earlier, later in pairwise(meters))
    return is_closing and abs(meters[-1] - meters[0]) > max(moved, _NOISE / 2)
