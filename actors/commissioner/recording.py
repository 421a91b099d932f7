"""The data that a site test records. All times are on one monotonic clock."""

from statistics import fmean, stdev

from msgspec import Struct


class WatchdogTest(Struct):
    last_write_at_s: float
    waited_s: float = 0.0
    has_acted: bool = False
    moved_at_s: float | None = None
    """When the meter first showed that the watchdog had changed the output, or None."""
    ends_kw: float = 0.0


class Recording(Struct):
    setpoints: list[tuple[float, float]] = []
    """The time and kW of each setpoint change that the device acknowledged."""
    samples: list[tuple[float, float]] = []
    changes_s: list[float] = []
    """The times at which any of the meter's values changed."""
    amplitude_kw: float = 0.0
    sign: int | None = None
    own_sign: int | None = None
    """1 if the power that the PCS itself reports has the setpoint's sign, -1 if reversed."""
    stepped_until_s: float | None = None
    """When the setpoint steps ended. The response model is fitted only to earlier samples."""
    watchdog_tests: dict[str, WatchdogTest] = {}
    reactive_gains: dict[str, float] = {}
    """The reactive power shown for each kvar that was asked, by "meter" and by "PCS"."""
    failures: list[str] = []
    remarks: list[str] = []
    ended_safe: bool = False

    def distinct(self, since_s: float) -> list[float]:
        """Return the metered powers since `since_s`, newest first, skipping repeats."""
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
