"""Finding each load's column in a table, and converting its values to kW."""

import math
import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise, repeat

from gridring.core.errors import suggest
from gridring.data.series.column_names import words
from gridring.data.series.numbers import Column
from gridring.data.series.numeric_column import numeric
from gridring.data.series.options import InputFile
from gridring.data.series.series import Series, to_series
from gridring.data.series.table import TimeTable
from gridring.data.series.zones import shown

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
_UNITS = {unit.lower(): unit for unit in KILO}
_FILLERS = {"demand", "power", "p", "energy", "pu", *_UNITS}
_IN_WORDS = re.compile(r"(?i)(k(?:ilo)?|m(?:ega)?|\b)[ -]?watts?(?:[ -]?(h)(?:ours?)?|(s)tunden?)?")
_MULTIPLE = re.compile(r"(?i)[(\[]\s*x?\s*\d[\d., x*]*[km]?w|(^|[\s(\[_])[km]?va(r?h?)\b")
"""Matches units such as "0.1 kWh", kVA or kvarh, which must not be read as plain kW or kWh."""
_JUMP = 50
_SURE_CHANGES = 20
"""The number of value changes needed to be sure that a rising energy column is cumulative."""


def loads_kw(
    input_file: InputFile,
    table: TimeTable,
    loads: Mapping[str, bool],
    base_kw: float | None = None,
    among: str = "in plant.loads",
) -> dict[str, Series]:
    """Return each load's power series in kW, by load name. `loads` maps each load name to whether
    the table must have a column for it. Per-unit columns are multiplied by `base_kw`."""

    def scaled(column: Column) -> Iterable[float]:
        if base_kw and "pu" in (input_file.options.unit, *words(column.name.replace("p.u.", "pu"))):
            return (value * base_kw for value in column.values)
        return in_kw(input_file, table, column)

    return {
        name: to_series(input_file, table, column, scaled(column))
        for name, column in _columns(input_file, table, loads, among).items()
    }


def _columns(
    input_file: InputFile, table: TimeTable, loads: Mapping[str, bool], among: str
) -> dict[str, Column]:
    told, needed = (
        dict(input_file.options.columns),
        [name for name in loads if loads[name]] or list(loads),
    )
    if input_file.options.column is not None:
        told.setdefault(needed[0], input_file.options.column)
    for name in told.keys() - loads.keys():
        raise input_file.error(f'"{name}" is not {among}. {suggest(name, loads)}')
    by_stem = {stem(column.name): column for column in reversed(table.columns)}
    found = {name: by_stem[stem(name)] for name in loads if stem(name) in by_stem}
    found |= {name: numeric(input_file, table, wanted) for name, wanted in told.items()}
    powers = [column for column in table.columns if stated_unit(column)] or table.columns
    if not found and len(powers) == len(needed) == 1:
        return {needed[0]: powers[0]}
    for name in needed:
        if name not in found and (loads[name] or not found):
            raise input_file.error(
                f"has no column {name}_kw. Name the one for {name} with "
                f"{input_file.spell(f'columns.{name}', 'NAME')}. "
                + suggest("", (column.name for column in table.columns))
            )
    return found


def stem(name: str) -> str:
    return "".join(word for word in words(name) if word not in _FILLERS) or name


def stated_unit(column: Column) -> str | None:
    """Return the power or energy unit in a column's heading or cells. EUR/MWh does not count."""
    name = re.sub(r"(?i)wh/h\b", "W", column.name).split("/")[0]
    units = _units_in(f"{name} {column.cell_unit.split('/')[0]}")
    return units[-1] if units and not _MULTIPLE.search(name) else None


def _units_in(text: str) -> list[str]:
    text = _IN_WORDS.sub(lambda it: f" {it[1][:1]}w{'h' * bool(it[2] or it[3])} ", text)
    text = re.sub(r"(?i)\b([km]) (wh?)\b", r"\1\2", text)
    text = re.sub(r"(?i)w[ ·⋅*.-]?h(rs?|ours?)?(?![a-z])", "Wh", text).replace("kWh", " kwh ")
    return [_UNITS[it] for it in words(text) if it in _UNITS]


