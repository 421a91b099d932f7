"""`gridring.read`: reads a time series from a file in the format that its publisher used."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

from gridring.core.errors import InputError
from gridring.data.inputs import prices
from gridring.data.inputs.frequency import frequency_hz
from gridring.data.series import table as frame
from gridring.data.series.numbers import Column
from gridring.data.series.options import InputFile, quoted
from gridring.data.series.reader import read_table
from gridring.data.series.zones import shown
from gridring.library import arguments, pandas_frames
from gridring.library.arguments import Input
from gridring.library.result import Array, Result, array
from gridring.library.watcher import Watcher

if TYPE_CHECKING:
    import pandas


class Table(Result):
    """The result of `read`: the file's numeric columns, in time order."""

    def __init__(self, table: frame.TimeTable, figures: dict[str, Any]) -> None:
        unit = "" if isinstance(figures["start"], str) else " s"
        super().__init__(
            figures,
            f"{figures['rows']:,} rows, from {figures['start']}{unit} to {figures['end']}{unit}, "
            f"by {figures['time_column'] or 'their number'}\n"
            f"Step {figures['step_s']:g} s; gaps: {figures['gaps']:,}, longest step "
            f"{figures['longest_step_s']:,g} s; {figures['repeated']:,} repeated and "
            f"{figures['backward']:,} backward stamps",
        )
        self._table = table

    @cached_property
    def times_s(self) -> Array:
        """The rows' Unix times. Without dates, seconds since midnight or the file's start."""
        return array(self._table.times_s)

    @cached_property
    def columns(self) -> dict[str, Array]:
        """The values by column heading, in the file's own units. A non-numeric cell is NaN."""
        return {column.name: array(column.values) for column in self._table.columns}

    def to_pandas(self) -> "pandas.DataFrame":
        """Return a DataFrame with a tz-aware DatetimeIndex, or a TimedeltaIndex if undated."""
        if self._table.anchor == "utc":
            return pandas_frames.timed(self._table.times_s, self._table.zone, self.columns)
        pandas = pandas_frames.load_pandas()
        return pandas.DataFrame(self.columns, pandas.to_timedelta(self.times_s, unit="s"))


def read(
    file: Input,
    *,
    site_hz: Literal[50, 60] | None = None,
    watcher: Watcher | None = None,
    **options: Any,
) -> Table:
    """Read a time series as Gridring reads every input: CSV or xlsx, or a gz or zip of one.

    Args:
        file: A path, or a pandas object to see how Gridring interprets it.
        site_hz: A site's nominal frequency. The summary then shows the data converted to it.
        watcher: Receives a warning for each guess made and each flaw found.
        **options: Settings for what cannot be detected: `part`, `encoding`, `decimal`,
            `time_column`, `time_unit`, `dates`, `timezone`, `step_s`, `stamps`, `column`, `unit`,
            `nominal_hz`, `period_s`, `drop_pct`, `per`, `currency`, and `where`, a dict from column
            to value that chooses one series of a long table.
    """
    watcher = watcher or Watcher()
    if site_hz not in (None, 50, 60):
        raise InputError(f"site_hz: {site_hz!r} is not allowed. Give 50 or 60.")
    with arguments.call() as files:
        input_file = InputFile(files.path("value", file), arguments.reading(options), watcher.spell)
        table = read_table(input_file)
        figures = _figures(input_file, table)
        if site_hz:
            name, series = frequency_hz(input_file, table, site_hz)
            figures["frequency_hz"] = {"column": name, **_extremes(series.values)}
    for column in table.columns:
        if column.unproven:
            input_file.note(f"{quoted(column.unproven)} in {column.name} may have a thousands mark")
        if column.unreadable:
            line, cell = column.unreadable
            input_file.note(f"line {line}: {quoted(cell)} in {column.name} is not a number")
    figures["warnings"] = [table.doubt, *input_file.notes] if table.doubt else input_file.notes
    watcher.warn(figures["warnings"])
    return Table(table, figures)


def _figures(input_file: InputFile, read: frame.TimeTable) -> dict[str, Any]:
    def moment(time_s: float) -> str | float:
        if read.anchor == "midnight":
            return (
                shown(time_s)[11:-6]
                if time_s < 86_400
                else f"{shown(time_s)[11:-6]} on a later day"
            )
        return shown(time_s, read.zone) if read.anchor == "utc" else round(time_s, 6)

    return {
        "rows": read.rows,
        "time_column": read.time_name or None,
        "start": moment(read.times_s[0]),
        "end": moment(read.times_s[-1]),
        "step_s": read.step_s,
        "gaps": len(read.gaps),
        "longest_step_s": round(read.longest_step_s, 6),
        "repeated": read.repeated,
        "backward": read.backward,
        "stamps": "end" if read.stamps_end else "start",
        "columns": {it.name: _column(input_file, read, it) for it in read.columns},
    }


def _column(input_file: InputFile, read: frame.TimeTable, column: Column) -> dict[str, Any]:
    figures = _extremes(column.known()) | {"missing": column.missing}
    if per := prices.basis(input_file, read, column):
        figures |= {"per": per, "currency": prices.stated_currency(input_file, read, column)}
    return figures


def _extremes(values: Sequence[float]) -> dict[str, Any]:
    if not values:
        return dict.fromkeys(("min", "max", "mean"))
    return {"min": min(values), "max": max(values), "mean": math.fsum(values) / len(values)}
