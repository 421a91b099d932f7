"""Looks up a unit's award and energy shift at a given time, falling back to its daily schedule."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo
from functools import lru_cache, partial
from itertools import groupby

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
        self._quarter_at = lru_cache(2 * QUARTERS_A_DAY)(partial(quarter_at, zone=zone))
        self._day = [(awards_kw[q // 4], kw) for q, kw in enumerate(by_quarter_kw(tuple(shift)))]
        self._terms, self._book = self._day[0], self.dated.book
        self._from_s = self._until_s = 0.0
        """The span for which `_terms` hold, while the dated awards are `_book`."""

    def terms_kw(self, utc_s: float) -> tuple[float, float]:
        if self._from_s <= utc_s < self._until_s and self._book is self.dated.book:
            return self._terms
        self._terms, self._from_s, self._book = self._look_up(utc_s), utc_s, self.dated.book
        self._until_s = min((utc_s // QUARTER_S + 1) * QUARTER_S, self.dated.until_s(utc_s))
        return self._terms

    def _look_up(self, utc_s: float) -> tuple[float, float]:
        if period := self.dated.at(utc_s):
            return kw_of(period.sold, self._product), kw_of(period.sold, "shift")
        # Every zone's UTC offset is whole quarter-hours, so local and UTC quarters align.
        return self._day[self._quarter_at(utc_s // QUARTER_S * QUARTER_S)]

    def day_ahead_kw(self, utc_s: float) -> Iterator[tuple[float, float, int]]:
        """Yield the next day's awards and energy shifts, each with the quarter-hours that it lasts.
        A shift is capped at the award."""
        times_s = (utc_s + quarter * QUARTER_S for quarter in range(QUARTERS_A_DAY))
        for (award_kw, shift_kw), quarters in groupby(map(self._look_up, times_s)):
            yield award_kw, clamp(shift_kw, -award_kw, award_kw), len(list(quarters))