def unit_of(input_file: InputFile, column: Column, context: str = "") -> str:
    """Return a column's unit, from the `unit` option, its heading, or else the `context` text."""
    # Ignore a rating in the title, such as 10 kW, and the unit of a price.
    around = sorted({*_units_in(re.sub(r"(?i)(\d\s*|/)[km]?wh?\b", "", context))})
    cells = sorted(KILO.keys() & context.split(" | "))
    if cells[1:] and not stated_unit(column):
        raise input_file.error(f"has rows in {' and in '.join(cells)}. Convert them to one unit.")
    if unit := input_file.options.unit if input_file.options.unit in KILO else stated_unit(column):
        return unit
    if len(around) != 1 or _MULTIPLE.search(column.name):
        doubt = f"{column.name} names no unit of power or energy"
        raise input_file.unsettled(doubt, "unit", "kW or W, MW, Wh, kWh or MWh")
    return around[0]


def in_kw(input_file: InputFile, table: TimeTable, column: Column) -> Iterable[float]:
    scale = KILO[unit := unit_of(input_file, column, table.context)]
    if not unit.endswith("h"):
        return (round(value * scale, 9) for value in column.values)
    if not table.step_s:
        raise input_file.error(
            f"{column.name} is energy, which needs an interval. Give a second row."
        )
    if _is_count(input_file, column):
        input_file.note(f"{column.name} keeps rising, and was read as a cumulative meter reading")
        table.stamps_end = False
        rates = [scale * kw for kw in _rates(table, column)]
        rising = sorted(it for it in rates if it > 0) or [0]
        if rising[-1] > _JUMP * rising[len(rising) * 9 // 10 - 1] and not input_file.options.count:
            when = shown(table.times_s[rates.index(rising[-1])], table.zone)
            raise input_file.error(
                f"{column.name} jumps after {when}, as if by {rising[-1]:,.0f} kW. Keep one meter "
                "and one register in the file, "
                f"or accept it with {input_file.spell('count', 'true')}."
            )
        return rates
    pairs = zip(column.values, table.lengths_s(), strict=True)
    return (round(value * scale * 3600 / length_s, 9) for value, length_s in pairs)


def _is_count(input_file: InputFile, column: Column) -> bool:
    if input_file.options.count is not None:
        return input_file.options.count
    values = column.known()
    changes = [b - a for a, b in pairwise(values) if a != b]
    falls = sum(it < 0 for it in changes)
    if len(changes) - falls < 3 or falls > 1 + len(changes) // _SURE_CHANGES:
        return False
    if len(changes) < _SURE_CHANGES and (falls or values[0] < 10 * max(changes)):
        doubt = f"{column.name} may be a cumulative meter reading, or the energy of each interval"
        raise input_file.unsettled(doubt, "count", "true or false")
    return True


def _rates(table: TimeTable, column: Column) -> Iterator[float]:
    """Yield each row's power from cumulative energy readings. A brief dip in the readings is
    bridged. A lasting drop means that the meter was reset."""
    counts, times_s = column.values, table.times_s
    rows, kept = [row for row, it in enumerate(counts) if math.isfinite(it)], list[int]()
    told = [row for row in rows if counts[row]]  # A logger with no reading often writes 0.
    for row in rows:
        at = bisect_right(told, row)
        later = (counts[it] for it in told[at : at + 3])
        if not (kept and counts[row] < counts[kept[-1]] <= max(later, default=-math.inf)):
            kept.append(row)
    yield from repeat(math.nan, kept[0])
    for first, last in pairwise(kept):
        rise = counts[last] - counts[first]
        if rise < 0:
            rise = counts[last] if counts[last] < counts[first] / 2 else math.nan
        yield from repeat(rise * 3600 / (times_s[last] - times_s[first] or math.nan), last - first)
    yield from repeat(math.nan, len(counts) - kept[-1])
