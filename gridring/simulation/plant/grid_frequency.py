"""Sources of the simulated grid's frequency: recorded, random or scripted."""

import math
from collections import deque
from collections.abc import Sequence
from random import Random
from typing import Protocol

from gridring.core.quantities import interpolate
from gridring.data.series.series import Series

_MEMORY_S = 90.0
"""The time constant with which the grid's random power imbalance decays."""
_NUDGE_S = 10
_INERTIA_S = 4.0
_OPENING_SDS = -3.0
"""The initial power imbalance in standard deviations, so that a run opens with a frequency dip."""
_WILD_HZ = 2.0
"""The largest frequency jump between samples to interpolate. A larger one is a recording error."""
_KEPT_S = 64
"""How many seconds of frequency samples are kept. This exceeds any meter's refresh period."""


class Grid(Protocol):
    def frequency_hz(self, at_s: float) -> float | None:
        """Return the grid frequency at `at_s`, or None in a gap in the recorded data."""


class RecordedGrid:
    def __init__(self, series: Series, offset_s: float = 0.0) -> None:
        self.series = series
        self.offset_s = offset_s

    def frequency_hz(self, at_s: float) -> float | None:
        return self.series.at(at_s + self.offset_s)


class MovingRecordedGrid(RecordedGrid):
    """A recorded frequency, interpolated linearly between samples except across a gap."""

    def frequency_hz(self, at_s: float) -> float | None:
        series, at_s = self.series, at_s + self.offset_s
        index, times_s = series.index(at_s), series.times_s
        if not 0 <= index < len(times_s) - 1:
            return series.at(at_s)
        span_s = times_s[index + 1] - times_s[index]
        from_hz, to_hz = series.values[index], series.values[index + 1]
        if span_s - series.step_s > series.hold_s or abs(to_hz - from_hz) > _WILD_HZ:
            return series.at(at_s)
        return from_hz + (to_hz - from_hz) * (series.origin_s + at_s - times_s[index]) / span_s


class SeededGrid:
    """A random frequency, sampled each second: a mean-reverting imbalance smoothed by inertia."""

    def __init__(self, nominal_hz: float, sd_hz: float, seed: int) -> None:
        self._nominal_hz = nominal_hz
        self._gauss = Random(f"grid {seed}").gauss
        self._kept = math.exp(-1 / _MEMORY_S)
        self._kick_hz = sd_hz * math.sqrt((1 - self._kept**2) * (1 + _INERTIA_S / _MEMORY_S))
        self._imbalance_hz, self._deviation_hz = _OPENING_SDS * sd_hz, 0.0
        self._next_s = 1
        self._frequency_hz = float(nominal_hz)

    def frequency_hz(self, at_s: float) -> float:
        while at_s + 1e-6 >= self._next_s:
            self._next_s += 1
            self._imbalance_hz = self._kept * self._imbalance_hz + self._gauss(0, self._kick_hz)
            self._deviation_hz += (self._imbalance_hz - self._deviation_hz) / _INERTIA_S
            self._frequency_hz = round(self._nominal_hz + self._deviation_hz, 3)
        return self._frequency_hz


class MovingSeededGrid(SeededGrid):
    """A `SeededGrid` whose frequency is interpolated linearly between samples."""

    def __init__(self, nominal_hz: float, sd_hz: float, seed: int) -> None:
        super().__init__(nominal_hz, sd_hz, seed)
        self._samples_hz = deque([float(nominal_hz)], maxlen=_KEPT_S)

    def frequency_hz(self, at_s: float) -> float:
        samples_hz = self._samples_hz
        while self._next_s <= at_s + 1:
            samples_hz.append(super().frequency_hz(self._next_s))
        index, share = divmod(max(0.0, at_s - self._next_s + len(samples_hz)), 1)
        from_hz, to_hz = samples_hz[int(index)], samples_hz[int(index) + 1]
        return from_hz + (to_hz - from_hz) * share


class ShapedGrid:
    """A frequency interpolated between (seconds, Hz) points, optionally added to another grid's."""

    def __init__(self, points: Sequence[tuple[float, float]], under: Grid | None = None) -> None:
        self._points = sorted(points)
        self._under = under

    def frequency_hz(self, at_s: float) -> float | None:
        under_hz = self._under.frequency_hz(at_s) if self._under else 0.0
        return None if under_hz is None else round(under_hz + interpolate(self._points, at_s), 4)


class NudgedGrid:
    """A wrapper that adds a temporary frequency step to another grid on request."""

    def __init__(self, under: Grid) -> None:
        self._under = under
        self._step_hz, self._until_s = 0.0, -math.inf

    def nudge(self, step_hz: float, at_s: float) -> None:
        # A trace row's frequency covers its whole second, so the step begins at the next second.
        self._step_hz, self._until_s = step_hz, math.ceil(at_s) + _NUDGE_S

    def frequency_hz(self, at_s: float) -> float | None:
        under_hz = self._under.frequency_hz(at_s)
        if under_hz is None or not 0 < self._until_s - at_s <= _NUDGE_S:
            return under_hz
        return round(under_hz + self._step_hz, 5)
