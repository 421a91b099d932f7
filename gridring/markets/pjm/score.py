"""Calculates PJM's performance score, mileage and credit from a unit's recorded output."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from itertools import groupby, islice
from typing import Any, ClassVar

import numpy as np
from msgspec import Struct

from gridring.core.arrays import Flags, Floats, held, known_or, runs
from gridring.core.awards import Awards
from gridring.core.quantities import clamp
from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.pjm.correlation import (
    SAMPLE_S,
    SHIFTS,
    WINDOW,
    CorrelationWindow,
    accuracy_and_delay,
)
from gridring.markets.pjm.prices import INTERVAL_S, Method, Prices
from gridring.markets.scorer import HourlyScorer, Scores, Verdict
from gridring.markets.scoring_block import ScoringBlock

_PASSES = 0.75
_NO_SIGNAL = 1e-3
_ALARMING_SAMPLES = 3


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
    closed: tuple[dict[str, Any], dict[float, float]] | None = None
    """The hour's row and its intervals' scores, which replace `samples` once they cannot change."""

    @property
    def seconds(self) -> int:
        return sum(it.seconds for it in self.intervals.values())

    @property
    def mileage(self) -> float:
        return sum(it.mileage for it in self.intervals.values())


class RegulationScorer(HourlyScorer):
    curves: tuple[str, ...] = ("tracking",)
    period_s: ClassVar[int] = INTERVAL_S

    def __init__(
        self,
        assigned_kw: float,
        zone: tzinfo,
        method: Method,
        prices: Prices | None,
        awards: Awards | None = None,
    ) -> None:
        super().__init__(awards or Awards())
        self._assigned_kw = assigned_kw
        self._method = method
        self._prices = prices
        self._hours = HourlyFigures(zone, _Hour)
        self._signal: float | None = None
        self._planned_kw = math.nan
        self._has_a_match = False
        self._sampled_utc_s = 0.0
        self._open: deque[_Sample] = deque()
        """The latest consecutive samples, kept until enough later responses exist to score them."""
        self._responses: deque[CorrelationWindow] = deque()
        self._lately: deque[_Sample] = deque(maxlen=_ALARMING_SAMPLES + 1)

    def _add_piece(self, piece: ScoringBlock, scores: Scores) -> None:
        award_kw = self._awards.kw("regulation", piece.first_utc_s, self._assigned_kw)
        assigned_kw = np.where(known_or(piece.assigned_kw), piece.assigned_kw, award_kw)
        for run in runs(is_owed := self._is_owed(piece, assigned_kw != 0)):
            if is_owed[run.start]:
                self._regulate(piece[run], assigned_kw[run], scores.during(run))
            else:
                self._lately.clear()

    def _is_owed(self, piece: ScoringBlock, is_assigned: Flags) -> Flags:
        """Return the seconds in which the unit must regulate.

        An award for a specific period applies from that period's start, and a recurring daily award
        from the first signal onwards. Planned regulation applies only while a signal is arriving.
        """
        if self._awards.at(piece.first_utc_s):
            return is_assigned
        planned_kw = held(piece.assigned_kw, is_assigned & piece.has_output, self._planned_kw)
        self._planned_kw = float(planned_kw[-1])
        has_signal, is_owed = ~np.isnan(piece.signal), is_assigned & (planned_kw != 0)
        has_begun = np.logical_or.accumulate(is_owed & piece.has_output & has_signal)
        is_awaited = np.isnan(planned_kw) & (has_begun | (self._signal is not None))
        found: Flags = is_owed & (has_signal | is_awaited | ~piece.has_output)
        return found

    def _regulate(self, seconds: ScoringBlock, assigned_kw: Floats, scores: Scores) -> None:
        utc_s = seconds.first_utc_s
        hour = self._hours.at(utc_s)
        interval = hour.intervals.setdefault(utc_s // INTERVAL_S * INTERVAL_S, _Interval())
        interval.seconds += len(seconds)
        interval.assigned_kws += float(assigned_kw.sum())
        signal = np.where(seconds.has_output, seconds.signal, np.nan)
        base_kw = known_or(seconds.ordered_kw, seconds.base_kw + self._awards.kw("energy", utc_s))
        response = (seconds.end_power_kw - base_kw) / assigned_kw
        scores.owed_kw[:] = base_kw + signal * assigned_kw
        scores.points[0] = np.fmax(0.0, np.rint(100 * (1 - np.abs(response - signal))))
        if len(known := signal[~np.isnan(signal)]):
            before = known[0] if self._signal is None else self._signal
            interval.mileage += float(np.abs(known - np.append(before, known[:-1])).sum())
            self._signal = float(known[-1])
        for at, second_s in enumerate(seconds.utc_s.tolist()):
            if second_s - self._sampled_utc_s >= SAMPLE_S:
                self._sample(hour, second_s, float(signal[at]), float(response[at]))
        self._close_an_old_hour()

    def _sample(self, hour: _Hour, utc_s: float, signal: float, response: float) -> None:
        if math.isnan(signal):
            sample = _Sample(utc_s, 0.0, 0.0, None, (0.0, 0.0), True)
            self._open.clear()
            self._responses.clear()
        else:
            sample = _Sample(utc_s, signal, response)
            self._take(sample, follows=utc_s - self._sampled_utc_s == SAMPLE_S)
        hour.samples.append(sample)
        self._lately.append(sample)
        self._sampled_utc_s = utc_s

    def _close_an_old_hour(self) -> None:
        """Sum up the hour before last, whose samples no later response can match any more."""
        hours = self._hours
        if len(hours.all) > 2 and not (hour := hours.all[-3]).closed:
            hour.closed = self._row(hours.starts[-3].hour, hour, []), self._interval_scores(hour)
            hour.samples = []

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
            samples[0].match, self._has_a_match = self._match(0), True
            samples.popleft()
            responses.popleft()

    def _match(self, at: int) -> tuple[float, float]:
        signal = CorrelationWindow.of(
            [sample.signal for sample in islice(self._open, at, at + WINDOW)]
        )
        return accuracy_and_delay(signal, list(self._responses)[at:])

    def _rows(self) -> list[dict[str, Any]]:
        hours = self._hours
        # A run of under ten minutes has no match, so it uses only the time shifts that it has.
        early = [] if self._has_a_match else list(map(self._match, range(len(self._responses))))
        return [
            self._row(start.hour, hour, early if hour is hours.all[-1] else [])
            for start, hour in zip(hours.starts, hours.all, strict=True)
        ]

    def _row(
        self, hour_of_day: int, hour: _Hour, more_matches: list[tuple[float, float]]
    ) -> dict[str, Any]:
        if hour.closed:
            return hour.closed[0]
        matches = [it.match for it in hour.samples if it.match] + more_matches
        row: dict[str, Any] = {
            "accuracy": _mean(accuracy for accuracy, _ in matches),
            "delay": _mean(delay for _, delay in matches),
            "precision": _precision(hour.samples),
        }
        row["performance"] = _mean(row.values())
        row["precision_2025"] = _precision_2025(hour.samples)
        if self._method == "2025":
            row["performance"] = row["precision_2025"]
        credit = self._credit(hour_of_day, hour, row["performance"])
        return row | {"mileage": hour.mileage, "credit": credit}

    def _interval_scores(self, hour: _Hour) -> dict[float, float]:
        if hour.closed:
            return hour.closed[1]
        return _scores_2025(hour.samples, INTERVAL_S) if self._method == "2025" else {}

    def _credit(self, hour_of_day: int, hour: _Hour, performance: float | None) -> float | None:
        """Return an hour's credit, settled hourly (2017 rules) or every 5 minutes (2025 rules)."""
        if not self._prices or performance is None:
            return None
        assigned_kws = sum(it.assigned_kws for it in hour.intervals.values())
        periods = [(performance, _Interval(hour.seconds, hour.mileage, assigned_kws))]
        if self._method == "2025":
            scores = self._interval_scores(hour)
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
        each = map(self._interval_scores, self._hours.all)
        return {start_utc_s: it for scores in each for start_utc_s, it in scores.items()}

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
