"""Finding a table's regulation signal or aFRR setpoint column."""

from gridring.core.errors import suggest
from gridring.data.inputs.loads import in_kw
from gridring.data.series.column_names import words
from gridring.data.series.numeric_column import numeric
from gridring.data.series.options import InputFile
from gridring.data.series.series import Series, to_series
from gridring.data.series.table import TimeTable

_NAMES = {"signal", "regd", "rega", "reg"}
_ROUNDING = 1.001


def signal(input_file: InputFile, table: TimeTable) -> Series:
    columns, ask = table.columns, input_file.spell("column", "NAME")
    if input_file.options.column is not None:
        columns = [numeric(input_file, table, input_file.options.column)]
    columns = [column for column in columns if _NAMES & set(words(column.name))] or columns
    fitting = [
        column for column in columns if max(map(abs, column.known()), default=2) <= _ROUNDING
    ]
    if not fitting:
        raise input_file.error(
            f"has no signal: {columns[0].name} goes beyond -1 to 1. Give it as a share of the "
            f"assignment, or name another column with {ask}."
        )
    if len(fitting) > 1:
        names = (column.name for column in fitting)
        raise input_file.error(f"has several signals. Name one with {ask}. {suggest('', names)}")
    fitting[0].unproven = ""  # A signal is at most 1, so its mark cannot separate thousands.
    values = (1.0 if v > 1 else -1.0 if v < -1 else v for v in fitting[0].values)
    return to_series(input_file, table, fitting[0], values)


def setpoint_kw(input_file: InputFile, table: TimeTable, each_kw: float) -> Series:
    """Return the table's aFRR setpoint series, converted to kW and then divided by `each_kw`."""
    columns = table.columns
    if input_file.options.column is not None:
        columns = [numeric(input_file, table, input_file.options.column)]
    for marks in ({"setpoint", "sollwert", "target"}, {"afrr", "srl"}):
        columns = [column for column in columns if marks & set(words(column.name))] or columns
    if len(columns) > 1:
        ask, names = input_file.spell("column", "NAME"), (column.name for column in columns)
        raise input_file.error(
            f"has several possible setpoints. Name one with {ask}. {suggest('', names)}"
        )
    values = (kw / each_kw for kw in in_kw(input_file, table, columns[0]))
    return to_series(input_file, table, columns[0], values)
