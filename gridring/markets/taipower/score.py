"""Scores each second of dReg (SBSPM): 100 minus the output's % distance from its allowed band."""

import math

from gridring.core.quantities import clamp, plausible_hz, within
from gridring.markets.law import Unit
from gridring.markets.scoring import ScoringSample
from gridring.markets.taipower.award_schedule import AwardSchedule
from gridring.markets.taipower.banded_strategy import Bands, SocProtection
from gridring.markets.taipower.envelope import Envelope
from gridring.markets.taipower.hourly_rates import HourlyRates, ScoringRules
from gridring.markets.taipower.shift_pause import ShiftPause

_SOC_DOUBT_PCT = 0.05
"""The tolerance around each SoC protection threshold when scoring, since logged SoC is inexact."""


def sbspm(output_pct: float, edges_pct: tuple[float, float], shift_pct: float) -> float:
    lower = clamp(edges_pct[0] + shift_pct, -100.0, 100.0)
    upper = clamp(edges_pct[1] + shift_pct, -100.0, 100.0)
    return 100.0 - abs(output_pct - clamp(output_pct, lower, upper))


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
        super().__init__(scoring, unit.zone)
        self.curves = ("SBSPM", "SBSPM against the cut shift")[: 2 if bands else 1]
        self._plausible_hz = plausible_hz(unit.nominal_hz)
        self._envelope = envelope
        self._schedule = schedule
        self._pause = pause
        self._protections = (SocProtection(bands), SocProtection(bands)) if bands else None

    def add(self, second: ScoringSample) -> tuple[float, ...] | None:
        utc_s = second.utc_s
        frequency_hz = within(second.frequency_hz, *self._plausible_hz)
        if frequency_hz is not None:
            self._pause.observe(frequency_hz, utc_s, utc_s)
        award_kw, shift_kw = self._schedule.terms_kw(utc_s)
        if second.ordered_kw is not None:
            shift_kw = second.ordered_kw
        may_cut, must_cut = self._cuts(second, shift_kw) if self._protections else (False, False)
        self.owed_kw = None
        if not award_kw:
            self._recent.clear()
            return None
        awarded = protected = self._rounded(0.0)
        if frequency_hz is not None and second.has_output:
            output_pct = 100 * second.end_power_kw / award_kw
            edges_pct = self._envelope.edges_pct(frequency_hz)
            shift_pct = 0.0 if self._pause.holds(shift_kw, utc_s) else 100 * shift_kw / award_kw
            awarded = protected = self._rounded(sbspm(output_pct, edges_pct, shift_pct))
            shifts_pct = (shift_pct, 0.0) if may_cut else (shift_pct,)
            self.owed_kw = (
                award_kw * clamp(edges_pct[0] + min(shifts_pct), -100, 100) / 100,
                award_kw * clamp(edges_pct[1] + max(shifts_pct), -100, 100) / 100,
            )
            if may_cut:
                cut = self._rounded(sbspm(output_pct, edges_pct, 0.0))
                protected = cut if must_cut else max(cut, awarded)
        self._tally(utc_s, awarded, protected)
        return (awarded, protected) if self._protections else (awarded,)

    def _cuts(self, second: ScoringSample, shift_kw: float) -> tuple[bool, bool]:
        """Return whether SoC protection possibly, and certainly, suspended the energy shift."""
        assert self._protections
        if math.isnan(second.soc_pct + second.end_soc_pct):  # A log with no SoC.
            return False, False
        high, low = self._protections
        high.observe(max(second.reported_pct) + _SOC_DOUBT_PCT)
        low.observe(min(second.reported_pct) - _SOC_DOUBT_PCT)
        cuts = high.cuts(shift_kw), low.cuts(shift_kw)
        return any(cuts), all(cuts)
