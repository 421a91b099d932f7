"""Reading the planner's input files, and finding the price column of each reserve product."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo
from typing import NamedTuple

from msgspec.structs import replace

from gridring.core.errors import suggest
from gridring.data.series.column_names import words
from gridring.data.series.numbers import Column
from gridring.data.series.numeric_column import numeric
from gridring.data.series.options import InputFile
from gridring.data.series.reader import read_table
from gridring.data.series.records import open_records
from gridring.data.series.table import TimeTable
from gridring.markets.catalogue import AUCTIONS
from gridring.planner.schema import SoldReserve

PRICE_INPUTS = {name: f"{name}_prices" for name in AUCTIONS}
"""The name of the input that holds each reserve auction's prices, such as `fcr_prices`."""

_WAYS = {"up": ("POS", {"up", "pos"}), "down": ("NEG", {"down", "neg"})}
_NARROWING = ({"price", "preis"}, {"de", "germany", "deutschland"})
_USUAL, _MARGINAL = {"average", "settlement"}, {"marginal", "grenzpreis"}


class InputColumn(NamedTuple):
    input_file: InputFile
    table: TimeTable
    column: Column


def reserve_columns(
    given: InputFile, zone: tzinfo, reserves: Sequence[SoldReserve]
) -> Iterator[tuple[str, InputColumn]]:
    """Yield (product name, price column) for each reserve product in an auction's price file."""
    by_product = _product_column(given) if reserves[1:] else None
    for reserve in reserves:
        label, marks = _WAYS[reserve.direction] if reserves[1:] else ("", set[str]())
        where = {by_product: label} if by_product else {}
        options = replace(given.options, where=given.options.where | where)
        input_file, table = read_input(InputFile(given.path, options, given.spell), zone)
        column = _chosen(input_file, table, reserve.stem, set() if by_product else marks)
        yield reserve.stem, InputColumn(input_file, table, column)


def marginal_column(found: InputColumn, stem: str) -> InputColumn | None:
    """Return the column of the highest price that was accepted, beside that of the average."""
    input_file, table, average = found
    if (told := input_file.options.columns.get(f"{stem}_marginal")) is not None:
        return found._replace(column=numeric(input_file, table, told))
    rest = set(words(average.name)) - _USUAL
    alike = (it for it in table.columns if set(words(it.name)) - _MARGINAL == rest)
    column = next((it for it in alike if _MARGINAL & set(words(it.name))), None)
    return found._replace(column=column) if column else None


def read_input(input_file: InputFile, zone: tzinfo) -> tuple[InputFile, TimeTable]:
    table = read_table(input_file, zone)
    if table.doubt:
        raise input_file.error(f"{table.doubt}.")
    return input_file, table


def _product_column(input_file: InputFile) -> str | None:
    """Return the name of the column that labels rows POS or NEG (up or down), if there is one."""
    with open_records(input_file) as (layout, rows):
        first = next(rows, (0, []))[1]
    pairs = zip(layout.names, first, strict=False)
    return next((name for name, cell in pairs if cell.upper().startswith(("POS", "NEG"))), None)


def _chosen(input_file: InputFile, table: TimeTable, stem: str, marks: set[str]) -> Column:
    told = input_file.options.columns.get(stem, None if marks else input_file.options.column)
    if told is not None:
        return numeric(input_file, table, told)
    columns = [it for it in table.columns if not marks or marks & set(words(it.name))]
    many = len(columns) > 1
    for narrower in (*_NARROWING, _USUAL):
        columns = [it for it in columns if narrower & set(words(it.name))] or columns
    ask = input_file.spell(f"columns.{stem}" if marks else "column", "NAME")
    if len(columns) != 1:
        names = suggest("", (it.name for it in columns or table.columns))
        raise input_file.error(f"has no single price for {stem}. Name it with {ask}. {names}")
    if many:
        input_file.note(f"{columns[0].name} was taken as the price. To choose another, give {ask}")
    return columns[0]
