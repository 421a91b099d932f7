"""Reads a run's input time series, and converts their times to UTC."""

from datetime import datetime, time

from gridring.data.series.options import InputFile
from gridring.data.series.reader import read_table
from gridring.data.series.table import TimeTable
from gridring.data.series.zones import shown
from gridring.site.topology.schema import Topology

_WILD_GAP_S = 7 * 86_400
_LONE_ROW_S = 60.0


def read_input(input_file: InputFile, topology: Topology) -> TimeTable:
    table = read_table(input_file, topology.site.zone)
    if table.doubt:
        raise input_file.error(f"{table.doubt}.")
    return table


def read_recording(input_file: InputFile, topology: Topology) -> TimeTable:
    table = read_input(input_file, topology)
    if not table.step_s:
        raise input_file.error("has only one time, so it has no length. Give two rows or more.")
    if table.longest_step_s > max(_WILD_GAP_S, 10 * table.step_s * table.rows):
        at = max(table.gaps, key=lambda row: table.times_s[row] - table.times_s[row - 1])
        raise input_file.error(
            f"jumps {table.longest_step_s / 86_400:,.0f} days, to "
            f"{shown(table.times_s[at], table.zone)}. Correct or remove the stray rows, "
            f"or give the step with {input_file.spell('step_s', 'S')}."
        )
    return table


def span(table: TimeTable, topology: Topology, start_utc_s: int) -> tuple[float, float]:
    """Return a time series' UTC start and length in seconds, dated by `start_utc_s` if undated."""
    first_s, zone = table.times_s[0] - table.step_s * table.stamps_end, topology.site.zone
    if table.anchor == "midnight":
        day = datetime.fromtimestamp(start_utc_s, zone).date()
        first_s += datetime.combine(day, time(), zone).timestamp()
    elif table.anchor == "start":
        first_s = start_utc_s
    last_s = table.lengths_s()[-1] if table.steps_s else table.step_s or _LONE_ROW_S
    return first_s, table.times_s[-1] - table.times_s[0] + last_s
