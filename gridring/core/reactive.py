"""The data by which a site steers its reactive power. Positive reactive power is injected."""

import math
from operator import add
from typing import Literal, get_args

from msgspec import Struct
from msgspec.structs import astuple

from gridring.core.quantities import Real

ReactiveMode = Literal["off", "q-u", "q-p", "power-factor", "power-factor-p", "setpoint"]
MODES: tuple[ReactiveMode, ...] = get_args(ReactiveMode)
"""The modes, in the order in which an operator link numbers them."""
LEAST_POWER_FACTOR = 0.8


def room_beside(size: float, rating_kva: float) -> float:
    """Return the kvar that fit within a rating beside so many kW, or the kW beside so many kvar."""
    return math.sqrt(max(0.0, rating_kva**2 - size**2))


class ReactiveTerms(Struct, frozen=True):
    mode: ReactiveMode
    setpoint_kvar: Real = 0.0
    power_factor: Real = 1.0


class ReactiveState(Struct, frozen=True):
    """What a grid meter's actor aims at, which it adds to each reading."""

    terms: ReactiveTerms
    target_kvar: Real | None
    """The reactive power that is due at the meter. None if the mode is off, or lacks its data."""
    link: str = ""
    order_id: str = ""
    """The operator link whose terms are in force, and its order. Empty for the topology's terms."""


class ReactiveOffer(Struct, frozen=True, array_like=True):
    """The reactive power of one unit, or of all of a fleet's."""

    given_kvar: Real = 0.0
    spare_kvar: Real = 0.0
    """What fits beside the active power and its reserves, in either direction."""
    more_kvar: Real = 0.0
    """What can be added by giving up active power."""

    def plus(self, other: "ReactiveOffer") -> "ReactiveOffer":
        return ReactiveOffer(*map(add, astuple(self), astuple(other)))
