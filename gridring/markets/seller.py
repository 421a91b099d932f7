"""Describes a unit or portfolio that sells a market service: its ratings, limits and settings."""

from zoneinfo import ZoneInfo

from msgspec import Struct

from gridring.core.awards import Awards, Book
from gridring.core.storage import Storage
from gridring.markets.law import Unit
from gridring.markets.services import RunningService

NO_LIMIT_KW = 1e12


class Seller(Struct, frozen=True, kw_only=True):
    """A unit or portfolio that sells a service. New fields need defaults, so old records load."""

    service: RunningService
    nominal_hz: float
    timezone: str
    power_kw: float
    storage: Storage
    members: dict[str, float]
    """Each member battery's fraction of the total energy capacity, by name."""
    charge_kw: float | None = None
    award_range_kw: tuple[float, float] = (0.0, NO_LIMIT_KW)
    """The smallest and largest size allowed for a nonzero award."""
    connections: dict[str, tuple[float, float]] = {}
    """The export and import limits of each grid connection that the unit or portfolio uses."""
    currency: str = ""
    wear_per_mwh: float = 0.0

    @property
    def unit(self) -> Unit:
        return self.unit_with(())

    def unit_with(self, book: Book) -> Unit:
        facts = self.nominal_hz, ZoneInfo(self.timezone), self.power_kw, self.storage
        return Unit(*facts, self.charge_kw, awards=Awards(book))
