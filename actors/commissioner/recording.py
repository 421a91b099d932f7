"""What a site test saw. All its times are on one monotonic clock."""

from statistics import fmean, stdev

from msgspec import Struct


class WatchdogTest(Struct):
    """One test of the device's watchdog."""

    last_write_at_s: float
    waited_s: float = 0.0
    has_acted: bool = False
    moved_at_s: float | None = None
    """When the meter had left its level, if that could be seen."""
    ends_kw: float = 0.0
    """The output that it was left at."""


class Recording(Struct):
    setpoints: list[tuple[float, float]] = []
    """Each change that the device acknowledged."""
    samples: list[tuple[float, float]] = []
    """Every reading of the meter's power."""
    changes_s: list[float] = []
    """When any of the meter's values changed."""
    amplitude_kw: float = 0.0
    sign: int | None = None
    own_sign: int | None = None
    """Of the power that the PCS itself reports."""
    stepped_until_s: float | None = None
    """Up to here it was under control, and can be fitted."""
    starvings: dict[str, WatchdogTest] = {}
    failures: list[str] = []
    remarks: list[str] = []
    ended_safe: bool = False

    def distinct(self, since_s: float) -> list[float]:
        """The meter's powers from then on, each refresh once."""
        found: list[float] = []
        for at_s, power_kw in reversed(self.samples):
            if at_s < since_s and found:
                break
            found += [] if found and found[-1] == power_kw else [power_kw]
        return found

    def level_kw(self, since_s: float) -> float:
        return fmean(self.distinct(since_s))

    def noise_kw(self, since_s: float) -> float:
        return stdev(found) if len(found := self.distinct(since_s)) > 1 else 0.0
