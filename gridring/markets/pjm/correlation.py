"""Accuracy and delay: how well, and how late, a response matches a signal, from 10 s samples."""

import math
from collections.abc import Sequence
from operator import mul
from typing import NamedTuple

from gridring.core.quantities import clamp

SAMPLE_S = 10
WINDOW = 30
SHIFTS = 31

_STILL = 0.001
"""Less deviation than this share of the assignment is no movement."""
_PLACES = [place - (WINDOW - 1) / 2 for place in range(WINDOW)]
_PLACES_SQUARED = sum(place * place for place in _PLACES)


class CorrelationWindow(NamedTuple):
    mean: float
    slope: float
    """In assignments for each 5 minutes."""
    shape: list[float] | None
    """Centred, and of length 1. None if it does not move."""

    @classmethod
    def of(cls, samples: Sequence[float]) -> "CorrelationWindow":
        mean = math.fsum(samples) / WINDOW
        centred = [sample - mean for sample in samples]
        length = math.hypot(*centred)
        slope = WINDOW * sum(map(mul, centred, _PLACES)) / _PLACES_SQUARED
        moves = length >= _STILL * math.sqrt(WINDOW)
        return cls(mean, slope, [value / length for value in centred] if moves else None)


def accuracy_and_delay(
    signal: CorrelationWindow, responses: Sequence[CorrelationWindow]
) -> tuple[float, float]:
    """At the best of the shifts, for which `responses` holds the windows in turn."""
    best, best_sum = (0.0, 0.0), 0.0
    for shift, response in enumerate(responses):
        delay = min(1.0, (310 - SAMPLE_S * shift) / 300)
        if delay + 1 <= best_sum:
            break
        if signal.shape and response.shape:
            match = sum(map(mul, signal.shape, response.shape))
        elif signal.shape or (
            not response.shape and abs(response.mean) < _STILL <= abs(signal.mean)
        ):
            continue  # Holding still counts only with a signal that does, and not at zero output.
        else:
            match = 1 - abs(signal.slope - response.slope)
        if match + delay > best_sum:
            best, best_sum = (clamp(match, 0.0, 1.0), delay), match + delay
    return best
