"""The schema of the `plant` table, which describes the simulation. A real site needs none."""

import math
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, field

from gridring.core.errors import Fault
from gridring.core.quantities import NotNegative
from gridring.site.topology import fault_kinds
from gridring.site.topology.plant_realism import Preset
from gridring.site.topology.shared_tables import Name, SettingsTable, Size

SOURCE_BUS = "source"

Elapsed = Annotated[float, Meta(ge=0, le=1e8)]
Steps = Annotated[tuple[tuple[NotNegative, float], ...], Meta(min_length=1)]
"""A power schedule, as pairs of seconds from the start and the kW from then on."""


def step_faults(key: str, steps: float | Steps) -> Iterator[Fault]:
    if isinstance(steps, tuple) and (steps[0][0] or any(a[0] >= b[0] for a, b in pairwise(steps))):
        yield key, "must start at 0 s and go forward, as [[0, 22], [20, 31.9]]."


class Load(SettingsTable, frozen=True, kw_only=True):
    demand_kw: float | Steps = 0.0
    linear: bool = False
    daily: bool = False
    bus: Name | None = None
    site: Name | None = None
    power_factor: Annotated[float, Meta(ge=-1, le=1)] = 1.0
    """Positive for an inductive load, which draws reactive power."""


class Bus(SettingsTable, frozen=True, kw_only=True):
    buffer_kwh: Size
    """The energy that a heat, cooling or gas bus's pipes hold between empty and full."""


class GridArea(SettingsTable, frozen=True, kw_only=True):
    """The frequency dynamics of one grid area, per unit of the grid's base power."""

    inertia_s: Annotated[float, Meta(ge=0.1, le=100)] = 4.0
    damping: Annotated[float, Meta(ge=0, le=100)] = 1.0
    droop: Annotated[float, Meta(ge=0.001, le=100)] = 0.1
    governor_s: Annotated[float, Meta(ge=0.01, le=100)] = 0.5
    turbine_s: Annotated[float, Meta(ge=0.01, le=100)] = 5.0
    secondary_per_s: Annotated[float, Meta(ge=0, le=100)] = 0.045


class Neighbour(GridArea, frozen=True, kw_only=True):
    tie_pu_per_s: Annotated[float, Meta(ge=0, le=1000)] = 2.0
    demand_kw: float | Steps = 0.0


class GridModel(GridArea, frozen=True, kw_only=True):
    base_kw: Size = 10_000.0
    neighbour: Neighbour | None = None


class FeederLine(SettingsTable, frozen=True, kw_only=True):
    upstream: Name = field(name="from")
    length_km: Size
    r_ohm_per_km: NotNegative
    x_ohm_per_km: Size


class Transformer(SettingsTable, frozen=True, kw_only=True):
    upstream: Name = field(name="from")
    rating_kva: Size
    secondary_kv: Size
    r_pu: Annotated[float, Meta(ge=0, le=0.5)]
    x_pu: Annotated[float, Meta(ge=0.001, le=0.5)]


class Feeder(SettingsTable, frozen=True, kw_only=True):
    """A radial network. Each line or transformer is named for the bus that it feeds."""

    source_kv: Size
    lines: dict[Name, FeederLine] = {}
    transformers: dict[Name, Transformer] = {}
    other_loads_kw: dict[Name, float] = {}
    """The neighbours' loads by bus. The site's grid meter does not see them."""

    def buses_kv(self) -> dict[str, float]:
        """Return the rated voltage of each bus connected to the feeder head, upstream first."""
        fed: dict[str, list[tuple[str, float | None]]] = {}
        for bus, line in self.lines.items():
            fed.setdefault(line.upstream, []).append((bus, None))
        for bus, transformer in self.transformers.items():
            fed.setdefault(transformer.upstream, []).append((bus, transformer.secondary_kv))
        reached, waiting = {SOURCE_BUS: self.source_kv}, [SOURCE_BUS]
        for upstream in waiting:
            for bus, kv in fed.pop(upstream, ()):
                reached[bus] = kv or reached[upstream]
                waiting.append(bus)
        return reached


class ScriptedFault(SettingsTable, frozen=True, kw_only=True):
    kind: str
    target: str | tuple[str, ...] = ()
    at_s: Elapsed = 0.0
    for_s: Annotated[float, Meta(ge=0.001, le=1e8)] | None = None
    size: Annotated[float, Meta(ge=-1e8, le=1e8)] | None = None

    @property
    def fault(self) -> fault_kinds.PlantFault:
        targets = (self.target,) if isinstance(self.target, str) else self.target
        if not targets:
            targets = (fault_kinds.EVERYWHERE if self.kind in fault_kinds.WEATHER else "the site",)
        for_s = self.for_s or math.inf
        return fault_kinds.PlantFault(self.at_s, for_s, self.kind, targets, self.size or 0.0)


class PlantSettings(SettingsTable, frozen=True, kw_only=True):
    realism: Preset = "typical"
    start: datetime = datetime(2025, 1, 1)
    duration_s: Annotated[int, Meta(ge=1)] = 86_400
    step_s: Annotated[float, Meta(ge=0.005, le=60)] | None = None
    grid: GridModel | None = None
    frequency_sd_hz: Annotated[float, Meta(ge=0, le=1)] = 0.03
    frequency_hz: tuple[tuple[NotNegative, float], ...] = ()
    """The (seconds from the start, Hz) points of a frequency curve that replaces the random one."""
    offset_hz: tuple[tuple[NotNegative, float], ...] = ()
    """Points of (seconds from the start, Hz), interpolated, that are added to the frequency."""
    voltage_pu: tuple[tuple[NotNegative, Annotated[float, Meta(ge=0.1, le=2)]], ...] = ()
    """Points of (seconds from the start, pu), interpolated, of the voltage behind the impedance."""
    short_circuit_kva: Size | None = None
    x_to_r: Annotated[float, Meta(ge=0.01, le=1000)] = 5.0
    """The grid's impedance at the connection, through which P and Q move the voltage."""
    orders: tuple[tuple[Elapsed, Elapsed, Annotated[float, Meta(ge=-1e9, le=1e9)]], ...] = ()
    """The market's orders as (start, end, kW), in seconds from the start of the run."""
    depth_mw: Annotated[float, Meta(ge=0, le=1e5)] = 200.0
    """The national aFRR volume that is ahead of the site's units in the merit order."""
    outages: tuple[tuple[Elapsed, Elapsed], ...] = ()
    """The grid outages as (start, end), in seconds from the start of the run."""
    faults: Annotated[tuple[ScriptedFault, ...], Meta(max_length=200)] = ()
    loads: dict[Name, Load] = {}
    demand_pct: Annotated[float, Meta(ge=0, le=1000)] = 100.0
    buses: dict[Name, Bus] = {}
    demo_after_s: Elapsed = 0.0
    """The number of seconds of the planned schedule that a demo skips at its start."""
    feeder: Feeder | None = None
