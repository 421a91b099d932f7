"""Calculates Taipower's hourly execution rates from each second's score (SBSPM).

The rolling rate is the best score in the last few seconds. An hour gets its worst rolling rate.
"""

from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import ArrayLike

from gridring.core.arrays import Floats, SlidingWindow
from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.law import Unit
from gridring.markets.scorer import Scorer, Verdict
from gridring.markets.taipower.scoring_rules import ScoringRules

_MINUTE_S = 60


def up_to_the_award(output_pct: ArrayLike) -> Floats:
    found: Floats = np.minimum(np.maximum(output_pct, -100.0), 100.0)
    return found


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


class HourlyRates(Scorer):
    """The base class of the scorers of all Taipower's services."""

    curves: tuple[str, ...] = ("SBSPM",)

    def __init__(self, scoring: ScoringRules, unit: Unit) -> None:
        super().__init__(unit.awards)
        self.has_whole_points = scoring.whole_points
        self._number = int if scoring.whole_points else float
        self._scoring = scoring
        self._hours = HourlyFigures(unit.zone, _Hour)
        self._minute = SlidingWindow(_MINUTE_S, [100.0] * _MINUTE_S)
        self._worst_minute_total = 100.0 * _MINUTE_S
        self._restart_rolling()

    def _restart_rolling(self) -> None:
        """Empty the rolling window, as it does not reach across seconds that are not scored."""
        self._recent = SlidingWindow(self._scoring.rolling_s)

    def _sbspm(self, output_pct: Floats, lower_pct: ArrayLike, upper_pct: ArrayLike) -> Floats:
        """Return each second's score: 100 minus the output's distance from its band, in points."""
        nearest_pct = np.clip(output_pct, up_to_the_award(lower_pct), up_to_the_award(upper_pct))
        points: Floats = 100.0 - np.abs(output_pct - nearest_pct)
        # The 1e-9 keeps floating-point error from rounding an exact half down.
        return np.floor(points + 0.5 + 1e-9) if self._scoring.whole_points else points

    def _tally(self, utc_s: float, awarded: Floats, protected: Floats) -> None:
        """Count the scores of consecutive seconds of one hour, the first of which is `utc_s`."""
        hour, number = self._hours.at(utc_s), self._number
        hour.seconds += len(awarded)
        hour.total += float(awarded.sum())
        hour.below_100_s += int((awarded < 100).sum())
        hour.worst = min(hour.worst, number(awarded.min()))
        hour.protected_worst = min(hour.protected_worst, number(protected.min()))
        worst_minute_total = float(self._minute.sums(awarded).min())
        self._worst_minute_total = min(self._worst_minute_total, worst_minute_total)
        unfilled = max(0, self._scoring.rolling_s - 1 - len(self._recent.latest))
        rolling = self._recent.highest(awarded)
        hour.latest_rolling = number(rolling[-1])
        if len(rolling) > unfilled:
            worst = number(rolling[unfilled:].min())
            if hour.worst_rolling is None or worst < hour.worst_rolling:
                hour.worst_rolling = worst

    def losing(self) -> str | None:
        recent, index = self._recent.latest, self._scoring.quality_index
        if len(recent) == self._scoring.rolling_s and index(recent.max()) < index(100):
            return f"the rolling rate is {recent.max():g}"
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
