"""Which column of a table is each load, and its values in kW."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from actors.errors import suggest
from actors.series.columns import numeric
from actors.series.names import words
from actors.series.numbers import Column
from actors.series.options import Job
from actors.series.series import Series, to_series
from actors.series.table import Table

KILO = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
_UNITS = {unit.lower(): unit for unit in KILO}
_FILLERS = {"demand", "power", "p", "energy", "pu", *_UNITS}
_PLAUSIBLE = 30
"""A load's peak is taken to lie within this factor of the site's rating."""


def loads_kw(
    job: Job,
    table: Table,
    loads: Mapping[str, bool],
    rating_kw: float,
    base_kw: float | None = None,
    among: str = "in plant.loads",
) -> dict[str, Series]:
    """`loads` says of each whether the file must have it. `base_kw` is that of a per-unit load."""

    def scaled(column: Column) -> Iterable[float]:
        if base_kw and "pu" in (job.options.unit, *words(column.name.replace("p.u.", "pu"))):
            return (value * base_kw for value in column.values)
        return in_kw(job, table, column, base_kw or rating_kw)

    return {
        name: to_series(job, table, column, scaled(column))
        for name, column in _columns(job, table, loads, among).items()
    }


def _columns(job: Job, table: Table, loads: Mapping[str, bool], among: str) -> dict[str, Column]:
    told, needed = dict(job.options.columns), [name for name in loads if loads[name]] or list(loads)
    if job.options.column is not None:
        told.setdefault(needed[0], job.options.column)
    for name in told.keys() - loads.keys():
        raise job.error(f'"{name}" is not {among}. {suggest(name, loads)}')
    by_stem = {stem(column.name): column for column in reversed(table.columns)}
    found = {name: by_stem[stem(name)] for name in loads if stem(name) in by_stem}
    found |= {name: numeric(job, table, wanted) for name, wanted in told.items()}
    powers = [column for column in table.columns if stated_unit(column)] or table.columns
    if not found and len(powers) == len(needed):
        job.note(f"{', '.join(c.name for c in powers)} was taken for {', '.join(needed)}")
        return dict(zip(needed, powers, strict=True))
    for name in needed:
        if name not in found and (loads[name] or not found):
            raise job.error(
                f"has no column {name}_kw. Name the one for {name} with "
                f"{job.spell(f'columns.{name}', 'NAME')}. "
                + suggest("", (column.name for column in table.columns))
            )
    return found


def stem(name: str) -> str:
    return "".join(word for word in words(name) if word not in _FILLERS) or name


def stated_unit(column: Column) -> str | None:
    """Not that of a price, such as EUR/MWh."""
    name = re.sub(r"(?i)\b([km]) (wh?)\b", r"\1\2", column.name.split("/")[0])
    named = words(f"{name} {column.cell_unit}")
    return next((_UNITS[word] for word in reversed(named) if word in _UNITS), None)


def in_kw(job: Job, table: Table, column: Column, rating_kw: float) -> Iterable[float]:
    told = job.options.unit if job.options.unit in KILO else None
    unit = told or stated_unit(column) or _plausible_unit(job, column, rating_kw)
    scale = KILO[unit]
    if not unit.endswith("h"):
        return (round(value * scale, 9) for value in column.values)
    if not table.step_s:
        raise job.error(f"{column.name} is energy, which needs an interval. Give a second row.")
    if _is_count(column.known()):
        job.note(f"{column.name} only rises, and was read as a meter's count")
        return (scale * kw for kw in _rates(table, column))
    job.note(f"{column.name} was read as the energy of each {table.step_s:g} s")
    return (round(value * scale * 3600 / table.step_s, 9) for value in column.values)


def _is_count(values: Sequence[float]) -> bool:
    if len(values) < 4 or values[-1] <= values[0] or any(a > b for a, b in pairwise(values)):
        return False
    return values[0] > 10 * (values[-1] - values[0]) / len(values) or len(set(values)) > 50


def _rates(table: Table, column: Column) -> Iterator[float]:
    for (from_s, first), (to_s, second) in pairwise(zip(table.times_s, column.values, strict=True)):
        yield (second - first) * 3600 / (to_s - from_s) if to_s > from_s else math.nan
    yield math.nan


def _plausible_unit(job: Job, column: Column, rating_kw: float) -> str:
    peak = max(map(abs, column.known()), default=0.0)
    fits = (
        u for u in ("kW", "W", "MW") if 1 / _PLAUSIBLE <= peak * KILO[u] / rating_kw <= _PLAUSIBLE
    )
    unit = next(fits, "kW")
    job.note(
        f"{column.name} names no unit, and was read as {unit}, which suits a unit of "
        f"{rating_kw:g} kW. To differ: {job.spell('unit', 'UNIT')}"
    )
    return unit
