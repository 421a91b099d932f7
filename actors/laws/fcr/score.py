"""FCR's score: the seconds in which output, less the announced base point, met the curve."""

import math
from datetime import tzinfo
from typing import Any

from msgspec import Struct

from actors.laws.fcr.terms import Terms
from actors.laws.hours import Hours
from actors.laws.quantities import plausible_hz, within
from actors.laws.service import Second, Verdict

_RESTORE_S = 7200
"""After an alert, a unit has this long to get its minimum activation time back."""


class _Hour(Struct):
    measured_s: int = 0
    missed_s: int = 0
    alert_s: int = 0
    reserve_mode_s: int = 0
    traded_kws: float = 0.0
    in_hand_s: float = math.inf


class ContainmentScorer:
    curves: tuple[str, ...] = ("available",)

    def __init__(self, terms: Terms, zone: tzinfo) -> None:
        self._terms = terms
        self._state = terms.state()
        self._reservoir = terms.reservoir()
        self._plausible_hz = plausible_hz(terms.nominal_hz)
        self._hours = Hours(zone, _Hour)
        self._restored_by_utc_s = -math.inf

    def add(self, second: Second) -> tuple[float, ...] | None:
        terms, hour = self._terms, self._hours.at(second.utc_s)
        hour.traded_kws += abs(second.base_kw)
        if (frequency_hz := within(second.frequency_hz, *self._plausible_hz)) is None:
            return None
        reaction_hz = terms.deviation_hz(frequency_hz)
        if terms.has_alerts:
            reaction_hz = self._observe(reaction_hz, second, hour)
        base_kw = second.base_kw if second.ordered_kw is None else second.ordered_kw
        lowest_kw, highest_kw = sorted(terms.allowed_kw(reaction_hz))
        slack_kw = terms.award_kw * terms.tolerance_pct / 100
        met = lowest_kw - slack_kw <= second.end_power_kw - base_kw <= highest_kw + slack_kw
        hour.measured_s += 1
        hour.missed_s += not met
        return (100.0 * met,)

    def _observe(self, deviation_hz: float, second: Second, hour: _Hour) -> float:
        """A log with no SoC has NaN for it, and so is never in reserve mode."""
        state, award_kw, soc_pct = self._state, self._terms.award_kw, second.soc_pct
        known = not math.isnan(soc_pct)
        middle_pct = (self._reservoir.min_pct + self._reservoir.max_pct) / 2
        reaction_hz = state.observe(
            deviation_hz, round(soc_pct, 2) if known else middle_pct, second.utc_s
        )
        hour.alert_s += state.alert
        hour.reserve_mode_s += state.reserve or state.weight > 0
        if state.alert:
            self._restored_by_utc_s = second.utc_s + _RESTORE_S
        elif known and second.utc_s > self._restored_by_utc_s:
            lasts_s = self._reservoir.lasts_s
            hour.in_hand_s = min(
                hour.in_hand_s, lasts_s(soc_pct, award_kw), lasts_s(soc_pct, -award_kw)
            )
        return reaction_hz

    def score(self) -> dict[str, Any]:
        return _figures(self._hours.all)

    def verdict(self) -> Verdict:
        score, terms = self.score(), self._terms
        short = (score["min_activation_s"] or 0) < terms.min_activation_s
        short = short and score["min_activation_s"] is not None
        text = "It met the curve in every measured second."
        if not score["measured_s"]:
            text = "Nothing was scored: no second of this run had a frequency."
        elif score["missed_s"]:
            text = f"It missed the curve in {score['missed_s']:,} of {score['measured_s']:,} s."
        if short:
            text += " The minimum activation time was not always in hand."
        labels = _LABELS if terms.has_alerts else dict(list(_LABELS.items())[:2])
        periods = [
            {"Hour": name} | {label: _figures([hour])[key] for key, label in labels.items()}
            for name, hour in self._hours.named()
        ]
        figures = {label: score[key] for key, label in labels.items()}
        return Verdict(not (short or score["missed_s"]), text, figures, periods)


_LABELS = {
    "availability_pct": "Availability, %",
    "missed_s": "Missed, s",
    "min_activation_s": "Least activation in hand, s",
    "alert_s": "Alert, s",
    "reserve_mode_s": "Reserve mode, s",
    "traded_kwh": "Traded, kWh",
}


def _figures(hours: list[_Hour]) -> dict[str, Any]:
    measured_s, missed_s = sum(h.measured_s for h in hours), sum(h.missed_s for h in hours)
    in_hand_s = min((hour.in_hand_s for hour in hours), default=math.inf)
    return {
        "availability_pct": round(100 - 100 * missed_s / measured_s, 4) if measured_s else None,
        "alert_s": sum(hour.alert_s for hour in hours),
        "reserve_mode_s": sum(hour.reserve_mode_s for hour in hours),
        "min_activation_s": math.floor(in_hand_s) if in_hand_s < math.inf else None,
        "traded_kwh": round(sum(hour.traded_kws for hour in hours) / 3600, 3),
        "measured_s": measured_s,
        "missed_s": missed_s,
    }
