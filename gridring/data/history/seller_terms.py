"""Reading the past contract terms (rules, awards and prices) of a unit or portfolio."""

import math
from collections.abc import Mapping
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec
from msgspec.structs import replace

from gridring.core.awards import Book, Period, Sale, during, merged
from gridring.core.daily_windows import HOUR_S, QUARTER_S
from gridring.core.quantities import LAST_UTC_S
from gridring.data.history.schema import decoded
from gridring.markets.catalogue import SERVICES
from gridring.markets.law import Unit
from gridring.markets.seller import Seller
from gridring.markets.service import PaidService

if TYPE_CHECKING:  # A node that keeps no history does not load SQLite.
    from gridring.data.history.reader import History

UNSTORED = (
    "some rows are from before the history stored its terms, and are scored on the topology as it "
    "is now"
)
_DAILY_FIGURES = ("award_kw", "shift", "price", "energy_price")
_OF_PAY = ("wear_per_mwh", "currency", *(key for it in SERVICES.values() for key in it.pay_keys))
"""The names of the contract settings that affect revenue but not the performance score."""
_OF_LIMITS = ("award_range_kw", "connections")
"""The names of the settings that limit what may be sold but do not affect performance scores."""


class TermsPeriod(NamedTuple):
    """A period in which a unit's or portfolio's market rules are fixed, though awards may vary."""

    from_s: int
    to_s: int
    seller: Seller
    book: Book
    is_stored: bool
    scored_s: tuple[int, int]
    """The time span to score: this period plus up to an hour on each side, so that an hour in which
    only payment settings changed is still scored as a whole."""

    @property
    def unit(self) -> Unit:
        return self.seller.unit_with(self.book)


class _Stretch(NamedTuple):
    from_s: int
    to_s: int
    seller: Seller | None
    is_stored: bool


def texts_of(sellers: Mapping[str, Seller]) -> dict[str, str]:
    """Encode the contract terms of each unit or portfolio as JSON. A custom control law is stored
    as the built-in market service that it delivers."""
    markets = {name: replace(it, service=it.service.market) for name, it in sellers.items()}
    return {name: msgspec.json.encode(it).decode() for name, it in markets.items()}


def terms_periods(
    history: "History", name: str, present: Seller | None, from_s: int, to_s: int
) -> list[TermsPeriod]:
    """Split a time span into periods in which a unit's or portfolio's contract terms were fixed.
    Rows older than any stored contract terms fall back on `present`, the current configuration."""
    stretches = [it for it in _stretches(history, name, present, from_s, to_s) if it.seller]
    found = []
    for _, group in groupby(stretches, partial(_rules, ignored=_OF_PAY)):
        alike = list(group)
        first_s, end_s = alike[0].from_s, alike[-1].to_s
        assert alike[0].seller
        book = _book(history, list(alike[0].seller.members), first_s, end_s)
        if alike[1:]:
            book = tuple(period for it in alike for period in _spelled_out(it, book))
        for _, same in groupby(alike, _rules):
            paid = list(same)
            assert paid[-1].seller
            seller = _without_prices(paid[-1].seller) if alike[1:] else paid[-1].seller
            span_s, is_stored = (paid[0].from_s, paid[-1].to_s), all(it.is_stored for it in paid)
            scored_s = max(first_s, span_s[0] - HOUR_S), min(end_s, span_s[1] + HOUR_S)
            found.append(TermsPeriod(*span_s, seller, book, is_stored, scored_s))
    return found


def first_and_last_s(
    history: "History", name: str, present: Seller | None
) -> tuple[int, int] | None:
    """Return the time range of a unit's or portfolio's history, including former members."""
    texts = (text for _, text in history.terms(name, "seller", 0, LAST_UTC_S) if text)
    sellers = [*(decoded(text, Seller) for text in texts), *([present] if present else [])]
    return history.extent_s(list({n: 0 for it in sellers for n in it.members}), 0, LAST_UTC_S)


def _stretches(
    history: "History", name: str, present: Seller | None, from_s: int, to_s: int
) -> list[_Stretch]:
    records = history.terms(name, "seller", from_s, to_s)
    starts_s = [max(utc_s, from_s) for utc_s, _ in records]
    stretches = [
        _Stretch(start_s, end_s, decoded(text, Seller) if text else None, True)
        for start_s, end_s, (_, text) in zip(starts_s, [*starts_s[1:], to_s], records, strict=False)
    ]
    first_s = starts_s[0] if starts_s else to_s
    if present and history.extent_s(list(present.members), 0, first_s) and first_s > from_s:
        market = replace(present, service=present.service.market)
        stretches.insert(0, _Stretch(from_s, first_s, market, False))
    return stretches


def _rules(stretch: _Stretch, ignored: tuple[str, ...] = ()) -> dict[str, Any]:
    rules: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(stretch.seller))
    left_out = (*_DAILY_FIGURES, *_OF_LIMITS, *ignored)
    rules["service"] = {key: it for key, it in rules["service"].items() if key not in left_out}
    return {key: it for key, it in rules.items() if key not in left_out}


def _book(history: "History", members: list[str], from_s: int, to_s: int) -> Book:
    """Merge the member units' stored dated awards. In a conflict, the award issued last wins."""
    whole: Book = ()
    for member in members:
        records = history.terms(member, "book", from_s, to_s)
        ends_s = [*(utc_s for utc_s, _ in records[1:]), math.inf]
        own = (
            period
            for (start_s, text), end_s in zip(records, ends_s, strict=False)
            for period in during(decoded(text, tuple[Period, ...]), max(start_s, from_s), end_s)
        )
        whole = merged(whole, tuple(own))
    return whole


def _spelled_out(stretch: _Stretch, book: Book) -> Book:
    """Return a time span's awards, using the configured daily awards and prices as defaults."""
    assert stretch.seller
    service, unit = stretch.seller.service, stretch.seller.unit
    first_s = stretch.from_s // QUARTER_S * QUARTER_S
    daily = tuple(
        Period(at_s, at_s + QUARTER_S, service.daily(unit, at_s), -1.0)
        for at_s in range(first_s, stretch.to_s, QUARTER_S)
    )
    periods = during(merged(daily, book), stretch.from_s, stretch.to_s)
    if not isinstance(service, PaidService):
        return periods

    def priced(period: Period) -> Period:
        sold = {product: period.sold.get(product, Sale()) for product in service.products}
        for product, sale in sold.items():
            if sale.price is None:
                sold[product] = Sale(sale.power_kw, service.stated_price(product))
        return replace(period, sold=sold)

    return tuple(map(priced, periods))


def _without_prices(seller: Seller) -> Seller:
    """Clear the configured prices, so they are not applied to an earlier time that had none."""
    keys = {"price", "energy_price"} & {*seller.service.__struct_fields__}
    return replace(seller, service=replace(seller.service, **dict.fromkeys(keys)))
