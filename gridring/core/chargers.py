"""What a parking actor and its chargers tell each other, whatever the protocol and the host.

A point is one connector of a charger. Power is positive into the grid here, as everywhere but on
the OCPP wire.

A cap is what the charger offers on all of its phases together. A car that uses one phase of three
draws a third of it.
"""

from collections.abc import Iterable
from typing import Literal, Protocol, runtime_checkable

from msgspec import Struct
from msgspec.structs import replace

HASHED = "sha256:"
LEAST_AC_A = 6
"""An AC car takes nothing, or at least this on each phase that it uses."""
_MOST_SINGLE_PHASE_KW = 7.7


class ChargingPointSettings(Struct, frozen=True):
    rating_kw: float
    min_kw: float
    """A car that only charges takes nothing, or at least this."""
    ordinary_kw: float
    """What it may draw once a command has lapsed: its fair share of the site's limits."""
    phases: int | None = None
    """None for DC, or where the topology does not say."""
    voltage_v: float = 230.0
    first_phase: int = 0
    """The site's phase that is the charger's first, counted from 0."""

    @property
    def ac_phases(self) -> int:
        """How many it has if it is AC. Where the topology does not say, its rating tells."""
        return self.phases or (1 if self.rating_kw <= _MOST_SINGLE_PHASE_KW else 3)

    @property
    def ac_floor_kw(self) -> float:
        return min(self.rating_kw, LEAST_AC_A * self.voltage_v * self.ac_phases / 1000)

    def amps_per_kw(self, car_phases: int | None = None) -> tuple[float, float, float]:
        """The most on each of the site's phases, for a car that uses so many of the charger's."""
        wired = self.phases or 3
        used = min(car_phases or wired, wired)
        # Which is a car's second phase depends on the wiring, so both of the others count.
        amps = 1000 / self.voltage_v / used
        others = 0.0 if used == 1 else amps
        first, second, third = (amps if it == self.first_phase else others for it in range(3))
        return first, second, third


class Station(Struct, frozen=True):
    password: str
    """Empty for a charger that is let in with none."""
    points: dict[str, ChargingPointSettings]
    """In the order of their connectors."""
    unit: Literal["W", "A"] | None
    """Of caps. With None, the charger is asked."""
    phases: int | None
    voltage_v: float
    backend_password: str | None = None


class Backend(Struct, frozen=True):
    """The operator's own central system, which keeps authorisation and billing."""

    url: str
    authority: str | None = None
    """A PEM file of the certificates to trust, in the place of the computer's."""
    admits_strangers: bool = False
    """Whether a card that it has never been asked about may charge while it is down."""


class CentralSystem(Struct, frozen=True):
    address: str
    stations: dict[str, Station]
    report_s: int
    certificate: str | None = None
    key: str | None = None
    backend: Backend | None = None
    cards: tuple[str, ...] | None = None
    """Those that may charge. With None, any."""
    autostart: bool = False
    logged: str | None = None
    """The charger whose frames are logged."""

    @property
    def points(self) -> dict[str, ChargingPointSettings]:
        return {name: it for each in self.stations.values() for name, it in each.points.items()}


class ChargerReport(Struct, frozen=True):
    """A point is online. What it has not measured is None."""

    point: str
    session: str | None
    """None with no car."""
    power_kw: float | None = None
    soc_pct: float | None = None
    phases: int | None = None
    """How many the car draws on."""
    is_idle: bool | None = None
    """The charger says that the car takes nothing, by its own choice. It is told as it changes."""
    span_s: float = 0.0
    """The power is a mean over so long."""
    error_kw: float = 0.0
    """How far from the true mean it may be, by a coarse meter."""


class CarNeeds(Struct, frozen=True):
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


