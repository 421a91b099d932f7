"""Builds a merit order of bounded size from many bid curves, and finds its clearing price.

Bids at one price share a price step. If there are too many steps, neighbours are merged, more
coarsely the farther they are from the last clearing price. Merging never unbalances the fleet, but
after a price jump it makes the price approximate for a few dispatch rounds.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from operator import attrgetter

from gridring.core.bid import EPSILON_KW
from gridring.core.bid_curve import BEYOND, CurveStep
from gridring.core.ring_sums import ClearingPoint, PriceStep

MOST_PRICE_STEPS = 16
_high = attrgetter("high")


def put(
    price_steps: list[PriceStep],
    price: float,
    quick_kw: float = 0.0,
    running_kw: float = 0.0,
    on_kw: float = 0.0,
    off_kw: float = 0.0,
) -> None:
    price_step, at = (
        PriceStep(price, price, quick_kw, running_kw, on_kw, off_kw),
        place_of(price_steps, price),
    )
    if at < len(price_steps) and price_steps[at].low <= price:
        price_steps[at] = _joined(price_steps[at], price_step)
    else:
        price_steps.insert(at, price_step)


def place_of(price_steps: Sequence[PriceStep], price: float) -> int:
    return bisect_left(price_steps, price, key=_high)


def shortened(price_steps: list[PriceStep], near: Sequence[float]) -> list[PriceStep]:
    """Merge price steps down to `MOST_PRICE_STEPS`, keeping detail around the prices in `near`."""
    width = 1 / 8
    while len(price_steps) > MOST_PRICE_STEPS:
        kept = price_steps[:1]
        for price_step in price_steps[1:]:
            low, high = kept[-1].low, price_step.high
            distance = min([max(low - price, price - high) for price in near])
            if high - low <= width * distance:
                kept[-1] = _joined(kept[-1], price_step)
            else:
                kept.append(price_step)
        price_steps, width = kept, 2 * width
    return price_steps


def _joined(a: PriceStep, b: PriceStep) -> PriceStep:
    return PriceStep(
        a.low,
        max(a.high, b.high),
        a.quick_kw + b.quick_kw,
        a.running_kw + b.running_kw,
        a.on_kw + b.on_kw,
        a.off_kw + b.off_kw,
    )


def cut(
    price_steps: Sequence[PriceStep], sizes_kw: Iterable[float], wanted_kw: float
) -> ClearingPoint:
    """Return the clearing point at which the merit order, cheapest first, supplies `wanted_kw`."""
    if wanted_kw < -EPSILON_KW:
        return ClearingPoint(-BEYOND, -BEYOND, 0.0)
    for price_step, size_kw in zip(price_steps, sizes_kw, strict=True):
        if size_kw > 0 and wanted_kw <= size_kw + EPSILON_KW:
            return ClearingPoint(
                price_step.low, price_step.high, min(1.0, max(0.0, wanted_kw / size_kw))
            )
        wanted_kw -= size_kw
    return (
        ClearingPoint(BEYOND, BEYOND, 1.0)
        if wanted_kw > EPSILON_KW
        else ClearingPoint(0.0, 0.0, 0.0)
    )


def put_both(
    price_steps: list[PriceStep], settled: Sequence[CurveStep], now: Sequence[CurveStep]
) -> None:
    """Add a site's two bid curves to the merit order: after its generators ramp, and right now."""
    for price, size_kw in now:
        put(price_steps, price, size_kw, -size_kw)
    for price, size_kw in settled:
        put(price_steps, price, 0.0, size_kw)
