"""Finding the column of numbers that a user names."""

from gridring.core.errors import suggest
from gridring.data.series.column_names import find
from gridring.data.series.numbers import Column
from gridring.data.series.options import Job
from gridring.data.series.table import Table


def numeric(job: Job, table: Table, wanted: str | int) -> Column:
    at = find(job, wanted, table.names)
    for column in table.columns:
        if column.place == at + 1:
            return column
    names = [column.name for column in table.columns]
    raise job.error(f"{table.names[at]} holds no values. {suggest('', names)}")
