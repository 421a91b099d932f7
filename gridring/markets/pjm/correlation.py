"""PJM's accuracy and delay scores, from correlating response with signal in 10 s samples."""

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from gridring.core.quantities import clamp

SAMPLE_S = 10
WINDOW = 30
SHIFTS = 31

_FLAT = 0.001
"""The standard deviation, as a fraction of assigned regulation, below which a series is flat."""
_PLACES = [place - (WINDOW - 1) / 2 for place in range(WINDOW)]
_PLACES_SQUARED = sum(place * place for place in _PLACES)


class CorrelationWindow(NamedTuple):
    mean: float
    slope: float
    """The linear trend of the samples, in multiples of the assigned regulation per 5 minutes."""
    shape: list[float] | None
    """The samples minus their mean, scaled to a unit vector. None if the series is flat."""

    @classmethod
    def of(cls, samples: Sequence[float]) -> "CorrelationWindow":
        mean = math.fsum(samples) / WINDOW
        centred = [sample - mean for sample in samples]
        length = math.hypot(*centred)
        slope = WINDOW * sum(map(mul, centred, _PLACES)) / _PLACES_SQUARED
        moves = length >= _FLAT * math.sqrt(WINDOW)
        return cls(mean, slope, [value / length for value in centred] if moves else None)


def accuracy_and_delay(
    signal: CorrelationWindow, responses: Sequence[CorrelationWindow]
) -> tuple[float, float]:
    """Return the accuracy and delay scores for the time shift in `responses` that fits best."""
    best, best_sum = (0.0, 0.0), 0.0
    for shift, response in enumerate(responses):
        delay = min(1.0, (310 - SAMPLE_S * shift) / 300)
        if delay + 1 <= best_sum:
            break
        if signal.shape and response.shape:
            match = sum(map(mul, signal.shape, response.shape))
        elif signal.shape or (
            not response.shape and abs(response.mean) < _FLAT <= abs(signal.mean)
        ):
            continue  # A flat response scores only against a flat signal, and only if it delivers.
        else:
            match = 1 - abs(signal.slope - response.slope)
        if match + delay > best_sum:
            best, best_sum = (clamp(match, 0.0, 1.0), delay), match + delay
    return best
