"""Converting local (wall-clock) times to UTC, across daylight-saving changes."""

import math
from array import array
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache, partial
from itertools import repeat
from operator import sub
from zoneinfo import ZoneInfo

from gridring.core.daily_windows import DAY_S, QUARTER_S
from gridring.core.errors import not_a_zone
from gridring.data.series.column_names import words
from gridring.data.series.options import InputFile

_IN_HEADERS = {
    "utc": "UTC",
    "gmt": "UTC",
    "cest": "Europe/Berlin",
    "mesz": "Europe/Berlin",
    "eest": "Europe/Helsinki",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
    "ppt": "America/Los_Angeles",
    "aest": "Australia/Brisbane",
    "jst": "Asia/Tokyo",
}
_IN_STAMPS = {
    "cest": "Europe/Berlin",
    "mesz": "Europe/Berlin",
    "eest": "Europe/Helsinki",
    "bst": "Europe/London",
    "edt": "America/New_York",
    "cdt": "America/Chicago",
    "mdt": "America/Denver",
    "pdt": "America/Los_Angeles",
}
"""The time zone for each summer-time abbreviation. Winter ones such as EST are left out, because a
file may use them all year as a fixed offset."""
_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
)
"""A representative time zone for each common daylight-saving rule."""
_EPOCH = datetime(1970, 1, 1)


def stated_zone(input_file: InputFile, header: str) -> tzinfo | None:
    name = input_file.options.timezone or next(
        (_IN_HEADERS[w] for w in words(header) if w in _IN_HEADERS), None
    )
    try:
        return ZoneInfo(name) if name else None
    except (LookupError, ValueError, OSError):
        raise input_file.error(not_a_zone(str(name), "Europe/Berlin")) from None


def named_zone(names: Iterable[str]) -> tzinfo | None:
    return next((ZoneInfo(_IN_STAMPS[it]) for it in names if it in _IN_STAMPS), None)


def possible_zones(usual: tzinfo) -> list[tzinfo]:
    return [usual, *map(ZoneInfo, _RULES)]


def accept_inferred(input_file: InputFile, zone: tzinfo) -> None:
    """Accept a time zone guessed from a daylight-saving jump only if it is European. Elsewhere,
    neighbouring zones change their clocks at the same local hour, so the guess is ambiguous."""
    doubt = f"its stamps name no time zone, and follow daylight saving as {zone} does"
    if not str(zone).startswith("Europe/"):
        raise input_file.unsettled(f"{doubt}, as do other zones", "timezone", str(zone))
    input_file.note(
        f"{doubt}, so they were read in that zone. To choose another, give "
        f"{input_file.spell('timezone', 'ZONE')}"
    )


def unknown(input_file: InputFile) -> Exception:
    """Return the error for timestamps whose time zone is needed but is stated nowhere."""
    option = input_file.spell("timezone", "ZONE")
    cure = f"Give the site its timezone, or the file its own with {option}."
    return input_file.error(f"its times have no offset, and the site names no time zone. {cure}")


def local_zone(headers: Sequence[str]) -> tzinfo | None:
    """Return the first time zone other than UTC that a column heading names, if any."""
    names = (_IN_HEADERS.get(word, "UTC") for header in headers for word in words(header))
    return next((ZoneInfo(name) for name in names if name != "UTC"), None)


def likely_zone(
    input_file: InputFile, usual: tzinfo, jumps: Sequence[tuple[float, float]], step_s: float
) -> tzinfo:
    """Guess the time zone from daylight-saving jumps in the timestamps, or else use `usual`."""
    hourly = [(a, b) for a, b in jumps if abs(abs(b - a - step_s) - 3600) < min(step_s, 1800) / 2]

    def explained(zone: tzinfo) -> int:
        return sum(
            _offsets_s(zone, a // QUARTER_S)[0] + round((b - a - step_s) / 3600) * 3600
            == min(_offsets_s(zone, b // QUARTER_S))
            for a, b in hourly
        )

    zone = max(possible_zones(usual), key=explained) if hourly else usual
    if zone is not usual:
        accept_inferred(input_file, zone)
    return zone


def to_utc(local_times_s: "array[float]", zone: tzinfo, *, rising: bool) -> "array[float]":
    """Convert local times to UTC. A time that daylight saving skips becomes NaN. A repeated time
    maps to the earlier instant when first seen, and then to the later one."""
    offsets_s = partial(_offsets_s, zone)
    first_s, last_s = (
        (local_times_s[0], local_times_s[-1])
        if rising
        else (min(local_times_s), max(local_times_s))
    )
    days = range(int(first_s) - DAY_S, int(last_s) + 2 * DAY_S, DAY_S)
    if len(usual := {offsets_s(day // QUARTER_S) for day in days}) == 1:
        offset_s = usual.pop()[0]
        return array("d", map(sub, local_times_s, repeat(offset_s))) if offset_s else local_times_s
    times_s, seen, second_time, before_s = array("d"), set[float](), False, -math.inf
    for wall_s in local_times_s:
        first_s, second_s = offsets_s(wall_s // QUARTER_S)
        if first_s > second_s:
            second_time = second_time or before_s - wall_s >= 1800
            times_s.append(wall_s - (second_s if second_time or wall_s in seen else first_s))
            seen.add(wall_s)
        else:
            second_time = False
            times_s.append(wall_s - first_s if first_s == second_s else math.nan)
        before_s = wall_s
    return times_s


def local_to_utc_s(wall_s: float, zone: tzinfo) -> float:
    """Convert one local time to UTC. A time that occurs twice gives the earlier instant."""
    return wall_s - _offsets_s(zone, wall_s // QUARTER_S)[0]


def day_s(midnight_s: float, zone: tzinfo) -> float:
    """Return the length of the day that begins at a local midnight: 23, 24 or 25 hours."""
    return local_to_utc_s(midnight_s + DAY_S, zone) - local_to_utc_s(midnight_s, zone)


def shown(time_s: float, zone: tzinfo = UTC) -> str:
    return datetime.fromtimestamp(time_s, zone).isoformat()


@lru_cache(maxsize=1024)
def _offsets_s(zone: tzinfo, quarter: float) -> tuple[float, float]:
    """Return a local time's two UTC offsets, which differ only in a skipped or repeated hour."""
    wall = _EPOCH + timedelta(seconds=quarter * QUARTER_S)
    first, second = (zone.utcoffset(wall.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return first.total_seconds(), second.total_seconds()
