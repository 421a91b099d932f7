"""When the site has no grid, and whether it is then dark."""

from collections.abc import Iterable
from typing import Protocol


class Microgrid(Protocol):
    def frequency_hz(self, at_s: float) -> float | None:
        """With the breaker open. None once it has gone dark."""

    def end(self, at_s: float) -> None:
        """The breaker is closed."""


class GridOutages:
    def __init__(self, outages: Iterable[tuple[float, float]] = ()) -> None:
        self.outages = list(outages)
        """The start and the end of each. Add one to cause it."""
        self.island: Microgrid | None = None

    def is_open(self, at_s: float) -> bool:
        """Of the site's breaker."""
        return bool(self.outages) and any(from_s <= at_s < to_s for from_s, to_s in self.outages)

    def is_out(self, at_s: float) -> bool:
        """Whether the site is dark."""
        if not self.island:
            return self.is_open(at_s)
        if self.is_open(at_s):
            return self.island.frequency_hz(at_s) is None
        self.island.end(at_s)
        return False
