"""Bounded number types for settings and messages, and small numeric helpers."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta

Real = Annotated[float, Meta(ge=-1e12, le=1e12)]
"""Any number in a message. The bounds keep out NaN and the infinities."""
Positive = Annotated[float, Meta(gt=0)]
NotNegative = Annotated[float, Meta(ge=0)]
Award = Annotated[float, Meta(ge=0.001, le=1e9)]
Percent = Annotated[float, Meta(ge=0, le=100)]

_PLAUSIBLE_DEVIATION_HZ = 5.0


def plausible_hz(nominal_hz: float) -> tuple[float, float]:
    return nominal_hz - _PLAUSIBLE_DEVIATION_HZ, nominal_hz + _PLAUSIBLE_DEVIATION_HZ


def within(value: float | None, lowest: float, highest: float) -> float | None:
    return value if value is not None and lowest <= value <= highest else None


def clamp(value: float, lowest: float, highest: float) -> float:
    return lowest if value < lowest else highest if value > highest else value


def interpolate(points: Sequence[tuple[float, float]], x: float) -> float:
    """Interpolate linearly between points sorted by x. Beyond the ends, the result is flat."""
    index = bisect_right(points, (x,))
    if index in (0, len(points)):
        return points[-1 if index else 0][1]
    (from_x, from_y), (to_x, to_y) = points[index - 1], points[index]
    return from_y + (to_y - from_y) * (x - from_x) / (to_x - from_x)


LAST_UTC_S = 7e9
"""The latest time that is accepted anywhere, which is in the year 2191."""
