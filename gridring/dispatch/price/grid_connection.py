"""Models the grid connection as a bid curve: import and export at the tariff, up to the limits."""

from collections.abc import Iterable
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Struct

from gridring.core.bid_curve import RESERVES, BidCurve, Curve, CurveStep, Price
from gridring.core.daily_windows import DailySpan, quarter_at
from gridring.core.quantities import clamp

UNLIMITED_KW = 1e8


class PricedWindow(DailySpan, frozen=True, forbid_unknown_fields=True):
    per_kwh: Price


Prices = Price | tuple[PricedWindow, ...]


class Tariff(Struct, frozen=True):
    """The buy and sell prices. Each is one price for the day, or one for each quarter-hour."""

    buy: tuple[float, ...] = (0.0,)
    sell: tuple[float, ...] = (0.0,)
    timezone: str = "UTC"

    def at(self, utc_s: float) -> tuple[float, float]:
        if len(self.buy) == len(self.sell) == 1:
            return self.buy[0], self.sell[0]
        quarter = quarter_at(utc_s, ZoneInfo(self.timezone))
        return self.buy[quarter % len(self.buy)], self.sell[quarter % len(self.sell)]

    def bid_curve(self, utc_s: float) -> BidCurve:
        buy, sell = self.at(utc_s)
        return BidCurve(-UNLIMITED_KW, ((sell, UNLIMITED_KW), (buy, UNLIMITED_KW)))


def by_quarter(prices: Prices) -> tuple[float, ...]:
    if not isinstance(prices, tuple):
        return (prices,)
    found = {quarter: window.per_kwh for window in prices for quarter in window.quarters()}
    return tuple(price for _, price in sorted(found.items()))


class ConnectionLimits(NamedTuple):
    import_kw: float = UNLIMITED_KW
    export_kw: float = UNLIMITED_KW


class ConnectionHeadroom(NamedTuple):
    """The range of grid import that a fleet may schedule, leaving room for frequency response."""

    lowest_kw: float
    low_kw: float
    high_kw: float
    highest_kw: float
    """Import from `lowest_kw` to `highest_kw` leaves room for the present frequency response.
    Import from `low_kw` to `high_kw` leaves room for the largest possible response."""

    @classmethod
    def of(
        cls,
        limits: ConnectionLimits,
        response_kw: float,
        reserves_kw: tuple[float, float],
        coming_kw: tuple[float, float] = (0.0, 0.0),
    ) -> "ConnectionHeadroom":
        """Build the import range that leaves room for (up, down) reserves and generator ramps. If
        both do not fit, the ramps in `coming_kw` take priority."""
        (up_kw, down_kw), (rising_kw, falling_kw) = reserves_kw, coming_kw
        low_kw = up_kw + rising_kw - limits.export_kw
        high_kw = limits.import_kw - down_kw - falling_kw
        lowest_kw, highest_kw = response_kw - limits.export_kw, response_kw + limits.import_kw
        if low_kw > high_kw:
            middle_kw = min(
                max((low_kw + high_kw) / 2, lowest_kw + rising_kw), highest_kw - falling_kw
            )
            low_kw = high_kw = clamp(middle_kw, lowest_kw, highest_kw)
        return cls(lowest_kw, low_kw, high_kw, highest_kw)

    def as_exports(self) -> "ConnectionHeadroom":
        return ConnectionHeadroom(*(-kw for kw in reversed(self)))

    def clip(self, floor_kw: float, steps: Iterable[CurveStep]) -> Curve:
        """Clip a bid curve to the headroom. A curve wholly outside shrinks to its closest point."""
        kept: list[CurveStep] = []
        from_kw = floor_kw
        for price, size_kw in steps:
            to_kw = from_kw + size_kw
            for least_kw, most_kw, its_price in (
                (self.lowest_kw, self.low_kw, min(price, -RESERVES)),
                (self.low_kw, self.high_kw, price),
                (self.high_kw, self.highest_kw, max(price, RESERVES)),
            ):
                if (part_kw := min(to_kw, most_kw) - max(from_kw, least_kw)) > 0:
                    kept.append((its_price, part_kw))
            from_kw = to_kw
        return min(max(floor_kw, self.lowest_kw), from_kw), tuple(kept)

    def within(self, imports: Curve) -> Curve:
        """Clip the grid's import curve to the headroom, moving it inside if it lies outside."""
        floor_kw, steps = self.clip(*imports)
        return clamp(floor_kw, self.lowest_kw, self.highest_kw), steps
