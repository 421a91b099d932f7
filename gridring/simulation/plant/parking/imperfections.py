"""The imperfections of simulated cars and chargers. The default values mean none."""

from random import Random
from typing import NamedTuple

from gridring.site.topology.plant_realism import Realism

_SLOW_START = 10
"""The most that a slow-starting car's start delay can be, as a multiple of the usual delay."""


class CarImperfections(NamedTuple):
    is_single_phase: bool = False
    start_s: float = 0.0
    """How long the car must be offered enough power before it starts to charge."""
    taper_pct: float = 0.0
    """The width of the SoC range below 100 % in which the car's power tapers."""
    is_full: bool = False
    """Whether the car acts as if fully charged, whatever its SoC."""


class ChargerImperfections(NamedTuple):
    clock_s: float = 0.0
    """How many seconds the charger's clock is ahead of the true time."""
    reply_s: float = 0.0
    step_wh: float = 0.0
    """If not 0, the charger reports no power, only its energy register in steps of this size."""
    is_static: bool = False
    """Whether the charger lacks the dynamic charging profiles of OCPP 2.1."""
    is_plain: bool = False
    """Whether the charger accepts only OCPP charging profiles in amperes at stack level 0."""
    refuses: bool = False


def car_habits(realism: Realism, random: Random) -> CarImperfections:
    single, late, full = (100 * random.random() for _ in range(3))
    slowness = random.uniform(_SLOW_START - 4, _SLOW_START) if late < realism.late_cars_pct else 1
    return CarImperfections(
        single < realism.single_phase_pct,
        slowness * realism.car_start_s,
        realism.car_taper_pct,
        full < realism.full_cars_pct,
    )


def charger_habits(realism: Realism, random: Random) -> ChargerImperfections:
    skewed, slow, coarse, static, plain = (
        100 * random.random() < realism.odd_chargers_pct for _ in range(5)
    )
    clock_s = random.uniform(-1, 0.2) * realism.clock_error_s
    reply_s = random.uniform(1 / 3, 1) * realism.reply_s
    return ChargerImperfections(
        clock_s if skewed else 0.0,
        reply_s if slow else 0.0,
        realism.register_step_wh if coarse else 0.0,
        static,
        plain,
    )
