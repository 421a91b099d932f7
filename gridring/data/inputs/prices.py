"""Finding a table's price columns, their units and their currency."""

import re
from collections.abc import Iterable
from itertools import chain, repeat

from gridring.core.daily_windows import HOUR_S
from gridring.data.inputs.loads import stated_unit
from gridring.data.series.column_names import words
from gridring.data.series.numbers import Column
from gridring.data.series.options import Basis, InputFile
from gridring.data.series.table import TimeTable

_ROLES = {
    "buy": ({"buy"}, {"buying"}, {"purchase"}, {"import", "price"}),
    "sell": ({"sell"}, {"selling"}, {"export", "price"}, {"feed", "in"}),
    "rmccp": ({"rmccp"}, {"reg", "ccp"}),
    "rmpcp": ({"rmpcp"}, {"reg", "pcp"}),
}
"""The heading keywords of each type of price. A heading must have all the words of one set."""
_OF_ENERGY = ("lmp", "lbmp", "rrp", "hoep", "usep", "pun")
_PRICE = ("price", "preis", "prix", "precio", "prezzo", "prijs", "pris", "cena", "spot", "smp")
_ENERGY = ({"total", "lmp"}, *({word} for word in (*_OF_ENERGY, *_PRICE)))
_FOR_A_MWH = re.compile(rf"\b({'|'.join(_OF_ENERGY)}|settlement point|locational marginal)\b")
"""The market terms, such as LMP, that always mean an energy price per MWh."""
_OF_CAPACITY = re.compile(r"capacity|leistungspreis|\b(mcpc|rmccp|rmpcp|fcr)\b")
_PER = r"(?:/|per[ _]?|(?:eur|usd|gbp|ct)_)\s*"
_PER_ENERGY = re.compile(_PER + r"(?:([km])\s?wh|([km])(?:ilo|ega)watt[ _-]?hour)", re.I)
_SPAN = r"\s*(?:[-/·*_]|per|and|und)[ _]?(h|hr|hour|day|week|month|year)(?![a-z])"
_PER_POWER = re.compile(_PER + rf"([km])w(?![a-z])\)?(?:{_SPAN})?", re.I)
_CENTS = {
    "ct",
    "cent",
    "cents",
    "c",
    "p",
    "öre",
    "øre",
    "ore",
    "eurocent",
    "eurc",
    "snt",
    "gr",
    "rp",
}
_MONEY = re.compile(r"([^\s(\[_|]+?)\.?[ _]?(?:/|per[ _]?) ?([kKmM])")
"""The pattern for the currency in a price's unit, such as the "ct" of "ct/kWh"."""
_SIGNS = {"NT$": "TWD", "€": "€", "£": "£", "円": "JPY", "₹": "INR", "₩": "KRW", "원": "KRW"}
_SHARED_SIGNS = {"$": "AUD NZD CAD SGD HKD TWD MXN BRL ARS CLP COP", "¥": "JPY CNY"}
_CODES = "chf dkk sek nok pln czk huf ron bgn uah jpy cny twd krw inr aud nzd cad sgd brl mxn zar"
_CURRENCIES = {
    "eur": "€",
    "euro": "€",
    "gbp": "£",
    "p": "£",
    "usd": "$",
    "zł": "PLN",
    "eurocent": "€",
    "ntd": "TWD",
}
_CURRENCIES |= {code: code.upper() for code in _CODES.split()}


def price_column(input_file: InputFile, table: TimeTable, role: str) -> Column | None:
    """Find the price column for `role`: "price" (energy), "buy", "sell", "rmccp" or "rmpcp"."""
    columns = [column for column in table.columns if not _is_quantity(column)]
    if role != "price":
        return next(iter(_marked(columns, _ROLES.get(role, ()))), None)
    taken = [it for marks in _ROLES.values() for it in _marked(columns, marks)]
    free = [column for column in columns if not any(column is it for it in taken)]
    energies = [it for it in free if basis(input_file, table, it) not in ("MW-hour", "MW-block")]
    found = _marked(energies, _ENERGY) or [it for it in free if _PER_ENERGY.search(it.name)]
    # Fall back on a capacity price, so that the caller's error can say what is wrong with it.
    found = (
        found
        or _marked(free, _ENERGY)[:1]
        or [it for it in free if basis(input_file, table, it)][:1]
    )
    if len(found) > 1:
        names = ", ".join(it.name for it in found[:10])
        raise input_file.unsettled(f"has several prices of energy: {names}", "column", "NAME")
    return found[0] if found else None


