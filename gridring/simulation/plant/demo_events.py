"""Temporary events that a demo's user can trigger: an outage, a rise in demand or a cloud."""

import math
from collections.abc import Iterable

from gridring.core.messages.orders import DemoEvent
from gridring.simulation.plant.load import SteppedLoad
from gridring.simulation.plant.site import Plant

_LASTS_S = 20
_LOAD_SCALE, _CLOUD_SCALE = 1.3, 0.2


def cause(mishap: DemoEvent, plant: Plant, at_s: float) -> None:
    """Start a simulated outage, rise in demand or cloud at the next whole second."""
    from_s = math.floor(at_s) + 1
    span_s = from_s, from_s + _LASTS_S
    if mishap == "outage":
        plant.mains.outages.append(span_s)
    elif mishap == "demand":
        _scale(plant.loads, plant.loads, span_s, _LOAD_SCALE)
    elif mishap == "cloud":
        sunlit = (name for name, unit in plant.config.topology.units.items() if unit.needs_sun)
        _scale(plant.potentials, sunlit, span_s, _CLOUD_SCALE)


def _scale(
    loads: dict[str, SteppedLoad], names: Iterable[str], span_s: tuple[int, int], scale: float
) -> None:
    loads |= {name: loads[name].with_surge(span_s, scale) for name in names}
