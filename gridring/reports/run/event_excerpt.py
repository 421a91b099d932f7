"""Keeps one-second data around a run's sharpest power or frequency change, for a close-up chart."""

import math
from collections.abc import Mapping

import numpy as np

from gridring.core.arrays import Floats, floats, known_or, listed
from gridring.reports.run.downsampling import Point

_STEP_S = 10
"""The interval over which a change is measured to detect an event."""
_BEFORE_S, _LONGEST_S = 40, 600
_SETTLED_S = 20
"""The initial time in which events are ignored, as every run starts from rest."""


class EventExcerpt:
    def __init__(self, width: int, sizes: Mapping[int, float]) -> None:
        """`sizes` maps the index of each watched curve to the change that marks an event."""
        self.at_s: int | None = None
        """The approximate start of the sharpest event, in seconds into the run."""
        self._places, self._sizes = list(sizes), floats(list(sizes.values()))[:, None]
        self._sharpest = 1.0
        self._lately = self._kept = np.zeros((width, 0))
        self._first_s = self._next_s = 0

    def add(self, curves: Floats) -> None:
        """Add a block that has a line for each curve, and a value for each second."""
        known, from_s = np.hstack((self._lately, curves)), self._next_s - self._lately.shape[1]
        first_s = max(_SETTLED_S, math.ceil(self._next_s / _STEP_S) * _STEP_S)
        self._lately, self._next_s = known[:, -_BEFORE_S:], self._next_s + curves.shape[1]
        times_s, watched = np.arange(first_s, self._next_s, _STEP_S), known[self._places]
        changes = np.abs(watched[:, times_s - from_s] - watched[:, times_s - from_s - _STEP_S])
        sharpness = known_or(changes / self._sizes).max(axis=0, initial=0.0)
        for at in np.flatnonzero(sharpness > self._sharpest):
            self._note_change(int(times_s[at]), float(sharpness[at]))
        kept_to_s = self._first_s + self._kept.shape[1]
        if self.at_s is not None and self._kept.shape[1] < _LONGEST_S:
            self._kept = np.hstack((self._kept, known[:, kept_to_s - from_s :]))[:, :_LONGEST_S]

    def curve(self, place: int) -> list[Point]:
        return list(enumerate(listed(self._kept[place]), self._first_s))

    def _note_change(self, end_s: int, sharpness: float) -> None:
        if sharpness <= self._sharpest:
            return
        self._sharpest = sharpness
        # A change that keeps growing within a minute is still the same event.
        if self.at_s is None or end_s - self.at_s > _BEFORE_S + 2 * _STEP_S:
            self.at_s, self._first_s = end_s - _STEP_S, max(0, end_s + 1 - _BEFORE_S)
            self._kept = self._kept[:, :0]
