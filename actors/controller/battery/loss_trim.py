"""Learns the losses between a battery's setpoint and its meter, and adds them to the setpoint.

The loss at setpoint x is a + b x + c x², for auxiliary load, inverter gain error and transformer
loss. A Kalman filter estimates a, b and c each second. Powers are fractions of the rating.

The filter does not integrate the error. It compares the meter with the setpoint that was really in
force, so a power limit causes no windup. Samples taken just after a setpoint change get less
weight, so a delay of a few seconds causes no oscillation, and no tuning is needed.
"""

import math
from collections.abc import Sequence

from actors.controller.battery.recent_power import MeanPower
from gridring.core.quantities import clamp

Losses = tuple[float, float, float]

_NONE: Losses = (0.0, 0.0, 0.0)
SETTLING_S = 4
"""The number of seconds within which the battery is assumed to reach a setpoint. `learn`
looks at as many means."""
_UNKNOWN, _REMEMBERED = 0.02, 0.005
"""The standard deviation of each loss coefficient at a first start, and after a restart."""
_WANDER_A, _WANDER_B, _WANDER_C = 3e-4, 5e-5, 5e-5
"""How far each loss coefficient may drift in a second."""
_NOISE = 0.0015
_JITTER = 0.015
"""The largest setpoint change, as a fraction of rated power, that counts as noise, not a step."""
EXACT = 1e-4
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
        self.auxiliary_kw = self.trim_kw(0.0)

    @property
    def is_idle(self) -> bool:
        """Whether no loss has been seen, so that exact readings would change nothing."""
        return not self._is_lossy and self._losses is _NONE

    def trim_kw(self, wanted_kw: float) -> float:
        """Return what to add to the setpoint for the meter to show `wanted_kw`."""
        if not self._is_lossy:
            return 0.0
        (a, b, c), wanted = self._losses, wanted_kw / self._rating_kw
        setpoint = wanted
        for _ in range(3):  # The loss depends on the setpoint, which includes the loss.
            setpoint = wanted + (trim := a + setpoint * (b + setpoint * c))
        return clamp(trim, -self._bound, self._bound) * self._rating_kw

    def metered_kw(self, setpoint_kw: float) -> float:
        loss = self._loss(setpoint_kw / self._rating_kw) if self._is_lossy else 0.0
        return setpoint_kw - clamp(loss, -self._bound, self._bound) * self._rating_kw

    def learn(self, means: Sequence[MeanPower], now_s: float) -> None:
        """Update the loss estimate. Call each second while the meter and the PCS are healthy."""
        asked, _, metered = means[-1]
        if asked is None or not self._bound or abs(asked - metered) > 3 * self._bound:
            return
        if not self._is_lossy and abs(asked - metered) < EXACT:
            if self._losses != _NONE:
                self._begin(_NONE, _UNKNOWN)
            return
        if len(means) < SETTLING_S:
            return
        first, second, third = means[-4], means[-3], means[-2]
        if first.asked is None or second.asked is None or third.asked is None:
            return
        setpoints = first.asked, second.asked, third.asked, asked
        meters = first.metered, second.metered, third.metered, metered
        moved = max(setpoints) - min(setpoints)
        if _is_on_its_way(meters, asked, moved):
            return
        unrest = max(moved, max(meters[1:]) - min(meters[1:]))
        unrest *= clamp(unrest / _JITTER, 1.0, 3.0)
        spread = self._update(asked, asked - metered, _NOISE**2 + unrest**2)
        self._is_lossy |= abs(self._loss(asked)) > 3 * spread + 5 * EXACT
        self.auxiliary_kw = self.trim_kw(0.0)
        if self._is_lossy and now_s >= self._saves_at_s:
            self._save(now_s)

    def _begin(self, losses: Losses, doubt: float) -> None:
        self._losses = losses
        self._covariance = doubt**2, 0.0, 0.0, doubt**2, 0.0, doubt**2
        """The upper triangle of the coefficients' covariance, row by row."""

    def _loss(self, setpoint: float) -> float:
        a, b, c = self._losses
        return a + setpoint * (b + setpoint * c)

    def _update(self, setpoint: float, loss: float, variance: float) -> float:
        """Run one Kalman update. Return the estimated loss's standard deviation at `setpoint`."""
        x, xx, (aa, ab, ac, bb, bc, cc) = setpoint, setpoint * setpoint, self._covariance
        aa += _WANDER_A**2 if aa < _UNKNOWN**2 else 0.0
        bb += _WANDER_B**2 if bb < _UNKNOWN**2 else 0.0
        cc += _WANDER_C**2 if cc < _UNKNOWN**2 else 0.0
        surprise = loss - self._loss(x)
        to_a, to_b, to_c = aa + ab * x + ac * xx, ab + bb * x + bc * xx, ac + bc * x + cc * xx
        doubt, squared = to_a + to_b * x + to_c * xx, surprise * surprise
        if squared > 16.0 * (doubt + variance):  # For example, a cooling plant has started.
            aa, to_a, doubt = aa + squared, to_a + squared, doubt + squared
        total = doubt + variance
        (a, b, c), share = self._losses, surprise / total
        self._losses = a + to_a * share, b + to_b * share, c + to_c * share
        of_a, of_b, of_c = to_a / total, to_b / total, to_c / total
        self._covariance = (
            aa - of_a * to_a,
            ab - of_a * to_b,
            ac - of_a * to_c,
            bb - of_b * to_b,
            bc - of_b * to_c,
            cc - of_c * to_c,
        )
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
    first, second, third, last = meters
    is_closing = first < second < third < last if asked >= last else first > second > third > last
    return is_closing and abs(meters[-1] - meters[0]) > max(moved, _NOISE / 2)
