"""Dated awards: what a unit has sold to a market, period by period.

A period in a unit's list of awards (`Book`) holds everything sold for that time, possibly nothing.
Outside all periods, the topology file's daily awards apply. A period read from an awards file holds
only that file's products, and `overlaid` adds it to a unit's list.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from operator import attrgetter

from msgspec import Struct
from msgspec.structs import replace

from gridring.core.quantities import LAST_UTC_S, Real

ProductName = str

MOST_PERIODS = 3000
"""The most award periods that a running unit keeps, which is about what one message holds."""

_start = attrgetter("start_utc_s")


class Sale(Struct, frozen=True, array_like=True):
    power_kw: Real = 0.0
    price: Real | None = None
    """The price per MW per hour, or per MWh for energy."""


Sold = dict[ProductName, Sale]


class Period(Struct, frozen=True, array_like=True):
    start_utc_s: Real
    end_utc_s: Real
    sold: Sold
    issued_utc_s: Real = 0.0
    """When the award was issued. Where two periods overlap, the later issue wins."""
    doubt: str = ""
    """Why the unit may fail to deliver the award, if an operator overrode that warning."""


Book = tuple[Period, ...]
"""A unit's market awards, as periods in time order that do not overlap."""


NOTHING_SOLD: Book = (Period(0.0, LAST_UTC_S, {}, -1.0),)
"""A list of awards that sells nothing at any time. Every real award overrides it."""


def kw_of(sold: Sold, product: ProductName) -> float:
    return sale.power_kw if (sale := sold.get(product)) else 0.0


def is_in_order(book: Book) -> bool:
    are_apart = all(first.end_utc_s <= then.start_utc_s for first, then in pairwise(book))
    return are_apart and all(it.start_utc_s < it.end_utc_s for it in book)


def during(book: Book, from_utc_s: float, to_utc_s: float = math.inf) -> Book:
    first = max(0, bisect_right(book, from_utc_s, key=_start) - 1)
    last = bisect_right(book, to_utc_s, key=_start)
    cut = (_within(it, from_utc_s, to_utc_s) for it in book[first:last])
    return tuple(it for it in cut if it.start_utc_s < it.end_utc_s)


def merged(old: Book, new: Book) -> Book:
    """Merge two lists of awards. Where they overlap, the later issued wins, or `new` on a tie."""
    edges_s = sorted({s for it in (*old, *new) for s in (it.start_utc_s, it.end_utc_s)})
    books, periods, before = (Awards(new), Awards(old)), list[Period](), None
    for from_s, to_s in pairwise(edges_s):
        covering = [period for book in books if (period := book.at(from_s))]
        ruling = max(covering, key=attrgetter("issued_utc_s"), default=None)
        if ruling and ruling is before:
            periods[-1] = replace(periods[-1], end_utc_s=to_s)
        elif ruling:
            periods.append(_within(ruling, from_s, to_s))
        before = ruling
    return tuple(periods)


def overlaid(old: Book, new: Book) -> Book:
    """Merge two lists of awards. For each market product and time, the latest issued award wins."""
    books, periods = (Awards(old), Awards(new)), list[Period]()
    for period in merged(old, new):
        spans_s = (
            it
            for span_s in books[0].stretches(period.start_utc_s, period.end_utc_s)
            for it in books[1].stretches(*span_s)
        )
        for from_s, to_s in spans_s:
            covering = [it.sold for book in books if (it := book.at(from_s))]
            sold = covering[0] | covering[-1] | period.sold
            last = periods[-1] if periods and from_s > period.start_utc_s else None
            if last and last.sold == sold:
                from_s = periods.pop().start_utc_s
            periods.append(replace(period, start_utc_s=from_s, end_utc_s=to_s, sold=sold))
    return tuple(periods)


def awarded(book: Book) -> Book:
    """Return the periods that hold real awards, leaving out the `NOTHING_SOLD` placeholders."""
    return tuple(it for it in book if it.issued_utc_s >= 0)


def _within(period: Period, from_s: float, to_s: float) -> Period:
    if from_s <= period.start_utc_s and period.end_utc_s <= to_s:
        return period
    start_s, end_s = max(period.start_utc_s, from_s), min(period.end_utc_s, to_s)
    return replace(period, start_utc_s=start_s, end_utc_s=end_s)


class Awards:
    """A mutable holder of a unit's market awards, shared by its control law and its scoring."""

    def __init__(self, book: Book = ()) -> None:
        self.take(book)

    def take(self, book: Book) -> None:
        self.book = book
        self._period: Period | None = None
        self._from_s, self._until_s = (math.inf, math.inf) if book else (-math.inf, math.inf)

    def at(self, utc_s: float) -> Period | None:
        if not self._from_s <= utc_s < self._until_s:
            book = self.book
            later = bisect_right(book, utc_s, key=_start)
            if later and utc_s < (period := book[later - 1]).end_utc_s:
                self._period = period
                self._from_s, self._until_s = period.start_utc_s, period.end_utc_s
            else:
                self._period = None
                self._from_s = book[later - 1].end_utc_s if later else -math.inf
                self._until_s = book[later].start_utc_s if later < len(book) else math.inf
        return self._period

    def until_s(self, utc_s: float) -> float:
        """Return the next time after `utc_s` at which an award period starts or ends."""
        self.at(utc_s)
        return self._until_s

    def kw(self, product: ProductName, utc_s: float, usual_kw: float = 0.0) -> float:
        return kw_of(period.sold, product) if (period := self.at(utc_s)) else usual_kw

    def stretches(self, from_s: float, to_s: float) -> Iterator[tuple[float, float]]:
        """Yield the parts of a time span, split wherever an award period starts or ends."""
        while from_s < to_s:
            yield from_s, (from_s := min(self.until_s(from_s), to_s))
