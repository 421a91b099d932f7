"""What one car asks of its area, and how long it can wait."""

import math

from msgspec import Struct

from gridring.core.quantities import clamp

Amps = tuple[float, float, float]
"""On each of the site's phases."""

EARLY_H = 5 / 60
"""Each car is to be ready this long before its driver comes."""
_PACE = 0.9
"""The share of its power that a car is counted on to take."""


class ChargingNeed(Struct, kw_only=True):
    """One car. Energies and powers are sizes, at the charger's meter."""

    need_kwh: float
    """To the driver's target. Below zero, it is what the car has beyond that."""
    left_h: float
    charge_kw: float
    wanted_kw: float
    """What is set aside for it, if it is alone."""
    min_kw: float = 0.0
    discharge_kw: float = 0.0
    room_kwh: float = math.inf
    stock_kwh: float = 0.0
    charging: bool = False
    flexible: bool = True
    takes_kw: float = math.inf
    """What it draws, however much more it is offered."""
    whole_kw: float = 0.0
    """What it could draw with no cap at all. It is offered that where there is room."""
    is_idle: bool = False
    """It takes nothing. `wanted_kw` is then the least with which it could begin."""
    slow_h: float = 0.0
    """What it may need beyond that, as a battery slows when it fills."""
    amps_per_kw: Amps = (0.0, 0.0, 0.0)
    offered_kw: float | None = None
    """What it has now. None for a new car."""
    may_rise: bool = True
    """Its offer has not risen too often lately, so may do so at the cost of another's."""

    @property
    def spare_h(self) -> float:
        return self.left_h - self.need_kwh / self.charge_kw

    def least_draw_kw(self, left_h: float, blind_h: float) -> float:
        """What it must draw for `blind_h`, to be ready in `left_h`. Below zero, it may give."""
        later_kwh = _PACE * self.charge_kw * (left_h - self.slow_h - EARLY_H - blind_h)
        if later_kwh <= 0:
            return self.charge_kw if self.need_kwh > 0 else 0.0
        most_out_kw = min(self.discharge_kw, self.stock_kwh / blind_h)
        return clamp((self.need_kwh - later_kwh) / blind_h, -most_out_kw, self.charge_kw)
