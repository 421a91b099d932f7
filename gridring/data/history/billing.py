"""Reads a site's billing intervals from its history, on the tariff and prices of their time."""

from collections.abc import Iterator
from itertools import pairwise

import msgspec
from msgspec.structs import replace

from gridring.core.arrays import first_known, floats
from gridring.core.awards import Book, during, overlaid
from gridring.core.messages.history import SITE
from gridring.core.quantities import LAST_UTC_S
from gridring.core.tariff import BillingTerms
from gridring.data.history.reader import History
from gridring.data.history.schema import decoded
from gridring.markets.billing_intervals import CONNECTION, BillingInterval, IntervalCounter

METERS = "grid", "grid-standby"
_STRETCH_S = 6 * 3600


def spot_prices(history: History, from_s: float, to_s: float) -> Book:
    """Return the spot prices of a span. One that came late counts if no other was in force."""
    texts = dict.fromkeys(
        t for it in METERS for _, t in history.terms(it, "book", from_s, LAST_UTC_S)
    )
    books = [during(msgspec.json.decode(it, type=Book), from_s, to_s) for it in texts]
    books = [it for it in books if it]
    while books[1:]:  # Merging in pairs keeps the time near to linear. The earlier wins a tie.
        pairs = zip(books[::2], [*books[1::2], ()], strict=False)
        books = [overlaid(later, earlier) for earlier, later in pairs]
    return books[0] if books else ()


def first_start_utc_s(history: History) -> float | None:
    records = history.terms(SITE, "tariff", 0, LAST_UTC_S)
    return next(
        (at_s for at_s, text in records if text and decoded(text, BillingTerms).demand_charge), None
    )


class BilledHistory:
    def __init__(
        self, history: History, present: BillingTerms | None, span_s: tuple[float, float]
    ) -> None:
        """`present` is the topology's tariff, for a history that is older than stored tariffs."""
        self._history, self._counter = history, None
        self.span_s = history.extent_s(METERS, *span_s) or (0, 0)
        records = history.terms(SITE, "tariff", *self.span_s)
        self.is_stored = bool(records)
        stored = [(at_s, decoded(text, BillingTerms) if text else None) for at_s, text in records]
        self._terms = [
            (
                at_s,
                replace(it, units=present.units, export_limit_kw=present.export_limit_kw)
                if it and present and it.units is None
                else it,
            )
            for at_s, it in stored or [(0, present)]
        ]
        if first := next((it for _, it in self._terms if it), None):
            self._counter = IntervalCounter(first, spot_prices(history, *self.span_s))

    @property
    def intervals(self) -> list[BillingInterval]:
        return self._counter.intervals if self._counter else []

    def stretches(self) -> list[tuple[range, BillingTerms]]:
        """Return the parts of the span that have a tariff, to give to `count` in their order."""
        first_s, end_s = self.span_s
        starts_s = [first_s, *(max(at_s, first_s) for at_s, _ in self._terms[1:]), end_s]
        return [
            (range(at_s, min(at_s + _STRETCH_S, to_s)), terms)
            for (from_s, to_s), (_, terms) in zip(pairwise(starts_s), self._terms, strict=True)
            for at_s in range(from_s, to_s, _STRETCH_S)
            if terms
        ]

    def count(self, seconds: range, terms: BillingTerms) -> None:
        assert self._counter
        history, units = self._history, terms.units or {}
        metered = [history.columns(it, ["import_kw", "export_cap_kw"], seconds) for it in METERS]
        wanted = ["power_kw", "base_kw", "export_cap_kw"]
        read = {name: history.columns(name, wanted, seconds) for name in units}
        caps_kw = {name: floats(it[2]) for name, it in read.items()}
        self._counter.terms = terms
        self._counter.add(
            seconds.start,
            first_known([floats(it[0]) for it in metered]),
            {name: it[0] for name, it in read.items()},
            {name: it[1] for name, it in read.items()},
            caps_kw=caps_kw | {CONNECTION: first_known([floats(it[1]) for it in metered])},
        )

    def counted(self) -> Iterator[BillingInterval]:
        """Count the whole span, and yield each interval as soon as it is complete."""
        done = 0
        for stretch in self.stretches():
            self.count(*stretch)
            yield from self.intervals[done : (done := len(self.intervals) - 1)]
        yield from self.intervals[done:]
