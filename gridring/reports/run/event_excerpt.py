"""Keeps one-second data around a run's sharpest power or frequency change, for a close-up chart."""

from collections import deque
from collections.abc import Mapping, Sequence

from gridring.reports.run.downsampling import Point

_STEP_S = 10
"""The interval over which a change is measured to detect an event."""
_BEFORE_S, _LONGEST_S = 40, 600
_SETTLED_S = 20
"""The initial time in which events are ignored, as every run starts from rest."""


class EventExcerpt:
    def __init__(self, sizes: Mapping[int, float]) -> None:
        """Set up event detection. `sizes` maps a column index to the change that marks an event."""
        self.at_s: int | None = None
        """The approximate start of the sharpest event, in seconds into the run."""
        self._sizes = list(sizes.items())
        self._sharpest = 1.0
        self._lately: deque[Sequence[float | None]] = deque(maxlen=_BEFORE_S)
        self._rows: list[Sequence[float | None]] = []
        self._first_s = self._next_s = 0

    def add(self, row: Sequence[float | None]) -> None:
        self._lately.append(row)
        if self._rows and len(self._rows) < _LONGEST_S:
            self._rows.append(row)
        if self._next_s % _STEP_S == 0 and self._next_s >= _SETTLED_S:
            self._look_back(row, self._lately[-1 - _STEP_S])
        self._next_s += 1

    def curve(self, place: int) -> list[Point]:
        return [(self._first_s + at, row[place]) for at, row in enumerate(self._rows)]

    def _look_back(self, row: Sequence[float | None], before: Sequence[float | None]) -> None:
        for place, size in self._sizes:
            value, old = row[place], before[place]
            if value is None or old is None or abs(value - old) <= self._sharpest * size:
                continue
            self._sharpest = abs(value - old) / size
            # A change that keeps growing within a minute is still the same event.
            if self.at_s is None or self._next_s - self.at_s > _BEFORE_S + 2 * _STEP_S:
                self.at_s, self._rows = self._next_s - _STEP_S, list(self._lately)
                self._first_s = self._next_s + 1 - len(self._rows)
