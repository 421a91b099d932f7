"""Scores FCR and aFRR from the same meter.

Each product is scored on the measured output minus what the other products required, so an error
counts against both.
"""

import math
from collections import defaultdict, deque
from typing import Any

from msgspec.structs import replace

from gridring.core.daily_windows import QUARTER_S
from gridring.core.quantities import clamp
from gridring.markets.europe.fcr.score import FcrScorer
from gridring.markets.europe.stack.afrr_score import AfrrScorer
from gridring.markets.europe.stack.law import called_kw
from gridring.markets.law import Unit
from gridring.markets.scoring import ScoringSample, Verdict

SETTLING_S = 5
"""The time allowed to follow a step in energy or aFRR before the lag counts as an FCR error."""
_FORGIVEN = 0.01
"""The tolerated shortfall of sold energy, as a quarter-hour's mean power over the unit's rating."""
_LINGERS_S = 301
"""The time that the acceptance channel takes to close after an aFRR award ends."""


class StackScorer:
    curves: tuple[str, ...] = ("all delivered", "FCR in the corridor", "aFRR delivered")
    decisive = 0

    def __init__(self, unit: Unit, fcr: FcrScorer) -> None:
        self.fcr, self.afrr = fcr, AfrrScorer(unit.power_kw, unit.zone)
        self.owed_kw: tuple[float, float] | None = None
        self.energy_kw = self.fcr_kw = self.afrr_kw = 0.0
        self._unit = unit
        self._others_kw = deque([0.0], maxlen=SETTLING_S + 1)
        self._afrr_until_s = 0.0
        self._missed_kws: dict[float, float] = defaultdict(float)
        """The sold energy that was not delivered, minus the tolerance, by quarter-hour."""

    def add(self, second: ScoringSample) -> tuple[float, ...] | None:
        awards, utc_s, ordered_kw = self._unit.awards, second.utc_s, second.ordered_kw
        setpoint_kw = called_kw(awards, utc_s, (second.signal or 0.0) * self._unit.power_kw)
        self.energy_kw, self.afrr_kw = awards.kw("energy", utc_s), round(setpoint_kw, 3) + 0.0
        self.fcr_kw = round(self.fcr.asked_kw(second.frequency_hz, utc_s), 3) + 0.0
        base_kw = second.base_kw + self.energy_kw if ordered_kw is None else ordered_kw
        others_kw = base_kw + setpoint_kw

        self._others_kw.append(others_kw)
        beside_fcr_kw = second.end_power_kw - self.fcr_kw
        given_kw = clamp(beside_fcr_kw, min(self._others_kw), max(self._others_kw))
        of_fcr = self.fcr.add(replace(second, ordered_kw=given_kw))
        least_kw, most_kw = self.fcr.owed_kw or (given_kw, given_kw)
        self.owed_kw = least_kw - given_kw + others_kw, most_kw - given_kw + others_kw

        if self.energy_kw:
            error_kw = beside_fcr_kw - second.base_kw - self.energy_kw - setpoint_kw
            missed_kw = -error_kw * math.copysign(1, self.energy_kw)
            forgiven_kw = _FORGIVEN * self._unit.power_kw
            self._missed_kws[utc_s // QUARTER_S] += missed_kw - forgiven_kw

        of_afrr = 100.0
        if has_afrr := awards.kw("afrr-up", utc_s) or awards.kw("afrr-down", utc_s):
            self._afrr_until_s = utc_s + _LINGERS_S
        if utc_s < self._afrr_until_s:
            is_told, is_measured = second.signal is not None, second.has_output
            of_afrr = self.afrr.settle(
                utc_s,
                setpoint_kw if is_told or not has_afrr else None,
                beside_fcr_kw - base_kw if is_measured else None if has_afrr else 0.0,
            )
        if not (of_fcr or has_afrr):
            return None
        in_corridor = of_fcr[1] if of_fcr else 100.0
        return min(in_corridor, of_afrr), in_corridor, of_afrr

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
