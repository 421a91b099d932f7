"""Converting a date and an hour or period number into the local time at which the period starts."""

from array import array
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, tzinfo
from typing import NamedTuple

from gridring.core.daily_windows import DAY_S, HOUR_S
from gridring.data.series import zones
from gridring.data.series.column_names import words
from gridring.data.series.options import InputFile
from gridring.data.series.time_columns import names_an_end

FROM_ONE = "its hours were read as running from 1 to 24"

_PERIODS_S = (3600, 1800, 900, 600, 300, 60)
_IN_AN_HOUR = (1, 2, 4, 6, 12)


class NumberedPeriods(NamedTuple):
    name: str
    days_s: Sequence[float]
    numbers: Sequence[int]
    counts_hours: bool
    parts: Sequence[int] = ()
    """The interval number of each row within its hour, such as 1 to 4 for quarter-hours."""
    is_sure: bool = False
    """Whether the hour or period numbers are known to count from 1 rather than from 0."""


def local_times_s(
    input_file: InputFile, rows: NumberedPeriods, likely: Sequence[tzinfo]
) -> tuple["array[float]", tzinfo | None]:
    """Return each row's local start time, and the time zone if a 23- or 25-hour day reveals it.
    `likely` lists the candidate zones, most likely first."""
    numbers, length_s = _from_zero(input_file, rows)
    by_day: dict[float, set[int]] = defaultdict(set)
    for day_s, number in zip(rows.days_s, numbers, strict=True):
        by_day[day_s].add(number)
    counts = {day_s: max(by_day[day_s]) + 1 for day_s in sorted(by_day)}
    if length_s := length_s or input_file.options.period_s:
        lengths_s = dict.fromkeys(counts, length_s)
    else:
        lengths_s = _lengths_s(input_file, rows.name, counts)
    spans_s = {day_s: count * lengths_s[day_s] for day_s, count in counts.items()}
    # Some markets number the hours of a daylight-saving change day straight through to 23 or 25.
    odd_s = {
        day_s: span_s
        for day_s, span_s in spans_s.items()
        if span_s > DAY_S or (span_s == DAY_S - HOUR_S and len(by_day[day_s]) == counts[day_s])
    }
    zone = max(likely, key=lambda it: sum(zones.day_s(d, it) == s for d, s in odd_s.items()))
    straight = {day_s for day_s, span_s in odd_s.items() if zones.day_s(day_s, zone) == span_s}
    for day_s in odd_s.keys() - straight:
        if odd_s[day_s] > DAY_S:
            raise input_file.error(
                f"{rows.name} counts {odd_s[day_s] / HOUR_S:g} hours on "
                f"{zones.shown(day_s)[:10]}, which that day does not have in {likely[0]}. Name its "
                f"own zone with {input_file.spell('timezone', 'ZONE')}, or correct the numbers."
            )

    def wall_s(day_s: float, number: int) -> float:
        since_s = number * lengths_s[day_s]
        if day_s not in straight:
            return day_s + since_s
        utc_s = zones.local_to_utc_s(day_s, zone) + since_s
        offset = datetime.fromtimestamp(utc_s, zone).utcoffset()
        return utc_s + (offset.total_seconds() if offset else 0.0)

    return array("d", map(wall_s, rows.days_s, numbers)), zone if straight else None


def _from_zero(input_file: InputFile, rows: NumberedPeriods) -> tuple[Sequence[int], float | None]:
    """Return each row's 0-based period number in its day, and the period length if known."""
    most_parts, first_part = max(rows.parts, default=0), int(min(rows.parts, default=0) > 0)
    if most_parts > _IN_AN_HOUR[-1]:  # The intervals are numbered through the whole day.
        return [part - first_part for part in rows.parts], None
    begins = input_file.options.stamps == "start" or bool(
        {"hb", "beginning"} & set(words(rows.name))
    )
    ends = (
        rows.is_sure
        or input_file.options.stamps == "end"
        or (names_an_end(rows.name) and not begins)
    )
    first = int(ends or (min(rows.numbers) > 0 and not (begins and max(rows.numbers) < 24)))
    numbers = [number - first for number in rows.numbers]
    if not rows.counts_hours or max(numbers) > 24:
        return numbers, None
    if first and not ends:
        input_file.note(FROM_ONE)
    if not most_parts:
        return numbers, HOUR_S
    each = next((it for it in _IN_AN_HOUR if it > most_parts - first_part), _IN_AN_HOUR[-1])
    each = (
        max(1, round(HOUR_S / input_file.options.period_s)) if input_file.options.period_s else each
    )
    pairs = zip(numbers, rows.parts, strict=True)
    return [each * hour + part - first_part for hour, part in pairs], HOUR_S / each


def _lengths_s(input_file: InputFile, name: str, counts: dict[float, int]) -> dict[float, float]:
    """Infer each day's settlement period length from its number of periods. A day never gets longer
    periods than the day before, so an incomplete day is not misread."""
    fitting_s = {
        day_s: next((it for it in _PERIODS_S if count * it <= DAY_S + HOUR_S), _PERIODS_S[-1])
        for day_s, count in counts.items()
    }
    whole = [d for d, count in counts.items() if count * fitting_s[d] >= DAY_S - HOUR_S]
    # A single day of 24 periods may be the first half of a day of 48.
    if not whole or (len(counts) == 1 and fitting_s[whole[0]] == HOUR_S):
        doubt = f"{name} counts to {max(counts.values())}, which does not show how long a period is"
        raise input_file.error(
            f"{doubt}. Give its seconds with {input_file.spell('period_s', 'S')}."
        )
    lengths_s, length_s = {}, float(fitting_s[whole[0]])
    for day_s in counts:
        length_s = lengths_s[day_s] = min(length_s, fitting_s[day_s])
    return lengths_s
