"""Reads a file of dated spot prices for a site's tariff."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, tzinfo
from itertools import pairwise

from gridring.core.bid_curve import MOST_PRICE
from gridring.core.errors import suggest
from gridring.core.tariff import LIKE_THE_EURO
from gridring.data.inputs import prices
from gridring.data.series import zones
from gridring.data.series.numbers import Column
from gridring.data.series.numeric_column import numeric
from gridring.data.series.options import InputFile
from gridring.data.series.reader import read_table
from gridring.data.series.table import TimeTable

_LATE = 1.5
"""A row holds until the next, unless that comes later than this multiple of its usual length."""
_HIGHEST, _LOWEST_TOP = 25_000.0, 1.0
"""The range of a file's highest price for a MWh. The upper end is above every exchange's cap."""

_Step = tuple[float, float, float]


def spot_steps(input_file: InputFile, zone: tzinfo | None, currency: str | None) -> list[_Step]:
    """Return (start, end, price of a MWh) for each row that has a price, in order of time."""
    table = read_table(input_file, zone or UTC)
    if table.doubt:
        raise input_file.error(f"{table.doubt}.")
    if table.is_local and not zone:
        raise zones.unknown(input_file)
    if table.anchor != "utc" or not table.step_s:
        raise input_file.error("needs two rows or more, each with its date and time. Add them.")
    column = _price_column(input_file, table)
    column.check(input_file)
    stated = prices.stated_currency(input_file, table, column)
    if stated and currency and not prices.may_mean(stated, currency):
        cure = "Convert them, or correct site.currency."
        raise input_file.error(f"its prices are in {stated}, and the site's in {currency}. {cure}")
    if not (steps := list(_steps(input_file, table, column))):
        raise input_file.error(f"{column.name} has no price. Check that it is the right file.")
    if not input_file.options.per:
        _check_scale(input_file, steps, table.zone, currency)
    if gaps := [(a[1], b[0]) for a, b in pairwise(steps) if a[1] < b[0]]:
        first, last = (zones.shown(it, table.zone) for it in gaps[0])
        more = f", nor in {len(gaps) - 1:,} later gaps" * bool(gaps[1:])
        input_file.note(f"has no price from {first} to {last}{more}")
    return steps


def _check_scale(
    input_file: InputFile, steps: Sequence[_Step], zone: tzinfo, currency: str | None
) -> None:
    """Refuse prices that no exchange would give, as their heading's unit is then wrong."""
    start_s, _, price = max(steps, key=lambda it: abs(it[2]))
    is_high = abs(price) > _HIGHEST and (currency or "").upper() in LIKE_THE_EURO
    if is_high or 0 < abs(price) < _LOWEST_TOP:
        raise input_file.error(
            f"its highest price is {price:,g} for a MWh, at {zones.shown(start_s, zone)}, which is "
            f"too {'high' if is_high else 'low'} to be likely. Correct that row or the heading, or "
            f"state the unit with {input_file.spell('per', 'MWh')} or kWh."
        )


def _price_column(input_file: InputFile, table: TimeTable) -> Column:
    if (told := input_file.options.column) is not None:
        return numeric(input_file, table, told)
    if column := prices.price_column(input_file, table, "price"):
        return column
    if table.columns[1:]:
        names = suggest("", (it.name for it in table.columns))
        ask = input_file.spell("column", "NAME")
        raise input_file.error(f"has no price of energy. Name its column with {ask}. {names}")
    return table.columns[0]


def _steps(input_file: InputFile, table: TimeTable, column: Column) -> Iterator[_Step]:
    starts_s = [it - table.step_s * table.stamps_end for it in table.times_s]
    values = list(prices.of_energy(input_file, table, column))
    rows = zip(starts_s, [*starts_s[1:], math.inf], table.lengths_s(), values, strict=True)
    for row, (start_s, next_s, length_s, price) in enumerate(rows):
        if next_s == start_s and price != values[row + 1]:
            when = zones.shown(start_s, table.zone)
            raise input_file.error(f"has two prices for {when}. Remove one of those rows.")
        if abs(price) > 1000 * MOST_PRICE:
            when = zones.shown(start_s, table.zone)
            raise input_file.error(f"{column.name} is {price:g} for a MWh at {when}. Correct it.")
        if next_s > start_s and math.isfinite(price):
            is_next = next_s - start_s <= _LATE * length_s
            yield start_s, next_s if is_next else start_s + length_s, round(price, 6)
