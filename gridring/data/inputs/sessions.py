"""Reading a log of EV charging sessions, which has a row of times and energy for each car."""

import math
from datetime import datetime, timedelta, tzinfo
from functools import partial
from typing import NamedTuple

from gridring.core.daily_windows import DAY_S
from gridring.data.inputs.loads import KILO, unit_of
from gridring.data.inputs.session_columns import SessionColumns
from gridring.data.series import date_order, numeric_times, zones
from gridring.data.series.file_layout import FileLayout
from gridring.data.series.options import DateOrder, InputFile, quoted
from gridring.data.series.record_cells import Times, numbers_of, times_of
from gridring.data.series.records import Rows, read_records
from gridring.data.series.row_times import RowTimes
from gridring.data.series.skipped_rows import SkippedRows, allowance, is_too_many
from gridring.data.series.time_columns import TimeColumns
from gridring.data.series.time_stamps import StampParser

_MOST_KWH = 1000
_FEWEST_SWAPPED = 3
_RULE = f"a departure after its arrival, and from 0 to {_MOST_KWH:,} kWh"


class Session(NamedTuple):
    line: int
    arrives_utc_s: float
    leaves_utc_s: float
    stated_utc_s: float
    energy_kwh: float
    battery_kwh: float | None
    station: str


def read_sessions(input_file: InputFile, zone: tzinfo) -> list[Session]:
    """Read the charging sessions, sorted by arrival. Times that name no time zone are in `zone`."""
    layout, rows = read_records(input_file, "sessions")
    found = SessionColumns(input_file, layout)
    times_s = date_order.in_right_order(
        input_file, partial(_all_times_s, input_file, layout, rows, found, zone)
    )
    if (
        not input_file.options.dates
        and (odd_stays := _stays_of_a_month(times_s)) >= _FEWEST_SWAPPED
    ):
        turned_s = _all_times_s(input_file, layout, rows, found, zone, "swapped")[0]
        if _stays_of_a_month(turned_s) < odd_stays / _FEWEST_SWAPPED:
            doubt = f"{odd_stays:,} stays last a month, as if its day and month were swapped"
            raise input_file.unsettled(doubt, "dates", "swapped or month-first")
    rows = _without_strays(input_file, layout, rows, found, times_s)
    if "duration" in found.places:
        times_s["departure"] = _after_s(input_file, layout, rows, found.places["duration"], times_s)
    sizes_kwh = _sizes_kwh(input_file, layout, rows, found.places)
    sessions, broken, odd = [], [], []
    for (line, cells), requested, delivered, battery in zip(rows.items(), *sizes_kwh, strict=True):
        arrives_s, leaves_s, stated_s = (
            times_s.get(role, {}).get(line, math.nan) for role in ("arrival", "departure", "stated")
        )
        energy_kwh = requested if requested > 0 else delivered
        if not (arrives_s < leaves_s and 0 <= energy_kwh <= _MOST_KWH):
            broken.append(line)
            continue
        told_s = stated_s if stated_s > arrives_s else leaves_s
        station = cells[found.places["station"]] if "station" in found.places else ""
        battery_kwh = battery if 1 <= battery <= _MOST_KWH else None
        if battery > 0 and battery_kwh is None:
            odd.append(line)
        sessions.append(
            Session(line, arrives_s, leaves_s, told_s, energy_kwh, battery_kwh, station)
        )
    _judge_broken(input_file, broken, len(rows))
    if odd:
        input_file.note(
            f"{layout.names[found.places['battery']]} is not from 1 to {_MOST_KWH:,} kWh in "
            f"{len(odd):,} rows, from line {odd[0]}, and is not used there"
        )
    if "stated" not in found.clocks:
        input_file.note(
            "it has no stated departures, so each driver is taken to state the true one"
        )
    return sorted(sessions, key=lambda session: session.arrives_utc_s)


def _stays_of_a_month(times_s: dict[str, Times]) -> int:
    arrivals_s, departures_s = times_s["arrival"], times_s.get("departure", {})
    stays_s = (it - arrivals_s.get(line, it) for line, it in departures_s.items())
    return sum(26 * DAY_S < stay_s < 33 * DAY_S for stay_s in stays_s)


def _judge_broken(input_file: InputFile, lines: list[int], rows: int) -> None:
    cure = (
        f"Check its columns, and the unit of its energy, as with {input_file.spell('unit', 'Wh')}"
    )
    if len(lines) == rows:
        raise input_file.error(f"has no session with {_RULE}. {cure}.")
    if is_too_many(input_file, len(lines), rows):
        raise input_file.error(
            f"needs {_RULE}. Rows that lack this: {len(lines):,} of {rows:,}. {cure}. "
            f"To leave them out: {allowance(input_file, len(lines), rows)}",
            lines[0],
        )
    if lines:
        input_file.note(
            f"{len(lines):,} rows were left out, from line {lines[0]}: each needs {_RULE}"
        )


