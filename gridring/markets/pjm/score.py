"""Calculates PJM's performance score, mileage and credit from a unit's recorded output."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from itertools import groupby, islice
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from gridring.core.awards import Awards
from gridring.core.quantities import NotNegative, clamp
from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.pjm.correlation import (
    SAMPLE_S,
    SHIFTS,
    WINDOW,
    CorrelationWindow,
    accuracy_and_delay,
)
from gridring.markets.scoring import ScoringSample, Verdict

Method = Literal["2017", "2025"]
Hourly = NotNegative | Annotated[tuple[NotNegative, ...], Meta(min_length=24, max_length=24)]

PAID_FROM = 0.25
_PASSES = 0.75
LEAST_REGA_MILEAGE = 0.1
"""The RegA mileage to use instead of zero, to keep the mileage ratio finite."""
_NO_SIGNAL = 1e-3
INTERVAL_S = 300
_ALARMING_SAMPLES = 3


class Prices(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """PJM's prices and hourly mileages. Each is one number, or 24 for the hours of the day."""

    rmccp: Hourly
    rmpcp: Hourly
    rega_mileage: Hourly | None = None
    historic_mileage: Hourly | None = None

    def credit(
        self,
        hour: int,
        megawatts: float,
        performance: float,
        mileage: float,
        method: Method = "2017",
    ) -> float:
        """Return PJM's payment for a whole hour at this performance score and mileage."""
        usual = self.historic_mileage if method == "2025" else None
        rmccp, rmpcp, usual_mileage = (
            price[hour] if isinstance(price, tuple) else price
            for price in (self.rmccp, self.rmpcp, usual or self.rega_mileage or 0.0)
        )
        ratio = mileage / (usual_mileage or LEAST_REGA_MILEAGE)
        return (
            megawatts * performance * (rmccp + ratio * rmpcp) if performance >= PAID_FROM else 0.0
        )


class _Sample(Struct):
    """A 10 s sample of the signal and the response, as fractions of the assigned regulation."""

    utc_s: float
    signal: float
    response: float
    next_response: float | None = None
    match: tuple[float, float] | None = None
    is_missing: bool = False

    @property
    def error(self) -> float:
        responses = (it for it in (self.response, self.next_response) if it is not None)
        return min(abs(response - self.signal) for response in responses)


class _Interval(Struct):
    seconds: int = 0
    mileage: float = 0.0
    assigned_kws: float = 0.0


class _Hour(Struct):
    samples: list[_Sample] = []
    intervals: dict[float, _Interval] = {}

    @property
    def seconds(self) -> int:
        return sum(it.seconds for it in self.intervals.values())

    @property
    def mileage(self) -> float:
        return sum(it.mileage for it in self.intervals.values())


