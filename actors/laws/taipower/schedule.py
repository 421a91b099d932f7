"""The awards and energy shifts of a day, which repeat in the site's time zone."""

from collections.abc import Iterator, Sequence
from datetime import datetime, tzinfo
from typing import Annotated

from msgspec import Meta, Struct, field

from actors.laws.quantities import clamp

QUARTER_S = 900
QUARTERS_A_DAY = 96

QuarterHour = Annotated[
    str,
    Meta(
        pattern=r"^(([01]?\d|2[0-3]):(00|15|30|45)|24:00)$",
        description='a time of day on a quarter-hour, such as "16:15"',
    ),
]


class Window(Struct, frozen=True, forbid_unknown_fields=True):
    """A shift. One that ends before it starts runs through midnight."""

    start: QuarterHour = field(name="from")
    end: QuarterHour = field(name="to")
    power_kw: float

    def quarters(self) -> Iterator[int]:
        first, last = _quarter(self.start), _quarter(self.end)
        for quarter in range(first, last if last >= first else last + QUARTERS_A_DAY):
            yield quarter % QUARTERS_A_DAY


def _quarter(time_of_day: str) -> int:
    hours, minutes = time_of_day.split(":")
    return int(hours) * 4 + int(minutes) // 15


class Schedule:
    def __init__(self, zone: tzinfo, awards_kw: Sequence[float], shift: Sequence[Window]) -> None:
        self._zone = zone
        shifts_kw = {quarter: window.power_kw for window in shift for quarter in window.quarters()}
        self._day = [(awards_kw[q // 4], shifts_kw.get(q, 0.0)) for q in range(QUARTERS_A_DAY)]
        self._quarter: float | None = None
        self._terms = self._day[0]

    def terms_kw(self, utc_s: float) -> tuple[float, float]:
        """The award and the shift at a moment."""
        # Every zone is a whole number of quarter-hours from UTC, so they share their boundaries.
        quarter = utc_s // QUARTER_S
        if quarter != self._quarter:
            local = datetime.fromtimestamp(quarter * QUARTER_S, self._zone)
            self._quarter, self._terms = quarter, self._day[local.hour * 4 + local.minute // 15]
        return self._terms

    def day_ahead_kw(self, utc_s: float) -> Iterator[tuple[float, float]]:
        """The award, and the shift as far as the award allows, for a day of quarter-hours."""
        for quarter in range(QUARTERS_A_DAY):
            award_kw, shift_kw = self.terms_kw(utc_s + quarter * QUARTER_S)
            yield award_kw, clamp(shift_kw, -award_kw, award_kw)
