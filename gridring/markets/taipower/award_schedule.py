"""Looks up a unit's award and energy shift at a given time, falling back to its daily schedule."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo

from gridring.core.awards import Awards, ProductName, kw_of
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY, Window, by_quarter_kw, quarter_at
from gridring.core.quantities import clamp


class AwardSchedule:
    def __init__(
        self,
        zone: tzinfo,
        awards_kw: Sequence[float],
        shift: Sequence[Window],
        dated: Awards | None = None,
        product: ProductName = "dreg",
    ) -> None:
        self.dated, self._product = dated or Awards(), product
        self._zone = zone
        self._day = [(awards_kw[q // 4], kw) for q, kw in enumerate(by_quarter_kw(tuple(shift)))]
        self._quarter: float | None = None
        self._terms = self._day[0]

    def terms_kw(self, utc_s: float) -> tuple[float, float]:
        if period := self.dated.at(utc_s):
            return kw_of(period.sold, self._product), kw_of(period.sold, "shift")
        # Every zone's UTC offset is whole quarter-hours, so local and UTC quarters align.
        quarter = utc_s // QUARTER_S
        if quarter != self._quarter:
            self._quarter = quarter
            self._terms = self._day[quarter_at(quarter * QUARTER_S, self._zone)]
        return self._terms

    def day_ahead_kw(self, utc_s: float) -> Iterator[tuple[float, float]]:
        """Yield (award, energy shift capped at the award) for each quarter-hour of the next day."""
        for quarter in range(QUARTERS_A_DAY):
            award_kw, shift_kw = self.terms_kw(utc_s + quarter * QUARTER_S)
            yield award_kw, clamp(shift_kw, -award_kw, award_kw)
