"""Helpers for numpy arrays that hold one value for each second. NaN means "no value".

A live meter, controller or pcs actor must not import this module, as numpy would double its size.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


def floats(values: ArrayLike | Sequence[object]) -> Floats:
    """Return the values as an array, with NaN for None."""
    return np.asarray(values, dtype=np.float64)


def listed(values: Floats) -> list[float | None]:
    """Return the values as a list, with None for NaN."""
    found: list[float | None] = values.tolist()
    for at in np.flatnonzero(np.isnan(values)).tolist():
        found[at] = None
    return found


def known_or(values: Floats, other: ArrayLike = 0.0) -> Floats:
    return np.where(np.isnan(values), other, values)


def first_known(series: list[Floats]) -> Floats:
    """Return, for each second, the value of the first series that has one."""
    found = series[0]
    for other in series[1:]:
        found = known_or(found, other)
    return found


def only_within(values: Floats, lowest: float, highest: float) -> Floats:
    return np.where((values >= lowest) & (values <= highest), values, np.nan)


def rounded(values: Floats, digits: int) -> Floats:
    """Round each value exactly as Python's `round` does, which numpy's does not near a tie."""
    scaled = values * 10**digits
    whole = np.rint(scaled)
    found: Floats = whole / 10**digits + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    if (is_tie := np.abs(scaled - whole) > 0.5 - 1e-6).any():
        found[is_tie] = [round(it, digits) + 0.0 for it in values[is_tie].tolist()]
    return found


def held(values: Floats, is_fresh: Flags, before: float) -> Floats:
    """Return, for each second, the latest fresh value, or `before` until there is one."""
    latest = np.maximum.accumulate(np.where(is_fresh, np.arange(len(values)), -1))
    return np.where(latest >= 0, values[latest], before)


def in_a_row(flags: Flags, before: int) -> Floats:
    """Count the consecutive true flags up to each second, after `before` earlier ones."""
    places = np.arange(len(flags), dtype=np.float64)
    return places - np.maximum.accumulate(np.where(flags, -1.0 - before, places))


def runs(keys: NDArray[np.generic]) -> Iterator[slice]:
    """Yield a slice for each stretch of equal consecutive values."""
    edges = [0, *(np.flatnonzero(keys[1:] != keys[:-1]) + 1).tolist(), len(keys)]
    return (slice(*it) for it in pairwise(edges) if it[1])


class SlidingWindow:
    """A window of a fixed number of values, over a series that arrives in blocks."""

    def __init__(self, length: int, before: ArrayLike = ()) -> None:
        """`before` holds the values that came before the first block, if any."""
        self.latest = floats(before)
        """The values that are in the window after the last block."""
        self._length = length

    def joined(self, values: Floats) -> Floats:
        """Take in a block, and return it behind the earlier values that its windows reach."""
        whole = np.concatenate((self.latest[max(0, len(self.latest) + 1 - self._length) :], values))
        self.latest = whole[-self._length :]
        return whole

    def highest(self, values: Floats) -> Floats:
        """Take in a block, and return the highest value in the window that ends at each value."""
        found, covered = self.joined(values).copy(), 1
        if len(values) == 1:
            return floats(found.max(keepdims=True))
        while covered < self._length:  # Each pass doubles the span that an element covers.
            shift = min(covered, self._length - covered)
            found[shift:] = np.maximum(found[shift:], found[:-shift])
            covered += shift
        return found[-len(values) :]

    def sums(self, values: Floats) -> Floats:
        """Take in a block, and return the sum of the window that ends at each value."""
        found = np.cumsum(self.joined(values))
        found[self._length :] -= found[: -self._length].copy()
        return found[-len(values) :]
