"""Counts a site's import in each billing interval, as a utility's maximum-demand register does."""

import math
from zoneinfo import ZoneInfo

from gridring.core.messages.billing import PeakCount
from gridring.core.tariff import DemandCharge, PeakBudget, Tariff

_KEPT_PERIODS = 3
"""Older periods are kept too, so that a clock that jumps and returns loses no peak."""
_MORE_COMPLETE_S = 2.0


class PeakRegister:
    def __init__(self, tariff: Tariff, charge: DemandCharge, utc_s: float, holds_s: float) -> None:
        """A reading counts until the next, unless that comes more than `holds_s` later."""
        self._tariff, self._charge, self._holds_s = tariff, charge, holds_s
        self._zone = ZoneInfo(tariff.timezone)
        self._first_period = self._period = charge.period_at(utc_s, self._zone)
        self._peaks_kw: dict[str, float] = {}
        self._start_utc_s = float(tariff.interval_start(utc_s))
        self._counted_s = self._imported_kws = self._last_mean_kw = 0.0
        self._at_s, self._import_kw = -math.inf, 0.0

    @property
    def count(self) -> PeakCount:
        interval = self._start_utc_s, self._counted_s, self._imported_kws
        return PeakCount(self._first_period, self._peaks_kw, *interval)

    @property
    def peak_kw(self) -> float:
        given_kw = self._charge.peak_kw if self._period == self._first_period else 0.0
        return max(given_kw, self._peaks_kw.get(self._period, 0.0))

    def merge(self, other: PeakCount) -> bool:
        """Take in a saved count, or the other meter's. Return whether it has news to save."""
        before = self._first_period, self._peaks_kw
        if len(other.first_period) == len(self._first_period):
            self._first_period = min(self._first_period, other.first_period)
        for period, peak_kw in other.peaks_kw.items():
            self._raise_peak(period, peak_kw)
        if other.start_utc_s != self._start_utc_s:
            self._close(other.start_utc_s, other.imported_kws)
        elif other.counted_s > self._counted_s + _MORE_COMPLETE_S:
            self._counted_s, self._imported_kws = other.counted_s, other.imported_kws
        return before != (self._first_period, self._peaks_kw)

    def add(self, import_kw: float, at_s: float, utc_s: float) -> bool:
        """Count the import since the last reading. Return whether an interval has ended."""
        since_s, interval_s = at_s - self._at_s, self._charge.interval_s
        since_s = since_s if 0 <= since_s <= self._holds_s else 0.0
        has_ended = not 0 <= utc_s - self._start_utc_s < interval_s
        if has_ended:
            start_utc_s = self._tariff.interval_start(utc_s)
            before_s = max(0.0, since_s - (utc_s - start_utc_s))
            imported_kws = self._imported_kws + self._import_kw * before_s
            self._close(self._start_utc_s, imported_kws)
            self._start_utc_s, self._period = start_utc_s, self._charge.period_at(utc_s, self._zone)
            self._counted_s = self._imported_kws = 0.0
            self._last_mean_kw, since_s = imported_kws / interval_s, since_s - before_s
        self._counted_s += since_s
        self._imported_kws += self._import_kw * since_s
        self._at_s, self._import_kw = at_s, max(0.0, import_kw)
        return has_ended

    def budget(self, target_kw: float | None, utc_s: float) -> PeakBudget:
        left_s = self._start_utc_s + self._charge.interval_s - utc_s
        counted = self._imported_kws, self._counted_s
        return PeakBudget(target_kw, self.peak_kw, *counted, left_s, self._last_mean_kw)

    def _close(self, start_utc_s: float, imported_kws: float) -> None:
        """Raise the peak to an interval's mean. An interval with gaps has reached at least that."""
        mean_kw = round(imported_kws / self._charge.interval_s, 3)
        self._raise_peak(self._charge.period_at(start_utc_s, self._zone), mean_kw)

    def _raise_peak(self, period: str, peak_kw: float) -> None:
        if peak_kw > self._peaks_kw.get(period, 0.0):
            peaks_kw = self._peaks_kw | {period: peak_kw}
            kept = {*sorted(peaks_kw)[-_KEPT_PERIODS:], self._period}
            self._peaks_kw = {name: it for name, it in peaks_kw.items() if name in kept}
