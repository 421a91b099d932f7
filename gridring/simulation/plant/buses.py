"""Simulated heat, cooling and gas buses, each a small buffer between its units and its loads.

An empty bus supplies nothing, and each unit's thermostat stops it from overfilling a bus. If no
unit regulates how full a bus is, the bus has no buffer and vents any surplus at once.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from gridring.control.bus_sequence import AIM_PCT

_LONGEST_STEP_S = 1.0
_BUFFER_S = 120.0
"""The default storage of a heat, cooling or gas bus, in seconds of its units' rated output."""


@dataclass
class SimulatedBus:
    buffer_kws: float
    """The energy that the heat, cooling or gas bus can store, in kW·s. Zero if it vents surplus."""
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
        """Return the most power that the bus's energy buffer can absorb or supply for `span_s`."""
        room_kws = self.buffer_kws - self.content_kws if into else self.content_kws
        return max(0.0, room_kws) / span_s


class BusUnit(Protocol):
    def flow(
        self, to_s: float, span_s: float, buses: Mapping[str, SimulatedBus]
    ) -> Mapping[str, float]:
        """Run the unit for `span_s` until `to_s`. Return kW into each heat, cooling or gas bus."""


class SimulatedBuses:
    def __init__(self, buses: dict[str, SimulatedBus]) -> None:
        self.by_name = buses
        self.units: list[BusUnit] = []
        """The units on heat, cooling or gas buses, in update order. Gensets come first."""
        self._at_s = 0.0

    def advance(self, to_s: float) -> None:
        """Simulate the heat, cooling and gas buses up to `to_s`. Nested calls do nothing."""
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
