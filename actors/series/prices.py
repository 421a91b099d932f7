"""Which column of a table is each price, and its values for a MWh."""

import re
from collections.abc import Iterable

from actors.series.names import words
from actors.series.numbers import Column
from actors.series.options import Job
from actors.series.table import Table

_ROLES = {
    "buy": ({"buy"}, {"buying"}, {"purchase"}, {"import", "price"}),
    "sell": ({"sell"}, {"selling"}, {"export", "price"}, {"feed", "in"}),
    "rmccp": ({"rmccp"}, {"reg", "ccp"}),
    "rmpcp": ({"rmpcp"}, {"reg", "pcp"}),
}
"""The sets of words, any of which marks a column."""
_ENERGY = ({"total", "lmp"}, {"lmp"}, {"price"}, {"preis"}, {"prix"}, {"spot"})
_PER_ENERGY = re.compile(r"(/|per[ _]?|(?:eur|usd|gbp|ct)_)\s*([km])\s?wh", re.I)
_CURRENCIES = {"€": "€", "eur": "€", "£": "£", "gbp": "£", "chf": "CHF"}


def price_column(job: Job, table: Table, role: str) -> Column | None:
    """`role` is `price`, for energy either way, or one of the others."""
    if role != "price":
        return next(iter(_marked(table.columns, _ROLES.get(role, ()))), None)
    taken = [it for marks in _ROLES.values() for it in _marked(table.columns, marks)]
    free = [column for column in table.columns if not any(column is it for it in taken)]
    found = _marked(free, _ENERGY) or [it for it in free if _PER_ENERGY.search(it.name)]
    if len(found) > 1:
        ask = job.spell("column", "NAME")
        job.note(f"{found[0].name} was taken as the price of energy. To differ: {ask}")
    return found[0] if found else None


def per_mwh(column: Column) -> Iterable[float]:
    per = _PER_ENERGY.search(column.name)
    scale = 1000.0 if per and per[2].lower() == "k" else 1.0
    if per and {"ct", "cent", "cents", "c", "p"} & set(words(column.name)):
        scale /= 100
    return (value * scale for value in column.values)


def currency(column: Column) -> str:
    named = [*words(column.name), *column.name, column.cell_unit]
    return next((_CURRENCIES[word] for word in named if word in _CURRENCIES), "$")


def _marked(columns: list[Column], marks: Iterable[set[str]]) -> list[Column]:
    """Those with the first mark that any has."""
    for mark in marks:
        if found := [column for column in columns if mark <= set(words(column.name))]:
            return found
    return []