def basis(input_file: InputFile, table: TimeTable, column: Column) -> Basis | None:
    """Return the quantity that a column's prices are quoted per, such as MWh, if known."""
    return (
        input_file.options.per
        or _stated(table, f"{column.name} {column.cell_unit}")
        or _implied(table, column)
    )


def of_energy(input_file: InputFile, table: TimeTable, column: Column) -> Iterable[float]:
    """Return a column's energy prices, converted to currency per MWh."""
    found = basis(input_file, table, column)
    if found in ("MW-hour", "MW-block"):
        cure = "Give a file with prices for a MWh"
        if not table.has_blocks:
            cure += f", or if its heading is wrong add {input_file.spell('per', 'MWh')}"
        span = "an hour" if found == "MW-hour" else "a block"
        raise input_file.error(
            f"{column.name} is for a MW of capacity for {span}, not energy. {cure}."
        )
    if not found:
        raise input_file.unsettled(f"{column.name} names no unit", "per", "MWh or kWh or ct/kWh")
    text = input_file.options.per or _unit_text(table, column)
    return _scaled(input_file, column, text, is_kilo=found.endswith("kWh"))


def of_capacity(input_file: InputFile, table: TimeTable, column: Column) -> Iterable[float]:
    """Return a column's capacity prices, converted to currency per MW per hour."""
    found, text = basis(input_file, table, column), _unit_text(table, column)
    if not input_file.options.per and {*_OF_ENERGY, "spot", "ahead"} & set(words(column.name)):
        raise input_file.error(
            f"{column.name} is a price of energy, not of capacity. Name another column."
        )
    per = _PER_POWER.search(text)
    if not input_file.options.per and (span := per and per[2]) and not span.lower().startswith("h"):
        raise input_file.error(
            f"{column.name} is for a whole {span}. Give prices for an hour or a block."
        )
    is_pjms = _marked([column], (*_ROLES["rmccp"], *_ROLES["rmpcp"]))
    if table.step_s > HOUR_S and not (input_file.options.per or _stated(table, text) or is_pjms):
        doubt = f"{column.name} may be for an hour or for a block of {table.step_s / HOUR_S:g} h"
        raise input_file.unsettled(doubt, "per", "MW-hour or MW-block")
    is_kilo = "kWh" in (found or "") or bool(per and per[1] in "kK" and not input_file.options.per)
    values = _scaled(input_file, column, input_file.options.per or text, is_kilo=is_kilo)
    if found != "MW-block":
        return values
    return (it * HOUR_S / s for it, s in zip(values, table.lengths_s(), strict=True))


def by_heading(
    input_file: InputFile, column: Column, title: str, hours: Iterable[float]
) -> Iterable[float]:
    """Convert a column's prices from the unit in its heading to per MWh, or per MW per hour.
    `hours` gives each row's duration, for capacity prices that cover a whole auction block."""
    texts = f"{column.name} {column.cell_unit}", title
    text = next((it for it in texts if re.search(_PER + "[km]", it, re.I)), "")
    if not text and (_CENTS - {"c", "p"}) & set(words(" ".join(texts))):
        raise input_file.error(
            f"{column.name} does not say what its cents are for. Add ct/kWh to it."
        )
    per = _PER_POWER.search(text)
    values = _scaled(input_file, column, text, is_kilo=bool(re.search(_PER + "k", text, re.I)))
    if not per or (per[2] or "").lower().startswith("h"):
        return values
    if per[2]:
        raise input_file.error(f"{column.name} is for a whole {per[2]}. Give prices for an hour.")
    return (value / max(it, 1) for value, it in zip(values, chain(hours, repeat(1)), strict=False))


