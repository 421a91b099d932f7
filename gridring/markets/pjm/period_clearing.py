"""Clears PJM's regulation market period by period, and writes the resulting awards."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gridring.data.csv_text import csv_text
from gridring.data.history.export import as_text
from gridring.data.inputs import awards
from gridring.markets.pjm.clearing import Clearing, clear
from gridring.markets.pjm.offers import TimedOffer


class ClearedPeriod(NamedTuple):
    span: tuple[str, str]
    clearing: Clearing
    own: list[TimedOffer]


def clear_periods(
    own: Sequence[TimedOffer], others: Sequence[TimedOffer], requirement_mw: float, z: float
) -> list[ClearedPeriod]:
    """Clear the market for each period in our `own` offers, against the `others` that cover it."""
    periods = []
    for span_s in sorted({it.span_s for it in own if it.span_s}):
        ours = [it for it in own if it.span_s == span_s]
        theirs = [
            it
            for it in others
            if not it.span_s or (it.span_s[0] <= span_s[0] and span_s[1] <= it.span_s[1])
        ]
        offers = [it.offer for it in (*ours, *theirs)]
        periods.append(ClearedPeriod(ours[0].span, clear(offers, requirement_mw, z), ours))
    return periods


def awards_csv(periods: Sequence[ClearedPeriod]) -> str:
    """Return the awards as CSV. An uncleared offer gets 0 kW, so that the planner drops it."""
    return csv_text(awards.COLUMNS, _rows(periods))


def _rows(periods: Sequence[ClearedPeriod]) -> Iterator[Sequence[object]]:
    for span, clearing, own in periods:
        for name, offer in {it.offer.name: it.offer for it in own}.items():
            cleared_mw = sum(it.cleared_mw for it in clearing.offers if it.name == name)
            price = clearing.rmccp + offer.mileage * clearing.rmpcp
            yield *span, as_text(name), "regulation", round(1000 * cleared_mw, 3), round(price, 4)
