"""Reads a file of dated spot prices for a site's tariff."""

import math
from collections.abc import Iterator
from datetime import UTC, tzinfo

from gridring.core.bid_curve import MOST_PRICE
from gridring.core.errors import suggest
from gridring.data.inputs import prices
from gridring.data.series import zones
from gridring.data.series.numbers import Column
from gridring.data.series.numeric_column import numeric
from gridring.data.series.options import InputFile
from gridring.data.series.reader import read_table
from gridring.data.series.table import TimeTable

_LATE = 1.5
"""A row holds until the next, unless that comes later than this multiple of its usual length."""


def spot_steps(
    input_file: InputFile, zone: tzinfo | None, currency: str | None
) -> list[tuple[float, float, float]]:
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
    if stated and currency and stated not in (prices.named_currency(currency), "$", "¥"):
        cure = "Convert them, or correct site.currency."
        raise input_file.error(f"its prices are in {stated}, and the site's in {currency}. {cure}")
    if not (steps := list(_steps(input_file, table, column))):
        raise input_file.error(f"{column.name} has no price. Check that it is the right file.")
    return steps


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


def _steps(
    input_file: InputFile, table: TimeTable, column: Column
) -> Iterator[tuple[float, float, float]]:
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
