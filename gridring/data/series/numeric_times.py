"""Reading a time column of plain numbers: Unix time, spreadsheet day numbers or elapsed time."""

from array import array
from collections.abc import Sequence
from decimal import Decimal
from operator import sub
from statistics import median_low

from gridring.core.daily_windows import DAY_S
from gridring.core.quantities import LAST_UTC_S
from gridring.data.series.column_names import words
from gridring.data.series.options import InputFile, TimeUnit
from gridring.data.series.row_order import Anchor

_UNITS_S: dict[TimeUnit, float] = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": DAY_S}
_SPELLINGS: dict[TimeUnit, str] = {
    "ms": "ms millis milliseconds",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d days",
}
_UNIX_S = (1e8, LAST_UTC_S)
SHEET_DAYS = (30_000, 70_000)
_SHEET_1970 = 25_569
_FASTEST_METER_S = 0.004
_ROWS_A_DAY = (24, 48, 96, 144, 288)


def to_seconds(
    input_file: InputFile, name: str, values: "array[float]"
) -> tuple["array[float]", Anchor]:
    first = values[0]
    for per_s in (1, 1e3, 1e6, 1e9):
        if _UNIX_S[0] <= first / per_s < _UNIX_S[1]:
            return _scaled(values, 1 / per_s), "utc"
    steps = [abs(step) for step in map(sub, values[1:200], values) if step]
    step, named = median_low(steps or [1.0]), set(words(name))
    unit = _unit(input_file, name)
    if SHEET_DAYS[0] < first < SHEET_DAYS[1] and unit in (None, "d"):
        by_days = step < _FASTEST_METER_S or round(1 / step, 1) in _ROWS_A_DAY
        if unit or by_days or named & {"date", "datum", "datetime"}:
            other = input_file.spell("time_unit", "s")
            input_file.note(
                "its times were read as a spreadsheet's dates. To read them another way, give "
                f"{other}"
            )
            return array("d", (round((day - _SHEET_1970) * DAY_S, 2) for day in values)), "wall"
    if not unit:
        raise input_file.unsettled(
            f"{name or 'its time'} names no unit", "time_unit", "s or ms, min, h or d"
        )
    return _scaled(values, _UNITS_S[unit]), "start"


def unrounded(
    input_file: InputFile, times_s: "array[float]", last: Sequence[float]
) -> "array[float]":
    """Return evenly spaced times if the given ones are uneven only because of rounding. The
    precision is inferred from `last`, the final few time values as written in the file."""
    span_s, rows = times_s[-1] - times_s[0], len(times_s)
    if rows < 10 or span_s <= 0 or last[-1] == 0:
        return times_s
    digits = max(-int(Decimal(repr(value)).normalize().as_tuple().exponent) for value in last)
    rounding_s = 0.5 * 10.0 ** -max(digits, 0) * abs(times_s[-1] / last[-1])
    step_s = span_s / (rows - 1)
    step_s = round(step_s) if step_s > 0.9 else 1 / round(1 / step_s)
    allowed_s = max(1.01 * rounding_s, step_s / 1000)
    if abs(span_s - step_s * (rows - 1)) > allowed_s:
        return times_s
    even_s = array("d", (times_s[0] + row * step_s for row in range(rows)))
    error_s = max(map(abs, map(sub, even_s, times_s)))
    if error_s > allowed_s:
        return times_s
    if error_s > step_s / 4:
        input_file.note(
            f"its times are rounded by up to {error_s:.2g} s, and fit even steps of {step_s:g} s"
        )
    return even_s


def unit_s(input_file: InputFile, name: str) -> float | None:
    """Return the seconds per unit of a time column, such as 60 for minutes, or None if unstated."""
    return _UNITS_S[unit] if (unit := _unit(input_file, name)) else None


def _unit(input_file: InputFile, name: str) -> TimeUnit | None:
    named = set(words(name))
    stated = (unit for unit, names in _SPELLINGS.items() if named & set(names.split()))
    return input_file.options.time_unit or next(stated, None)


def _scaled(values: "array[float]", factor: float) -> "array[float]":
    return values if factor == 1 else array("d", map(factor.__mul__, values))
