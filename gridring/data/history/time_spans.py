"""Parsing the times and time spans that operators type."""

import re
from datetime import datetime, tzinfo

from gridring.core.errors import InputError
from gridring.core.quantities import LAST_UTC_S

_DATE_AND_HOUR = re.compile(r"20\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-4])")
"""A date and hour such as 2026122316, which must not be mistaken for Unix seconds in 2034."""


def instant(what: str, text: str, zone: tzinfo) -> float:
    """Parse Unix seconds or an ISO 8601 time, which is in `zone` unless it has a UTC offset."""
    try:
        if text.replace(".", "", 1).isdigit() and len(text) > len("20260301"):
            utc_s = -1.0 if _DATE_AND_HOUR.fullmatch(text) else float(text)
        elif (wall := datetime.fromisoformat(text.strip())).tzinfo:
            utc_s = wall.timestamp()
        else:
            utc_s, other_s = (wall.replace(tzinfo=zone, fold=it).timestamp() for it in (0, 1))
            if utc_s != other_s:
                raise InputError(
                    f"{what}: {text} is in a daylight-saving change. Add its offset, as in +01:00."
                )
    except (ValueError, OverflowError):
        utc_s = -1.0
    if not 0 <= utc_s <= LAST_UTC_S:
        raise InputError(f'{what}: "{text}" is not a time. Write one such as 2026-03-01T16:00.')
    return utc_s


def span(start: str | None, end: str | None, zone: tzinfo, flag: str = "--") -> tuple[float, float]:
    """Parse a start and an end into Unix seconds. A missing one leaves that side unbounded."""
    from_s = instant(f"{flag}from", start, zone) if start else 0.0
    to_s = instant(f"{flag}to", end, zone) if end else LAST_UTC_S
    if from_s >= to_s:
        raise InputError(f"{flag}to: {end} is not after {flag}from. Name a later time.")
    return from_s, to_s
