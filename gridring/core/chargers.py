"""The events and commands between a parking area's controller and its chargers, in any protocol.

A charging point is one connector of a charger. Power is positive into the grid, unlike in OCPP. A
power cap is the total that a charger offers on all its phases, so a car that uses one phase of
three draws a third of it.
"""

from collections.abc import Iterable
from typing import Literal, Protocol, runtime_checkable

from msgspec import Struct
from msgspec.structs import replace

HASHED = "sha256:"
LEAST_AC_A = 6
"""The lowest current on each phase at which an AC car can charge."""
_MOST_SINGLE_PHASE_KW = 7.7


class ChargingPointSettings(Struct, frozen=True):
    rating_kw: float
    min_kw: float
    """The lowest power above zero at which a charge-only car can charge."""
    ordinary_kw: float
    """The kW allowed when no command is in force: this connector's fair share of the site limit."""
    phases: int | None = None
    """The number of AC phases. None for DC, or if the topology does not say."""
    voltage_v: float = 230.0
    first_phase: int = 0
    """The site phase, from 0, to which the charger's first phase is wired."""

    @property
    def ac_phases(self) -> int:
        return self.phases or (1 if self.rating_kw <= _MOST_SINGLE_PHASE_KW else 3)

    @property
    def ac_floor_kw(self) -> float:
        return min(self.rating_kw, LEAST_AC_A * self.voltage_v * self.ac_phases / 1000)

    def amps_per_kw(self, car_phases: int | None = None) -> tuple[float, float, float]:
        """Return the worst-case amps per kW on each site phase, given how many the car uses."""
        wired = self.phases or 3
        used = min(car_phases or wired, wired)
        # A car's second phase depends on the wiring, so count both of the other phases.
        amps = 1000 / self.voltage_v / used
        others = 0.0 if used == 1 else amps
        first, second, third = (amps if it == self.first_phase else others for it in range(3))
        return first, second, third


class Station(Struct, frozen=True):
    password: str
    """The charger's password. Empty if it may connect without one."""
    points: dict[str, ChargingPointSettings]
    """The charging points, in connector order."""
    unit: Literal["W", "A"] | None
    """Whether charging limits are sent in watts or amps. If None, the charger is asked."""
    phases: int | None
    voltage_v: float
    backend_password: str | None = None


class Backend(Struct, frozen=True):
    """The charging operator's own OCPP central system, which handles authorisation and billing."""

    url: str
    authority: str | None = None
    """A PEM file of the certificates to trust, instead of the computer's own."""
    admits_strangers: bool = False
    """Whether an unknown RFID card may charge while the billing backend is unreachable."""


class CentralSystem(Struct, frozen=True):
    address: str
    stations: dict[str, Station]
    report_s: int
    certificate: str | None = None
    key: str | None = None
    backend: Backend | None = None
    cards: tuple[str, ...] | None = None
    """The RFID cards that may charge. None allows any card."""
    autostart: bool = False
    logged: str | None = None

    @property
    def points(self) -> dict[str, ChargingPointSettings]:
        return {name: it for each in self.stations.values() for name, it in each.points.items()}


class ChargerReport(Struct, frozen=True):
    """The measurements of an online charging point. A value that was not measured is None."""

    point: str
    session: str | None
    """The charging session's id, or None if there is no car."""
    power_kw: float | None = None
    soc_pct: float | None = None
    phases: int | None = None
    is_idle: bool | None = None
    """Whether the car itself has paused charging. None unless that has just changed."""
    span_s: float = 0.0
    """The time over which `power_kw` is averaged."""
    error_kw: float = 0.0
    """The largest error that a coarse meter may cause in `power_kw`."""


class CarNeeds(Struct, frozen=True):
    """The charging needs and battery data that a car reports once in a session."""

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
    """The capabilities of a connected charger. The defaults describe an ideal charger.

    This event is sent again whenever one of its values changes.
    """

    point: str
    protocol: str = ""
    model: str = ""
    confirms: bool = False
    """Whether `CommandAccepted` follows each command. If not, a command takes effect at once."""
    setpoints: Literal["dynamic", "stored", "none"] = "dynamic"
    """How the charger takes setpoints: by quick updates, by a new stored profile, or not at all."""
    is_ac: bool = False
    interval_s: float = 0.0
    """The shortest time that the charger allows between two charging profiles."""
    pace_s: float = 0.0
    """How long the charger takes to answer a request."""
    report_s: float = 0.0
    """The seconds between the charger's meter reports, if that differs from the configured time."""
    ceiling_kw: float | None = None
    """The charging limit that the charging operator's OCPP backend currently sets."""
    has_default: bool = True
    is_barred: bool = False
    """Whether the default charging profile is 0 kW, which blocks charging even when offline."""
    fault: str | None = None


class ChargerTrouble(Struct, frozen=True):
    point: str
    what: str


REFUSES, IGNORES = "refuses its profile", "ignores its profile"
"""The prefixes of `ChargerTrouble.what` that mean that a charging point cannot be controlled."""
REFUSES_DEFAULT = "refuses its default profile"


class ChargerOffline(Struct, frozen=True):
    point: str


class ChargerCommand(Struct, frozen=True):
    session: str
    power_kw: float
    life_s: int
    """How long the command lasts. The charger then returns to its default charging limit."""
    exact: bool
    """True if `power_kw` is a setpoint for a V2G car, False if it is only a charging limit."""


class CommandAccepted(Struct, frozen=True):
    point: str
    command: ChargerCommand


class RemoteSessionResult(Struct, frozen=True):
    point: str
    starts: bool
    refusal: str | None


class BillingStatus(Struct, frozen=True):
    """A charger's fault in reaching the billing backend. `trouble` is None once it has cleared."""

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
    """The interface through which a parking area controls its chargers. No method blocks."""

    def news(self) -> Iterable[ChargerEvent]:
        """Return the events since the last call: the newest of each type per charging point."""

    def steer(self, point: str, command: ChargerCommand) -> None:
        """Send a command. If several wait for a busy charger, only the newest is sent."""


@runtime_checkable
class Switchable(Protocol):
    """Chargers that also support blocking all charging, and remote start and stop."""

    def bar(self, is_barred: bool) -> None:
        """Block charging by setting each default charging profile to 0 kW, or unblock it."""

    def switch(self, point: str, starts: bool) -> None:
        """Start or end a charging session. A `RemoteSessionResult` event gives the outcome."""


class ChargerEventQueue:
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
    if older.session != newer.session:
        return newer
    return replace(
        older if newer.power_kw is None else newer,
        soc_pct=older.soc_pct if newer.soc_pct is None else newer.soc_pct,
        phases=newer.phases or older.phases,
        is_idle=older.is_idle if newer.is_idle is None else newer.is_idle,
    )
