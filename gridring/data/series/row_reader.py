"""Reading a file's rows into columns, a batch at a time."""

import csv
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import compress, islice
from typing import cast

from gridring.core.daily_windows import HOUR_S
from gridring.data.series.file_layout import (
    WRAPPED_LINES,
    FileLayout,
    is_blank,
    kind_of,
    split,
    too_wide,
)
from gridring.data.series.file_lines import MAX_CELLS
from gridring.data.series.numbers import Column, NumberParser
from gridring.data.series.options import DateOrder, InputFile
from gridring.data.series.period_numbers import number_of
from gridring.data.series.row_filter import RowFilter
from gridring.data.series.row_times import RowTimes
from gridring.data.series.skipped_rows import SkippedRows
from gridring.data.series.time_columns import TimeColumns
from gridring.data.series.time_stamps import StampParser
from gridring.data.series.typed_table import TypedTable

_BATCH_CELLS, _MOST_TEXTS = 10_000, 20


class RowReader:
    def __init__(
        self,
        input_file: InputFile,
        layout: FileLayout,
        names: Sequence[str],
        clock: TimeColumns,
        order: DateOrder,
    ) -> None:
        self.times = Column("time", 0)
        """The row times: seconds if parsed from timestamps, or else the numbers as written."""
        self.numbered: list[list[int]] = [[] for _ in clock.numbered]
        self._where = RowFilter(input_file, names)
        self.columns = [
            Column(names[at], at + 1)
            for at, kind in enumerate(layout.kinds)
            if kind in ("number", "empty") and at not in (*clock.all_places, *self._where.places)
        ]
        self.rows = 0
        self.texts: dict[int, set[str]] = {
            at: set() for at, kind in enumerate(layout.kinds) if kind == "text"
        }
        """The first few distinct values of each text column, by column index."""
        self._input_file = input_file
        self._layout = layout
        self._clock = clock
        self._reader = RowTimes(input_file, clock, order)
        self._width = len(layout.kinds)
        self._numbers = NumberParser(input_file, layout.delimiter)
        self._strays = SkippedRows(input_file)
        self._last_line = 0

    @property
    def stamps(self) -> StampParser | None:
        return self._reader.stamps

    def read(self, lines: Iterator[str]) -> None:
        done = self._layout.first_row
        while batch := list(islice(lines, _BATCH_CELLS // self._width)):
            numbers = range(done + 1, done + 1 + len(batch))
            if not ((cells := self._plain_cells(batch)) and self._add(cells, numbers)):
                self._take_by_row(batch, lines, done)
            done += len(batch)
            if len(self._strays.found) > _BATCH_CELLS and self._input_file.options.drop_pct is None:
                self._strays.judge(self.rows, self._last_line)
            if self.rows * len(self.columns) > MAX_CELLS:
                raise self._input_file.error(
                    f"has over the limit of {MAX_CELLS:,} cells. Keep fewer columns."
                )
        self._strays.conclude(self.rows, self._last_line)
        self._where.check(bool(self.rows))

    def take_typed(self, table: TypedTable) -> bool:
        """Take a table's times and numbers as they are. Return False if its text must be read, as
        it must for text cells, for a filter, or for times that several columns give."""
        clock, options = self._clock, self._input_file.options
        is_plain = not (self.texts or options.where or options.dates or clock.cuts_day)
        if not is_plain or len(clock.all_places) != 1 or self._layout.first_row != 1:
            return False
        times, *sources = (
            table.columns[at] for at in (*clock.places, *(it.place - 1 for it in self.columns))
        )
        if times.missing or any(it.kind == "text" for it in (times, *sources)):
            return False
        times_s = times.values()
        if (times.kind == "time") != bool(clock.form):
            return False
        # The parser of stamps must still see every day, and the last stamp, for the checks on them.
        if clock.form and self._reader.seconds([times.cells(_sample_rows(times_s))]) is None:
            return False
        self.times.values, self.rows = times_s, len(table)
        for column, source in zip(self.columns, sources, strict=True):
            column.values, column.missing = source.values(), source.missing
        return True

    def _plain_cells(self, batch: list[str]) -> list[list[str]] | None:
        """Split lines into columns quickly, or return None if any line is quoted or incomplete."""
        delimiter, width = self._layout.delimiter, self._width
        if delimiter == " " or not self._clock.places:
            return None
        # Each line end becomes a cell. These are evenly spaced only if every line is complete.
        text = f"{delimiter}\n{delimiter}".join([*batch, ""])
        cells = text.split(delimiter)[:-1]
        if '"' in text or cells[width :: width + 1] != ["\n"] * len(batch):
            return None
        return [cells[at :: width + 1] for at in range(width)]

    def _take_by_row(self, batch: list[str], later: Iterator[str], done: int) -> None:
        """Parse a batch row by row, taking more lines from `later` to finish a multi-line cell."""
        for _ in range(WRAPPED_LINES * (sum(line.count('"') for line in batch) % 2)):
            batch.append(next(later, ""))
            if batch[-1].count('"') % 2:
                break
        rows: list[list[str]] = []
        try:
            rows.extend(split(batch, self._layout.delimiter))
        except csv.Error:
            problem = "has a quotation mark that is not closed, or is out of place. Correct it."
            raise self._input_file.error(problem, done + len(rows) + 1) from None
        lines = range(done + 1, done + 1 + len(rows))
        whole = self._clock.places and set(map(len, rows)) == {self._width}
        if whole and self._add(list(zip(*rows, strict=True)), lines):
            return
        checked = zip(map(self._checked, rows, lines), lines, strict=True)
        if kept := {line: row for row, line in checked if row}:
            cells = list(zip(*kept.values(), strict=True))
            if not self._add(cells, list(kept)):
                raise self._input_file.error(
                    "its times mix decimal marks. Use one throughout.", min(kept)
                )

    def _add(self, cells: Sequence[Sequence[str]], lines: Sequence[int]) -> bool:
        """Append the rows that pass the filter. If any has no time, add none and return False."""
        clock = self._clock
        if self._where.places:
            taken = self._where.taken(cells)
            cells = [list(compress(column, taken)) for column in cells]
            if not (lines := list(compress(lines, taken))):
                return True
        numeric = [cells[column.place - 1] for column in self.columns]
        parts = [cells[at] for at in clock.places]
        times = self._reader.seconds(parts) if clock.form else array("d")
        numbered = [list(map(number_of, cells[at])) for at in clock.numbered]
        if times is None or any(None in numbers for numbers in numbered):
            return False
        for before, numbers in zip(self.numbered, numbered, strict=True):
            before += cast(list[int], numbers)
        self._numbers.learn(numeric if clock.form else numeric + parts)
        if clock.form:
            self.times.values += times
        elif clock.places:
            counted = Column("time", 0)
            self._numbers.add(counted, cells[clock.places[0]], lines)
            if counted.missing:
                return False
            self.times.values += counted.values
        for column, texts in zip(self.columns, numeric, strict=True):
            self._numbers.add(column, texts, lines)
        for at, values in self.texts.items():
            values.update(cells[at] if len(values) < _MOST_TEXTS else ())
        self.rows, self._last_line = self.rows + len(lines), lines[-1]
        return True

    def _checked(self, written: list[str], line: int) -> list[str] | None:
        input_file, row = self._input_file, [cell.strip() for cell in written]
        if is_blank(row) or row == self._layout.header:
            return None
        beyond, row = row[self._width :], (row + [""] * self._width)[: self._width]
        if not self._has_time(row):
            places = self._clock.all_places
            self._strays.found.append((line, " ".join(row[at] for at in places) or " ".join(row)))
            return None
        if any(beyond) and self._layout.delimiter != "\t":
            raise too_wide(input_file, written, self._width, line)
        return row

    def _has_time(self, row: list[str]) -> bool:
        if not self._clock.form:
            return all(kind_of(row[at]) == "number" for at in self._clock.places)
        if any(number_of(row[at]) is None for at in self._clock.numbered):
            return False
        return self._reader.seconds([[row[at]] for at in self._clock.places]) is not None


def _sample_rows(times_s: Sequence[float]) -> list[int]:
    """Return the first row, about one row for each hour after it, and the last row."""
    rows, last = [0], len(times_s) - 1
    while rows[-1] < last:
        rows.append(bisect_left(times_s, times_s[rows[-1]] + HOUR_S, rows[-1] + 1, last))
    return rows
