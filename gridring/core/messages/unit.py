"""The messages between a unit's meter, controller and pcs actor, and the unit's state."""

from enum import StrEnum

from msgspec import Struct, field

from gridring.core.awards import Book
from gridring.core.caps import Cap
from gridring.core.dispatch_orders import DispatchOrders
from gridring.core.messages.base import Message
from gridring.core.order_status import OrderStatus
from gridring.core.quantities import Percent, Real
from gridring.core.reactive import ReactiveState
from gridring.core.tariff import GridTerms
from gridring.core.unit_schedule import ScheduleStep


class Reading(Message, frozen=True, omit_defaults=True, tag="Reading"):
    taken_at_s: Real
    frequency_hz: Real | None = None
    power_kw: Real | None = None
    demand_kw: Real | None = None
    import_kw: Real | None = None
    voltage_v: Real | None = None
    voltage2_v: Real | None = None
    voltage3_v: Real | None = None
    current_a: Real | None = None
    current2_a: Real | None = None
    current3_a: Real | None = None
    reactive_kvar: Real | None = None
    has_no_grid: bool = False
    """Whether the meter sees no voltage on any phase."""
    is_islanded: bool = False
    """Whether the site is cut off from the grid, even if blacked out. Only grid meters set this."""
    grid_terms: GridTerms | None = None
    reactive: ReactiveState | None = None


class ContactState(Message, frozen=True, tag="Contacts"):
    """What the inputs of an I/O module say. It is sent at each poll that reads all of them."""

    taken_at_s: Real
    cap_pct: Percent = 100.0
    is_stopped: bool = False
    breaker_open: bool = False


class Setpoint(Message, frozen=True, tag="Setpoint"):
    """The output that a controller requests. It expires when the data behind it goes stale."""

    power_kw: Real
    made_at_s: Real
    expires_at_s: Real
    reactive_kvar: Real = 0.0


class SetpointOutcome(StrEnum):
    SET = "set"
    PARTLY_SET = "partly set"
    OUT_OF_BOUNDS = "out of bounds"
    LAPSED = "lapsed"
    FAILED = "failed"
    SHADOW = "not written"


class RunPermit(Message, frozen=True, tag="Permit"):
    """Tells a pcs actor whether the unit is stopped or the grid is down, even with no setpoint."""

    made_at_s: Real
    is_stopped: bool
    has_no_grid: bool = False
    safe_kw: Real | None = None
    """The kW to fall back to without a setpoint, limited by any stop, power cap or islanding."""


class DevicePhase(StrEnum):
    OFF = "off"
    STARTING = "starting"
    RUNNING = "running"
    STOPPING = "stopping"
    FAULTED = "faulted"
    RESETTING = "resetting"


class PcsState(Message, frozen=True, tag="PcsState"):
    taken_at_s: Real
    power_kw: Real | None = None
    soc_pct: Real | None = None
    max_charge_kw: Real = 0.0
    max_discharge_kw: Real = 0.0
    outcome: SetpointOutcome = SetpointOutcome.LAPSED
    reactive_kvar: Real | None = None
    phase: DevicePhase | None = None
    """The operating state of the PCS, or of its BMS while the BMS is not running."""
    fault: str | None = None
    level_pct: Real | None = None
    """How full the storage is on the heat, cooling or gas bus that the unit feeds."""


class Authority(StrEnum):
    """What decides a unit's output, highest priority first. The EMS link relies on this order."""

    STOP = "operator stop"
    NO_DATA = "no data"
    LIMITS = "limits"
    DISPATCH = "emergency dispatch"
    MASTER = "fleet dispatch"
    LAW = "own law"


def is_ready(authority: Authority | None, pcs: PcsState | None) -> bool:
    """Return whether a unit can deliver: not stopped, faulted, in a dry run or lacking data."""
    if pcs is None or pcs.fault or pcs.outcome in (SetpointOutcome.FAILED, SetpointOutcome.SHADOW):
        return False
    # While a controller restarts, its last setpoint still holds.
    is_blind = authority in (None, Authority.NO_DATA) and pcs.outcome is SetpointOutcome.LAPSED
    return not is_blind and authority is not Authority.STOP


class _OrderReport(Message, frozen=True, kw_only=True):
    order_statuses: dict[str, OrderStatus] = field(default_factory=dict, name="heeds")
    awards: Book = ()
    """The unit's next few periods of market awards."""
    cap: Cap | None = None
    """The tightest of the power caps that grid operators have set."""


class ControlState(_OrderReport, frozen=True, tag="ControlState"):
    """A controller's status: what decides the unit's output now, and why."""

    taken_at_s: Real
    authority: Authority
    reason: str
    setpoint_kw: Real | None = None
    order_kw: Real | None = None
    base_kw: Real | None = None
    regulation_kw: Real | None = None
    signal: Real | None = None
    bookings: DispatchOrders = ()
    steps: tuple[ScheduleStep, ...] = ()
    unheard: tuple[str, ...] = ()
    """The coordinators or ring peers with which the unit has lost contact."""

    def stock(self) -> dict[str, float | None]:
        """Return a parking area's SoC, cars and spare energy for the history. Others have none."""
        return {}

    def points(self) -> "tuple[ChargerState, ...]":
        return ()


NOT_YET = "has not yet taken"
"""How `ChargerState.unheld` begins when a charger has not yet confirmed an order to stop."""


class ChargerState(Struct, omit_defaults=True):
    """A charging point and its car. `docs/chargers.md` says what each field means."""

    name: str
    online: bool = False
    protocol: str = ""
    model: str = ""
    withdrawn: str | None = None
    backend: str | None = None
    unheld: str | None = None
    session: str | None = None
    car: str | None = None
    power_kw: Real | None = None
    cap_kw: Real | None = None
    setpoint_kw: Real | None = None
    phases: int | None = None
    soc_pct: Real | None = None
    target_pct: Real | None = None
    arrived_utc_s: Real | None = None
    departure_utc_s: Real | None = None


class AreaState(ControlState, frozen=True, tag="AreaState"):
    soc_pct: Real | None = None
    cars: int = 0
    charge_capacity_kwh: Real = 0.0
    discharge_capacity_kwh: Real = 0.0
    chargers: tuple[ChargerState, ...] = ()

    def points(self) -> tuple[ChargerState, ...]:
        return self.chargers

    def stock(self) -> dict[str, float | None]:
        names = ("soc_pct", "cars", "charge_capacity_kwh", "discharge_capacity_kwh")
        return {name: getattr(self, name) for name in names}
