"""Reading a table of records, such as awards or charging sessions, as rows of text."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice

from gridring.data.series import file_layout as layouts
from gridring.data.series.column_names import distinct
from gridring.data.series.file_layout import HEAD_LINES, FileLayout, is_blank, split, too_wide
from gridring.data.series.file_lines import open_lines
from gridring.data.series.options import InputFile
from gridring.data.series.row_filter import RowFilter

Rows = dict[int, list[str]]
"""The cells of each row, by line number."""

_MOST_ROWS = 200_000
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt\w*|合計|總計)\W*")


def read_records(
    input_file: InputFile, what: str = "", most: int = _MOST_ROWS
) -> tuple[FileLayout, Rows]:
    """Return a file's layout and its rows of text, leaving out any rows of totals at the end."""
    with open_records(input_file, what) as (layout, lines):
        rows = dict(islice(lines, most + 1))
    if len(rows) > most:
        raise input_file.error(f"has more than the limit of {most:,} rows. Keep fewer.")
    for line in sorted(rows, reverse=True)[:-1]:
        if not _TOTAL.fullmatch(next(filter(None, rows[line]))):
            break
        del rows[line]
    return layout, rows


@contextmanager
def open_records(
    input_file: InputFile, what: str = ""
) -> Iterator[tuple[FileLayout, Iterator[tuple[int, list[str]]]]]:
    """Open a file, giving its layout and the (line number, cells) of rows that pass its filter."""
    with open_lines(input_file) as lines:
        head = layouts.unwrapped(list(islice(lines, HEAD_LINES)))
        layout = layouts.find_layout(input_file, head, what)
        yield layout, _rows(input_file, layout, chain(head[layout.first_row :], lines))


def _rows(
    input_file: InputFile, layout: FileLayout, lines: Iterator[str]
) -> Iterator[tuple[int, list[str]]]:
    line, width, where = (
        layout.first_row,
        len(layout.kinds),
        RowFilter(input_file, distinct(layout.names)),
    )
    is_found = False
    try:
        for written in split(lines, layout.delimiter):
            line, row = line + 1, [cell.strip() for cell in written]
            if is_blank(row) or row == layout.header:
                continue
            if any(row[width:]) and layout.delimiter != "\t":
                raise too_wide(input_file, row, width, line)
            if where.takes(row := row + [""] * (width - len(row))):
                is_found = True
                yield line, row
    except csv.Error:
        problem = "has a quotation mark that is not closed, or is out of place. Correct it."
        raise input_file.error(problem, line + 1) from None
    where.check(is_found)
