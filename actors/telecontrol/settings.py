"""Apart from the actor, so that a supervisor need not load any protocol."""

from msgspec import Struct

from gridring.links.catalogue import AnyLink
from gridring.links.point_addresses import AddressedPoint

Range = tuple[float, float]


class ServedUnit(Struct, frozen=True):
    range_kw: Range
    energy_kwh: float = 0.0
    takes_signal: bool = False


class CommandTarget(Struct, frozen=True):
    """A unit, or a portfolio. Each of a portfolio's members is told what the whole is to do."""

    members: dict[str, ServedUnit]
    """By ems actor."""
    range_kw: Range


class TelecontrolSettings(Struct, frozen=True, kw_only=True):
    name: str
    table: AnyLink
    """With whole paths, and all that has a default filled in."""
    points: dict[str, AddressedPoint]
    parties: tuple[CommandTarget, ...]
    grid_meters: tuple[str, ...] = ()
