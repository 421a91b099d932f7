"""Scores each second of dReg (SBSPM): 100 minus the output's % distance from its allowed band."""

import math

import numpy as np

from gridring.core.arrays import Flags, Floats, floats, known_or, only_within
from gridring.core.quantities import plausible_hz
from gridring.markets.law import Unit
from gridring.markets.scorer import Scores
from gridring.markets.scoring_block import ScoringBlock
from gridring.markets.taipower.award_schedule import AwardSchedule
from gridring.markets.taipower.banded_strategy import Bands, SocProtection
from gridring.markets.taipower.envelope import Envelope
from gridring.markets.taipower.hourly_rates import HourlyRates, up_to_the_award
from gridring.markets.taipower.scoring_rules import ScoringRules
from gridring.markets.taipower.shift_pause import ShiftPause

_SOC_DOUBT_PCT = 0.05
"""The tolerance around each SoC protection threshold when scoring, since logged SoC is inexact."""


class TaipowerScorer(HourlyRates):
    def __init__(
        self,
        unit: Unit,
        scoring: ScoringRules,
        envelope: Envelope,
        schedule: AwardSchedule,
        pause: ShiftPause,
        bands: Bands | None,
    ) -> None:
        super().__init__(scoring, unit)
        self.curves = ("SBSPM", "SBSPM against the cut shift")[: 2 if bands else 1]
        self._plausible_hz = plausible_hz(unit.nominal_hz)
        self._knees_hz, *self._edges_pct = floats(envelope.points).T
        self._schedule = schedule
        self._pause = pause
        self._protections = (SocProtection(bands), SocProtection(bands)) if bands else None

    def _add_piece(self, piece: ScoringBlock, scores: Scores) -> None:
        frequency_hz = only_within(piece.frequency_hz, *self._plausible_hz)
        award_kw, usual_shift_kw = self._schedule.terms_kw(piece.first_utc_s)
        shift_kw = known_or(piece.ordered_kw, usual_shift_kw)
        is_paused = self._pauses(piece.utc_s, frequency_hz, shift_kw)
        cuts = self._cuts(piece, shift_kw, *self._protections) if self._protections else None
        if not award_kw:
            self._restart_rolling()
            return
        output_pct = 100 * piece.end_power_kw / award_kw
        frequency_hz = np.where(piece.has_output, frequency_hz, np.nan)
        lower_pct, upper_pct = (
            np.interp(frequency_hz, self._knees_hz, it) for it in self._edges_pct
        )
        least_pct = most_pct = shift_pct = np.where(is_paused, 0.0, 100 * shift_kw / award_kw)
        awarded = known_or(self._sbspm(output_pct, lower_pct + shift_pct, upper_pct + shift_pct))
        protected = scores.points[0] = awarded
        if cuts:
            (may_cut, must_cut), cut = cuts, known_or(self._sbspm(output_pct, lower_pct, upper_pct))
            protected = np.where(must_cut | (may_cut & (cut > awarded)), cut, awarded)
            scores.points[1], cut_pct = protected, np.where(may_cut, 0.0, shift_pct)
            least_pct, most_pct = np.minimum(shift_pct, cut_pct), np.maximum(shift_pct, cut_pct)
        scores.owed_kw[0] = award_kw * up_to_the_award(lower_pct + least_pct) / 100
        scores.owed_kw[1] = award_kw * up_to_the_award(upper_pct + most_pct) / 100
        self._tally(piece.first_utc_s, awarded, protected)

    def _pauses(self, utc_s: Floats, frequency_hz: Floats, shift_kw: Floats) -> Flags:
        """Return the seconds in which the energy shift is paused after an extreme frequency."""
        pause, is_paused = self._pause, np.zeros(len(utc_s), np.bool_)
        is_extreme = (frequency_hz <= pause.rule.low_hz) | (frequency_hz >= pause.rule.high_hz)
        if is_extreme.any() or utc_s[0] < max(pause.ends_utc_s):
            for at, second in enumerate(utc_s.tolist()):
                if is_extreme[at]:
                    pause.observe(frequency_hz[at], second, second)
                is_paused[at] = pause.holds(shift_kw[at], second)
        return is_paused

    def _cuts(
        self, piece: ScoringBlock, shift_kw: Floats, high: SocProtection, low: SocProtection
    ) -> tuple[Flags, Flags]:
        """Return when SoC protection possibly, and when it certainly, suspended the shift."""
        highest_pct = np.maximum(piece.bms_pct, piece.end_bms_pct) + _SOC_DOUBT_PCT
        lowest_pct = np.minimum(piece.bms_pct, piece.end_bms_pct) - _SOC_DOUBT_PCT
        cuts = []
        for high_pct, low_pct, kw in floats([highest_pct, lowest_pct, shift_kw]).T.tolist():
            if math.isnan(high_pct):  # A log with no SoC.
                cuts.append(0)
                continue
            high.observe(high_pct)
            low.observe(low_pct)
            cuts.append(high.cuts(kw) + low.cuts(kw))
        counts = np.array(cuts)
        return counts > 0, counts == 2
