"""A container for a scorer's figures, with one entry for each hour of the site's local time."""

from bisect import bisect_right
from collections.abc import Callable
from datetime import datetime, tzinfo
from typing import Generic, TypeVar

from gridring.core.daily_windows import QUARTER_S

Figures = TypeVar("Figures")


class HourlyFigures(Generic[Figures]):
    def __init__(self, zone: tzinfo, new: Callable[[], Figures]) -> None:
        self.starts: list[datetime] = []
        self.all: list[Figures] = []
        self._zone = zone
        self._new = new
        self._quarter: float | None = None

    def at(self, utc_s: float) -> Figures:
        """Return the figures of the hour that contains `utc_s`, created if new. Call in order."""
        if utc_s // QUARTER_S != self._quarter:
            self._quarter = utc_s // QUARTER_S
            start = datetime.fromtimestamp(int(utc_s), self._zone).replace(minute=0, second=0)
            # Compare timestamps, as the hour that daylight saving repeats has the same local time.
            if not self.starts or self.starts[-1].timestamp() != start.timestamp():
                self.starts.append(start)
                self.all.append(self._new())
        return self.all[-1]

    def of(self, utc_s: float) -> Figures | None:
        """Return the figures of the hour that contains `utc_s`, or None if it has none."""
        later = bisect_right(self.starts, utc_s, key=datetime.timestamp)
        is_kept = later and utc_s < self.starts[later - 1].timestamp() + 3600
        return self.all[later - 1] if is_kept else None

    def named(self) -> list[tuple[str, Figures]]:
        names = (f"{start:%Y-%m-%d %H:%M}" for start in self.starts)
        return list(zip(names, self.all, strict=True))
