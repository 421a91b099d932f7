"""A simulated load, whose demand is a series of points that are held as steps or interpolated."""

from array import array
from collections.abc import Iterable
from copy import copy
from datetime import datetime, tzinfo

from gridring.core.daily_windows import DAY_S
from gridring.data.series.series import Series


def time_of_day_s(utc_s: float, zone: tzinfo) -> int:
    wall = datetime.fromtimestamp(utc_s, zone)
    return 3600 * wall.hour + 60 * wall.minute + wall.second


class SteppedLoad:
    def __init__(self, series: Series, lead_s: float, *, has_gaps: bool) -> None:
        """Play `series` from `lead_s` in. With `has_gaps`, long gaps give no meter reading."""
        self._series = series
        self._lead_s = lead_s
        self._has_gaps = has_gaps
        self._linear = self._daily = False
        self._scale = 1.0
        self._swell = 0.0, 0.0, 1.0

    @classmethod
    def planned(
        cls,
        steps: float | Iterable[tuple[float, float]],
        linear: bool = False,
        day_s: float | None = None,
    ) -> "SteppedLoad":
        """Build a load from (seconds, kW) steps. With `day_s`, the time of day at which the run
        starts, the steps repeat daily."""
        starts_s, demands_kw = zip(
            *(steps if isinstance(steps, Iterable) else [(0.0, steps)]), strict=True
        )
        load = cls(
            Series(array("d", starts_s), array("d", demands_kw), 0.0), day_s or 0.0, has_gaps=False
        )
        load._linear, load._daily = linear, day_s is not None
        return load

    def altered(self, lead_s: float, scale: float) -> "SteppedLoad":
        """Return a copy of the load, moved `lead_s` earlier and multiplied by `scale`."""
        load = copy(self)
        load._lead_s += lead_s
        load._scale *= scale
        return load

    def with_surge(self, span_s: tuple[float, float], scale: float) -> "SteppedLoad":
        """Return a copy of the load multiplied by `scale` during `span_s`, replacing any surge."""
        load = copy(self)
        load._swell = *span_s, scale
        return load

    def demand_kw(self, at_s: float) -> float:
        from_s, to_s, swell = self._swell
        scale = self._scale * swell if from_s <= at_s < to_s else self._scale
        series, at_s = self._series, at_s + self._lead_s
        if self._daily:
            at_s %= DAY_S
        at, values = max(0, series.index(at_s)), series.values
        if not self._linear or at + 1 == len(values):
            return scale * values[at]
        from_s, to_s = series.times_s[at], series.times_s[at + 1]
        change_kw = (values[at + 1] - values[at]) * (at_s - from_s) / (to_s - from_s)
        return scale * (values[at] + change_kw)

    def metered_kw(self, at_s: float) -> float | None:
        is_gap = self._has_gaps and self._series.at(at_s + self._lead_s) is None
        return None if is_gap else self.demand_kw(at_s)
