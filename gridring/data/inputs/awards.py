"""Reading a file of market awards. One bad row rejects the file, so no award is silently lost."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime, tzinfo
from functools import partial
from typing import NamedTuple

from gridring.core.awards import ProductName, Sale
from gridring.core.daily_windows import DAY_S, HOUR_S
from gridring.core.errors import suggest
from gridring.core.quantities import LAST_UTC_S
from gridring.data.inputs.loads import KILO, stated_unit
from gridring.data.inputs.prices import by_heading, currency_in
from gridring.data.series import date_order, zones
from gridring.data.series.column_names import find, words
from gridring.data.series.file_layout import FileLayout
from gridring.data.series.numbers import is_missing
from gridring.data.series.options import DateOrder, InputFile, quoted
from gridring.data.series.record_cells import Times, numbers_of, times_of
from gridring.data.series.records import Rows, open_records, read_records
from gridring.data.series.time_columns import TimeColumns, stamp_columns
from gridring.data.series.time_stamps import StampParser
from gridring.markets.catalogue import PRODUCTS, SIGNED

COLUMNS = "start", "end", "unit", "product", "power_kw", "price"

_ROLES = {
    "start": {"start", "from", "begin"},
    "end": {"end", "to", "until"},
    "unit": {"unit", "resource"},
    "product": {"product"},
    "price": {"price"},
    "power": {"power", "kw", "mw"},
}
_QUALIFIERS = {"status", "state", "result", "accepted", "currency", "unit"}
_LONGEST_S = 366 * DAY_S
_LARGEST, _MOST_ROWS = 1e9, 100_000


class AwardRow(NamedTuple):
    line: int
    start_utc_s: float
    end_utc_s: float
    unit: str
    """The name of the selling unit, or empty if the file does not give one."""
    product: ProductName
    sale: Sale
    currency: str | None
    """The currency named in the price column's heading or the file's title, if any."""


def has_products(input_file: InputFile) -> bool:
    """Return whether a file has a product column, and so lists market awards rather than a plan."""
    with open_records(input_file) as (layout, _):
        return any("product" in words(name) for name in layout.names)


def read_awards(input_file: InputFile, zone: tzinfo | None) -> list[AwardRow]:
    """Read an awards file. `zone` is the site's time zone, if any, for times with no offset."""
    layout, rows = read_records(input_file, "awards", _MOST_ROWS)
    if "expected_price" in layout.names:
        cure = "Give what the auction awarded, with its prices."
        raise input_file.error(f"has an autopilot's bids, which are not yet awards. {cure}")
    at = _places(input_file, layout)
    spans_s = read_spans(input_file, layout, rows, (at["start"], at["end"]), zone)
    title = " | ".join([*layout.title, *_qualifiers(input_file, layout, rows, at)])
    figures = [at[it] for it in ("power", "price") if it in at]
    power = numbers_of(input_file, layout, rows, at["power"], figures)
    cells_of_price = (
        numbers_of(input_file, layout, rows, at["price"], figures) if "price" in at else None
    )
    hours = ((end_s - start_s) / HOUR_S for start_s, end_s in spans_s.values())
    prices = cells_of_price and list(by_heading(input_file, cells_of_price, title, hours))
    if (unit := input_file.options.unit or stated_unit(power)) not in ("W", "kW", "MW"):
        raise input_file.error(f"{power.name} names no unit of power. Call the column power_kw.")

    named = f"{cells_of_price.name} {cells_of_price.cell_unit} {title}" if cells_of_price else ""
    awards, currency = [], currency_in(named)
    for number, (line, cells) in enumerate(rows.items()):
        name = "-".join(re.split(r"[\s_-]+", cells[at["product"]].lower()))
        if name not in PRODUCTS:
            cure = suggest(name, PRODUCTS)
            raise input_file.error(f"{quoted(cells[at['product']])} is not a product. {cure}", line)
        product, power_kw = name, round(power.values[number] * KILO[unit], 3)
        if not abs(power_kw) <= _LARGEST:
            raise input_file.error(f"{power.name} has no usable value. Write a number, or 0.", line)
        if power_kw < 0 and product not in SIGNED:
            raise input_file.error(
                f"{product} is a capacity, and has no sign. Write {-power_kw:g}.", line
            )
        price = None
        if prices and not is_missing(cell := cells[at["price"]]):
            price = round(prices[number], 9)
            if not abs(price) <= _LARGEST:
                raise input_file.error(
                    f"{quoted(cell)} is not a price. Write a number, or nothing.", line
                )
        owner = cells[at["unit"]] if "unit" in at else ""
        awards.append(
            AwardRow(line, *spans_s[line], owner, product, Sale(power_kw + 0.0, price), currency)
        )
    if not awards:
        raise input_file.error("has no awards. Add a row for each.")
    return awards


