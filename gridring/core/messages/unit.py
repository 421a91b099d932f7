"""The messages between a unit's meter, controller and pcs actor, and the unit's state."""

from enum import StrEnum

from msgspec import Struct, field

from gridring.core.awards import Book
from gridring.core.caps import Cap
from gridring.core.dispatch_orders import DispatchOrders
from gridring.core.messages.base import Message
from gridring.core.order_status import OrderStatus
from gridring.core.quantities import Real
from gridring.core.unit_schedule import ScheduleStep


class Reading(Message, frozen=True, omit_defaults=True, tag="Reading"):
    """What a meter measured."""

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
    """It sees no voltage on any phase."""
    is_islanded: bool = False
    """A grid meter's: the site is cut off from the grid, whether it is dark or not."""


class Setpoint(Message, frozen=True, tag="Setpoint"):
    """The output that a controller wants. It expires with the oldest data behind it."""

    power_kw: Real
    made_at_s: Real
    expires_at_s: Real
    reactive_kvar: Real = 0.0


class SetpointOutcome(StrEnum):
    """What became of the latest setpoint."""

    SET = "set"
    PARTLY_SET = "partly set"
    OUT_OF_BOUNDS = "out of bounds"
    LAPSED = "lapsed"
    FAILED = "failed"
    SHADOW = "not written"


class RunPermit(Message, frozen=True, tag="Permit"):
    """A controller to its pcs actor, whether or not it has data: what stands over the unit."""

    made_at_s: Real
    is_stopped: bool
    has_no_grid: bool = False
    safe_kw: Real | None = None
    """The safe output as a stop, a grid operator's cap or an island leaves it."""


class DevicePhase(StrEnum):
    """Where a device is in its life."""

    OFF = "off"
    STARTING = "starting"
    RUNNING = "running"
    STOPPING = "stopping"
    FAULTED = "faulted"
    RESETTING = "resetting"


class PcsState(Message, frozen=True, tag="PcsState"):
    """What a PCS reports, and how far it can go each way just now."""

    taken_at_s: Real
    power_kw: Real | None = None
    soc_pct: Real | None = None
    max_charge_kw: Real = 0.0
    max_discharge_kw: Real = 0.0
    outcome: SetpointOutcome = SetpointOutcome.LAPSED
    reactive_kvar: Real | None = None
    phase: DevicePhase | None = None
    """That of its BMS instead, while that is not running."""
    fault: str | None = None
    level_pct: Real | None = None
    """Of the bus of heat, cooling or gas that it feeds."""


class Authority(StrEnum):
    """Who decides a unit's output, highest first. The EMS link numbers them in this order."""

    STOP = "operator stop"
    NO_DATA = "no data"
    LIMITS = "limits"
    DISPATCH = "emergency dispatch"
    MASTER = "fleet dispatch"
    LAW = "own law"


def is_ready(authority: Authority | None, pcs: PcsState | None) -> bool:
    """Whether a unit could answer a call: it is not stopped, faulted or without data."""
    if pcs is None or pcs.fault or pcs.outcome in (SetpointOutcome.FAILED, SetpointOutcome.SHADOW):
        return False
    # While a controller restarts, its last setpoint still holds.
    is_blind = authority in (None, Authority.NO_DATA) and pcs.outcome is SetpointOutcome.LAPSED
    return not is_blind and authority is not Authority.STOP


class _OrderReport(Message, frozen=True, kw_only=True):
    order_statuses: dict[str, OrderStatus] = field(default_factory=dict, name="heeds")
    """What has become of the order of each source that has one."""
    awards: Book = ()
    """The next few of its dated ones."""
    cap: Cap | None = None
    """The tightest that grid operators have set."""


class ControlState(_OrderReport, frozen=True, tag="ControlState"):
    """Which authority rules a unit, and why. Orders quote `taken_at_s`."""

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
    """The next few of its plan."""
    unheard: tuple[str, ...] = ()
    """Those of its masters with which it has no link."""

    def stock(self) -> dict[str, float | None]:
        """What a unit with no pcs actor knows of its own energy, by the history's names."""
        return {}

    def points(self) -> "tuple[ChargerState, ...]":
        """The charging points of a unit that has any."""
        return ()


NOT_YET = "has not yet taken"
"""It begins the `unheld` of a charger that may only be slow."""


class ChargerState(Struct, omit_defaults=True):
    """One charging point and its car. `docs/chargers.md` says what each field means."""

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
    """A parking area's, with what its chargers report."""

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
