"""A sheet of an xlsx workbook, as lines of text."""

import warnings
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import IO, Any

from openpyxl import load_workbook

from actors.errors import InputError
from actors.series.options import Job
from actors.series.parts import choose_part

_LOOKED_AT_ROWS = 200
_PLAIN = str.maketrans('\t\n\r"', "   '")
_DAY_ZERO = datetime(1899, 12, 31)


def lines(job: Job, file: IO[bytes]) -> Iterator[str]:
    try:
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # Some programs state them wrongly.
        filled = [name for name, sheet in sheets.items() if _has_figures(sheet)]
        chosen = sheets[choose_part(job, list(sheets), filled or list(sheets)[:1], "sheets")]
        for row in chosen.iter_rows(values_only=True):
            yield "\t".join(map(_text, row))
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one class for a file that it cannot follow.
        raise job.error(
            f"is no xlsx workbook that can be read ({error}). Save it as CSV."
        ) from None


def _has_figures(sheet: Any) -> bool:
    rows = islice(sheet.iter_rows(values_only=True), _LOOKED_AT_ROWS)
    return sum(any(_text(cell)[:1].isdigit() for cell in row) for row in rows) > 1


def _text(cell: object) -> str:
    if isinstance(cell, datetime) and cell.year <= 1900:  # 24:00, in a column of times.
        cell = cell - _DAY_ZERO
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, float):
        return f"{cell:.17e}"  # No one can take its point for a thousands mark.
    return "" if cell is None else str(cell).translate(_PLAIN)