def stated_currency(input_file: InputFile, table: TimeTable, column: Column) -> str | None:
    told = input_file.options.currency and named_currency(input_file.options.currency)
    return told or currency_in(f"{column.name} {column.cell_unit}") or currency_in(table.context)


def named_currency(name: str) -> str:
    """Return the standard spelling of a currency, such as € for EUR."""
    return _CURRENCIES.get(name.lower(), name)


def may_mean(stated: str, currency: str) -> bool:
    """Return whether a file's currency may be this one. Several currencies share a sign."""
    return stated == named_currency(currency) or currency.upper() in _SHARED_SIGNS.get(stated, "")


def currency_in(text: str) -> str | None:
    named = [word for word in words(text) if word != "p" or "p/kwh" in text.lower()]
    signs = (name for sign, name in _SIGNS.items() if sign in text)
    codes = (_CURRENCIES[word] for word in named if word in _CURRENCIES)
    others = re.findall(r"\b(?![KM]WH?)([A-Z]{3}) ?(?:/|per )", text)
    shared = (sign for sign in _SHARED_SIGNS if sign in text)
    return next(chain(signs, codes, shared, others), None)


def _per_energy(text: str) -> Basis | None:
    per = _PER_ENERGY.search(text)
    return per and ("kWh" if (per[1] or per[2]) in "kK" else "MWh")


def _stated(table: TimeTable, text: str) -> Basis | None:
    if per := _PER_POWER.search(text):
        is_hourly = (per[2] or "").lower().startswith("h")
        is_hourly |= not per[2] and not table.has_blocks and table.step_s <= HOUR_S
        return "MW-hour" if is_hourly else "MW-block"
    return _per_energy(text)


def _implied(table: TimeTable, column: Column) -> Basis | None:
    is_price = table.columns[1:] and _marked([column], _ENERGY) and not _is_quantity(column)
    if (is_price or not table.columns[1:]) and (found := _stated(table, table.context)):
        return found
    if _FOR_A_MWH.search(" ".join(words(column.name))):
        return "MWh"
    is_capacity = table.has_blocks or _OF_CAPACITY.search(" ".join(words(column.name)))
    if is_capacity and not _is_quantity(column) and "number" not in words(column.name):
        return "MW-block" if table.has_blocks else "MW-hour"
    return None


def _unit_text(table: TimeTable, column: Column) -> str:
    own = f"{column.name} {column.cell_unit}"
    return own if _stated(table, own) else table.context


def _scaled(input_file: InputFile, column: Column, text: str, *, is_kilo: bool) -> Iterable[float]:
    money, size = found.groups() if (found := _MONEY.search(text)) else ("", "")
    is_cents = bool(_CENTS & set(words(text))) or "¢" in text or "GBp" in text
    is_whole = money.lower() in ("", "yen", "cost", *_PRICE) or currency_in(f"{money}/")
    if re.fullmatch("k[A-Z€$£]+", money) or not (is_cents or is_whole or size in "mM"):
        doubt = f"{column.name} is in {money}, which may be a part or a multiple of a currency"
        raise input_file.unsettled(doubt, "per", "MWh or kWh or ct/kWh")
    if is_cents and not re.search(_PER + "[km]", text, re.I):
        is_cents = False
    return (
        value * (1000.0 if is_kilo else 1.0) / (100 if is_cents else 1) for value in column.values
    )


def _is_quantity(column: Column) -> bool:
    named = set(words(column.name))
    is_price = currency_in(column.name) or named & {"per", *_CENTS, *_PRICE, *_OF_ENERGY}
    return not is_price and bool(stated_unit(column) or named & {"volume", "quantity"})


def _marked(columns: list[Column], marks: Iterable[set[str]]) -> list[Column]:
    for mark in marks:
        if found := [column for column in columns if mark <= set(words(column.name))]:
            return found
    return []
