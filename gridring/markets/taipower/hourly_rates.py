"""Calculates Taipower's hourly execution rates from each second's score (SBSPM).

The rolling rate is the best score in the last few seconds. An hour gets its worst rolling rate.
"""

import math
from collections import deque
from datetime import tzinfo
from typing import Annotated, Any

from msgspec import Meta, Struct

from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.scoring import Verdict

_MINUTE_S = 60


class ScoringRules(Struct, frozen=True, forbid_unknown_fields=True):
    rolling_s: Annotated[int, Meta(ge=1, le=3600)] = 4
    whole_points: bool = True
    quality: tuple[tuple[float, float], ...] = (
        (95, 1.0),
        (94, 0.8),
        (93, 0.6),
        (92, 0.4),
        (91, 0.2),
        (70, 0.0),
    )
    """Pairs of a minimum hourly execution rate and the quality index (pay factor) that it earns."""
    quality_below: float = -1.0

    def quality_index(self, hourly_rate: float) -> float:
        reached = [step for step in self.quality if hourly_rate >= step[0]]
        return max(reached)[1] if reached else self.quality_below


class _Hour(Struct):
    seconds: int = 0
    total: float = 0.0
    below_100_s: int = 0
    worst: float = 100.0
    protected_worst: float = 100.0
    worst_rolling: float | None = None
    latest_rolling: float = 0.0

    @property
    def rate(self) -> float:
        """The hour's worst rolling execution rate, or the latest if no window has filled yet."""
        return self.latest_rolling if self.worst_rolling is None else self.worst_rolling


class HourlyRates:
    """The base class of the scorers of all Taipower's services."""

    curves: tuple[str, ...] = ("SBSPM",)
    decisive = 0
    owed_kw: tuple[float, float] | None = None

    def __init__(self, scoring: ScoringRules, zone: tzinfo) -> None:
        self._scoring = scoring
        self._recent: deque[float] = deque(maxlen=scoring.rolling_s)
        self._hours = HourlyFigures(zone, _Hour)
        self._minute = deque([100.0] * _MINUTE_S, maxlen=_MINUTE_S)
        self._minute_total = self._worst_minute_total = 100.0 * _MINUTE_S

    def _rounded(self, points: float) -> float:
        # The 1e-9 keeps floating-point error from rounding an exact half down.
        return math.floor(points + 0.5 + 1e-9) if self._scoring.whole_points else points

    def _tally(self, utc_s: float, awarded: float, protected: float) -> None:
        hour, recent = self._hours.at(utc_s), self._recent
        recent.append(awarded)
        hour.seconds += 1
        hour.total += awarded
        self._minute_total += awarded - self._minute[0]
        self._minute.append(awarded)
        if awarded < 100:
            hour.below_100_s += 1
            hour.worst = min(hour.worst, awarded)
            self._worst_minute_total = min(self._worst_minute_total, self._minute_total)
        if protected < hour.protected_worst:
            hour.protected_worst = protected
        rolling = hour.latest_rolling = max(recent)
        if len(recent) == recent.maxlen and (
            hour.worst_rolling is None or rolling < hour.worst_rolling
        ):
            hour.worst_rolling = rolling

    def losing(self) -> str | None:
        recent, index = self._recent, self._scoring.quality_index
        if len(recent) == recent.maxlen and index(max(recent)) < index(100):
            return f"the rolling rate is {max(recent):g}"
        return None

    def quality_at(self, utc_s: float) -> float | None:
        """Return the quality index (pay factor) of the hour at `utc_s`, or None if unscored."""
        return self._scoring.quality_index(hour.rate) if (hour := self._hours.of(utc_s)) else None

    def unready_share(self, utc_s: float) -> float:
        """Return the fraction of this quarter-hour in which a reserve could not have responded."""
        return 0.0

    def score(self) -> dict[str, Any]:
        hours = self._hours.all
        seconds = sum(hour.seconds for hour in hours)
        rate = min((hour.rate for hour in hours), default=None)
        return {
            "sbspm_min": min((hour.worst for hour in hours), default=None),
            "sbspm_mean": round(sum(hour.total for hour in hours) / seconds, 4) if hours else None,
            "minute_mean_min": round(self._worst_minute_total / _MINUTE_S, 4)
            if seconds >= _MINUTE_S
            else None,
            "hourly_rate_min": rate,
            "protected_sbspm_min": min((hour.protected_worst for hour in hours), default=None),
            "quality_index_min": None if rate is None else self._scoring.quality_index(rate),
            "scored_s": seconds,
            "below_100_s": sum(hour.below_100_s for hour in hours),
        }

    def verdict(self) -> Verdict:
        score, index = self.score(), self._scoring.quality_index
        short = sum(index(hour.rate) < index(100) for hour in self._hours.all)
        if not self._hours.all:
            text = "Nothing was scored: no second of this run had an award."
        elif short:
            text = f"{short} of {len(self._hours.all)} hours fell short of full quality."
        else:
            text = "Every hour earned full quality."
        figures = {
            "Worst hourly rate": score["hourly_rate_min"],
            "Mean SBSPM": score["sbspm_mean"],
            "Worst minute's mean": score["minute_mean_min"],
            "Worst SBSPM, awarded shift": score["sbspm_min"],
        }
        if len(self.curves) > 1:
            figures["Worst SBSPM, shift as cut by protection"] = score["protected_sbspm_min"]
        periods = [
            {
                "Hour": name,
                "Rate": hour.rate,
                "Quality index": index(hour.rate),
                "Worst SBSPM": hour.worst,
                "Seconds below 100": hour.below_100_s,
            }
            for name, hour in self._hours.named()
        ]
        return Verdict(not short, text, figures, periods)
