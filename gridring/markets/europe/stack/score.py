"""Scores FCR and aFRR from the same meter.

Each product is scored on the measured output minus what the other products required, so an error
counts against both.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from msgspec.structs import replace

from gridring.core.arrays import Floats, SlidingWindow, known_or, rounded
from gridring.core.daily_windows import QUARTER_S
from gridring.markets.europe.fcr.score import FcrScorer
from gridring.markets.europe.stack.afrr_score import AfrrScorer
from gridring.markets.law import Unit
from gridring.markets.scorer import Scorer, Scores, Verdict
from gridring.markets.scoring_block import ScoringBlock

SETTLING_S = 5
"""The time allowed to follow a step in energy or aFRR before the lag counts as an FCR error."""
_FORGIVEN = 0.01
"""The tolerated shortfall of sold energy, as a quarter-hour's mean power over the unit's rating."""
_LINGERS_S = 301
"""The time that the acceptance channel takes to close after an aFRR award ends."""


class StackScorer(Scorer):
    curves: tuple[str, ...] = ("all delivered", "FCR in the corridor", "aFRR delivered")
    traced: ClassVar[Mapping[str, float]] = {"energy_kw": 0.0, "fcr_kw": 0.0, "afrr_kw": 0.0}

    def __init__(self, unit: Unit, fcr: FcrScorer) -> None:
        super().__init__(unit.awards)
        self.fcr, self.afrr = fcr, AfrrScorer(unit.power_kw, unit.zone)
        self._unit = unit
        self._others_kw = SlidingWindow(SETTLING_S + 1, [0.0])
        self._negated_others_kw = SlidingWindow(SETTLING_S + 1, [0.0])
        self._afrr_until_s = 0.0
        self._missed_kws: dict[float, float] = defaultdict(float)
        """The sold energy that was not delivered, minus the tolerance, by quarter-hour."""

    def _add_piece(self, piece: ScoringBlock, scores: Scores) -> None:
        utc_s, rating_kw = piece.first_utc_s, self._unit.power_kw
        energy_kw, up_kw, down_kw = (
            self._awards.kw(it, utc_s) for it in ("energy", "afrr-up", "afrr-down")
        )
        setpoint_kw = np.clip(known_or(piece.signal) * rating_kw, -down_kw, up_kw)
        fcr_kw = rounded(self.fcr.asked_kw(piece), 3)
        scores.traced[0], scores.traced[1:] = energy_kw, (fcr_kw, rounded(setpoint_kw, 3))
        base_kw = known_or(piece.ordered_kw, piece.base_kw + energy_kw)
        others_kw, beside_fcr_kw = base_kw + setpoint_kw, piece.end_power_kw - fcr_kw

        lately_kw = -self._negated_others_kw.highest(-others_kw), self._others_kw.highest(others_kw)
        given_kw = np.clip(beside_fcr_kw, *lately_kw)
        of_fcr = self.fcr.add(replace(piece, ordered_kw=given_kw))
        scores.owed_kw[:] = known_or(of_fcr.owed_kw, given_kw) - given_kw + others_kw

        if energy_kw:
            error_kw = beside_fcr_kw - piece.base_kw - energy_kw - setpoint_kw
            missed_kw = -error_kw * math.copysign(1, energy_kw) - _FORGIVEN * rating_kw
            self._missed_kws[utc_s // QUARTER_S] += float(missed_kw.sum())

        has_afrr, in_corridor = bool(up_kw or down_kw), of_fcr.points[1]
        of_afrr = self._settle_afrr(piece, has_afrr, setpoint_kw, beside_fcr_kw - base_kw)
        if has_afrr or not math.isnan(in_corridor[0]):
            in_corridor = known_or(in_corridor, 100.0)
            scores.points[:] = np.minimum(in_corridor, of_afrr), in_corridor, of_afrr

    def _settle_afrr(
        self, piece: ScoringBlock, has_award: bool, setpoint_kw: Floats, delivery_kw: Floats
    ) -> Floats:
        """Return the score of aFRR in each second, which is 100 while its channel is closed."""
        if has_award:
            self._afrr_until_s = float(piece.utc_s[-1]) + _LINGERS_S
            setpoint_kw = np.where(np.isnan(piece.signal), np.nan, setpoint_kw)
        delivery_kw = np.where(piece.has_output, delivery_kw, np.nan if has_award else 0.0)
        points = np.full(len(piece), 100.0)
        if count := int(piece.utc_s.searchsorted(self._afrr_until_s)):
            points[:count] = self.afrr.settle(
                piece.first_utc_s, setpoint_kw[:count], delivery_kw[:count]
            )
        return points

    def losing(self) -> str | None:
        return self.fcr.losing() or self.afrr.losing()

    def score(self) -> dict[str, Any]:
        missed_kws = sum(max(0.0, it) for it in self._missed_kws.values())
        energy = {"energy_missed_kwh": round(missed_kws / 3600, 3)}
        return self.fcr.score() | self.afrr.score() | energy

    def verdict(self) -> Verdict:
        fcr, afrr = self.fcr.verdict(), self.afrr.verdict()
        of_fcr = {key: it for key, it in fcr.figures.items() if key in _OF_FCR}
        texts = [f"FCR: {fcr.text[0].lower()}{fcr.text[1:]}"] if fcr.periods else []
        texts += [afrr.text] if afrr.periods else []
        if missed_kwh := self.score()["energy_missed_kwh"]:
            texts.append(f"{missed_kwh:,.1f} kWh of the energy that was sold was not delivered.")
        elif self._missed_kws:
            texts.append("The energy that was sold flowed.")
        headings = dict.fromkeys([*of_fcr, *afrr.figures])
        hours: dict[str, dict[str, Any]] = {}
        for row in (*fcr.periods, *afrr.periods):
            hour = hours.setdefault(row["Hour"], {"Hour": row["Hour"]} | headings)
            hour |= {key: it for key, it in row.items() if key in hour}
        return Verdict(
            fcr.passed and afrr.passed and not missed_kwh,
            " ".join(texts) or "Nothing was scored: no second of this run had an award.",
            of_fcr | afrr.figures,
            [hours[name] for name in sorted(hours)],
        )


_OF_FCR = (
    "In the corridor, %",
    "Quarter-hours passed",
    "Quarter-hours",
    "Least slope",
    "Least activation in hand, s",
    "Traded, kWh",
)
