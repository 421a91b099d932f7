"""Buses of heat, cooling and gas. Each is a small buffer between the units and the loads on it.

Nothing is taken from an empty bus, and a unit's own thermostat keeps it from overfilling one. A bus
that no unit keeps holds nothing: what is not taken from it at once is vented.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from gridring.control.bus_sequence import AIM_PCT

_LONGEST_STEP_S = 1.0
_BUFFER_S = 120.0
"""By default, a bus holds so long of the ratings of the units that keep it."""


@dataclass
class SimulatedBus:
    buffer_kws: float
    """Zero for one that vents."""
    loads: list[Callable[[float], float]] = field(default_factory=list)
    unserved_kw: float = 0.0
    vented_kw: float = 0.0

    def __post_init__(self) -> None:
        self.content_kws = self.buffer_kws * AIM_PCT / 100

    @classmethod
    def of(cls, buffer_kwh: float | None, ratings_kw: float) -> "SimulatedBus":
        return cls(3600 * buffer_kwh if buffer_kwh else _BUFFER_S * ratings_kw)

    @property
    def level_pct(self) -> float:
        return 100 * min(self.content_kws / self.buffer_kws, 1.0)

    def most_kw(self, *, into: bool, span_s: float) -> float:
        """What can be put into it, or taken from it, for this long."""
        room_kws = self.buffer_kws - self.content_kws if into else self.content_kws
        return max(0.0, room_kws) / span_s


class BusUnit(Protocol):
    def flow(
        self, to_s: float, span_s: float, buses: Mapping[str, SimulatedBus]
    ) -> Mapping[str, float]:
        """Run for the `span_s` up to `to_s`. Gives the kW into each bus."""


class SimulatedBuses:
    def __init__(self, buses: dict[str, SimulatedBus]) -> None:
        self.by_name = buses
        self.units: list[BusUnit] = []
        """Those that make by-products come first."""
        self._at_s = 0.0

    def advance(self, to_s: float) -> None:
        """The units that it moves on call this in turn, and find it done."""
        while (span_s := min(to_s - self._at_s, _LONGEST_STEP_S)) > 1e-9:
            self._at_s += span_s
            self._step(self._at_s, span_s)

    def _step(self, to_s: float, span_s: float) -> None:
        buses = self.by_name
        for unit in self.units:
            for name, power_kw in unit.flow(to_s, span_s, buses).items():
                if bus := buses.get(name):
                    bus.content_kws += power_kw * span_s
        for bus in buses.values():
            left_kws = bus.content_kws - span_s * sum([it(to_s - span_s / 2) for it in bus.loads])
            bus.content_kws = min(max(left_kws, 0.0), bus.buffer_kws)
            bus.unserved_kw = max(0.0, -left_kws) / span_s
            bus.vented_kw = max(0.0, left_kws - bus.buffer_kws) / span_s
