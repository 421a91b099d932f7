"""Taipower's score, from what the plant did.

A second's SBSPM is 100 less the distance from output to the envelope plus the shift. The rolling
rate is the best of the last few seconds, and an hour's rate is its worst rolling rate.
"""

import math
from collections import deque
from datetime import datetime
from typing import Annotated, Any

from msgspec import Meta, Struct

from actors.laws.quantities import clamp, plausible_hz, within
from actors.laws.service import Second, Unit, Verdict
from actors.laws.taipower.banded import Bands, Protection
from actors.laws.taipower.envelope import Envelope
from actors.laws.taipower.pause import Pause
from actors.laws.taipower.schedule import Schedule
from actors.laws.windows import QUARTER_S

_SOC_DOUBT_PCT = 0.05
"""A trace samples SoC and a device rounds it, so this near a threshold either side counts."""


class Scoring(Struct, frozen=True, forbid_unknown_fields=True):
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
    """The least hourly rate for each quality index."""
    quality_below: float = -1.0

    def quality_index(self, hourly_rate: float) -> float:
        reached = [step for step in self.quality if hourly_rate >= step[0]]
        return max(reached)[1] if reached else self.quality_below


def sbspm(output_pct: float, edges_pct: tuple[float, float], shift_pct: float) -> float:
    lower = clamp(edges_pct[0] + shift_pct, -100.0, 100.0)
    upper = clamp(edges_pct[1] + shift_pct, -100.0, 100.0)
    return 100.0 - abs(output_pct - clamp(output_pct, lower, upper))


class _Hour(Struct):
    start: datetime
    seconds: int = 0
    total: float = 0.0
    below_100_s: int = 0
    worst: float = 100.0
    protected_worst: float = 100.0
    worst_rolling: float | None = None
    latest_rolling: float = 0.0

    @property
    def rate(self) -> float:
        """A run too short to fill one window is rated by the seconds that it has."""
        return self.latest_rolling if self.worst_rolling is None else self.worst_rolling


class TaipowerScorer:
    def __init__(
        self,
        unit: Unit,
        scoring: Scoring,
        envelope: Envelope,
        schedule: Schedule,
        pause: Pause,
        bands: Bands | None,
    ) -> None:
        self.curves: tuple[str, ...] = ("SBSPM", "SBSPM against the cut shift")[: 2 if bands else 1]
        self._zone = unit.zone
        self._plausible_hz = plausible_hz(unit.nominal_hz)
        self._scoring = scoring
        self._envelope = envelope
        self._schedule = schedule
        self._pause = pause
        self._protections = (Protection(bands), Protection(bands)) if bands else None
        self._recent: deque[float] = deque(maxlen=scoring.rolling_s)
        self._hours: list[_Hour] = []
        self._quarter: float | None = None

    def add(self, second: Second) -> tuple[float, ...] | None:
        utc_s = second.utc_s
        frequency_hz = within(second.frequency_hz, *self._plausible_hz)
        if frequency_hz is not None:
            self._pause.observe(frequency_hz, utc_s, utc_s)
        award_kw, shift_kw = self._schedule.terms_kw(utc_s)
        may_cut, must_cut = self._cuts(second, shift_kw) if self._protections else (False, False)
        if not award_kw:
            self._recent.clear()
            return None
        awarded = protected = 0.0
        if frequency_hz is not None:
            output_pct = 100 * second.end_power_kw / award_kw
            edges_pct = self._envelope.edges_pct(frequency_hz)
            shift_pct = 0.0 if self._pause.holds(shift_kw, utc_s) else 100 * shift_kw / award_kw
            awarded = protected = self._rounded(sbspm(output_pct, edges_pct, shift_pct))
            if may_cut:
                cut = self._rounded(sbspm(output_pct, edges_pct, 0.0))
                protected = cut if must_cut else max(cut, awarded)
        self._tally(utc_s, awarded, protected)
        return (awarded, protected) if self._protections else (awarded,)

    def _cuts(self, second: Second, shift_kw: float) -> tuple[bool, bool]:
        """Whether the protection may have cut the shift in this second, and whether it must."""
        assert self._protections
        high, low = self._protections
        high.observe(max(second.soc_pct, second.end_soc_pct) + _SOC_DOUBT_PCT)
        low.observe(min(second.soc_pct, second.end_soc_pct) - _SOC_DOUBT_PCT)
        cuts = high.cuts(shift_kw), low.cuts(shift_kw)
        return any(cuts), all(cuts)

    def _rounded(self, points: float) -> float:
        # The allowance keeps a half that binary fractions put just short from rounding down.
        return math.floor(points + 0.5 + 1e-9) if self._scoring.whole_points else points

    def _tally(self, utc_s: float, awarded: float, protected: float) -> None:
        if utc_s // QUARTER_S != self._quarter:
            self._quarter = utc_s // QUARTER_S
            start = datetime.fromtimestamp(int(utc_s), self._zone).replace(minute=0, second=0)
            # Compared as instants, since the hour that daylight saving repeats has one local name.
            if not self._hours or self._hours[-1].start.timestamp() != start.timestamp():
                self._hours.append(_Hour(start))
        hour, recent = self._hours[-1], self._recent
        recent.append(awarded)
        hour.seconds += 1
        hour.total += awarded
        if awarded < 100:
            hour.below_100_s += 1
            hour.worst = min(hour.worst, awarded)
        if protected < hour.protected_worst:
            hour.protected_worst = protected
        rolling = hour.latest_rolling = max(recent)
        if len(recent) == recent.maxlen and (
            hour.worst_rolling is None or rolling < hour.worst_rolling
        ):
            hour.worst_rolling = rolling

    def score(self) -> dict[str, Any]:
        hours = self._hours
        seconds = sum(hour.seconds for hour in hours)
        rate = min((hour.rate for hour in hours), default=None)
        return {
            "sbspm_min": min((hour.worst for hour in hours), default=None),
            "sbspm_mean": round(sum(hour.total for hour in hours) / seconds, 4) if hours else None,
            "hourly_rate_min": rate,
            "protected_sbspm_min": min((hour.protected_worst for hour in hours), default=None),
            "quality_index_min": None if rate is None else self._scoring.quality_index(rate),
            "scored_s": seconds,
            "below_100_s": sum(hour.below_100_s for hour in hours),
        }

    def verdict(self) -> Verdict:
        score, index = self.score(), self._scoring.quality_index
        short = sum(index(hour.rate) < index(100) for hour in self._hours)
        if not self._hours:
            text = "Nothing was scored: no second of this run had an award."
        elif short:
            text = f"{short} of {len(self._hours)} hours fell short of full quality."
        else:
            text = "Every hour earned full quality."
        figures = {
            "Worst hourly rate": score["hourly_rate_min"],
            "Mean SBSPM": score["sbspm_mean"],
            "Worst SBSPM, awarded shift": score["sbspm_min"],
        }
        if self._protections:
            figures["Worst SBSPM, shift as cut by protection"] = score["protected_sbspm_min"]
        periods = [
            {
                "Hour": f"{hour.start:%Y-%m-%d %H:%M}",
                "Rate": hour.rate,
                "Quality index": index(hour.rate),
                "Worst SBSPM": hour.worst,
                "Seconds below 100": hour.below_100_s,
            }
            for hour in self._hours
        ]
        return Verdict(not short, text, figures, periods)
