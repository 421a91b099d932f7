"""Faults that make a working device slow to follow its setpoint, such as dead time and lag."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gridring.core.quantities import clamp
from gridring.site.topology.fault_kinds import SLOW_UNITS

_ARRIVED = 1e-5
"""The power error, as a fraction of the rating, below which the output snaps to its target."""


class SlowResponse(NamedTuple):
    rating_kw: float
    dead_s: float
    lag_s: float
    ramp_kw_per_s: float
    wake_s: float
    least_kw: float

    @classmethod
    def of(cls, sizes: Mapping[str, float], rating_kw: float) -> "SlowResponse | None":
        """Build the slow response from the active faults' sizes by kind, or None if none apply."""
        if not any(kind in sizes for kind in SLOW_UNITS):
            return None
        late, lag, ramp, sleep, deadband = (sizes.get(kind, 0.0) for kind in SLOW_UNITS)
        return cls(rating_kw, late, lag, ramp / 100 * rating_kw or math.inf, sleep, deadband)

    def moved_kw(self, from_kw: float, to_kw: float, span_s: float) -> float:
        """Return the power after moving from `from_kw` towards `to_kw` for `span_s`."""
        left_kw = (to_kw - from_kw) * (math.exp(-span_s / self.lag_s) if self.lag_s else 0.0)
        if abs(left_kw) < _ARRIVED * self.rating_kw:
            left_kw = 0.0
        most_kw = self.ramp_kw_per_s * span_s
        return clamp(to_kw - left_kw, from_kw - most_kw, from_kw + most_kw)