class ChargerTraits(Struct, frozen=True):
    """A point is online, and this is what is known of its charger. The defaults are a perfect one.

    It is told again whenever it changes.
    """

    point: str
    protocol: str = ""
    model: str = ""
    confirms: bool = False
    """Whether `CommandAccepted` follows each command. If not, a command is in force at once."""
    setpoints: Literal["dynamic", "stored", "none"] = "dynamic"
    """A dynamic setpoint is cheap to move. A stored one costs a profile each time, as a cap."""
    is_ac: bool = False
    interval_s: float = 0.0
    """The charger's own least time between two profiles."""
    pace_s: float = 0.0
    """How long it takes to answer."""
    report_s: float = 0.0
    """How often it reports, if that is not as the topology says."""
    ceiling_kw: float | None = None
    """The limit that the backend has set for now."""
    has_default: bool = True
    is_barred: bool = False
    """Its default is zero, so that it gives nothing even with no link."""
    fault: str | None = None
    """The words for a fault that the charger has reported, and not yet withdrawn."""


class ChargerTrouble(Struct, frozen=True):
    point: str
    what: str


REFUSES, IGNORES = "refuses its profile", "ignores its profile"
"""A trouble that begins with one of these means that the point cannot be steered."""
REFUSES_DEFAULT = "refuses its default profile"


class ChargerOffline(Struct, frozen=True):
    point: str


class ChargerCommand(Struct, frozen=True):
    session: str
    power_kw: float
    life_s: int
    """After this long the point goes back to ordinary charging, by itself."""
    exact: bool
    """A setpoint, for a car that can discharge. Otherwise it is a cap on charging."""


class CommandAccepted(Struct, frozen=True):
    """The charger has accepted a command."""

    point: str
    command: ChargerCommand


class RemoteSessionResult(Struct, frozen=True):
    """What a charger said to a remote start, or to a remote stop."""

    point: str
    starts: bool
    refusal: str | None


class BillingStatus(Struct, frozen=True):
    """What is wrong between a charger and the backend, or None once all is well."""

    point: str
    trouble: str | None


ChargerEvent = (
    ChargerReport
    | CarNeeds
    | ChargerTraits
    | ChargerTrouble
    | ChargerOffline
    | CommandAccepted
    | RemoteSessionResult
    | BillingStatus
)


class Chargers(Protocol):
    """Neither call waits."""

    def news(self) -> Iterable[ChargerEvent]:
        """Since the last call: of each type from each point, the newest."""

    def steer(self, point: str, command: ChargerCommand) -> None:
        """Of the commands that wait for a busy charger, only the newest is sent."""


@runtime_checkable
class Switchable(Protocol):
    """Chargers that can do more than be steered. No call waits."""

    def bar(self, is_barred: bool) -> None:
        """Set every default to zero, or back to its fair share."""

    def switch(self, point: str, starts: bool) -> None:
        """Start a session there, or end it. `RemoteSessionResult` tells what came of it."""


class ChargerEventQueue:
    """Events that wait to be fetched. It holds at most one of each type from each point."""

    def __init__(self) -> None:
        self._waiting: dict[tuple[str, type], ChargerEvent] = {}

    def add(self, event: ChargerEvent) -> None:
        key = event.point, type(event)
        older = self._waiting.pop(key, None)
        if isinstance(older, ChargerReport) and isinstance(event, ChargerReport):
            event = _merged(older, event)
        self._waiting[key] = event

    def take(self) -> Iterable[ChargerEvent]:
        if not self._waiting:
            return ()
        taken, self._waiting = self._waiting, {}
        return taken.values()


def _merged(older: ChargerReport, newer: ChargerReport) -> ChargerReport:
    """What a report does not measure stays as the one before it had it."""
    if older.session != newer.session:
        return newer
    return replace(
        older if newer.power_kw is None else newer,
        soc_pct=older.soc_pct if newer.soc_pct is None else newer.soc_pct,
        phases=newer.phases or older.phases,
        is_idle=older.is_idle if newer.is_idle is None else newer.is_idle,
    )
