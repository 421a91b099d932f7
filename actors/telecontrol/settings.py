"""An operator link's settings, in their own module so that reading them imports no protocol."""

from msgspec import Struct

from gridring.core.reactive import ReactiveMode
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


class ReactiveRights(Struct, frozen=True):
    modes: tuple[ReactiveMode, ...]
    """The modes for which the grid meter has the data."""
    most_kvar: float


class TelecontrolSettings(Struct, frozen=True, kw_only=True):
    name: str
    table: AnyLink
    """The link's settings, with absolute paths and with all defaults filled in."""
    points: dict[str, AddressedPoint]
    parties: tuple[CommandTarget, ...]
    grid_meters: tuple[str, ...] = ()
    site_import_kw: float | None = None
    """If caps act at the grid connection, the import at which one is lifted."""
    is_pooled: bool = False
    reactive: ReactiveRights | None = None
