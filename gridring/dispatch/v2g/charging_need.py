"""Describes how much charging one car needs, and how long it can wait."""

import math

from msgspec import Struct

from gridring.core.quantities import clamp

Amps = tuple[float, float, float]

EARLY_H = 5 / 60
"""How long before its departure time each car should be ready."""
_PACE = 0.9
"""The fraction of its charging power that a car is assumed to draw."""


class ChargingNeed(Struct, kw_only=True):
    """A car's charging needs. Energies and powers are magnitudes, at the charger's meter."""

    need_kwh: float
    """The energy still needed to reach the driver's target. It is negative above the target."""
    left_h: float
    charge_kw: float
    wanted_kw: float
    """The power to set aside for the car if no other car competes for it."""
    min_kw: float = 0.0
    discharge_kw: float = 0.0
    room_kwh: float = math.inf
    stock_kwh: float = 0.0
    charging: bool = False
    flexible: bool = True
    takes_kw: float = math.inf
    """The most power that the car draws, however much more its charger offers."""
    whole_kw: float = 0.0
    """The power that the car could draw with no power cap, which it gets if site limits allow."""
    is_idle: bool = False
    """Whether the car draws no power. If so, `wanted_kw` is the least that lets it start."""
    slow_h: float = 0.0
    """The extra charging time to allow, because charging slows as the battery fills."""
    amps_per_kw: Amps = (0.0, 0.0, 0.0)
    offered_kw: float | None = None
    """The charging power now offered to the car, or None if it has just arrived."""
    may_rise: bool = True
    """Whether this car may be given power taken from another. False after many recent increases."""

    @property
    def spare_h(self) -> float:
        return self.left_h - self.need_kwh / self.charge_kw

    def least_draw_kw(self, left_h: float, blind_h: float) -> float:
        """Return the least power to draw for the next `blind_h` hours that still lets the car reach
        its target in `left_h` hours. A negative result is how much it may discharge."""
        later_kwh = _PACE * self.charge_kw * (left_h - self.slow_h - EARLY_H - blind_h)
        if later_kwh <= 0:
            return self.charge_kw if self.need_kwh > 0 else 0.0
        most_out_kw = min(self.discharge_kw, self.stock_kwh / blind_h)
        return clamp((self.need_kwh - later_kwh) / blind_h, -most_out_kw, self.charge_kw)
