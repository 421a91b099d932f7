"""A log of charging sessions: a row for each car, with its times and its energy."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import partial
from typing import NamedTuple

from actors.errors import suggest
from actors.series import dates, zones
from actors.series.layout import Layout
from actors.series.names import find, words
from actors.series.numbers import Column, Numbers, is_missing
from actors.series.options import DateOrder, Job, quoted
from actors.series.power import KILO, stated_unit
from actors.series.records import Rows, read_records
from actors.series.stamps import Stamps, WrongOrderError

_COMES = {
    "arrival",
    "arrive",
    "arrives",
    "arrived",
    "start",
    "begin",
    "connection",
    "connect",
    "in",
}
_GOES = {"departure", "depart", "leave", "leaves", "end", "stop", "disconnect", "out", "unplug"}
_TOLD = {"estimated", "stated", "requested", "planned", "expected", "declared"}
_ENERGY = {"energy", "kwh", "wh", "mwh"}
_ROLES = {
    "arrival": (True, _COMES, set[str]()),
    "stated": (True, _GOES, _TOLD),
    "departure": (True, _GOES, set[str]()),
    "battery": (False, {"battery", "capacity"}, set[str]()),
    "requested": (False, _ENERGY, _TOLD),
    "delivered": (False, _ENERGY, set[str]()),
    "station": (False, {"station", "charger", "evse", "space", "chargepoint"}, set[str]()),
}
"""Whether its cells are times, and the words of which its name has one each. The first fit wins."""
_MOST_KWH = 1000
_UNIX_S = 1e9


class Session(NamedTuple):
    line: int
    arrives_utc_s: float
    leaves_utc_s: float
    stated_utc_s: float
    energy_kwh: float
    battery_kwh: float | None
    station: str


def read_sessions(job: Job, zone: tzinfo) -> list[Session]:
    """In order of arrival. `zone` is the site's, and that of stamps with no offset."""
    layout, rows = read_records(job)
    at = _places(job, layout)
    clocks = [at[role] for role in ("arrival", "departure", "stated") if role in at]
    zone = zones.stated_zone(job, layout.names[clocks[0]]) or zone
    times_s = dates.in_right_order(job, partial(_times_s, job, layout, rows, clocks, zone))
    sizes_kwh = _sizes_kwh(job, layout, rows, at)
    sessions, broken = [], []
    for row, (line, cells) in enumerate(rows.items()):
        arrives_s, leaves_s, *stated_s = (column[row] for column in times_s)
        requested, delivered, battery = (column[row] for column in sizes_kwh)
        energy_kwh = requested if requested > 0 else delivered
        if not (arrives_s < leaves_s and 0 <= energy_kwh <= _MOST_KWH):
            broken.append(line)
            continue
        told_s = stated_s[0] if stated_s and stated_s[0] > arrives_s else leaves_s
        station = cells[at["station"]] if "station" in at else ""
        battery_kwh = battery if 1 <= battery <= _MOST_KWH else None
        sessions.append(
            Session(line, arrives_s, leaves_s, told_s, energy_kwh, battery_kwh, station)
        )
    rule = f"a departure after its arrival, and from 0 to {_MOST_KWH:,} kWh"
    if not sessions:
        raise job.error(f"has no session with {rule}. Check its columns and their units.")
    if broken:
        job.note(f"{len(broken):,} rows were left out, from line {broken[0]}: each needs {rule}")
    if "stated" not in at:
        job.note("it has no stated departures, so each driver is taken to state the true one")
    return sorted(sessions, key=lambda session: session.arrives_utc_s)


def _places(job: Job, layout: Layout) -> dict[str, int]:
    places = {}
    for role, wanted in job.options.columns.items():
        if role not in _ROLES:
            raise job.error(f'"{role}" is no part of a session. {suggest(role, _ROLES)}')
        places[role] = find(job, wanted, layout.names)
    for role, (is_time, first, second) in _ROLES.items():
        for at, name in enumerate(layout.names):
            named = set(words(name.replace("kWh", " kwh "))) | {name.lower()}
            fits = named & first and (named & second or not second) and "soc" not in named
            if fits and is_time == _holds_times(layout, at) and at not in places.values():
                places.setdefault(role, at)
    for role in ("arrival", "departure", "delivered" if "delivered" in places else "requested"):
        if role not in places:
            what = "energy" if role == "requested" else f"date and time of {role}"
            raise job.error(
                f"has no column for each car's {what}. Name it with "
                f"{job.spell(f'columns.{role}', 'NAME')}. {suggest('', filter(None, layout.names))}"
            )
    return places


def _holds_times(layout: Layout, at: int) -> bool:
    first = next((row[at] for row in layout.sample if row[at]), "")
    return layout.kinds[at] == "both" or (first.isdecimal() and float(first) > _UNIX_S)


def _times_s(
    job: Job, layout: Layout, rows: Rows, places: Sequence[int], zone: tzinfo, order: DateOrder
) -> tuple[list[list[float]], Stamps | None, bool]:
    """A column of UTC seconds for each place, with NaN for an empty cell."""
    columns, first = [], None
    for at in places:
        cells = {line: row[at] for line, row in rows.items() if not is_missing(row[at])}
        stamps = Stamps(next((it for it in cells.values() if ":" in it), ""), order)
        first, times_s = first or stamps, dict.fromkeys(rows, math.nan)
        for line, cell in cells.items():
            try:
                times_s[line] = _utc_s(cell, stamps, zone)
            except ValueError as error:
                if isinstance(error, WrongOrderError) and not job.options.dates:
                    raise
                what = (
                    f"{quoted(cell)} in {layout.names[at]} is not a date and time like the others"
                )
                raise job.error(f"{what}. Correct it, or put # before the line.", line) from None
        columns.append(list(times_s.values()))
    began = datetime.fromtimestamp(next((it for it in columns[0] if it > 0), 0), zone).utcoffset()
    if first and first.offset_s and timedelta(seconds=first.offset_s) != began:
        job.note(
            f"its clock is not the site's, {zone}, on which daily loads run and the forecast's "
            "hours are told. Set site.timezone to that of the log"
        )
    return columns, first, bool(first and len(rows) > len(first.days))


def _utc_s(cell: str, stamps: Stamps, zone: tzinfo) -> float:
    if cell.isdecimal() and _UNIX_S < float(cell) < 7 * _UNIX_S:
        return float(cell)
    if stamps.shape != "both":
        raise ValueError
    (time_s,) = stamps.seconds([cell])
    if stamps.has_offset:
        return time_s
    return datetime.fromtimestamp(time_s, UTC).replace(tzinfo=zone).timestamp()


def _sizes_kwh(job: Job, layout: Layout, rows: Rows, at: dict[str, int]) -> list[list[float]]:
    """The energy asked for, that delivered, and the battery. NaN stands where there is none."""
    roles, numbers = ("requested", "delivered", "battery"), Numbers(job, layout.delimiter)
    cells = {role: [row[at[role]] for row in rows.values()] for role in roles if role in at}
    numbers.learn(list(cells.values()))
    sizes = {role: [math.nan] * len(rows) for role in roles}
    for role, texts in cells.items():
        column = Column(layout.names[at[role]], at[role] + 1)
        numbers.add(column, texts, list(rows))
        column.check(job)
        scale = KILO.get(job.options.unit or stated_unit(column) or "", 1.0)
        sizes[role] = [scale * value for value in column.values]
    return list(sizes.values())
