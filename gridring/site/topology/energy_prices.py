"""The forms in which a topology gives a price of energy: a figure, a list, or spot plus either."""

from calendar import month_abbr
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import Annotated, Literal, get_args

from msgspec import Meta, field

from gridring.core.bid_curve import Price
from gridring.core.daily_windows import QUARTERS_A_DAY, DailySpan, QuarterHour
from gridring.core.errors import Fault
from gridring.core.tariff import DAYS_A_WEEK, quarter_index
from gridring.site.topology.shared_tables import SettingsTable

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_DAYS = get_args(Weekday)
_MONTHS = range(1, 13)


class PricedWindow(SettingsTable, frozen=True, kw_only=True):
    start: QuarterHour = field(name="from", default="00:00")
    end: QuarterHour = field(name="to", default="24:00")
    per_kwh: Price
    days: Annotated[tuple[Weekday, ...], Meta(min_length=1)] | None = None
    months: Annotated[tuple[Annotated[int, Meta(ge=1, le=12)], ...], Meta(min_length=1)] | None = (
        None
    )

    @property
    def is_the_rest(self) -> bool:
        """Whether the entry names no time, and so covers all that the other entries leave."""
        return self == PricedWindow(per_kwh=self.per_kwh)

    @property
    def when(self) -> str:
        """The entry's times in words, for a person to proofread."""
        hours = f"from {self.start} to {self.end}" + " of the next day" * (self.end < self.start)
        days = f" on {', '.join(self.days)}" if self.days else ""
        months = f" in {', '.join(month_abbr[it] for it in self.months)}" if self.months else ""
        return "at all other times" if self.is_the_rest else hours + days + months

    def indexes(self, count: int) -> set[int]:
        """Return the entry's places in a list of `count` prices, as `quarter_index` orders them."""
        days, quarters = (
            map(_DAYS.index, self.days or _DAYS),
            DailySpan(self.start, self.end).quarters(),
        )
        return {
            quarter_index(*it) % count for it in product(self.months or _MONTHS, days, quarters)
        }


Windows = Annotated[tuple[PricedWindow, ...], Meta(max_length=500)]


class SpotPrice(SettingsTable, frozen=True, kw_only=True):
    spot: bool
    plus: Price | Windows = 0.0


Prices = Price | Windows | SpotPrice


def is_spot(prices: Prices | None) -> bool:
    return isinstance(prices, SpotPrice) and prices.spot


def entries(prices: Prices) -> tuple[PricedWindow, ...]:
    """Return the part of a price that is not the spot price, as a list."""
    fixed = prices.plus if isinstance(prices, SpotPrice) else prices
    return fixed if isinstance(fixed, tuple) else (PricedWindow(per_kwh=fixed),)


def fixed_part(prices: Prices) -> tuple[float, ...]:
    """Return the part of a price that is not the spot price, in the form that a `Tariff` has."""
    fixed = prices.plus if isinstance(prices, SpotPrice) else prices
    return _by_index(fixed) if isinstance(fixed, tuple) else (fixed,)


@lru_cache(maxsize=16)
def _by_index(windows: tuple[PricedWindow, ...]) -> tuple[float, ...]:
    count, found = _count(windows), dict[int, float]()
    for window in sorted(windows, key=lambda it: not it.is_the_rest):
        found |= dict.fromkeys(window.indexes(count), window.per_kwh)
    return tuple(found.get(index, 0.0) for index in range(count))


def _count(windows: tuple[PricedWindow, ...]) -> int:
    if any(it.months for it in windows):
        return len(_MONTHS) * DAYS_A_WEEK * QUARTERS_A_DAY
    return QUARTERS_A_DAY * (DAYS_A_WEEK if any(it.days for it in windows) else 1)


def price_faults(key: str, prices: Prices | None) -> Iterator[Fault]:
    if isinstance(prices, SpotPrice):
        key, prices = f"{key}.plus", prices.plus
    if not isinstance(prices, tuple):
        return
    count, taken = _count(prices), dict[bool, set[int]]({False: set(), True: set()})
    for number, window in enumerate(prices):
        indexes = window.indexes(count)
        if not indexes:
            yield f"{key}[{number}]", "ends when it starts. For a whole day, leave out from and to."
        if both := indexes & taken[window.is_the_rest]:
            cure = "Give each quarter-hour one figure."
            yield f"{key}[{number}]", f"overlaps an earlier one, {_when(min(both), count)}. {cure}"
        taken[window.is_the_rest] |= indexes
    if gaps := set(range(count)) - taken[False] - taken[True]:
        cure = "Cover all of it, or add { per_kwh = PRICE } for all other times."
        yield key, f"leaves part of the day with no price, first {_when(min(gaps), count)}. {cure}"


def _when(index: int, count: int) -> str:
    days, quarter = divmod(index, QUARTERS_A_DAY)
    month, day = divmod(days, DAYS_A_WEEK)
    text = f"at {quarter // 4:02}:{quarter % 4 * 15:02}"
    text += f" on {_DAYS[day]}" * (count > QUARTERS_A_DAY)
    return text + f" in month {month + 1}" * (count > QUARTERS_A_DAY * DAYS_A_WEEK)
