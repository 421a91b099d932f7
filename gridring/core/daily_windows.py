"""Time windows that repeat every day, in the site's time zone."""

from collections.abc import Iterator, Sequence
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Annotated

from msgspec import Meta, Struct, field

QUARTER_S, HOUR_S, DAY_S = 900, 3600, 86_400
QUARTERS_A_DAY = 96

QuarterHour = Annotated[
    str,
    Meta(
        pattern=r"^(([01]?\d|2[0-3]):(00|15|30|45)|24:00)$",
        description='a time of day on a quarter-hour, such as "16:15"',
    ),
]


class DailySpan(Struct, frozen=True, forbid_unknown_fields=True):
    """A span of the day. If it ends before it starts, it runs through midnight."""

    start: QuarterHour = field(name="from")
    end: QuarterHour = field(name="to")

    def quarters(self) -> Iterator[int]:
        first, last = _quarter(self.start), _quarter(self.end)
        for quarter in range(first, last if last >= first else last + QUARTERS_A_DAY):
            yield quarter % QUARTERS_A_DAY


class Window(DailySpan, frozen=True, forbid_unknown_fields=True):
    power_kw: float


def _quarter(time_of_day: str) -> int:
    hours, minutes = time_of_day.split(":")
    return int(hours) * 4 + int(minutes) // 15


def quarter_at(utc_s: float, zone: tzinfo) -> int:
    local = datetime.fromtimestamp(utc_s, zone)
    return local.hour * 4 + local.minute // 15


@lru_cache(maxsize=64)  # A fleet looks up its grid target at every poll.
def by_quarter_kw(windows: tuple[Window, ...]) -> tuple[float, ...]:
    powers_kw = {quarter: window.power_kw for window in windows for quarter in window.quarters()}
    return tuple(powers_kw.get(quarter, 0.0) for quarter in range(QUARTERS_A_DAY))


def window_faults(key: str, windows: Sequence[DailySpan]) -> Iterator[tuple[str, str]]:
    taken: set[int] = set()
    for index, window in enumerate(windows):
        if not (quarters := set(window.quarters())):
            yield (
                f"{key}[{index}]",
                'ends when it starts. For a whole day, write "00:00" to "24:00".',
            )
        if quarters & taken:
            yield f"{key}[{index}]", "overlaps an earlier one. Give each quarter-hour one figure."
        taken |= quarters
