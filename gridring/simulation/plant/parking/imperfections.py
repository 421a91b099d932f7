"""How a simulated car or charger falls short of a perfect one. The defaults are perfect."""

from random import Random
from typing import NamedTuple

from gridring.site.topology.plant_realism import Realism

_SLOW_START = 10
"""A late car takes up to this many times as long to begin as the others."""


class CarImperfections(NamedTuple):
    is_single_phase: bool = False
    start_s: float = 0.0
    """It begins only once it has been offered enough for this long."""
    taper_pct: float = 0.0
    """It slows down over so many of the last points before 100 %."""
    is_full: bool = False
    """It takes nothing under a cap, whatever its SoC."""


class ChargerImperfections(NamedTuple):
    clock_s: float = 0.0
    """How far its clock is ahead."""
    reply_s: float = 0.0
    step_wh: float = 0.0
    """If it is not 0, it reports only its energy register, in such steps."""
    is_static: bool = False
    """It speaks 2.1 with no dynamic profiles."""
    is_plain: bool = False
    """It takes only amperes, and only stack level 0."""
    refuses: bool = False
    """It refuses every profile."""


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
    """Each habit is drawn by itself."""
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
