"""Replaces a run's frequency and signals by their means over each step of a fast run."""

import math
from collections.abc import Callable

import numpy as np

from gridring.core.arrays import Floats, floats, listed, only_within
from gridring.core.quantities import plausible_hz
from gridring.data.series.sampling import values_at
from gridring.simulation.plant.grid_frequency import Grid, RecordedGrid
from gridring.simulation.plant.regulation_signal import SignalSource

_STEPS_AT_ONCE = 360

_Sample = Callable[[range], Floats]


def recorded_hz(grid: RecordedGrid, seconds: range) -> Floats:
    """Return the sample of a recorded frequency that is in force in each of these seconds."""
    times_s = np.arange(seconds.start, seconds.stop, seconds.step)
    return values_at(grid.series, floats(times_s + grid.offset_s))


class StepMeans:
    """A series that holds the mean of each step's seconds. It serves as a grid or as a signal."""

    def __init__(self, sample: _Sample, step_s: int, neutral: float) -> None:
        """A missing second counts as `neutral`, as a battery gives no response in that second."""
        self._sample, self._step_s, self._neutral = sample, step_s, neutral
        self._first_step = 0
        self._means: list[float | None] = []

    @classmethod
    def of_grid(cls, grid: Grid, nominal_hz: float, step_s: int) -> "StepMeans":
        plausible = plausible_hz(nominal_hz)

        def sample(seconds: range) -> Floats:
            if isinstance(grid, RecordedGrid):
                return only_within(recorded_hz(grid, seconds), *plausible)
            return only_within(floats(list(map(grid.frequency_hz, seconds))), *plausible)

        return cls(sample, step_s, nominal_hz)

    @classmethod
    def of_signal(cls, source: SignalSource, step_s: int) -> "StepMeans":
        return cls(lambda seconds: floats(list(map(source.signal, seconds))), step_s, 0.0)

    def at(self, at_s: float) -> float | None:
        """Return the mean of the step that starts at `at_s`, or None if it is all missing.

        A meter's last refresh comes a little before the step, and so gets the same mean.
        """
        step = math.ceil(at_s / self._step_s)
        while step >= self._first_step + len(self._means):
            kept, next_step = self._means[-_STEPS_AT_ONCE:], self._first_step + len(self._means)
            self._first_step, self._means = next_step - len(kept), kept + self._read(next_step)
        return self._means[step - self._first_step]

    frequency_hz = signal = at

    def _read(self, first_step: int) -> list[float | None]:
        step_s = self._step_s
        seconds = range(first_step * step_s, (first_step + _STEPS_AT_ONCE) * step_s)
        values = self._sample(seconds).reshape(-1, step_s)
        is_missing = np.isnan(values)
        means = np.where(is_missing, self._neutral, values).sum(axis=1) / step_s
        return listed(np.where(is_missing.all(axis=1), np.nan, means))
