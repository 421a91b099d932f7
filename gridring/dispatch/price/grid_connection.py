"""Models the grid connection as a bid curve: import and export at the tariff, up to the limits."""

from collections.abc import Iterable
from typing import NamedTuple

from gridring.core.bid_curve import PEAK, RESERVES, BidCurve, Curve, CurveStep, curve
from gridring.core.caps import Cap
from gridring.core.quantities import clamp

UNLIMITED_KW = 1e8


def grid_curve(buy: float, sell: float, free_kw: float | None, *, is_exporting: bool) -> BidCurve:
    """Return the grid's offer. Import above `free_kw` would raise the demand charge.

    No bid curve can fall with power. So if `sell` is above `buy`, the price of the present
    direction counts both ways.
    """
    if sell > buy:
        buy = sell = sell if is_exporting else buy
    if free_kw is None:
        return BidCurve(-UNLIMITED_KW, ((sell, UNLIMITED_KW), (buy, UNLIMITED_KW)))
    return BidCurve(
        *curve(-UNLIMITED_KW, (sell, UNLIMITED_KW), (buy, free_kw), (PEAK, UNLIMITED_KW))
    )


class ConnectionLimits(NamedTuple):
    import_kw: float = UNLIMITED_KW
    export_kw: float = UNLIMITED_KW

    def under(self, cap: Cap, margin_kw: float) -> "ConnectionLimits":
        """Return the limits with a grid operator's cap, less as much margin as fits."""
        import_kw = min(self.import_kw, cap.import_kw - margin_kw)
        export_kw = min(self.export_kw, cap.export_kw - margin_kw)
        overlap_kw = max(0.0, -import_kw - export_kw) / 2
        return ConnectionLimits(import_kw + overlap_kw, export_kw + overlap_kw)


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
