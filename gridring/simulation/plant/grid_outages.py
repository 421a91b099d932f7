"""Tracks grid outages, and whether the site is blacked out or runs as an island during them."""

from collections.abc import Iterable
from typing import Protocol


class Microgrid(Protocol):
    def frequency_hz(self, at_s: float) -> float | None:
        """Return the island's frequency while the breaker is open, or None after a blackout."""

    def end(self, at_s: float) -> None:
        """End island operation, because the breaker has closed."""


class GridOutages:
    def __init__(self, outages: Iterable[tuple[float, float]] = ()) -> None:
        self.outages = list(outages)
        """The start and end time of each outage. Append a pair to cause one."""
        self.island: Microgrid | None = None

    def is_open(self, at_s: float) -> bool:
        return bool(self.outages) and any(from_s <= at_s < to_s for from_s, to_s in self.outages)

    def is_out(self, at_s: float) -> bool:
        """Return whether the site is blacked out, with neither the grid nor a live island."""
        if not self.island:
            return self.is_open(at_s)
        if self.is_open(at_s):
            return self.island.frequency_hz(at_s) is None
        self.island.end(at_s)
        return False
