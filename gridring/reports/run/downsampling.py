"""Downsamples a run of any length to a bounded number of chart points, keeping its extremes."""

from collections.abc import Sequence

_MOST_BUCKETS = 2048

Point = tuple[int, float | None]
_Bucket = tuple[Point, ...]
"""The lowest and highest points of a time interval, in time order."""


class DownsampledCurves:
    def __init__(self, width: int) -> None:
        self._curves: list[list[_Bucket]] = [[] for _ in range(width)]
        self._rows: list[Sequence[float | None]] = []
        self._first_s = 0
        self._bucket_s = 1

    def add(self, row: Sequence[float | None]) -> None:
        self._rows.append(row)
        if len(self._rows) == self._bucket_s:
            self._close_bucket()

    def curves(self) -> list[list[Point]]:
        if self._rows:
            self._close_bucket()
        return [[point for bucket in curve for point in bucket] for curve in self._curves]

    def _close_bucket(self) -> None:
        for curve, values in zip(self._curves, zip(*self._rows, strict=True), strict=True):
            known = [value for value in values if value is not None] if None in values else values
            places = {values.index(min(known)), values.index(max(known))} if known else {0}
            curve.append(tuple((self._first_s + at, values[at]) for at in sorted(places)))
        self._first_s += len(self._rows)
        self._rows = []
        if len(self._curves[0]) == _MOST_BUCKETS:
            self._bucket_s *= 2
            for curve in self._curves:
                curve[:] = map(_joined, curve[::2], curve[1::2])


def _joined(first: _Bucket, second: _Bucket) -> _Bucket:
    known = [(value, at_s) for at_s, value in first + second if value is not None]
    if not known:
        return first[:1]
    return tuple(sorted({(at_s, value) for value, at_s in (min(known), max(known))}))
