"""Fits a model of a unit's response to its setpoint, from meter samples.

The model has a dead time, then a first-order lag with a ramp limit. The meter shows the output
times a gain, less a fixed loss and a loss that grows with the square of the output.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from operator import mul
from statistics import median
from typing import NamedTuple

Points = Sequence[tuple[float, float]]
"""A series of (seconds, kW) pairs."""

_DEADS_S = tuple(0.2 * it for it in range(16))
_LAGS_S = (0.05, 0.3, 1.0)
_RAMP_TIMES_S = (0.5, 2.0, 6.0)
_WORTH_A_RAMP = 0.6
"""The model gets a ramp limit only if that multiplies its squared error by less than this."""
_FINEST_S = 0.002
_STEADY = 0.03
"""Output is steady if it moves less than this fraction of the largest setpoint between samples."""
_SETTLED = 0.003
"""Output is settled if its error is less than this fraction of the largest setpoint."""
_FEWEST_SETTLED = 12
"""The fewest samples of settled output from which the gain may be fitted."""
_LEAST_SPAN = 1.5
"""The power range that settled samples must span to fit the gain, over the largest setpoint."""


class Motion(NamedTuple):
    dead_s: float
    lag_s: float
    ramp_s: float
    """The time to ramp from zero to the largest setpoint. 0 means no ramp limit."""

    def time_to_s(self, share: float) -> float:
        """Return the seconds, excluding dead time, to reach the fraction `share` of a full step."""
        on_ramp = max(0.0, 1 - self.lag_s / self.ramp_s) if self.ramp_s else 0.0
        if share <= on_ramp:
            return share * self.ramp_s
        return on_ramp * self.ramp_s + self.lag_s * math.log((1 - on_ramp) / (1 - share))


class StepResponse(NamedTuple):
    motion: Motion
    gain: float
    gain_error: float
    """The standard error of `gain`."""
    fixed_loss_kw: float
    square_loss_kw: float
    """The part of the power loss that is quadratic in output, at the largest setpoint."""
    miss_kw: float
    """The RMS error of the fit."""
    noise_kw: float
    """The meter's noise, estimated as the RMS error of the fit while the output is steady."""
    fitted_kw: list[float]


