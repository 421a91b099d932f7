"""What an autopilot knows: series of quarter-hours, which grow as values become known.

Quarter-hours are numbered from 1970. A value that is not known is NaN. Every decision reads only
these records, so it cannot see what has not yet been measured or published.
"""

import base64
import zlib
from collections.abc import Iterator, Mapping
from itertools import count

import numpy as np

from gridring.core.arrays import Floats, floats, known_or
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY

PRICE, LOAD, SOLAR = "price", "load", "solar"
"""The spot price of a MWh, the site's load in kW, and what all its PV and wind could give."""
IMPORT, POWER, SOC = "import_kw", "power_kw", "soc_pct"
"""The grid meter's mean, that of all batteries, and their SoC at the quarter-hour's end."""
LOW_TAPER, HIGH_TAPER = "low taper", "high taper"
"""The SoC farthest from empty, and from full, at which a battery had less than its full power."""
MEASURED_SERIES = LOAD, SOLAR, IMPORT, POWER, SOC, LOW_TAPER, HIGH_TAPER
MARGINAL = "{} marginal"
"""The name of a reserve's highest accepted price. Its usual price has the product's own name."""
GIVEN, FEATURE = "{} forecast", "feature {}"

KEPT_DAYS = 380
_NO_DAY = np.full(QUARTERS_A_DAY, np.nan)
_revisions = count(1)


def quarter_of(utc_s: float) -> int:
    return int(utc_s // QUARTER_S)


def by_quarter(steps: Floats, first: int, end: int) -> Floats:
    """Return each quarter-hour's mean of (starts, ends, values), or NaN if they do not cover it."""
    edges_s = QUARTER_S * np.arange(first, end + 1.0)
    near = slice(np.searchsorted(steps[1], edges_s[0]), np.searchsorted(steps[0], edges_s[-1]))
    starts_s, ends_s, values = steps[:, near]
    if not len(values):
        return np.full(max(0, end - first), np.nan)
    knots_s = np.column_stack((starts_s, ends_s)).ravel()

    def within(rates: Floats) -> Floats:
        sums = np.append(0.0, np.cumsum(rates * (ends_s - starts_s)))
        return floats(np.diff(np.interp(edges_s, knots_s, sums.repeat(2)[1:-1])) / QUARTER_S)

    is_covered = within(np.ones(len(values))) > 1 - 1e-6
    # A step that covers a whole quarter-hour gives its own value, with no error of rounding.
    at = np.maximum(np.searchsorted(starts_s, edges_s[:-1], "right") - 1, 0)
    means = np.where(ends_s[at] >= edges_s[1:], values[at], np.round(within(values), 5))
    return np.where(is_covered, means, np.nan)


def steps_of(first: int, values: Floats) -> Floats:
    """Return the known quarter-hours as (starts, ends, values)."""
    starts_s = QUARTER_S * (first + np.arange(len(values), dtype=np.float64))
    return np.array([starts_s, starts_s + QUARTER_S, values])[:, ~np.isnan(values)]


class Records:
    def __init__(self) -> None:
        self._days: dict[str, dict[int, Floats]] = {}
        self.revisions: dict[str, int] = {}
        """For each series, a number that changes whenever the series does."""

    def __contains__(self, name: str) -> bool:
        return name in self._days

    @property
    def features(self) -> list[str]:
        return sorted(it for it in self._days if it.startswith(FEATURE.format("")))

    def get(self, name: str, first: int, end: int) -> Floats:
        days, (first_day, skipped) = self._days.get(name, {}), divmod(first, QUARTERS_A_DAY)
        each = [days.get(day, _NO_DAY) for day in range(first_day, end // QUARTERS_A_DAY + 1)]
        return np.concatenate(each or [_NO_DAY])[skipped : skipped + max(0, end - first)]

    def first_known(self, name: str) -> int | None:
        """Return the first quarter-hour of the first day, in UTC, that has a value."""
        return QUARTERS_A_DAY * min(days) if (days := self._days.get(name)) else None

    def put(self, name: str, first: int, values: Floats, *, replaces: bool = True) -> bool:
        """Add the values that are not NaN. Return whether anything has changed."""
        has_changed = False
        for day, part, new in _by_day(first, values):
            old = self._days.get(name, {}).get(day, _NO_DAY)
            merged = known_or(new, old[part]) if replaces else known_or(old[part], new)
            if merged.tobytes() != old[part].tobytes() and not np.isnan(merged).all():
                days = self._days.setdefault(name, {})
                days[day] = whole = old.copy()
                whole[part], has_changed = merged, True
        if has_changed:
            self._changed(name)
        return has_changed

    def put_one(self, name: str, quarter: int, value: float) -> None:
        days, (day, place) = self._days.setdefault(name, {}), divmod(quarter, QUARTERS_A_DAY)
        days[day] = whole = days.get(day, _NO_DAY).copy()  # A copy of the records shares the old.
        whole[place] = value
        self._changed(name)

    def _changed(self, name: str) -> None:
        days, self.revisions[name] = self._days[name], next(_revisions)
        while len(days) > KEPT_DAYS:  # By count and not by age, so that a wrong clock loses little.
            del days[min(days)]

    def copy(self) -> "Records":
        other = Records()
        other._days = {name: dict(it) for name, it in self._days.items()}
        other.revisions = dict(self.revisions)
        return other

    def packed(self) -> dict[str, str]:
        """Return each series as text: rows of a day's number and its values, compressed."""
        tables = {
            name: np.column_stack((list(days), list(days.values()))).astype("<f8")
            for name, days in self._days.items()
        }
        return {
            name: base64.b64encode(zlib.compress(it.tobytes(), 1)).decode()
            for name, it in tables.items()
        }

    def add_packed(self, packed: Mapping[str, str]) -> None:
        """Fill gaps from what `packed` returned. Raise ValueError if that is damaged."""
        for name, text in packed.items():
            try:
                table = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<f8")
            except zlib.error as error:
                raise ValueError(f"its record of {name} is damaged") from error
            for row in table.reshape(-1, QUARTERS_A_DAY + 1):
                self.put(name, int(row[0]) * QUARTERS_A_DAY, row[1:], replaces=False)


def _by_day(first: int, values: Floats) -> Iterator[tuple[int, slice, Floats]]:
    done = 0
    while done < len(values):
        day, place = divmod(first + done, QUARTERS_A_DAY)
        size = min(QUARTERS_A_DAY - place, len(values) - done)
        yield day, slice(place, place + size), values[done : done + size]
        done += size