class RegulationScorer:
    curves: tuple[str, ...] = ("tracking",)
    decisive = 0

    def __init__(
        self,
        assigned_kw: float,
        zone: tzinfo,
        method: Method,
        prices: Prices | None,
        awards: Awards | None = None,
    ) -> None:
        self._awards = awards or Awards()
        self.owed_kw: tuple[float, float] | None = None
        self._assigned_kw = assigned_kw
        self._method = method
        self._prices = prices
        self._hours = HourlyFigures(zone, _Hour)
        self._signal: float | None = None
        self._planned_kw: float | None = None
        self._sampled_utc_s = 0.0
        self._open: deque[_Sample] = deque()
        """The latest consecutive samples, kept until enough later responses exist to score them."""
        self._responses: deque[CorrelationWindow] = deque()
        self._lately: deque[_Sample] = deque(maxlen=_ALARMING_SAMPLES + 1)

    def add(self, second: ScoringSample) -> tuple[float, ...] | None:
        self.owed_kw, signal, utc_s = None, second.signal, second.utc_s
        assigned_kw = second.assigned_kw or self._awards.kw("regulation", utc_s, self._assigned_kw)
        if not (assigned_kw and self._is_owed(second)):
            self._lately.clear()
            return None
        hour, start_utc_s = self._hours.at(utc_s), utc_s // INTERVAL_S * INTERVAL_S
        if not (interval := hour.intervals.get(start_utc_s)):
            interval = hour.intervals[start_utc_s] = _Interval()
        interval.seconds += 1
        interval.assigned_kws += assigned_kw
        is_sampled = utc_s - self._sampled_utc_s >= SAMPLE_S
        if signal is None or not second.has_output:
            if is_sampled:
                self._note(hour, _Sample(utc_s, 0.0, 0.0, None, (0.0, 0.0), True), utc_s)
                self._open.clear()
                self._responses.clear()
            return (0.0,)
        sold_kw = self._awards.kw("energy", utc_s)
        base_kw = second.base_kw + sold_kw if second.ordered_kw is None else second.ordered_kw
        response = (second.end_power_kw - base_kw) / assigned_kw
        self.owed_kw = (base_kw + signal * assigned_kw,) * 2
        interval.mileage += 0.0 if self._signal is None else abs(signal - self._signal)
        self._signal = signal
        if is_sampled:
            sample = _Sample(utc_s, signal, response)
            self._take(sample, follows=utc_s - self._sampled_utc_s == SAMPLE_S)
            self._note(hour, sample, utc_s)
        return (float(max(0, round(100 * (1 - abs(response - signal))))),)

    def _is_owed(self, second: ScoringSample) -> bool:
        """Return whether the unit must regulate in this second.

        An award for a specific period applies from that period's start, and a recurring daily award
        from the first signal onwards. Planned regulation applies only while a signal is arriving.
        """
        if self._awards.at(second.utc_s):
            return True
        if not second.has_output:
            return self._planned_kw != 0
        self._planned_kw = second.assigned_kw
        if second.signal is None:
            return second.assigned_kw is None and self._signal is not None
        return second.assigned_kw != 0

    def _note(self, hour: _Hour, sample: _Sample, utc_s: float) -> None:
        hour.samples.append(sample)
        self._lately.append(sample)
        self._sampled_utc_s = utc_s

    def losing(self) -> str | None:
        whole = list(self._lately)[:-1]  # The next response may still match the last sample.
        precision = _precision_2025(whole)
        if len(whole) == _ALARMING_SAMPLES and precision is not None and precision < _PASSES:
            return f"output follows the signal with a precision of {precision:.2f}"
        return None

    def _take(self, sample: _Sample, *, follows: bool) -> None:
        samples, responses = self._open, self._responses
        if follows and samples:
            samples[-1].next_response = sample.response
        else:
            samples.clear()
            responses.clear()
        samples.append(sample)
        if len(samples) >= WINDOW:
            responses.append(CorrelationWindow.of([it.response for it in samples][-WINDOW:]))
        if len(responses) == SHIFTS:
            samples[0].match = self._match(0)
            samples.popleft()
            responses.popleft()

    def _match(self, at: int) -> tuple[float, float]:
        signal = CorrelationWindow.of(
            [sample.signal for sample in islice(self._open, at, at + WINDOW)]
        )
        return accuracy_and_delay(signal, list(self._responses)[at:])

    def _all_samples(self) -> Iterable[_Sample]:
        return (sample for hour in self._hours.all for sample in hour.samples)

    def _rows(self) -> list[dict[str, Any]]:
        hours = self._hours
        matches = [[sample.match for sample in hour.samples if sample.match] for hour in hours.all]
        if matches and not any(it.match and not it.is_missing for it in self._all_samples()):
            # The run is under ten minutes, so use only the time shifts that it has.
            matches[-1] += [self._match(at) for at in range(len(self._responses))]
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
            credit = self._credit(start.hour, hour, row["performance"])
            rows.append(row | {"mileage": hour.mileage, "credit": credit})
        return rows

    def _credit(self, hour_of_day: int, hour: _Hour, performance: float | None) -> float | None:
        """Return an hour's credit, settled hourly (2017 rules) or every 5 minutes (2025 rules)."""
        if not self._prices or performance is None:
            return None
        assigned_kws = sum(it.assigned_kws for it in hour.intervals.values())
        periods = [(performance, _Interval(hour.seconds, hour.mileage, assigned_kws))]
        if self._method == "2025":
            scores = _scores_2025(hour.samples, INTERVAL_S)
            periods = [
                (scores.get(start_utc_s, performance), it)
                for start_utc_s, it in hour.intervals.items()
            ]
        credit = 0.0
        for score, it in periods:
            part = it.seconds / 3600
            terms = hour_of_day, it.assigned_kws / it.seconds / 1000, score, it.mileage / part
            credit += part * self._prices.credit(*terms, self._method)
        return credit

    def performances(self) -> dict[float, float | None]:
        hours = zip(self._hours.starts, self._rows(), strict=True)
        return {start.timestamp(): row["performance"] for start, row in hours}

    def interval_scores(self) -> dict[float, float]:
        """Return each five-minute interval's score by start time, or {} under PJM's 2017 rules."""
        return _scores_2025(self._all_samples(), INTERVAL_S) if self._method == "2025" else {}

    def mileages(self) -> dict[float, float]:
        """Return each hour's mileage, scaled to a full hour, by the hour's start."""
        hours = zip(self._hours.starts, self._hours.all, strict=True)
        return {start.timestamp(): 3600 * it.mileage / it.seconds for start, it in hours}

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
    return math.fsum(known) / len(known) if known else None


def _precision(samples: Sequence[_Sample]) -> float | None:
    size = max(_mean(abs(it.signal) for it in samples if not it.is_missing) or 0.0, _NO_SIGNAL)
    return _mean(0.0 if it.is_missing else clamp(1 - it.error / size, 0.0, 1.0) for it in samples)


def _precision_2025(samples: Sequence[_Sample]) -> float | None:
    return _mean(_scores_2025(samples, 1800).values())


def _scores_2025(samples: Iterable[_Sample], length_s: int) -> dict[float, float]:
    scores = {}
    for start_utc_s, grouped in groupby(samples, lambda it: it.utc_s // length_s * length_s):
        period, scores[start_utc_s] = list(grouped), 0.0
        if known := [it for it in period if not it.is_missing]:
            size = (math.fsum(abs(it.signal) for it in known) / len(known) + 1) / 2
            score = clamp(1 - math.fsum(it.error for it in known) / len(known) / size, 0.0, 1.0)
            scores[start_utc_s] = score * len(known) / len(period)
    return scores
