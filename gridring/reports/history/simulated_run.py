"""Defines how a simulation is stored in a history database: its metadata and its column mapping."""

from collections.abc import Sequence

from msgspec import Struct

from gridring.data.history.schema import COLUMNS
from gridring.dispatch.v2g.car_forecast import HourForecast
from gridring.hosts.virtual.fleet import LogLine
from gridring.simulation.plant.parking.car_park import Departure
from gridring.site.topology.schema import Topology

_OTHER_NAMES = {
    "soc_pct": ["{}.bms_pct"],
    "frequency_hz": ["frequency_hz"],
    "signal": ["{}.signal", "signal"],
    "base_kw": ["{}.available_kw", "{}.wanted_kw"],
}
"""The trace columns to store in these history fields, chosen to match what a real site measures."""


class SimulatedRun(Struct, frozen=True, kw_only=True):
    start_utc_s: int
    columns: list[str]
    realism: str | None
    changed_figures: dict[str, dict[str, float]]
    sources: list[str]
    warnings: list[str]
    forecasts: dict[str, list[HourForecast]]
    departures: list[tuple[int, str, Departure]]
    """The cars' departures, as (UTC second, parking area, departure)."""
    alarms: list[LogLine]


def places_of(topology: Topology, columns: Sequence[str]) -> dict[str, dict[str, int]]:
    """Return {unit or grid connection: {history field: index of its trace column}}."""
    at = {name: place for place, name in enumerate(columns)}
    places: dict[str, dict[str, int]] = {it: {} for it in (*topology.units, *topology.connections)}
    for owner, own in places.items():
        for quantity in COLUMNS:
            names = (
                it.format(owner) for it in (*_OTHER_NAMES.get(quantity, ()), f"{{}}.{quantity}")
            )
            if (place := next((at[name] for name in names if name in at), None)) is not None:
                own[quantity] = place
    return places


def other_places(places: dict[str, dict[str, int]], columns: Sequence[str]) -> list[int]:
    """Return the indexes of the trace columns that cannot be recovered from the history rows."""
    held = {
        at
        for own in places.values()
        for name, at in own.items()
        if name not in ("order_kw", "base_kw")
    }
    return [at for at in range(len(columns)) if at not in held]
