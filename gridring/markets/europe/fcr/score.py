"""Scores FCR delivery, measured as the output minus the announced base point.

Availability is the fraction of seconds in which output matched the droop curve. In Continental
Europe, pass or fail depends instead on TenneT's tolerance corridor, which is more lenient.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import Any, ClassVar

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from gridring.core.arrays import (
    Flags,
    Floats,
    floats,
    held,
    in_a_row,
    known_or,
    only_within,
    rounded,
)
from gridring.core.awards import Awards
from gridring.core.daily_windows import QUARTER_S
from gridring.core.quantities import plausible_hz, within
from gridring.markets.europe.fcr.requirements import OVER_FULFILMENT, FcrRequirements
from gridring.markets.europe.fcr.tennet_corridor import SLOPES, Corridor, Quarter
from gridring.markets.hourly_figures import HourlyFigures
from gridring.markets.ledger import Entry, Item, MeteredInterval
from gridring.markets.scorer import Scorer, Scores, Verdict
from gridring.markets.scoring_block import ScoringBlock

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


class FcrScorer(Scorer):
    curves: tuple[str, ...] = ("available", "in the corridor")
    traced: ClassVar[Mapping[str, float]] = {
        "zero_mean_hz": math.nan,
        "weight": 0.0,
        "reaction_hz": math.nan,
    }
    """The weight is the progress of the transition, from 0 in normal mode to 1 in reserve mode."""

    def __init__(self, terms: FcrRequirements, zone: tzinfo, awards: Awards) -> None:
        super().__init__(awards)
        self._daily_kw = terms.award_kw
        self.decisive = int(terms.has_alerts)
        self._terms = terms
        self._curve = floats(terms.curve).T
        self._state = terms.state()
        self._reservoir = terms.reservoir()
        self._plausible_hz = plausible_hz(terms.nominal_hz)
        self._hours = HourlyFigures(zone, _Hour)
        self._corridor = Corridor()
        self._restored_by_utc_s = -math.inf
        self._missed_in_a_row_s = 0
        self._weight = 0.0

    def _add_piece(self, piece: ScoringBlock, scores: Scores) -> None:
        utc_s = piece.first_utc_s
        hour, deviation_hz = self._hours.at(utc_s), self._deviation_hz(piece.frequency_hz)
        hour.traded_kws += float(np.abs(piece.base_kw - piece.share_kw).sum())
        scores.traced[1] = self._weight
        if not self._terms_at(utc_s).award_kw:
            self._rest(piece, deviation_hz)
            return
        is_measured = piece.has_output & ~np.isnan(deviation_hz)
        reaction_hz = np.where(is_measured, deviation_hz, np.nan)
        if self._terms.has_alerts and is_measured.any():
            reaction_hz = self._observe(piece, deviation_hz, is_measured, hour, scores)
        is_met, is_inside = self._judge(piece, deviation_hz, reaction_hz, is_measured, scores)
        if (quarter := self._corridor.quarters[-1]).seconds == len(piece):
            hour.quarters.append(quarter)
        hour.owed_s += len(piece)
        hour.measured_s += int(is_measured.sum())
        hour.missed_s += len(piece) - int(is_met.sum())
        self._missed_in_a_row_s = int(in_a_row(~is_met, self._missed_in_a_row_s)[-1])
        scores.points[0], scores.points[1] = 100.0 * is_met, 100.0 * is_inside

    def asked_kw(self, piece: ScoringBlock) -> Floats:
        """Return the response that each second's frequency requires outside reserve mode."""
        self._terms_at(piece.first_utc_s)
        return known_or(self._allowed_kw(self._deviation_hz(piece.frequency_hz))[0])

    def _deviation_hz(self, frequency_hz: Floats) -> Floats:
        return rounded(only_within(frequency_hz, *self._plausible_hz) - self._terms.nominal_hz, 6)

    def _allowed_kw(self, reaction_hz: Floats) -> tuple[Floats, Floats]:
        """Return the required response in kW, and the largest response that the settings allow."""
        terms = self._terms
        line_kw = terms.award_kw * np.interp(reaction_hz, *self._curve) / 100
        farthest_kw = line_kw * OVER_FULFILMENT if terms.over_fulfil else line_kw
        if not terms.dead_band_hz:
            return line_kw, farthest_kw
        is_dead = np.abs(reaction_hz) <= terms.dead_band_hz
        return np.where(is_dead, 0.0, line_kw), np.where(is_dead, line_kw, farthest_kw)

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

    @property
    def _middle_pct(self) -> float:
        return (self._reservoir.min_pct + self._reservoir.max_pct) / 2

    def _rest(self, piece: ScoringBlock, deviation_hz: Floats) -> None:
        """Handle seconds with no award, in which the grid's alert state must still be tracked."""
        self._missed_in_a_row_s = 0
        self._corridor.lately_short.clear()
        if self._terms.has_alerts and (is_known := ~np.isnan(deviation_hz)).any():
            socs_pct = np.full(len(piece), self._middle_pct)
            self._follow_grid(floats([deviation_hz, socs_pct, piece.utc_s])[:, is_known])

    def _follow_grid(self, seconds: Floats) -> Floats:
        """Run the alert state over columns of deviation, SoC and time. Return, for each second:
        the deviation to react to, the zero-mean deviation, the weight, the alert, the reserve mode,
        and the time by which the stored energy must be restored."""
        state, is_traced, found = self._state, self._terms.reserve_mode, list[float]()
        for deviation_hz, soc_pct, utc_s in seconds.T.tolist():
            reaction_hz = state.observe(deviation_hz, soc_pct, utc_s)
            zero_mean_hz = deviation_hz - state.mean_hz() if is_traced else 0.0
            if state.alert:
                self._restored_by_utc_s = utc_s + _RESTORE_S
            found += reaction_hz, zero_mean_hz, state.weight, state.alert, state.reserve
            found.append(self._restored_by_utc_s)
        return floats(found).reshape(seconds.shape[1], -1).T

    def _observe(
        self,
        piece: ScoringBlock,
        deviation_hz: Floats,
        is_measured: Flags,
        hour: _Hour,
        scores: Scores,
    ) -> Floats:
        """Count alerts and the activation time in hand, and return the deviation to react to."""
        told_pct = known_or(rounded(piece.bms_pct, 2), self._middle_pct)
        states = np.full((6, len(piece)), np.nan)
        states[:, is_measured] = self._follow_grid(
            floats([deviation_hz, told_pct, piece.utc_s])[:, is_measured]
        )
        reaction_hz, zero_mean_hz, weight, alert, reserve, restored_by_utc_s = states
        if self._terms.reserve_mode:
            weights = held(rounded(weight, 4), is_measured, self._weight)
            scores.traced[:] = rounded(zero_mean_hz, 5), weights, rounded(reaction_hz, 5)
            self._weight = float(weights[-1])
        hour.alert_s += int((alert > 0).sum())
        hour.reserve_mode_s += int(((reserve > 0) | (weight > 0)).sum())
        socs_pct = piece.soc_pct[(piece.utc_s > restored_by_utc_s) & ~np.isnan(piece.soc_pct)]
        if len(socs_pct):
            lasts_s, award_kw = self._reservoir.lasts_s, self._terms.award_kw
            lowest_pct, highest_pct = float(socs_pct.min()), float(socs_pct.max())
            in_hand_s = min(lasts_s(lowest_pct, award_kw), lasts_s(highest_pct, -award_kw))
            hour.in_hand_s = min(hour.in_hand_s, in_hand_s)
        return floats(reaction_hz)

    def _judge(
        self,
        piece: ScoringBlock,
        deviation_hz: Floats,
        reaction_hz: Floats,
        is_measured: Flags,
        scores: Scores,
    ) -> tuple[Flags, Flags]:
        """Return when output met the droop curve, and when it was in TenneT's corridor."""
        award_kw, base_kw = self._terms.award_kw, known_or(piece.ordered_kw, piece.base_kw)
        delivered_kw, allowed_kw = piece.end_power_kw - base_kw, self._allowed_kw(reaction_hz)
        least_kw, most_kw = np.minimum(*allowed_kw), np.maximum(*allowed_kw)
        target_kw = np.minimum(np.maximum(delivered_kw, least_kw), most_kw)
        # Frequency may have changed during the second, so accept the response to either end.
        later_hz = self._deviation_hz(piece.end_frequency_hz) + (reaction_hz - deviation_hz)
        has_changed = piece.end_frequency_hz != piece.frequency_hz
        later_kw = self._allowed_kw(np.where(has_changed, later_hz, np.nan))
        least_kw = np.fmin(least_kw, np.minimum(*later_kw))
        most_kw = np.fmax(most_kw, np.maximum(*later_kw))
        scores.owed_kw[:] = base_kw + least_kw, base_kw + most_kw
        shares = floats([delivered_kw, target_kw, least_kw, most_kw])[:, is_measured] / award_kw
        is_inside = self._corridor.add(piece.first_utc_s, is_measured, shares)
        # The 1e-9 keeps floating-point error from failing an output exactly at the tolerance.
        slack_kw = award_kw * self._terms.tolerance_pct / 100 + 1e-9
        return (least_kw - slack_kw <= delivered_kw) & (
            delivered_kw <= most_kw + slack_kw
        ), is_inside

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
