"""Scores FCR delivery, measured as the output minus the announced base point.

Availability is the fraction of seconds in which output matched the droop curve. In Continental
Europe, pass or fail depends instead on TenneT's tolerance corridor, which is more lenient.
"""

import math
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.awards import Awards
from gridring.core.daily_windows import QUARTER_S
from gridring.core.quantities import clamp, plausible_hz, within
from gridring.markets.europe.fcr.requirements import FcrRequirements
from gridring.markets.europe.fcr.tennet_corridor import SLOPES, Corridor, Quarter
from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.ledger import Entry, Item, MeteredInterval
from gridring.markets.scoring import ScoringSample, Verdict

_RESTORE_S = 7200
"""The time allowed after an alert state to restore the energy for the minimum activation time."""
_ALARMING_S = 10
_SLOPE_KNOWN_S = 450
"""The seconds into a quarter-hour after which its delivery-to-target slope is reliable."""


class _Hour(Struct):
    owed_s: int = 0
    measured_s: int = 0
    missed_s: int = 0
    alert_s: int = 0
    reserve_mode_s: int = 0
    traded_kws: float = 0.0
    in_hand_s: float = math.inf
    quarters: list[Quarter] = []


class FcrScorer:
    curves: tuple[str, ...] = ("available", "in the corridor")

    def __init__(self, terms: FcrRequirements, zone: tzinfo, awards: Awards) -> None:
        self._awards, self._daily_kw = awards, terms.award_kw
        self.decisive = int(terms.has_alerts)
        self.owed_kw: tuple[float, float] | None = None
        self.zero_mean_hz: float | None = None
        self.reaction_hz: float | None = None
        self.weight = 0.0
        """The progress of the transition, from 0 in normal mode to 1 in reserve mode."""
        self._terms = terms
        self._state = terms.state()
        self._reservoir = terms.reservoir()
        self._plausible_hz = plausible_hz(terms.nominal_hz)
        self._hours = HourlyFigures(zone, _Hour)
        self._corridor = Corridor()
        self._restored_by_utc_s = -math.inf
        self._missed_in_a_row_s = 0

    def add(self, second: ScoringSample) -> tuple[float, ...] | None:
        hour, quarters = self._hours.at(second.utc_s), self._corridor.quarters
        hour.traded_kws += abs(second.base_kw - second.share_kw)
        frequency_hz = within(second.frequency_hz, *self._plausible_hz)
        if not self._terms_at(second.utc_s).award_kw:
            self._rest(frequency_hz, second)
            return None
        hour.owed_s += 1
        if frequency_hz is None or not second.has_output:
            self._corridor.miss(second.utc_s)
            self.owed_kw, is_met, is_inside = None, False, False
            self.zero_mean_hz = self.reaction_hz = None
        else:
            hour.measured_s += 1
            is_met, is_inside = self._judge(frequency_hz, second, hour)
        if quarters[-1].seconds == 1:
            hour.quarters.append(quarters[-1])
        hour.missed_s += not is_met
        self._missed_in_a_row_s = 0 if is_met else self._missed_in_a_row_s + 1
        return 100.0 * is_met, 100.0 * is_inside

    def asked_kw(self, frequency_hz: float | None, utc_s: float) -> float:
        """Return the response that a frequency requires outside reserve mode."""
        terms, frequency_hz = self._terms_at(utc_s), within(frequency_hz, *self._plausible_hz)
        return terms.allowed_kw(terms.deviation_hz(frequency_hz))[0] if frequency_hz else 0.0

    def entries(self, slot: MeteredInterval, usual_price: float | None) -> Iterator[Entry]:
        at_s, awarded = slot.start_utc_s, slot.mwh("fcr") * slot.price("fcr", usual_price)
        yield Entry(at_s, "fcr", "awarded", awarded)
        if awarded:
            item: Item = "failed_quarters" if self._terms.has_alerts else "score"
            yield Entry(at_s, "fcr", item, -awarded * self._unpaid_share(at_s))

    def _unpaid_share(self, utc_s: float) -> float:
        if not (hour := self._hours.of(utc_s)):
            return 0.0
        if not self._terms.has_alerts:
            return hour.missed_s / (hour.owed_s or 1)
        start_utc_s = utc_s // QUARTER_S * QUARTER_S
        return float(any(it.start_utc_s == start_utc_s and not it.passes for it in hour.quarters))

    def _terms_at(self, utc_s: float) -> FcrRequirements:
        if (award_kw := self._awards.kw("fcr", utc_s, self._daily_kw)) != self._terms.award_kw:
            terms = self._terms = replace(self._terms, award_kw=award_kw)
            self._reservoir, self._state.thresholds_pct = terms.reservoir(), terms.thresholds_pct()
        return self._terms

    def _rest(self, frequency_hz: float | None, second: ScoringSample) -> None:
        """Handle a second with no award, in which the grid's alert state must still be tracked."""
        self.owed_kw = self.zero_mean_hz = self.reaction_hz = None
        self._missed_in_a_row_s = 0
        self._corridor.lately_short.clear()
        if frequency_hz is not None and self._terms.has_alerts:
            middle_pct = (self._reservoir.min_pct + self._reservoir.max_pct) / 2
            self._state.observe(self._terms.deviation_hz(frequency_hz), middle_pct, second.utc_s)
            if self._state.alert:
                self._restored_by_utc_s = second.utc_s + _RESTORE_S

    def _judge(self, frequency_hz: float, second: ScoringSample, hour: _Hour) -> tuple[bool, bool]:
        """Return whether output met the droop curve, and whether it was in TenneT's corridor."""
        terms, award_kw = self._terms, self._terms.award_kw
        reaction_hz = deviation_hz = terms.deviation_hz(frequency_hz)
        if terms.has_alerts:
            reaction_hz = self._observe(deviation_hz, second, hour)
        base_kw = second.base_kw if second.ordered_kw is None else second.ordered_kw
        delivered_kw = second.end_power_kw - base_kw
        least_kw, most_kw = sorted(terms.allowed_kw(reaction_hz))
        target_kw = clamp(delivered_kw, least_kw, most_kw)
        # Frequency may have changed during the second, so accept the response to either end.
        end_hz = within(second.end_frequency_hz, *self._plausible_hz)
        if end_hz is not None and end_hz != frequency_hz:
            later_kw = terms.allowed_kw(terms.deviation_hz(end_hz) + (reaction_hz - deviation_hz))
            least_kw, most_kw = min(least_kw, *later_kw), max(most_kw, *later_kw)
        self.owed_kw = base_kw + least_kw, base_kw + most_kw
        slack_kw = award_kw * terms.tolerance_pct / 100
        shares = (kw / award_kw for kw in (delivered_kw, target_kw, least_kw, most_kw))
        is_inside = self._corridor.add(second.utc_s, *shares)
        return least_kw - slack_kw <= delivered_kw <= most_kw + slack_kw, is_inside

    def _observe(self, deviation_hz: float, second: ScoringSample, hour: _Hour) -> float:
        state, award_kw, soc_pct = self._state, self._terms.award_kw, second.soc_pct
        known = not math.isnan(soc_pct)
        middle_pct = (self._reservoir.min_pct + self._reservoir.max_pct) / 2
        told_pct = round(second.reported_pct[0], 2) if known else middle_pct
        reaction_hz = state.observe(deviation_hz, told_pct, second.utc_s)
        if self._terms.reserve_mode:
            self.zero_mean_hz = round(state.zero_mean_hz(deviation_hz), 5) + 0.0
            self.reaction_hz, self.weight = round(reaction_hz, 5) + 0.0, round(state.weight, 4)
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

    def losing(self) -> str | None:
        corridor = self._corridor
        if not self._terms.award_kw:
            return None
        if not self._terms.has_alerts:
            return "output misses the curve" if self._missed_in_a_row_s >= _ALARMING_S else None
        if sum(corridor.lately_short) >= _ALARMING_S:
            return "output falls short of the corridor"
        if corridor.quarters and (quarter := corridor.quarters[-1]).seconds >= _SLOPE_KNOWN_S:
            slope = quarter.slope
            if slope is not None and within(slope, *SLOPES) is None:
                return f"this quarter-hour's slope of delivery on target is {slope:.2f}"
        return None

    def score(self) -> dict[str, Any]:
        return _figures(self._hours.all)

    def verdict(self) -> Verdict:
        score, terms = self.score(), self._terms
        passed, text = _by_quarters(score) if terms.has_alerts else _by_seconds(score)
        if not score["quarters"]:
            text = "Nothing was scored: no whole second of this run had an award."
        if unknown_s := score["scored_s"] - score["measured_s"]:
            text += f" {unknown_s:,} s had no data, and count as failed."
        in_hand_s = score["min_activation_s"]
        if in_hand_s is not None and in_hand_s < terms.min_activation_s:
            passed, text = False, f"{text} The minimum activation time was not always in reserve."
        labels = _LABELS if terms.has_alerts else {key: _LABELS[key] for key in _OF_ANY_CURVE}
        hours = ((name, _figures([hour])) for name, hour in self._hours.named() if hour.owed_s)
        periods = [
            {"Hour": name} | {label: figures[key] for key, label in labels.items()}
            for name, figures in hours
        ]
        return Verdict(passed, text, {label: score[key] for key, label in labels.items()}, periods)


