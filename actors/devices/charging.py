"""What a parking actor and its chargers tell each other, whatever the protocol and the host.

A point is one connector of a charger. Power is positive into the grid here, as everywhere but on
the OCPP wire.
"""

from collections.abc import Iterable
from typing import Literal, Protocol

from msgspec import Struct

HASHED = "sha256:"


class Point(Struct, frozen=True):
    rating_kw: float
    min_kw: float
    """A car that only charges takes nothing, or at least this."""
    ordinary_kw: float
    """What it may draw once a command has lapsed: its fair share of the site's limit."""


class Station(Struct, frozen=True):
    password: str
    points: dict[str, Point]
    """In the order of their connectors."""
    unit: Literal["W", "A"]
    phases: int | None
    voltage_v: float


class CentralSystem(Struct, frozen=True):
    address: str
    stations: dict[str, Station]
    report_s: int
    certificate: str | None = None
    key: str | None = None

    @property
    def points(self) -> dict[str, Point]:
        return {name: it for each in self.stations.values() for name, it in each.points.items()}


class Report(Struct, frozen=True):
    """A point is online. What it has not measured is None."""

    point: str
    session: str | None
    """None with no car."""
    power_kw: float | None = None
    soc_pct: float | None = None


class Needs(Struct, frozen=True):
    """What a car says of itself and its driver, once."""

    point: str
    session: str
    departure_utc_s: float | None = None
    target_pct: float | None = None
    energy_kwh: float | None = None
    soc_pct: float | None = None
    battery_kwh: float | None = None
    charge_kw: float | None = None
    discharge_kw: float = 0.0


class Trouble(Struct, frozen=True):
    point: str
    what: str


class Offline(Struct, frozen=True):
    point: str


Event = Report | Needs | Trouble | Offline


class Command(Struct, frozen=True):
    session: str
    power_kw: float
    life_s: int
    """After this long the point goes back to ordinary charging, by itself."""
    exact: bool
    """A setpoint, for a car that can discharge. Otherwise it is a cap on charging."""


class Chargers(Protocol):
    """Neither call waits."""

    def news(self) -> Iterable[Event]:
        """Since the last call: of each type from each point, the newest."""

    def steer(self, point: str, command: Command) -> None:
        """Of the commands that wait for a busy charger, only the newest is sent."""


class News:
    """Events that wait to be fetched. It holds at most one of each type from each point."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[str, type], Event] = {}

    def add(self, event: Event) -> None:
        """A report that measures nothing does not wipe out one that did."""
        key = event.point, type(event)
        older = self._waiting.pop(key, None)
        if isinstance(older, Report) and event == Report(older.point, older.session):
            event = older
        self._waiting[key] = event

    def take(self) -> Iterable[Event]:
        if not self._waiting:
            return ()
        taken, self._waiting = self._waiting, {}
        return taken.values()