def _qualifiers(
    input_file: InputFile, layout: FileLayout, rows: Rows, at: dict[str, int]
) -> Iterator[str]:
    """Yield the values of extra columns, such as currency, that may give the unit of the prices.
    Raise an error if the file has a buy/sell direction column, or bids that were not accepted."""
    for place, name in enumerate(layout.names):
        marks = set(words(name)) if place not in at.values() else set()
        values = sorted({row[place] for row in rows.values()}) if marks & _QUALIFIERS else []
        if marks & {"direction", "side"}:
            raise input_file.error(
                f"has a column {name}. Remove it, and give a purchase a minus sign."
            )
        if values[1:] or {*words("".join(values))} & {"rejected", "not", "no", "pending"}:
            ask = input_file.spell(f"where.{name}", values[0])
            raise input_file.error(
                f"its rows differ in {name}, or are not won. Choose some, as with {ask}"
            )
        yield from values


def _places(input_file: InputFile, layout: FileLayout) -> dict[str, int]:
    places = {}
    for role, wanted in input_file.options.columns.items():
        if role not in _ROLES:
            raise input_file.error(f'"{role}" is not a field of an award. {suggest(role, _ROLES)}')
        places[role] = find(input_file, wanted, layout.names)
    for role, marks in _ROLES.items():
        fitting = [
            at
            for at, name in enumerate(layout.names)
            if marks & set(words(name))
            and at not in places.values()
            and words(name) != ["price", "unit"]
        ]
        if role not in places and fitting[1:]:
            names = " and ".join(layout.names[at] for at in fitting)
            raise input_file.error(f"has {names}, either of which may be the {role}. Remove one.")
        if fitting:
            places.setdefault(role, fitting[0])
        elif role not in (*places, "unit", "price"):
            raise input_file.error(
                f"has no column {role}. Its first line should be {','.join(COLUMNS)}."
            )
    return places


def read_spans(
    input_file: InputFile,
    layout: FileLayout,
    rows: Rows,
    places: tuple[int, int],
    usual: tzinfo | None,
) -> dict[int, tuple[float, float]]:
    zone = (stated := zones.stated_zone(input_file, layout.names[places[0]]) or usual) or UTC
    plain = [{n: _iso_s(row[at], zone) for n, row in rows.items()} for at in places]
    others = [{n: rows[n] for n, it in column.items() if it is None} for column in plain]
    read = date_order.in_right_order(
        input_file, partial(_others_s, input_file, layout, others, places, zone)
    )
    spans_s = {}
    for line, row in rows.items():
        ends_s = []
        for at, known, more in zip(places, plain, read, strict=True):
            utc_s = more.get(line, math.nan) if known[line] is None else known[line]
            if utc_s is None or not 0 < utc_s < LAST_UTC_S:
                cure = "Write one such as 2026-03-01T16:00."
                raise input_file.error(f"{quoted(row[at])} is not a date and time. {cure}", line)
            if not (stated or _has_offset(row[at])):
                raise zones.unknown(input_file)
            if not _has_offset(row[at]) and _is_doubtful(utc_s, row[at], zone):
                cure = "Add its offset, as in +01:00."
                raise input_file.error(
                    f"{quoted(row[at])} is in a daylight-saving change. {cure}", line
                )
            ends_s.append(float(round(utc_s)))
        if not 0 < ends_s[1] - ends_s[0] <= _LONGEST_S:
            raise input_file.error(
                "must end after it starts, and within a year. Correct its times.", line
            )
        spans_s[line] = ends_s[0], ends_s[1]
    return spans_s


def _iso_s(cell: str, zone: tzinfo) -> float | None:
    if not re.match(r"\d{4}-\d\d-\d\d", cell):
        return None
    try:
        wall = datetime.fromisoformat(cell)
        return (wall if wall.tzinfo else wall.replace(tzinfo=zone)).timestamp()
    except (ValueError, OverflowError):
        return None


def _others_s(
    input_file: InputFile,
    layout: FileLayout,
    rows: list[Rows],
    places: tuple[int, int],
    zone: tzinfo,
    order: DateOrder,
) -> tuple[list[Times], StampParser | None, bool]:
    found, first = [], None
    for at, own in zip(places, rows, strict=True):
        clock = stamp_columns(layout, [at]) if layout.kinds[at] in ("both", "date") else None
        if layout.kinds[at] == "number":
            clock = TimeColumns((at,))
        times_s, stamps = (
            times_of(input_file, layout, own, clock, zone, order) if clock and own else ({}, None)
        )
        found.append(times_s)
        first = first or stamps
    return found, first, bool(first and len(rows[0]) > len(first.days))


def _has_offset(cell: str) -> bool:
    return bool(re.search(r":[\d.]+\s?([+-]\d\d(:?\d\d)?|Z|UTC|CES?T)$|^\d{10}", cell))


def _is_doubtful(utc_s: float, cell: str, zone: tzinfo) -> bool:
    """Return whether a daylight-saving change repeats or skips this local time."""
    wall = datetime.fromtimestamp(utc_s, zone)
    if wall.replace(fold=0).utcoffset() != wall.replace(fold=1).utcoffset():
        return True
    hour = re.search(r"[T ](\d\d?):\d\d(:\d\d)?$", cell)
    return bool(hour and int(hour[1]) % 24 != wall.hour)
