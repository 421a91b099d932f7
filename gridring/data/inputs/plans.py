"""Reading a day-ahead plan from `plan.csv`, or from a table with the same columns."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, tzinfo

from gridring.core.unit_schedule import ScheduleStep
from gridring.data.series import zones
from gridring.data.series.options import InputFile
from gridring.data.series.reader import read_table


@dataclass
class PlanTable:
    starts_utc_s: list[float]
    columns: dict[str, list[float]]

    def __post_init__(self) -> None:
        pairs = zip(self.starts_utc_s, self.columns["hours"], strict=True)
        self.ends_utc_s = [round(start_s + 3600 * hours, 1) for start_s, hours in pairs]

    def row_at(self, utc_s: float) -> int | None:
        row = bisect_right(self.starts_utc_s, utc_s) - 1
        return row if row >= 0 and utc_s < self.ends_utc_s[row] else None

    def value(self, column: str, row: int, usual: float = 0.0) -> float:
        return self.columns[column][row] if column in self.columns else usual

    def steps(self, unit: str) -> tuple[ScheduleStep, ...]:
        levels_mwh = self.columns.get(f"{unit}.level_mwh")
        return tuple(
            ScheduleStep(
                start_s,
                self.ends_utc_s[row],
                round(1000 * self.columns[f"{unit}.power_mw"][row], 3),
                round(1000 * self.value(f"{unit}.regulation_mw", row), 3),
                round(1000 * levels_mwh[row], 3) if levels_mwh else None,
            )
            for row, start_s in enumerate(self.starts_utc_s)
        )


def read_plan(input_file: InputFile, zone: tzinfo | None) -> PlanTable:
    """Read a plan file. `zone` is the site's time zone, if any, for times with no offset."""
    table = read_table(input_file, zone or UTC)
    if table.is_local and not zone:
        raise zones.unknown(input_file)
    if table.anchor != "utc" or table.shares_times:
        raise input_file.error("needs a distinct date and time in each row. Give a plan.csv.")
    for column in table.columns:
        column.check(input_file)
        for time_s, value in zip(table.times_s, column.values, strict=True):
            if not math.isfinite(value):
                raise input_file.error(
                    f"{column.name} has no value at {zones.shown(time_s, table.zone)}. Add one."
                )
    columns = {column.name: list(column.values) for column in table.columns}
    if min(columns.setdefault("hours", [table.step_s / 3600] * len(table.times_s))) <= 0:
        raise input_file.error("has a step of no length. Give each its length in a column hours.")
    return PlanTable(list(table.times_s), columns)
