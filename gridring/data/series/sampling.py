"""Looks up a recorded time series at many times at once."""

import numpy as np
from numpy.typing import NDArray

from gridring.core.arrays import Floats
from gridring.data.series.series import Series


def latest_samples(series: Series, offsets_s: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Return the index of the latest sample at each offset, and its age. With none, that is NaN."""
    times_s, at_s = np.frombuffer(series.times_s), series.origin_s + offsets_s
    # The extra microsecond keeps a float rounding error from selecting the previous sample.
    indexes = times_s.searchsorted(at_s + 1e-6, "right") - 1
    return indexes, np.where(indexes >= 0, at_s - times_s[indexes], np.nan)


def values_at(series: Series, offsets_s: Floats) -> Floats:
    """Return what `series.at` gives at each offset, with NaN for None."""
    indexes, ages_s = latest_samples(series, offsets_s)
    return np.where(ages_s <= series.hold_s, np.frombuffer(series.values)[indexes], np.nan)
