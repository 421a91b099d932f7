"""Grouping a file's market awards by unit or portfolio, and checking they can be delivered."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, tzinfo
from itertools import pairwise

from msgspec.structs import replace

from gridring.core.awards import Awards, Book, Period, Sale, during
from gridring.core.errors import InputError, suggest
from gridring.data.inputs.awards import AwardRow, read_awards
from gridring.data.inputs.prices import named_currency
from gridring.data.series import zones
from gridring.data.series.options import InputFile, quoted
from gridring.markets.award_checks import LeastLoad, undeliverable_awards
from gridring.markets.seller import Seller

_MOST_NAMED = 5


class SellerAwards:
    """A file's market awards, grouped by the unit or portfolio that must deliver them. Within the
    file's time span, a gap between the awards for a product counts as an award of 0 kW."""

    def __init__(
        self, input_file: InputFile, zone: tzinfo | None, sellers: Mapping[str, Seller]
    ) -> None:
        self._input_file, self._zone, self._sellers = input_file, zone or UTC, sellers
        self._rows: dict[str, list[AwardRow]] = defaultdict(list)
        rows = read_awards(input_file, zone)
        for row in rows:
            self._rows[self._seller_of(row)].append(row)
        self.span_s = min(it.start_utc_s for it in rows), max(it.end_utc_s for it in rows)
        self.by_seller = {n: book_of(input_file, own, self.span_s) for n, own in self._rows.items()}
        self._from_s = self.span_s[0]

    def _seller_of(self, row: AwardRow) -> str:
        sellers, name, error = self._sellers, row.unit, self._input_file.error
        takers = [n for n, it in sellers.items() if it.service.products]
        if not takers:
            cure = "Give a unit a market's service, or name another topology."
            raise error(f"the topology has no service that takes awards. {cure}")
        if not name and takers[1:]:
            raise error(f"names no unit, and there are several. {suggest('', takers)}", row.line)
        if (name := name or takers[0]) not in takers:
            if whole := next((n for n in takers if name in sellers[n].members), None):
                raise error(f"{name} sells only as part of the {whole}. Write {whole}.", row.line)
            raise error(f"{quoted(name)} takes no awards. {suggest(name, takers)}", row.line)
        if row.product not in (service := sellers[name].service).products:
            products = ", ".join(service.products)
            raise error(
                f"{name} sells no {row.product} as {service.kind}. Choose from: {products}.",
                row.line,
            )
        if row.currency not in (None, named_currency(paid_in := sellers[name].currency)):
            cure = "Convert them, or set site.currency."
            raise error(
                f"its prices are in {row.currency}, and {name} is paid in {paid_in}. {cure}"
            )
        return name

    def drop_past(self, utc_s: float) -> None:
        """Drop past awards, but keep one for a unit with none left, to show that it had awards."""
        self._from_s = max(self._from_s, utc_s)
        self.by_seller = {n: during(it, utc_s) or it[-1:] for n, it in self.by_seller.items()}

    def beside(self, held: Mapping[str, Book]) -> dict[str, Book]:
        """Return the awards in the file's time span, with the file overriding those in `held`."""
        books = {n: during(held.get(n, ()), self._from_s, self.span_s[1]) for n in self._sellers}
        for name, book in self.by_seller.items():
            seller, new = self._sellers[name], during(book, self._from_s)
            latest = tuple(replace(it, issued_utc_s=math.inf) for it in new)
            books[name] = seller.service.with_awards(seller.unit, books[name], latest)
        return books

    def check(
        self,
        known: Mapping[str, tuple[float, float]],
        held: Mapping[str, Book],
        least_load_kw: LeastLoad,
        *,
        force: bool,
    ) -> None:
        """Refuse awards that a unit or portfolio cannot deliver, or with `force` only warn. `known`
        maps names to a (time, SoC) reading, and `held` maps names to existing awards."""
        problems, books = [], self.beside(held)
        for name in self.by_seller:
            found = list(
                undeliverable_awards(name, self._sellers, books, known.get(name), least_load_kw)
            )
            own = Awards(self.by_seller[name])
            doubts = {own.until_s(period.start_utc_s): why for period, why in reversed(found)}
            self.by_seller[name] = tuple(
                replace(it, doubt=doubts.get(it.end_utc_s, "")) for it in own.book
            )
            problems += [self._problem(name, *it) for it in found[:_MOST_NAMED]]
        if problems and not force:
            texts = (str(self._input_file.error(f"{text}.")) for text in problems)
            raise InputError(*texts, "No award was taken. To take them all the same, force them.")
        for text in problems:
            self._input_file.note(text.partition(". ")[0])

    def _problem(self, name: str, period: Period, why: str) -> str:
        lines = [
            str(row.line)
            for row in self._rows[name]
            if row.start_utc_s <= period.start_utc_s < row.end_utc_s and row.sale.power_kw
        ]
        beside = f", with line{'s' * (len(lines) > 2)} {', '.join(lines[:-1])}" if lines[1:] else ""
        place = f"line {lines[-1]}{beside}: " if lines else ""
        return f"{place}from {zones.shown(period.start_utc_s, self._zone)}, {name} {why}"


def book_of(input_file: InputFile, rows: Sequence[AwardRow], span_s: Iterable[float]) -> Book:
    """Turn one unit's or portfolio's award rows into consecutive periods of constant awards."""
    edges_s = sorted({*span_s, *(s for it in rows for s in (it.start_utc_s, it.end_utc_s))})
    waiting = sorted(rows, key=lambda it: (it.start_utc_s, it.line), reverse=True)
    periods, running, none = [], list[AwardRow](), {it.product: Sale() for it in rows}
    for from_s, to_s in pairwise(edges_s):
        running = [it for it in running if it.end_utc_s > from_s]
        while waiting and waiting[-1].start_utc_s <= from_s:
            row = waiting.pop()
            if twin := next((it for it in running if it.product == row.product), None):
                raise input_file.error(
                    f"{row.product} overlaps that of line {twin.line}. For each time, give one "
                    "row with the sum of the two, or remove one.",
                    row.line,
                )
            running.append(row)
        periods.append(Period(from_s, to_s, none | {it.product: it.sale for it in running}))
    return tuple(periods)