def refresh_s(changes_s: Sequence[float]) -> float | None:
    """Estimate a meter's refresh period from when its values changed. None if too few did."""
    gaps_s = sorted(later - earlier for earlier, later in pairwise(changes_s))
    if len(gaps_s) < 8:
        return None
    usual_s = gaps_s[len(gaps_s) // 4]
    return median(it for it in gaps_s if it < 1.6 * usual_s)


def fit(setpoints: Points, samples: Points) -> StepResponse:
    """Fit the step response by least squares. `setpoints` must start at zero and include a step."""

    def error(motion: Motion) -> float:
        return _fit_gain(motion, setpoints, samples).miss_kw ** 2

    def best(ramps_s: Sequence[float]) -> Motion:
        motion = min((Motion(*it) for it in product(_DEADS_S, _LAGS_S, ramps_s)), key=error)
        least, step_s = error(motion), 0.1
        moves = [
            it for it in product((0, 1, -1), repeat=3) if any(it) and (ramps_s[0] or not it[2])
        ]
        while step_s >= _FINEST_S:
            near = (
                Motion(
                    *(max(0.0, part + way * step_s) for part, way in zip(motion, it, strict=True))
                )
                for it in moves
            )
            found, candidate = min((error(it), it) for it in near)
            if found < least * (1 - 1e-9):
                least, motion = found, candidate
            else:
                step_s /= 2
        return motion

    free, ramped = best((0.0,)), best(_RAMP_TIMES_S)
    motion = ramped if error(ramped) < _WORTH_A_RAMP * error(free) else free
    whole = _fit_gain(motion, setpoints, samples)
    # If the unit does not move as the model does, fitting all samples biases the gain. The settled
    # samples have no such bias, but there are fewer of them.
    if settled := _settled(motion, setpoints, samples):
        levels = _fit_gain(motion, setpoints, settled)
        if levels.gain_error < whole.gain_error:
            return levels._replace(miss_kw=whole.miss_kw, fitted_kw=whole.fitted_kw)
    return whole


def _settled(motion: Motion, setpoints: Points, samples: Points) -> Points:
    shares, times_s = _shares(setpoints), [at_s for at_s, _ in samples]
    asked, given = _outputs(Motion(0, 0, 0), shares, times_s), _outputs(motion, shares, times_s)
    kept = [n for n in range(len(samples)) if abs(asked[n] - given[n]) < _SETTLED]
    levels = [asked[n] for n in kept]
    if len(kept) < _FEWEST_SETTLED or max(levels) - min(levels) < _LEAST_SPAN:
        return []
    return [samples[n] for n in kept]


def _largest_kw(setpoints: Points) -> float:
    return max(abs(power_kw) for _, power_kw in setpoints)


def _shares(setpoints: Points) -> Points:
    largest_kw = _largest_kw(setpoints)
    return [(at_s, power_kw / largest_kw) for at_s, power_kw in setpoints]


def _fit_gain(motion: Motion, setpoints: Points, samples: Points) -> StepResponse:
    largest_kw, shares = _largest_kw(setpoints), _shares(setpoints)
    xs, ys = _outputs(motion, shares, [at_s for at_s, _ in samples]), [kw for _, kw in samples]
    count = len(xs)
    # Centre the terms and make the square orthogonal to the line, so each is fitted alone.
    mean_x, mean_square, mean_y = sum(xs) / count, sum(x * x for x in xs) / count, sum(ys) / count
    line = [x - mean_x for x in xs]
    spread = _dot(line, line)
    square = [x * x - mean_square for x in xs]
    overlap = _dot(square, line) / spread if spread else 0.0
    rest = [it - overlap * x for it, x in zip(square, line, strict=True)]
    curve = _dot(rest, ys) / size if (size := _dot(rest, rest)) > 1e-9 else 0.0
    slope = (_dot(line, ys) / spread if spread else 0.0) - curve * overlap
    offset = mean_y - slope * mean_x - curve * mean_square
    fitted = [offset + slope * x + curve * x * x for x in xs]
    misses = [y - it for y, it in zip(ys, fitted, strict=True)]
    miss_kw = math.sqrt(_dot(misses, misses) / max(1, count - 5))
    gain_error = miss_kw / largest_kw / math.sqrt(spread) if spread else math.inf
    steady = [
        it for it, (a, b) in zip(misses[1:], pairwise(xs), strict=True) if abs(b - a) < _STEADY
    ]
    noise_kw = math.sqrt(_dot(steady, steady) / len(steady)) if steady else miss_kw
    return StepResponse(
        motion, slope / largest_kw, gain_error, -offset, -curve, miss_kw, noise_kw, fitted
    )


def _dot(first: Sequence[float], second: Sequence[float]) -> float:
    return sum(map(mul, first, second), 0.0)


def _outputs(motion: Motion, setpoints: Points, times_s: Sequence[float]) -> list[float]:
    """Return the model's output at each of `times_s`, which must be in ascending order."""
    outputs, coming = [], iter(setpoints)
    since_s, start, target = -math.inf, 0.0, 0.0
    following = next(coming, None)
    for at_s in times_s:
        while following and following[0] + motion.dead_s <= at_s:
            acts_s = following[0] + motion.dead_s
            start = _moved(motion, start, target, acts_s - since_s)
            since_s, target, following = acts_s, following[1], next(coming, None)
        outputs.append(_moved(motion, start, target, at_s - since_s))
    return outputs


def _moved(motion: Motion, start: float, target: float, for_s: float) -> float:
    gap, (_, lag_s, ramp_s) = target - start, motion
    if ramp_s and (on_ramp_s := min(for_s, abs(gap) * ramp_s - lag_s)) > 0:
        gap, for_s = gap - math.copysign(on_ramp_s / ramp_s, gap), for_s - on_ramp_s
    if for_s > 0:
        gap *= math.exp(-for_s / lag_s) if lag_s else 0.0
    return target - gap
