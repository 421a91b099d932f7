"""The default dReg SoC strategy, which steers SoC so that all awarded energy shifts can be met.

Moving within dReg's allowed output band changes SoC by a few points an hour without losing score.
Working back from a day ahead gives the SoC range from which no energy shift hits an SoC limit. The
unit aims for the middle of that range, which leaves the most room for frequency response.
"""

import math
from datetime import datetime

from gridring.core.daily_windows import QUARTER_S
from gridring.core.quantities import clamp
from gridring.markets.law import Situation, Unit
from gridring.markets.taipower.award_schedule import AwardSchedule
from gridring.markets.taipower.envelope import Envelope

_QUARTER_S = float(QUARTER_S)
_TRUSTED_SHARE = 1 / 3
"""The fraction of the allowed output band used to plan SoC. The rest covers frequency drift."""

_FULL_LEAN_PCT = 1.0
"""The SoC error, in points, at which output moves fully to an edge of the allowed output band."""


class LookaheadStrategy:
    def __init__(
        self, unit: Unit, envelope: Envelope, schedule: AwardSchedule, margin_pct: float
    ) -> None:
        self.margin_pct = margin_pct
        self.warning: str | None = None
        self._unit = unit
        self._schedule = schedule
        self._reach = tuple(
            envelope.output_pct(unit.nominal_hz, lean, margin_pct) / 100 for lean in (-1, 1)
        )
        self._quarter_utc_s = -math.inf
        self._targets_pct = (0.0, 0.0)
        self._auxiliary_kw = 0.0
        self._book = schedule.dated.book

    def lean(self, situation: Situation) -> float:
        soc_pct, utc_s = situation.soc_pct + situation.between_pct, situation.utc_s
        book, since_s = self._schedule.dated.book, utc_s - self._quarter_utc_s
        if not 0.0 <= since_s < _QUARTER_S or book is not self._book:
            self._auxiliary_kw, self._book = situation.auxiliary_kw, book
            start = self._quarter_utc_s = utc_s // QUARTER_S * QUARTER_S
            self._targets_pct = self.target_pct(start), self.target_pct(start + QUARTER_S)
            self.warning, since_s = self.misfit(soc_pct, utc_s), utc_s - start
        first, last = self._targets_pct
        target_pct = first + (last - first) * since_s / _QUARTER_S
        return clamp((soc_pct - target_pct) / _FULL_LEAN_PCT, -1.0, 1.0)

    def target_pct(self, quarter_utc_s: float) -> float:
        storage = self._unit.storage
        lowest, highest = storage.min_pct, storage.max_pct
        for award_kw, shift_kw, quarters in reversed(
            list(self._schedule.day_ahead_kw(quarter_utc_s))
        ):
            most, least = self._gains_pct(award_kw, shift_kw, _TRUSTED_SHARE, quarters * QUARTER_S)
            lowest = clamp(lowest - most, storage.min_pct, storage.max_pct)
            highest = clamp(highest - least, storage.min_pct, storage.max_pct)
        return (lowest + highest) / 2

    def misfit(self, soc_pct: float, utc_s: float) -> str | None:
        """Return a warning if an energy shift in the next day is bound to hit an SoC limit."""
        storage = self._unit.storage
        lowest = highest = clamp(soc_pct, storage.min_pct, storage.max_pct)
        for award_kw, shift_kw, quarters in self._schedule.day_ahead_kw(utc_s):
            most, least = self._gains_pct(award_kw, shift_kw, 1.0, 1.0)
            for _ in range(quarters):
                duration_s = QUARTER_S - utc_s % QUARTER_S
                lowest = max(lowest + least * duration_s, storage.min_pct)
                highest = min(highest + most * duration_s, storage.max_pct)
                utc_s += duration_s
                if lowest > highest:
                    limit = "ceiling" if shift_kw < 0 else "floor"
                    return (
                        f"the shift of {shift_kw:g} kW will not fit: SoC reaches its {limit} before"
                        f" {datetime.fromtimestamp(round(utc_s), self._unit.zone):%H:%M}. "
                        "Shorten or lower the shift, or change the SoC beforehand"
                    )
        return None

    def _gains_pct(
        self, award_kw: float, shift_kw: float, share: float, duration_s: float
    ) -> tuple[float, float]:
        change_pct, (lowest, highest) = self._unit.storage.soc_change_pct, self._reach
        most_kw = clamp(shift_kw + share * lowest * award_kw, -award_kw, award_kw)
        least_kw = clamp(shift_kw + share * highest * award_kw, -award_kw, award_kw)
        return (
            change_pct(most_kw + self._auxiliary_kw, duration_s),
            change_pct(least_kw + self._auxiliary_kw, duration_s),
        )
