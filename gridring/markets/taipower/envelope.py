"""The outputs that Taipower accepts at each frequency, in % of the award."""

from bisect import bisect_right
from collections.abc import Sequence

Point = tuple[float, float, float]
"""A point on the allowed output band: frequency in Hz, then lower and upper edge in % of award."""

CURVES: dict[str, tuple[Point, ...]] = {
    "dreg0.5": (
        (59.50, 100, 100),
        (59.75, 48, 48),
        (59.98, -9, 9),
        (60.02, -9, 9),
        (60.25, -48, -48),
        (60.50, -100, -100),
    ),
    "dreg0.25": (
        (59.75, 100, 100),
        (59.86, 52, 52),
        (59.98, -9, 9),
        (60.02, -9, 9),
        (60.14, -52, -52),
        (60.25, -100, -100),
    ),
}


class Envelope:
    """The accepted output band against frequency: linear between points, and flat beyond."""

    def __init__(self, points: Sequence[Point]) -> None:
        self.points = [(float(hz), float(lower), float(upper)) for hz, lower, upper in points]
        self.knees_hz = [point[0] for point in self.points]

    def edges_pct(self, frequency_hz: float) -> tuple[float, float]:
        index = bisect_right(self.knees_hz, frequency_hz)
        if index == 0:
            return self.points[0][1:]
        if index == len(self.points):
            return self.points[-1][1:]
        from_hz, from_lower, from_upper = self.points[index - 1]
        to_hz, to_lower, to_upper = self.points[index]
        share = (frequency_hz - from_hz) / (to_hz - from_hz)
        return (
            from_lower + share * (to_lower - from_lower),
            from_upper + share * (to_upper - from_upper),
        )

    def output_pct(self, frequency_hz: float, lean: float, margin_pct: float) -> float:
        """Return an output within the band, at least `margin_pct` from its edges. `lean` runs from
        -1 at the lower edge to 1 at the upper."""
        lower, upper = self.edges_pct(frequency_hz)
        reach = (upper - lower) / 2.0 - margin_pct
        return (lower + upper) / 2.0 + (lean * reach if reach > 0.0 else 0.0)
