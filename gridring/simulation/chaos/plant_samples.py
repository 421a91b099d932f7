"""What the plant is doing at one instant."""

from collections.abc import Mapping
from typing import NamedTuple


class MarketTerms(NamedTuple):
    """As a battery's market has them."""

    ordered_kw: float | None
    base_kw: float
    regulation_kw: float | None
    signal: float | None = None
    """One that is sent to it alone."""


class ParkingSample(NamedTuple):
    """A parking area."""

    power_kw: float
    phases_a: tuple[float, ...]
    building_a: tuple[float, ...]
    import_kw: float
    hurried: frozenset[str]
    """Sound chargers that hold back a car which has said that it has no time to spare."""
    has_room: bool
    """Every charger with a car could offer its whole rating."""
    most_spare_s: float
    """Of the cars that have said when they leave, and draw more than 6 A on every phase."""


class PlantSample(NamedTuple):
    at_s: float
    frequency_hz: float | None
    setpoints_kw: dict[str, float]
    """In each device's register. For a parking area, what its chargers do."""
    powers_kw: dict[str, float]
    socs_pct: dict[str, float]
    """As each BMS has it."""
    metered_kw: Mapping[str, float] = {}
    limits_kw: Mapping[str, tuple[float, float]] = {}
    terms: Mapping[str, MarketTerms] = {}
    utc_s: float = 0.0
    signal: float | None = None
    load_kw: float = 0.0
    """Of the loads that generators have meters on."""
    alarms: frozenset[str] | None = None
    """The units and nodes that have one. None where that cannot be seen."""
    imports_kw: Mapping[str, float] = {}
    """By connection, where units trade."""
    potentials_kw: Mapping[str, float] = {}
    """The size of what each unit that runs by itself would do with no cap."""
    is_cut_off: bool = False
    """The site's breaker is open. With a frequency, it is an island, and with none it is dark."""
    unsteered_kw: float = 0.0
    """All the electric load that is no unit."""
    parks: Mapping[str, ParkingSample] = {}
