"""Finding the column of numbers that a user names."""

from actors.errors import suggest
from actors.series.frame import Table
from actors.series.names import find
from actors.series.numbers import Column
from actors.series.options import Job


def numeric(job: Job, table: Table, wanted: str | int) -> Column:
    at = find(job, wanted, table.names)
    for column in table.columns:
        if column.place == at + 1:
            return column
    names = [column.name for column in table.columns]
    raise job.error(f"{table.names[at]} holds no values. {suggest('', names)}")
