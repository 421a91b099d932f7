"""PJM's performance score, mileage and credit, from what the plant did."""

from collections import deque
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from itertools import islice
from statistics import fmean
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from actors.laws.hours import Hours
from actors.laws.pjm.correlation import SAMPLE_S, SHIFTS, WINDOW, Window, accuracy_and_delay
from actors.laws.quantities import NotNegative, clamp
from actors.laws.service import Second, Verdict

Method = Literal["2017", "2025"]
Hourly = NotNegative | Annotated[tuple[NotNegative, ...], Meta(min_length=24, max_length=24)]

PAID_FROM = 0.25
_PASSES = 0.75
LEAST_REGA_MILEAGE = 0.1
"""Stands in for a mileage of zero, which would make the ratio infinite."""
_NO_SIGNAL = 1e-3


class Prices(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Each is one figure, or one for each hour of the day."""

    rmccp: Hourly
    rmpcp: Hourly
    rega_mileage: Hourly

    def credit(self, hour: int, megawatts: float, performance: float, mileage: float) -> float:
        """For a whole hour."""
        rmccp, rmpcp, rega_mileage = (
            price[hour] if isinstance(price, tuple) else price
            for price in (self.rmccp, self.rmpcp, self.rega_mileage)
        )
        ratio = mileage / (rega_mileage or LEAST_REGA_MILEAGE)
        return (
            megawatts * performance * (rmccp + ratio * rmpcp) if performance >= PAID_FROM else 0.0
        )


class _Sample(Struct):
    """The signal and the response are shares of the assignment."""

    half_hour: float
    signal: float
    response: float
    next_response: float | None = None
    match: tuple[float, float] | None = None


class _Hour(Struct):
    samples: list[_Sample] = []
    seconds: int = 0
    mileage: float = 0.0


class RegulationScorer:
    curves: tuple[str, ...] = ("tracking",)

    def __init__(
        self, assigned_kw: float, zone: tzinfo, method: Method, prices: Prices | None
    ) -> None:
        self._assigned_kw = assigned_kw
        self._method = method
        self._prices = prices
        self._hours = Hours(zone, _Hour)
        self._signal: float | None = None
        self._sampled_utc_s = 0.0
        self._open: deque[_Sample] = deque()
        """The latest unbroken samples, from the first whose shifts have not all come."""
        self._responses: deque[Window] = deque()

    def add(self, second: Second) -> tuple[float, ...] | None:
        if (signal := second.signal) is None or second.assigned_kw == 0:
            return None
        base_kw = second.base_kw if second.ordered_kw is None else second.ordered_kw
        response = (second.end_power_kw - base_kw) / (second.assigned_kw or self._assigned_kw)
        hour = self._hours.at(second.utc_s)
        hour.seconds += 1
        hour.mileage += 0.0 if self._signal is None else abs(signal - self._signal)
        self._signal = signal
        if second.utc_s - self._sampled_utc_s >= SAMPLE_S:
            hour.samples.append(sample := _Sample(second.utc_s // 1800, signal, response))
            self._take(sample, follows=second.utc_s - self._sampled_utc_s == SAMPLE_S)
            self._sampled_utc_s = second.utc_s
        return (float(max(0, round(100 * (1 - abs(response - signal))))),)

    def _take(self, sample: _Sample, *, follows: bool) -> None:
        samples, responses = self._open, self._responses
        if follows and samples:
            samples[-1].next_response = sample.response
        else:
            samples.clear()
            responses.clear()
        samples.append(sample)
        if len(samples) >= WINDOW:
            responses.append(Window.of([it.response for it in samples][-WINDOW:]))
        if len(responses) == SHIFTS:
            samples[0].match = self._match(0)
            samples.popleft()
            responses.popleft()

    def _match(self, at: int) -> tuple[float, float]:
        signal = Window.of([sample.signal for sample in islice(self._open, at, at + WINDOW)])
        return accuracy_and_delay(signal, list(self._responses)[at:])

    def _rows(self) -> list[dict[str, Any]]:
        hours = self._hours
        matches = [[sample.match for sample in hour.samples if sample.match] for hour in hours.all]
        if matches and not any(matches):  # Under ten minutes: use the shifts that there are.
            matches[-1] = [self._match(at) for at in range(len(self._responses))]
        rows = []
        for start, hour, matched in zip(hours.starts, hours.all, matches, strict=True):
            row: dict[str, Any] = {
                "accuracy": _mean(accuracy for accuracy, _ in matched),
                "delay": _mean(delay for _, delay in matched),
                "precision": _precision(hour.samples),
            }
            row["performance"] = _mean(row.values())
            row["precision_2025"] = _precision_2025(hour.samples)
            if self._method == "2025":
                row["performance"] = row["precision_2025"]
            row |= {"mileage": hour.mileage, "credit": None}
            if self._prices and row["performance"] is not None:
                part, megawatts = hour.seconds / 3600, self._assigned_kw / 1000
                whole = self._prices.credit(
                    start.hour, megawatts, row["performance"], hour.mileage / part
                )
                row["credit"] = part * whole
            rows.append(row)
        return rows

    def performances(self) -> dict[float, float | None]:
        """By the start of each hour, in UTC."""
        hours = zip(self._hours.starts, self._rows(), strict=True)
        return {start.timestamp(): row["performance"] for start, row in hours}

    def score(self) -> dict[str, Any]:
        rows, seconds = self._rows(), sum(hour.seconds for hour in self._hours.all)
        keys = ("accuracy", "delay", "precision", "performance", "precision_2025")
        score = {key: _mean(row[key] for row in rows) for key in keys}
        known = [row["performance"] for row in rows if row["performance"] is not None]
        score["performance_min"] = min(known, default=None)
        score["mileage"] = 3600 * sum(row["mileage"] for row in rows) / seconds if seconds else None
        score["credit"] = sum(row["credit"] or 0 for row in rows) if self._prices else None
        return {key: value and round(value, 4) for key, value in score.items()} | {
            "scored_s": seconds
        }

    def verdict(self) -> Verdict:
        score, rows = self.score(), self._rows()
        failed = sum(
            row["performance"] is not None and row["performance"] < _PASSES for row in rows
        )
        if score["performance"] is None:
            text = "Nothing was scored: no second of this run had a signal."
        elif failed:
            text = f"{failed} of {len(rows)} hours scored below {_PASSES}."
        else:
            text = f"It scored {score['performance']:.3f}, and every hour {_PASSES} or more."
        labels = {key: label for key, label in _LABELS.items() if key != "credit" or self._prices}
        periods = [
            {"Hour": name} | {label: row[key] for key, label in labels.items()}
            for (name, _), row in zip(self._hours.named(), rows, strict=True)
        ]
        return Verdict(
            not failed, text, {label: score[key] for key, label in labels.items()}, periods
        )


_LABELS = {
    "performance": "Performance",
    "accuracy": "Accuracy",
    "delay": "Delay",
    "precision": "Precision",
    "precision_2025": "Precision, rules of 2025",
    "mileage": "Mileage an hour",
    "credit": "Credit, $",
}


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None


def _precision(samples: Sequence[_Sample]) -> float | None:
    size = max(_mean(abs(sample.signal) for sample in samples) or 0.0, _NO_SIGNAL)
    errors = (
        min(
            abs(response - it.signal)
            for response in (it.response, it.next_response)
            if response is not None
        )
        for it in samples
    )
    return _mean(clamp(1 - error / size, 0.0, 1.0) for error in errors)


def _precision_2025(samples: Sequence[_Sample]) -> float | None:
    halves: dict[float, list[_Sample]] = {}
    for sample in samples:
        halves.setdefault(sample.half_hour, []).append(sample)
    shares = (
        fmean(abs(it.response - it.signal) for it in half)
        / (fmean(abs(it.signal) for it in half) + 1)
        * 2
        for half in halves.values()
    )
    return _mean(clamp(1 - share, 0.0, 1.0) for share in shares)
