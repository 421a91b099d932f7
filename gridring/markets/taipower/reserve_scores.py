"""Scores Taipower's reserves: sReg, and spinning and supplemental reserve."""

from collections import Counter
from typing import Any, Protocol

import numpy as np

from gridring.core.arrays import known_or, only_within, runs
from gridring.core.daily_windows import QUARTER_S
from gridring.core.quantities import plausible_hz
from gridring.markets.generator_baseline import Baseline
from gridring.markets.law import Unit
from gridring.markets.scorer import Scores
from gridring.markets.scoring_block import ScoringBlock
from gridring.markets.taipower.hourly_rates import HourlyRates
from gridring.markets.taipower.scoring_rules import ScoringRules

_READY_WITHIN = 0.01
"""The fraction of the award that a generator's headroom may lack and still count as ready."""


class _Reserve(Protocol):
    @property
    def scoring(self) -> ScoringRules: ...

    @property
    def response_s(self) -> float: ...

    def awarded_kw(self, unit: Unit, utc_s: float) -> float: ...


class _SReg(_Reserve, Protocol):
    @property
    def recharge_hz(self) -> float: ...

    def is_called(self, was_called: bool, frequency_hz: float) -> bool: ...


class _OnOrder(_Reserve, Protocol):
    def is_ready(self, unit: Unit, soc_pct: float, award_kw: float) -> bool: ...


class SRegScorer(HourlyRates):
    def __init__(self, service: _SReg, unit: Unit) -> None:
        super().__init__(service.scoring, unit)
        self._service = service
        self._unit = unit
        self._plausible_hz = plausible_hz(unit.nominal_hz)
        self._called_s = 0

    def _add_piece(self, piece: ScoringBlock, scores: Scores) -> None:
        service = self._service
        if not (award_kw := service.awarded_kw(self._unit, piece.first_utc_s)):
            self._called_s = 0
            self._restart_rolling()
            return
        frequency_hz = only_within(piece.frequency_hz, *self._plausible_hz)
        is_known = piece.has_output & ~np.isnan(frequency_hz)
        called_s = np.zeros(len(piece))
        called_s[is_known] = [self._count_call(it) for it in frequency_hz[is_known].tolist()]
        ordered_pct = 100 * piece.ordered_kw / award_kw
        resting_pct = known_or(ordered_pct, -100.0 * (frequency_hz >= service.recharge_hz))
        lower_pct = np.where(called_s, 100.0 * (called_s >= service.response_s), resting_pct)
        upper_pct = np.where(called_s, 100.0, known_or(ordered_pct))
        edges_pct = np.where(is_known, (lower_pct, upper_pct), np.nan)
        points = known_or(self._sbspm(100 * piece.end_power_kw / award_kw, *edges_pct))
        scores.points[0], scores.owed_kw[:] = points, edges_pct * award_kw / 100
        self._tally(piece.first_utc_s, points, points)

    def _count_call(self, frequency_hz: float) -> int:
        """Take the next second's frequency, and return how long the reserve has been called."""
        is_called = self._service.is_called(self._called_s > 0, frequency_hz)
        self._called_s = self._called_s + 1 if is_called else 0
        return self._called_s


class OnOrderScorer(HourlyRates):
    """The scorer of spinning and supplemental reserve, which scores only during dispatch orders."""

    def __init__(self, service: _OnOrder, unit: Unit) -> None:
        super().__init__(service.scoring, unit)
        self._service = service
        self._unit = unit
        self._ordered_s = 0
        self._standing_s, self._unready_s = Counter[float](), Counter[float]()
        """The seconds on standby, and those in which the unit was not ready, by quarter-hour."""
        self._baseline = Baseline() if unit.is_fuelled else None
        self._base_kw = 0.0

    def _add_piece(self, piece: ScoringBlock, scores: Scores) -> None:
        award_kw = self._service.awarded_kw(self._unit, piece.first_utc_s)
        for run in runs(has_no_order := np.isnan(piece.ordered_kw)):
            if has_no_order[run.start]:
                self._stand_by(piece[run], award_kw)
            else:
                self._deliver(piece[run], award_kw, scores.during(run))

    def _deliver(self, seconds: ScoringBlock, award_kw: float, scores: Scores) -> None:
        if self._baseline and not self._ordered_s:
            self._base_kw = self._baseline.kw
        is_due = self._ordered_s + 1 + np.arange(len(seconds)) >= self._service.response_s
        self._ordered_s += len(seconds)
        called_kw = self._base_kw + seconds.ordered_kw
        from_kw = np.where(is_due | (not self._baseline), called_kw, self._base_kw)
        scores.owed_kw[:] = np.minimum(from_kw, called_kw), np.maximum(from_kw, called_kw)
        if not (award_kw and is_due[0]):
            self._restart_rolling()
        if award_kw and (due := seconds[is_due]):
            output_pct = 100 * (due.end_power_kw - self._base_kw) / award_kw
            ordered_pct = 100 * due.ordered_kw / award_kw
            points = np.where(due.has_output, self._sbspm(output_pct, ordered_pct, ordered_pct), 0)
            scores.points[0, is_due] = points
            self._tally(due.first_utc_s, points, points)

    def _stand_by(self, seconds: ScoringBlock, award_kw: float) -> None:
        unit, quarter = self._unit, seconds.first_utc_s // QUARTER_S
        self._ordered_s = 0
        self._restart_rolling()
        self._standing_s[quarter] += len(seconds)
        if self._baseline:
            powers_kw = seconds.end_power_kw[seconds.has_output]
            for power_kw in powers_kw.tolist():
                self._baseline.add(power_kw)
            kept_kw = np.maximum(0.0, unit.power_kw - powers_kw)
            self._unready_s[quarter] += int((kept_kw < (1 - _READY_WITHIN) * award_kw).sum())
        else:
            socs_pct = Counter(
                seconds.bms_pct[seconds.has_output & ~np.isnan(seconds.soc_pct)].tolist()
            )
            self._unready_s[quarter] += sum(
                count
                for soc_pct, count in socs_pct.items()
                if not self._service.is_ready(unit, soc_pct, award_kw)
            )

    def unready_share(self, utc_s: float) -> float:
        quarter = utc_s // QUARTER_S
        return self._unready_s[quarter] / (self._standing_s[quarter] or 1)

    def score(self) -> dict[str, Any]:
        return super().score() | {"unready_s": self._unready_s.total()}
