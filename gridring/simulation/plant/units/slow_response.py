"""The ways in which a sound device may be slow to follow its setpoint, as faults."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from gridring.core.quantities import clamp
from gridring.site.topology.fault_kinds import SLOW_UNITS

_ARRIVED = 1e-5
"""The gap, as a share of the rating, at which a lag is ended. A lag never ends by itself."""


class SlowResponse(NamedTuple):
    rating_kw: float
    dead_s: float
    lag_s: float
    ramp_kw_per_s: float
    wake_s: float
    least_kw: float

    @classmethod
    def of(cls, sizes: Mapping[str, float], rating_kw: float) -> "SlowResponse | None":
        """`sizes` has the size of each kind of fault that is in force."""
        if not any(kind in sizes for kind in SLOW_UNITS):
            return None
        late, lag, ramp, sleep, deadband = (sizes.get(kind, 0.0) for kind in SLOW_UNITS)
        return cls(rating_kw, late, lag, ramp / 100 * rating_kw or math.inf, sleep, deadband)

    def moved_kw(self, from_kw: float, to_kw: float, span_s: float) -> float:
        """Return where a device is after this time on its way."""
        left_kw = (to_kw - from_kw) * (math.exp(-span_s / self.lag_s) if self.lag_s else 0.0)
        if abs(left_kw) < _ARRIVED * self.rating_kw:
            left_kw = 0.0
        most_kw = self.ramp_kw_per_s * span_s
        return clamp(to_kw - left_kw, from_kw - most_kw, from_kw + most_kw)
