"""A table whose rows are things and not times, as text."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice

from actors.series.layout import HEAD_LINES, Layout, find_layout, is_blank, split, unwrapped
from actors.series.names import distinct
from actors.series.options import Job
from actors.series.source import open_lines
from actors.series.where import Where

Rows = dict[int, list[str]]
"""By line number."""

_MOST_ROWS = 1_000_000


def read_records(job: Job, what: str = "") -> tuple[Layout, Rows]:
    """`what` its rows are, for a message."""
    with open_records(job, what) as (layout, lines):
        rows = dict(islice(lines, _MOST_ROWS + 1))
    if len(rows) > _MOST_ROWS:
        raise job.error(f"has over {_MOST_ROWS:,} rows. Keep fewer.")
    return layout, rows


@contextmanager
def open_records(
    job: Job, what: str = ""
) -> Iterator[tuple[Layout, Iterator[tuple[int, list[str]]]]]:
    """Each row that `where` chooses, at its full width, with its line."""
    with open_lines(job) as lines:
        head = unwrapped(list(islice(lines, HEAD_LINES)))
        layout = find_layout(job, head, what)
        yield layout, _rows(job, layout, chain(head[layout.first_row :], lines))


def _rows(job: Job, layout: Layout, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
    line, width, where = layout.first_row, len(layout.kinds), Where(job, distinct(layout.names))
    is_found = False
    try:
        for written in split(lines, layout.delimiter):
            line, row = line + 1, [cell.strip() for cell in written]
            if is_blank(row) or row == layout.header:
                continue
            if any(row[width:]) and layout.delimiter != "\t":
                cure = "If its numbers have commas, put them in quotes or use semicolons."
                raise job.error(f"has {len(row)} cells, not {width}. {cure}", line)
            if where.takes(row := row + [""] * (width - len(row))):
                is_found = True
                yield line, row
    except csv.Error:
        problem = "has a quotation mark that is not closed, or is out of place. Correct it."
        raise job.error(problem, line + 1) from None
    if where.places and not is_found:
        raise where.nothing()
