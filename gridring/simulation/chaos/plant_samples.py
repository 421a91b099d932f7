"""Snapshots of the simulated plant at one instant, for the chaos checkers."""

from collections.abc import Mapping
from typing import NamedTuple


class MarketTerms(NamedTuple):
    """A market's dispatch order, base point, regulation capacity and signal for one battery."""

    ordered_kw: float | None
    base_kw: float
    regulation_kw: float | None
    signal: float | None = None
    """The regulation signal that the market sends to this battery alone, if any."""


class ParkingSample(NamedTuple):
    power_kw: float
    phases_a: tuple[float, ...]
    building_a: tuple[float, ...]
    import_kw: float
    hurried: frozenset[str]
    """The healthy chargers that are throttling a car that needs full power to finish in time."""
    has_room: bool
    """Whether every occupied charger could offer its full rating at once."""
    most_spare_s: float
    """The longest that any car drawing over 6 A could pause and still be charged by departure."""


class PlantSample(NamedTuple):
    at_s: float
    frequency_hz: float | None
    setpoints_kw: dict[str, float]
    """The setpoint in each device's register. For a parking area, the chargers' actual power."""
    powers_kw: dict[str, float]
    socs_pct: dict[str, float]
    """The SoC that each BMS reports."""
    metered_kw: Mapping[str, float] = {}
    limits_kw: Mapping[str, tuple[float, float]] = {}
    terms: Mapping[str, MarketTerms] = {}
    utc_s: float = 0.0
    signal: float | None = None
    load_kw: float = 0.0
    """The total demand of the loads that the generators' meters measure."""
    alarms: frozenset[str] | None = None
    """The units and nodes that have an active alarm, or None if alarms cannot be observed."""
    imports_kw: Mapping[str, float] = {}
    """The import at each grid connection. Empty with no dispatch by price and no grid limits."""
    potentials_kw: Mapping[str, float] = {}
    """The uncurtailed power of each PV, wind or flexible-load unit, as a magnitude."""
    is_cut_off: bool = False
    """Whether the site's breaker is open, so that the site is an island or is blacked out."""
    unsteered_kw: float = 0.0
    """The total demand of the electric loads that the site does not control."""
    parks: Mapping[str, ParkingSample] = {}
    grid_kvar: float = 0.0
    setpoints_kvar: Mapping[str, float] = {}
    """The reactive setpoint of each unit that shares the site's reactive power."""
