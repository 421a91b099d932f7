"""The sum of many curves, at a bounded size, and the price at which it meets a demand.

Steps of one price share a rung. Where there are too many rungs, neighbours become one, the more of
them the farther they are from the last price. Units on one rung are tied, so the fleet balances
exactly on any ladder, and a price that has jumped is exact again a few rounds later.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from operator import attrgetter

from gridring.core.bid import EPSILON_KW
from gridring.core.bid_curve import BEYOND, Step
from gridring.core.ring_sums import Mark, Rung

MOST_RUNGS = 16
_high = attrgetter("high")


def put(
    rungs: list[Rung],
    price: float,
    quick_kw: float = 0.0,
    running_kw: float = 0.0,
    on_kw: float = 0.0,
    off_kw: float = 0.0,
) -> None:
    rung, at = Rung(price, price, quick_kw, running_kw, on_kw, off_kw), place_of(rungs, price)
    if at < len(rungs) and rungs[at].low <= price:
        rungs[at] = _joined(rungs[at], rung)
    else:
        rungs.insert(at, rung)


def place_of(rungs: Sequence[Rung], price: float) -> int:
    return bisect_left(rungs, price, key=_high)


def shortened(rungs: list[Rung], near: Sequence[float]) -> list[Rung]:
    """To `MOST_RUNGS` or fewer, keeping apart those `near` these few prices."""
    width = 1 / 8
    while len(rungs) > MOST_RUNGS:
        kept = rungs[:1]
        for rung in rungs[1:]:
            low, high = kept[-1].low, rung.high
            distance = min([max(low - price, price - high) for price in near])
            if high - low <= width * distance:
                kept[-1] = _joined(kept[-1], rung)
            else:
                kept.append(rung)
        rungs, width = kept, 2 * width
    return rungs


def _joined(a: Rung, b: Rung) -> Rung:
    return Rung(
        a.low,
        max(a.high, b.high),
        a.quick_kw + b.quick_kw,
        a.running_kw + b.running_kw,
        a.on_kw + b.on_kw,
        a.off_kw + b.off_kw,
    )


def cut(rungs: Sequence[Rung], sizes_kw: Iterable[float], wanted_kw: float) -> Mark:
    """`wanted_kw` counts from the foot of the ladder."""
    if wanted_kw < -EPSILON_KW:
        return Mark(-BEYOND, -BEYOND, 0.0)
    for rung, size_kw in zip(rungs, sizes_kw, strict=True):
        if size_kw > 0 and wanted_kw <= size_kw + EPSILON_KW:
            return Mark(rung.low, rung.high, min(1.0, max(0.0, wanted_kw / size_kw)))
        wanted_kw -= size_kw
    return Mark(BEYOND, BEYOND, 1.0) if wanted_kw > EPSILON_KW else Mark(0.0, 0.0, 0.0)


def put_both(rungs: list[Rung], settled: Sequence[Step], now: Sequence[Step]) -> None:
    """Of a member that has engines within it: its steps in the end, and those of its quick part."""
    for price, size_kw in now:
        put(rungs, price, size_kw, -size_kw)
    for price, size_kw in settled:
        put(rungs, price, 0.0, size_kw)
