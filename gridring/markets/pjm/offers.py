"""Reads a file of offers for PJM's regulation market."""

import math
import re
from datetime import UTC
from typing import NamedTuple

from gridring.core.errors import suggest
from gridring.data.inputs.awards import read_spans
from gridring.data.series.column_names import words
from gridring.data.series.numbers import is_number
from gridring.data.series.options import InputFile, quoted
from gridring.data.series.record_cells import numbers_of
from gridring.data.series.records import Rows, read_records
from gridring.markets.pjm.clearing import RegulationOffer

_FIGURES = {
    "mw": (0.0, 1e6, None),
    "score": (0.01, 1.0, None),
    "capability_offer": (0.0, 1e6, None),
    "performance_offer": (0.0, 1e6, 0.0),
    "mileage": (0.0, 1e4, 1.0),
    "lost_opportunity_cost": (0.0, 1e6, 0.0),
}
"""The minimum, maximum and default of each numeric column. A column with no default is required."""
_IS_FAST = {"regd": True, "d": True, "rega": False, "a": False}


class TimedOffer(NamedTuple):
    offer: RegulationOffer
    span_s: tuple[float, float] | None
    """The offer's start and end in UTC, or None if it applies to every period."""
    span: tuple[str, str] = ("", "")
    """The start and end as written in the file."""


def read_offers(input_file: InputFile) -> list[TimedOffer]:
    layout, rows = read_records(input_file, "offers")
    titles = ("".join(words(re.split(r"[(\[]", name)[0])) for name in layout.names)
    places = {title: place for place, title in enumerate(titles)}
    keys = "name", "signal", "start", "end", *_FIGURES
    at = {key: places[it] for key in keys if (it := key.replace("_", "")) in places}
    for key in ("name", "signal", *(key for key, it in _FIGURES.items() if it[2] is None)):
        if key not in at:
            cure = suggest(key, filter(None, layout.names))
            raise input_file.error(f"has no column {key}. Add it, or rename one. {cure}")
    rows = _without_footers(rows, at["signal"])
    figures, among = [], [at[key] for key in _FIGURES if key in at]
    for key, (lowest, highest, usual) in _FIGURES.items():
        if key not in at:
            input_file.note(f"it has no column {key}, which is taken as {usual:g}")
            figures.append([usual or 0.0] * len(rows))
            continue
        column = numbers_of(input_file, layout, rows, at[key], among)
        unit = f"{layout.names[at[key]]} {column.cell_unit}"
        each = 100 if "%" in unit else 1000 if key == "mw" and "kw" in words(unit) else 1
        figures.append([it / each for it in column.values])
        for line, value in zip(rows, figures[-1], strict=True):
            if not lowest <= value <= highest:
                what = "has no value" if math.isnan(value) else f"is {value:g}"
                raise input_file.error(
                    f"{key} {what}. Write a number from {lowest:g} to {highest:,.0f}.", line
                )
    ends = (at["start"], at["end"]) if "start" in at and "end" in at else None
    spans_s, offers = read_spans(input_file, layout, rows, ends, UTC) if ends else {}, []
    for (line, row), *values in zip(rows.items(), *figures, strict=True):
        if (is_fast := _IS_FAST.get("".join(words(row[at["signal"]])))) is None:
            raise input_file.error(
                f"{quoted(row[at['signal']])} is not a signal. Write RegD or RegA.", line
            )
        offer = RegulationOffer(row[at["name"]], is_fast, *values)
        span = (row[ends[0]], row[ends[1]]) if ends else ("", "")
        offers.append(TimedOffer(offer, spans_s.get(line), span))
    return offers


def _without_footers(rows: Rows, signal_at: int) -> Rows:
    """Drop the table's footer rows, but keep an offer with a blank signal, to report it later."""
    last = max(
        (n for n, it in rows.items() if it[signal_at] or sum(map(is_number, it)) > 1), default=0
    )
    return {line: row for line, row in rows.items() if line <= last} or rows
