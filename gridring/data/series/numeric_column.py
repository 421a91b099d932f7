"""Looking up a table's numeric column by the name or position that a user gives."""

from gridring.core.errors import suggest
from gridring.data.series.column_names import find
from gridring.data.series.numbers import Column
from gridring.data.series.options import InputFile
from gridring.data.series.table import TimeTable


def numeric(input_file: InputFile, table: TimeTable, wanted: str | int) -> Column:
    at = find(input_file, wanted, table.names)
    for column in table.columns:
        if column.place == at + 1:
            return column
    names = [column.name for column in table.columns]
    raise input_file.error(f"{table.names[at]} holds no values. {suggest('', names)}")