def _all_times_s(
    input_file: InputFile,
    layout: FileLayout,
    rows: Rows,
    found: SessionColumns,
    usual: tzinfo,
    order: DateOrder,
) -> tuple[dict[str, Times], StampParser | None, bool]:
    times_s, first, arrival = {}, None, found.clocks["arrival"]
    zone = zones.stated_zone(input_file, layout.names[arrival.places[0]]) or usual
    for role, clock in found.clocks.items():
        times_s[role], stamps = times_of(input_file, layout, rows, clock, zone, order)
        first = first or stamps
        # A stay may end in a repeated hour.
        for line, utc_s in times_s[role].items():
            if utc_s <= times_s["arrival"].get(line, 0) and role != "arrival":
                times_s[role][line] = (
                    datetime.fromtimestamp(utc_s, zone).replace(fold=1).timestamp()
                )
        # A stay may pass midnight.
        if role != "arrival" and clock.places[0] == arrival.places[0]:
            came_s = times_s["arrival"]
            times_s[role] = {
                n: s + DAY_S * (s < came_s.get(n, s)) for n, s in times_s[role].items()
            }
    began_s = next((it for it in times_s["arrival"].values() if it > 0), 0)
    offset = datetime.fromtimestamp(began_s, usual).utcoffset()
    if first and first.offset_s and timedelta(seconds=first.offset_s) != offset:
        input_file.note(
            f"its time zone is not the site's, {usual}, which daily loads and the forecast use. "
            "Set site.timezone to that of the log"
        )
    return times_s, first, bool(first and len(rows) > len(first.days))


def _without_strays(
    input_file: InputFile,
    layout: FileLayout,
    rows: Rows,
    found: SessionColumns,
    times_s: dict[str, Times],
) -> Rows:
    """Drop the rows with no readable arrival time. Refuse any other unreadable time."""
    strays, arrivals_s = SkippedRows(input_file), times_s["arrival"]
    last_line = max((line for line, it in arrivals_s.items() if it > 0), default=0)
    kept = {}
    for line, row in rows.items():
        if math.isnan(arrivals_s.get(line, math.nan if line > last_line else 0)):
            text = " ".join(row[at] for at in found.clocks["arrival"].places)
            strays.found.append((line, text.strip() or " ".join(row)))
            continue
        kept[line] = row
        for role, clock in found.clocks.items() if input_file.options.drop_pct is None else ():
            if math.isnan(times_s[role].get(line, 0)):
                text, name = " ".join(row[at] for at in clock.places), layout.names[clock.places[0]]
                what = f"{quoted(text)} in {name} is not a date and time like the others"
                raise input_file.error(f"{what}. Correct it, or put # before the line.", line)
    strays.conclude(len(kept), last_line)
    return kept


def _after_s(
    input_file: InputFile, layout: FileLayout, rows: Rows, at: int, times_s: dict[str, Times]
) -> Times:
    if layout.kinds[at] == "time":
        clock = RowTimes(input_file, TimeColumns((at,), "{}"), "day-first")
        stays_s = [(clock.seconds([[row[at]]]) or [math.nan])[0] for row in rows.values()]
    else:
        each_s = numeric_times.unit_s(input_file, layout.names[at])
        if each_s is None:
            ask = input_file.spell("time_unit", "min")
            raise input_file.error(
                f"{layout.names[at]} names no unit of time. Give it, as with {ask}."
            )
        stays_s = [each_s * it for it in numbers_of(input_file, layout, rows, at).values]
    input_file.note(
        f"it has no departures, so each car is taken to stay for its {layout.names[at]}"
    )
    arrivals_s = times_s["arrival"]
    return {
        line: arrivals_s.get(line, math.nan) + stay_s
        for line, stay_s in zip(rows, stays_s, strict=True)
        if stay_s < 365 * DAY_S
    }


def _sizes_kwh(
    input_file: InputFile, layout: FileLayout, rows: Rows, at: dict[str, int]
) -> list[list[float]]:
    sizes = {role: [math.nan] * len(rows) for role in ("requested", "delivered", "battery")}
    places = {role: at[role] for role in sizes if role in at}
    stated = {"battery": "kWh"}
    for role, place in places.items():
        column = numbers_of(input_file, layout, rows, place, places.values())
        around = stated.get(role, " | ".join(layout.title))
        scale = KILO[unit_of(input_file, column, around)] if column.known() else 1.0
        sizes[role] = [scale * value for value in column.values]
    return list(sizes.values())
