"""A table whose rows are things and not times, as text."""

import csv
from itertools import chain, islice

from actors.series.layout import HEAD_LINES, Layout, find_layout, is_blank, split, unwrapped
from actors.series.options import Job
from actors.series.source import open_lines

Rows = dict[int, list[str]]
"""By line number."""

_MOST_ROWS = 1_000_000


def read_records(job: Job) -> tuple[Layout, Rows]:
    with open_lines(job) as lines:
        head = unwrapped(list(islice(lines, HEAD_LINES)))
        layout, rows = find_layout(job, head), {}
        line, width = layout.first_row, len(layout.kinds)
        try:
            for written in split(chain(head[layout.first_row :], lines), layout.delimiter):
                line, row = line + 1, [cell.strip() for cell in written]
                if any(row[width:]):
                    cure = "If its numbers have commas, put them in quotes or use semicolons."
                    raise job.error(f"has {len(row)} cells, not {width}. {cure}", line)
                if not is_blank(row) and row != layout.header:
                    rows[line] = row + [""] * (width - len(row))
                if len(rows) > _MOST_ROWS:
                    raise job.error(f"has over {_MOST_ROWS:,} rows. Keep fewer.")
        except csv.Error:
            problem = "has a quotation mark that is not closed, or is out of place. Correct it."
            raise job.error(problem, line + 1) from None
    return layout, rows
