"""An operator link's settings, in their own module so that reading them imports no protocol."""

from msgspec import Struct

from gridring.links.catalogue import AnyLink
from gridring.links.point_addresses import AddressedPoint

Range = tuple[float, float]


class ServedUnit(Struct, frozen=True):
    range_kw: Range
    energy_kwh: float = 0.0
    takes_signal: bool = False


class CommandTarget(Struct, frozen=True):
    """A unit or portfolio to be commanded. Every unit of a portfolio gets the undivided command."""

    members: dict[str, ServedUnit]
    """The units, by the names of their ems actors."""
    range_kw: Range


class TelecontrolSettings(Struct, frozen=True, kw_only=True):
    name: str
    table: AnyLink
    """The link's settings, with absolute paths and with all defaults filled in."""
    points: dict[str, AddressedPoint]
    parties: tuple[CommandTarget, ...]
    grid_meters: tuple[str, ...] = ()