def _by_quarters(score: dict[str, Any]) -> tuple[bool, str]:
    if failed := score["quarters"] - score["quarters_passed"]:
        return False, f"{failed:,} of {score['quarters']:,} quarter-hours failed."
    return True, "Every quarter-hour passed."


def _by_seconds(score: dict[str, Any]) -> tuple[bool, str]:
    if score["missed_s"]:
        return False, f"It missed the curve in {score['missed_s']:,} of {score['scored_s']:,} s."
    return True, "It met the curve in every second."


_LABELS = {
    "corridor_pct": "In the corridor, %",
    "quarters_passed": "Quarter-hours passed",
    "quarters": "Quarter-hours",
    "slope_min": "Least slope",
    "availability_pct": "Availability, %",
    "missed_s": "Missed, s",
    "error_mean_pct": "Mean error, % of the award",
    "min_activation_s": "Least activation in hand, s",
    "alert_s": "Alert, s",
    "reserve_mode_s": "Reserve mode, s",
    "traded_kwh": "Traded, kWh",
}
_OF_ANY_CURVE = ("availability_pct", "missed_s", "error_mean_pct")


def _figures(hours: Sequence[_Hour]) -> dict[str, Any]:
    owed_s, missed_s = sum(h.owed_s for h in hours), sum(h.missed_s for h in hours)
    measured_s = sum(hour.measured_s for hour in hours)
    in_hand_s = min((hour.in_hand_s for hour in hours), default=math.inf)
    quarters = [quarter for hour in hours for quarter in hour.quarters]
    slopes = [round(slope, 4) for it in quarters if (slope := it.slope) is not None]
    return {
        "availability_pct": _percent(owed_s - missed_s, owed_s),
        "corridor_pct": _percent(sum(it.inside_s for it in quarters), owed_s),
        "quarters": len(quarters),
        "quarters_passed": sum(it.passes for it in quarters),
        "slope_min": min(slopes, default=None),
        "error_mean_pct": _percent(sum(it.error for it in quarters), measured_s),
        "alert_s": sum(hour.alert_s for hour in hours),
        "reserve_mode_s": sum(hour.reserve_mode_s for hour in hours),
        "min_activation_s": math.floor(in_hand_s) if in_hand_s < math.inf else None,
        "traded_kwh": round(sum(hour.traded_kws for hour in hours) / 3600, 3),
        "scored_s": owed_s,
        "measured_s": measured_s,
        "missed_s": missed_s,
    }


def _percent(part: float, whole: int) -> float | None:
    return round(100 * part / whole, 4) if whole else None
