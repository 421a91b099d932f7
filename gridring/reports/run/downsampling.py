"""Downsamples a run of any length to a bounded number of chart points, keeping its extremes."""

import numpy as np

from gridring.core.arrays import Floats, known_or, listed

_MOST_BUCKETS = 2048

Point = tuple[int, float | None]


class DownsampledCurves:
    """Keeps the lowest and the highest point of each curve in each of many equal time intervals."""

    def __init__(self, width: int) -> None:
        self._kept = np.zeros((2, width, 0))
        """The times and the values of each curve's points, with two points for each interval."""
        self._waiting = np.zeros((width, 0))
        self._first_s = 0
        self._bucket_s = 1

    def add(self, curves: Floats) -> None:
        """Add a block that has a line for each curve, and a value for each second."""
        self._waiting = np.hstack((self._waiting, curves))
        while buckets := self._waiting.shape[1] // self._bucket_s:
            count = min(buckets, _MOST_BUCKETS - self._kept.shape[2] // 2) * self._bucket_s
            self._kept = self._with_waiting(count, self._bucket_s)
            self._waiting, self._first_s = self._waiting[:, count:], self._first_s + count
            if self._kept.shape[2] == 2 * _MOST_BUCKETS:
                self._kept, self._bucket_s = _extremes(self._kept, 4), 2 * self._bucket_s

    def curves(self) -> list[list[Point]]:
        count = self._waiting.shape[1]
        times_s, values = self._with_waiting(count, count) if count else self._kept
        return [
            list(dict(zip(at_s.astype(int).tolist(), listed(own), strict=True)).items())
            for at_s, own in zip(times_s, values, strict=True)
        ]

    def _with_waiting(self, count: int, bucket_s: int) -> Floats:
        values = self._waiting[:, :count]
        times_s = np.broadcast_to(self._first_s + np.arange(count), values.shape)
        return np.dstack((self._kept, _extremes(np.stack((times_s, values)), bucket_s)))


def _extremes(points: Floats, size: int) -> Floats:
    """Reduce every `size` points to the lowest and the highest of them, in time order."""
    _, width, count = points.shape
    buckets = points.reshape(2, width, count // size, size)
    lowest = known_or(buckets[1], np.inf).argmin(axis=2)
    highest = known_or(buckets[1], -np.inf).argmax(axis=2)
    places = np.sort(np.stack((lowest, highest), axis=2))[None]
    return np.take_along_axis(buckets, places, axis=3).reshape(2, width, 2 * (count // size))
