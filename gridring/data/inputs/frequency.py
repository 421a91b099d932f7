"""Finding a table's grid frequency column and its unit."""

import math
from statistics import median
from typing import NamedTuple

from gridring.core.errors import suggest
from gridring.data.series.column_names import words
from gridring.data.series.numbers import Column
from gridring.data.series.numeric_column import numeric
from gridring.data.series.options import InputFile, Unit
from gridring.data.series.series import Series, to_series
from gridring.data.series.table import TimeTable

_NAMES = ("freq", "fréq", "frec", "netzfreq", "hz", "mhz", "频率", "頻率", "周波数", "주파수")
_SCALES: dict[Unit, float] = {
    "Hz": 1,
    "mHz": 1e-3,
    "Hz-deviation": 1,
    "mHz-deviation": 1e-3,
    "pu": 0,
}
_NEAR_HZ = 2.5
_USUAL_PU = 0.002
"""The median distance from 1 below which a column is taken as per-unit frequency, not voltage."""
_SAME_HZ = 0.005
_SAMPLE = 2001


class _Candidate(NamedTuple):
    column: Column
    unit: Unit
    grid_hz: float | None
    """The nominal frequency of the recorded grid, if the values show it."""

    def scale_and_shift(self, nominal_hz: float) -> tuple[float, float]:
        if self.unit == "pu":
            return nominal_hz, 0.0
        own_hz = 0.0 if "deviation" in self.unit else self.grid_hz or nominal_hz
        return _SCALES[self.unit], nominal_hz - own_hz


def frequency_hz(input_file: InputFile, table: TimeTable, nominal_hz: float) -> tuple[str, Series]:
    """Return the frequency column's name and its values in Hz, re-centred on `nominal_hz`."""
    chosen = _choose(input_file, table, nominal_hz)
    column, unit, grid_hz = chosen
    if grid_hz and grid_hz != (input_file.options.nominal_hz or nominal_hz):
        raise input_file.error(
            f"{column.name} is of a {grid_hz:g} Hz grid, and the site runs at {nominal_hz:g} Hz. "
            "To play its deviations on this site, "
            f"add {input_file.spell('nominal_hz', f'{grid_hz:g}')}."
        )
    if unit not in ("Hz", input_file.options.unit):
        input_file.note(
            f"{column.name} was read as {unit}. To choose another, give "
            f"{input_file.spell('unit', 'UNIT')}"
        )
    if grid_hz and unit == "Hz":  # Either decimal mark works: 50.012 Hz equals 50,012 mHz.
        column.unproven = ""
    scale, shift_hz = chosen.scale_and_shift(nominal_hz)
    values = column.values
    as_is = (scale, shift_hz) == (1, 0)
    converted = values if as_is else (round(value * scale + shift_hz, 9) for value in values)
    return column.name, to_series(input_file, table, column, converted)


def _choose(input_file: InputFile, table: TimeTable, nominal_hz: float) -> _Candidate:
    columns, ask = table.columns, input_file.spell("column", "NAME")
    if input_file.options.column is not None:
        columns = [numeric(input_file, table, input_file.options.column)]
    named = [column for column in columns if _is_named(column)]
    found = [
        it
        for column in named or columns
        if (it := _candidate(input_file, column, len(columns) == 1))
    ]
    # Values near 50 or 60 are the best evidence of frequency, then near 1, then near 0.
    for rank in (("Hz", "mHz"), ("pu",), ("Hz-deviation", "mHz-deviation")):
        if ranked := [candidate for candidate in found if candidate.unit in rank]:
            break
    else:
        column = (named or columns)[0]
        raise input_file.error(
            f"has no frequency: {column.name} has values near {median(_sample(column)):g}. "
            f"Name the column with {ask}, or its unit with {input_file.spell('unit', 'UNIT')}."
        )
    ranked = [it for it in ranked if it.grid_hz == nominal_hz] or ranked
    first, names = ranked[0], [candidate.column.name for candidate in ranked]
    if not all(_agree(first, other, nominal_hz) for other in ranked[1:]):
        raise input_file.error(
            f"has {len(ranked)} columns that could be the frequency, and they differ. "
            f"Name one with {ask}. {suggest('', names)}"
        )
    if len(ranked) > 1:
        input_file.note(f"{' and '.join(names)} show one frequency, and the first was used")
    return first


def _is_named(column: Column) -> bool:
    return any(
        w.startswith(_NAMES) or w in ("f", "df") for w in words(f"{column.name} {column.cell_unit}")
    )


def _sample(column: Column) -> list[float]:
    known = column.known()
    return list(known[:: 1 + len(known) // _SAMPLE]) or [math.nan]


def _candidate(input_file: InputFile, column: Column, alone: bool) -> _Candidate | None:
    sample, told, named = (
        _sample(column),
        input_file.options.unit,
        words(f"{column.name} {column.cell_unit}"),
    )
    if told not in _SCALES:  # A log also has power columns, and the option may be for those.
        told = None
    if not told and {"w", "kw", "mw", "kwh", "mwh", "v", "kv", "soc", "voltage"} & set(named):
        return None
    absolute: tuple[Unit, ...] = ("mHz",) if "mhz" in named else ("Hz", "mHz")
    for unit in absolute:
        for grid_hz in (50, 60):
            near = sum(abs(value * _SCALES[unit] - grid_hz) < _NEAR_HZ for value in sample)
            if told in (None, unit) and 2 * near >= len(sample):
                return _Candidate(column, unit, grid_hz)
    if told:
        return None if told in ("Hz", "mHz") else _Candidate(column, told, None)
    sizes, sure = sorted(map(abs, sample)), alone or _is_named(column)
    if median(abs(value - 1) for value in sample) < (0.03 if sure else _USUAL_PU):
        return _Candidate(column, "pu", None)
    if not any(sizes):
        return None
    usual = sizes[len(sizes) * 9 // 10]
    if usual < 1 and "mhz" not in named:
        return _Candidate(column, "Hz-deviation", None)
    # Any small number could be mHz, so require "mHz" in the name, or negative values.
    if usual < 2000 and "hz" not in named and ("mhz" in named or min(sample) < 0):
        return _Candidate(column, "mHz-deviation", None)
    return None


def _agree(first: _Candidate, second: _Candidate, nominal_hz: float) -> bool:
    stride = 1 + len(first.column.values) // _SAMPLE
    (scale, shift_hz), (other_scale, other_hz) = (
        c.scale_and_shift(nominal_hz) for c in (first, second)
    )
    pairs = zip(first.column.values[::stride], second.column.values[::stride], strict=True)
    errors_hz = (abs(a * scale + shift_hz - b * other_scale - other_hz) for a, b in pairs)
    known_hz = sorted(filter(math.isfinite, errors_hz))
    return bool(known_hz) and known_hz[len(known_hz) * 3 // 4] <= _SAME_HZ
