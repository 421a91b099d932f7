"""Works out an operator link's data points, and the address, scale and dead band of each."""

from collections.abc import Collection

from msgspec import Struct

from gridring.links.points import INPUTS, OUTPUTS, POINTS, Need, unit_of
from gridring.links.settings import LinkTable, NumberedTable, PointTable

_DEADBANDS = {"Hz": 0.005, "%": 0.1, "V": 1.0, "A": 1.0, "kWh": 1.0}
_POWER_FACTOR_DEADBAND = 0.005
_POWER_DEADBAND = 0.002
"""The default dead band for reporting a change in power, as a fraction of the rated power."""


class AddressedPoint(Struct, frozen=True):
    address: int
    factor: float = 1.0
    """The multiplier that turns the number on the wire into the data point's value."""
    deadband: float = 0.0


def placed(table: LinkTable, has: Collection[Need], rating_kw: float) -> dict[str, AddressedPoint]:
    """Return an operator link's data points by name, with their addresses and scales. Unless the
    settings list the points, use all that the equipment and permissions in `has` support."""
    given = table.points if isinstance(table, NumberedTable) else None
    if given is None:
        given = {n: _usual_address(table, n) for n, it in POINTS.items() if it.needs in has}
    entries = {n: PointTable(address=it) if isinstance(it, int) else it for n, it in given.items()}
    return {n: _place(table, n, it, rating_kw) for n, it in entries.items() if n in POINTS}


def _usual_address(table: LinkTable, name: str) -> int:
    return table.usual_address(name, list(INPUTS if name in INPUTS else OUTPUTS).index(name))


def _place(table: LinkTable, name: str, entry: PointTable, rating_kw: float) -> AddressedPoint:
    unit, (scale, sign) = unit_of(name), table.usual_encoding(name)
    deadband = _POWER_DEADBAND * rating_kw if unit in ("kW", "kvar") else _DEADBANDS.get(unit, 0.0)
    if name == "grid_power_factor":
        deadband = _POWER_FACTOR_DEADBAND
    if "mirror" in name or name in INPUTS:
        deadband = 0.0
    factor = (entry.scale or scale) * (entry.sign or sign)
    return AddressedPoint(
        entry.address, factor, deadband if entry.deadband is None else entry.deadband
    )
