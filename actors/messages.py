"""Every message between actors.

Fields that end in `_at_s` are stamps of a node's monotonic clock. A unit's own actors share a
node, so they share that clock. A sender on any other computer quotes a stamp that it
got from the receiver. Either way the receiver judges age on its own clock.

A measured value is None where the device gave none that can be trusted.
"""

from enum import StrEnum
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from actors.laws.awards import Book
from actors.laws.bookings import Booking, Bookings
from actors.laws.caps import Cap, CapSize
from actors.laws.dispatch.bid import Bid
from actors.laws.dispatch.laps import Sums, Terms
from actors.laws.dispatch.lot import Call
from actors.laws.ledger import Ledger
from actors.laws.quantities import Real
from actors.laws.service import Blocks, Heed
from actors.laws.timetable import Issue, Part, Step

FORMAT = 1
"""Rises only with a change that older actors would misread. A new optional field is not one."""

OPERATOR = "operator"
"""The sender of orders. It is no actor and has no address: it gets answers on its own line."""
KEEPER = "keeper"
"""Any node, when it passes on an operator's stop that it has held."""


class Message(Struct, frozen=True, tag_field="type"):
    """A message never changes once it is made, so the virtual host can pass it on as it is.

    Each subclass states its tag. Other releases and stored stops carry the tag, so it is fixed.
    """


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


class Outcome(StrEnum):
    """What became of the latest setpoint."""

    SET = "set"
    PARTLY_SET = "partly set"
    OUT_OF_BOUNDS = "out of bounds"
    LAPSED = "lapsed"
    FAILED = "failed"
    SHADOW = "not written"


class Permit(Message, frozen=True, tag="Permit"):
    """A controller to its pcs actor, whether or not it has data: what stands over the unit."""

    made_at_s: Real
    is_stopped: bool
    has_no_grid: bool = False
    safe_kw: Real | None = None
    """The safe output as a stop, a grid operator's cap or an island leaves it."""


class Phase(StrEnum):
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
    outcome: Outcome = Outcome.LAPSED
    reactive_kvar: Real | None = None
    phase: Phase | None = None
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
    if pcs is None or pcs.fault or pcs.outcome in (Outcome.FAILED, Outcome.SHADOW):
        return False
    # While a controller restarts, its last setpoint still holds.
    is_blind = authority in (None, Authority.NO_DATA) and pcs.outcome is Outcome.LAPSED
    return not is_blind and authority is not Authority.STOP


class _Heeding(Message, frozen=True, kw_only=True):
    heeds: dict[str, Heed] = {}
    """What has become of the order of each source that has one."""
    awards: Book = ()
    """The next few of its dated ones."""
    cap: Cap | None = None
    """The tightest that grid operators have set."""


class ControlState(_Heeding, frozen=True, tag="ControlState"):
    """Which authority rules a unit, and why. Orders quote `taken_at_s`."""

    taken_at_s: Real
    authority: Authority
    reason: str
    setpoint_kw: Real | None = None
    order_kw: Real | None = None
    base_kw: Real | None = None
    regulation_kw: Real | None = None
    signal: Real | None = None
    bookings: Bookings = ()
    steps: tuple[Step, ...] = ()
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


class _Given(Message, frozen=True, kw_only=True):
    by: str = ""
    note: str = ""
    issued_utc_s: Real = 0.0
    """On the operator's clock. A node of the previous release ranks a held stop by it."""
    source: str = ""
    """Whose orders it belongs to. The receiver fills it in, by the sender."""


class Order(_Given, frozen=True):
    """A sender repeats an order, with the same `id` and a new stamp, until it has an answer."""

    id: str
    quoted_at_s: Real


class Stop(Order, frozen=True, tag="Stop"):
    """Hold the unit at zero until it is resumed."""


class Resume(Order, frozen=True, tag="Resume"):
    """End a stop."""

    ends: Annotated[tuple[str, ...], Meta(max_length=32)] = ()
    """The ids of the stops that nodes were seen to hold for the unit. No clock orders the two."""


class Reset(Order, frozen=True, tag="Reset"):
    """To a pcs actor: clear its devices' faults, and let them be started again."""

    is_named: bool = False
    """The operator named this unit, and did not reset the whole site."""


class Switch(Order, frozen=True, tag="Switch"):
    """To a parking actor: start a session on one charging point, or end it."""

    point: str
    starts: bool


class Dispatch(Order, frozen=True, tag="Dispatch"):
    """An emergency order. It replaces the schedule, and for its time any order given before."""

    power_kw: Real
    start_utc_s: Real
    end_utc_s: Real
    shared: bool = False
    """It is for the unit's whole portfolio, if it has one, and every member is given it."""
    force: bool = False
    """It is taken even if it leaves too little power for an award."""


class Cancel(Order, frozen=True, tag="Cancel"):
    """End every dispatch order of the sender's."""


class Curtail(Order, frozen=True, tag="Curtail"):
    """A grid operator's cap, from the link that `by` names. None leaves that way as it is."""

    export_kw: CapSize | None
    import_kw: CapSize | None


class Schedule(Order, frozen=True, tag="Schedule"):
    """A new plan for a coordinator, with each unit's part."""

    parts: dict[str, Part]


class Awarding(Order, frozen=True, tag="Awarding"):
    """Dated awards for a unit, or its portfolio. They replace only the products they name."""

    book: Book


class AwardsQuery(Message, frozen=True, tag="AwardsQuery"):
    """Asks a node for the dated awards that one of its units holds."""

    unit: str


class AwardsHeld(Message, frozen=True, tag="AwardsHeld"):
    book: Book


class PlanPrices(Message, frozen=True, tag="PlanPrices"):
    """Gives a node a piece of a plan that its coordinator has taken, for the history."""

    text: str


class Reload(Order, frozen=True, tag="Reload"):
    """To a node: take up the topology as its file now is, if that has this fingerprint."""

    fingerprint: str
    is_trial: bool = False
    """Say only whether it would."""


class Keep(Message, frozen=True, tag="Keep"):
    """An operator to a node: for each actor out of reach, a sealed stop, or none."""

    stops: dict[str, bytes]
    by: str = ""


class Relay(Message, frozen=True, tag="Relay"):
    """One of those, on its way to its actor."""

    stop: bytes


class Refusal(StrEnum):
    STALE = "stale"
    CROSSED = "crossed"
    OUT_OF_RANGE = "out of range"
    BAD_TIMES = "bad times"
    ALREADY_OVER = "already over"
    UNSAVED = "unsaved"
    """The order is in force, but is not on disk. `refusal` has the disk's error."""


class Answer(Message, frozen=True, tag="Answer"):
    """An order is in force and on disk, unless `refusal` says otherwise."""

    id: str
    refusal: str | None = None
    code: Refusal | None = None
    notice: str | None = None
    """What an order that was taken does to others, or they to it."""


class Signal(Message, frozen=True, tag="Signal"):
    """The market's regulation signal."""

    taken_at_s: Real
    value: Annotated[float, Meta(ge=-1, le=1)]


class Lease(Message, frozen=True, tag="Lease"):
    """An ems actor to its unit: a link's setpoint. It lapses by itself, and is never saved."""

    id: str
    """It is answered only if it has one."""
    link: str
    power_kw: Real
    made_at_s: Real
    expires_at_s: Real


class Ability(Struct, frozen=True, omit_defaults=True):
    """What a unit can do just now. The names are those of its points."""

    max_discharge_kw: Real = 0.0
    max_charge_kw: Real = 0.0
    base_kw: Real = 0.0
    reserve_up_kw: Real = 0.0
    reserve_down_kw: Real = 0.0
    stored_kwh: Real | None = None
    discharge_kwh: Real | None = None
    charge_kwh: Real | None = None


class Readiness(Struct, frozen=True):
    """The part of a unit's telemetry that only its links to operators need."""

    ability: Ability | None
    """None while the unit has no fresh data."""
    is_ready: bool
    caps: dict[str, Cap]
    """By link."""
    lease: Lease | None


class Telemetry(Message, frozen=True, tag="Telemetry"):
    """What a controller tells the market, each second. What is not fresh is None."""

    taken_at_s: Real
    utc_s: Real
    authority: Authority
    reading: Reading | None
    soc_pct: Real | None
    order: Booking | None
    """The last one that it took from the market."""
    announced: Blocks
    heed: Heed = Heed.NONE
    """What has become of the market's order."""
    share_kw: Real = 0.0
    """What it gives to its own site, beside the service. The market adds it to the base point."""
    readiness: Readiness | None = None


class Wish(Struct, frozen=True, omit_defaults=True):
    """One command from outside, whatever protocol brought it."""

    kind: Literal["signal", "setpoint", "release", "order", "cancel", "cap"]
    value: Real = 0.0
    """A signal, or the kW of a setpoint or an order."""
    start_utc_s: Real = 0.0
    end_utc_s: Real = 0.0
    export_kw: Real | None = None
    import_kw: Real | None = None
    """A cap. None leaves that way as it is."""


class Wishes(Message, frozen=True, tag="Wishes"):
    """A link to an ems actor, again and again: all that await a result, by their ids, in order."""

    quoted_at_s: Real
    number: int
    """It rises, so that of two which quote the same stamp, the later is known."""
    wishes: dict[str, Wish]


class Points(Message, frozen=True, tag="Points"):
    """An ems actor to a link. A point that is left out is not known."""

    taken_at_s: Real
    lasts_s: Real
    """From its arrival until its oldest value is too old."""
    values: dict[str, Real]
    results: dict[str, int]
    """Of the link's latest wishes, by their ids."""


class Offer(Message, frozen=True, tag="Offer"):
    """A unit to each of its masters, at every poll."""

    taken_at_s: Real
    bid: Bid
    master: str | None = None
    """The one that it follows, whose stamp it quotes."""
    quoted_at_s: Real = 0.0


class AwardParts(NamedTuple):
    discharge_kw: float
    charge_kw: float


class SharedSlopes(NamedTuple):
    discharge_kw_per_pu: float
    charge_kw_per_pu: float


class Share(Message, frozen=True, tag="Share"):
    """A master to a unit. With no power it says only that the master hears the unit."""

    made_at_s: Real
    quoted_at_s: Real
    power_kw: Real | None = None
    """This and the next are an `Allotment`. Read them as one of the three things that they mean."""
    charge_kw: Real = 0.0
    call: Call | None = None
    """For a unit that has offered a lot."""

    @property
    def output_kw(self) -> float:
        """To a unit that serves loads."""
        return self.power_kw or 0.0

    @property
    def parts(self) -> AwardParts:
        """To a member of a portfolio."""
        return AwardParts(self.power_kw or 0.0, self.charge_kw)

    @property
    def slopes(self) -> SharedSlopes:
        """To a unit that shares a droop."""
        return SharedSlopes(self.power_kw or 0.0, self.charge_kw)


class Holding(Message, frozen=True, tag="Holding"):
    """The plans that a unit has, to each coordinator, or that a ring peer has, to the next."""

    taken_at_s: Real
    issues: tuple[Issue, ...]


class Assignment(Message, frozen=True, tag="Assignment"):
    """A coordinator to a unit: the parts that it lacks."""

    quoted_at_s: Real
    parts: tuple[Part, ...]


class Handover(Message, frozen=True, tag="Handover"):
    """A ring peer's answer to another's `Holding`: one whole plan that the other lacks, or none."""

    quoted_at_s: Real
    parts: dict[str, Part]


class Hello(Message, frozen=True, tag="Hello"):
    """A ring peer asks whether a later one is there."""

    made_at_s: Real


class Here(Message, frozen=True, tag="Here"):
    quoted_at_s: Real


class Lap(Message, frozen=True):
    """What goes round a ring. The opener's rank and stamp name the round."""

    opener: int
    opened_at_s: Real


class Token(Lap, frozen=True, tag="Token"):
    bids: tuple[tuple[str, Real, Bid], ...]
    """Each unit so far, with the stamp of its offer."""
    sums: Sums | None = None
    """The running sums, which take the place of the bids under a rule that has them."""


class Plan(Lap, frozen=True, tag="Plan"):
    demand_kw: Real
    shares: dict[str, tuple[Real, Real, Real]]
    """For each unit, the stamp of its offer and the two figures of its share."""
    terms: Terms | None = None
    """In the place of the shares: each peer works out its own."""


class DispatchState(Message, frozen=True, tag="DispatchState"):
    """The latest plan that a coordinator made, or that a ring peer was part of."""

    taken_at_s: Real
    units: int
    demand_kw: Real
    successor: str | None = None
    price: Real | None = None


class LinkState(Message, frozen=True, tag="LinkState"):
    """Who is at the other end of a link to an operator, and what became of its last command."""

    taken_at_s: Real
    protocol: str
    peers: tuple[str, ...]
    result: str


class Losing(Message, frozen=True, tag="Losing"):
    """The console to the notifier: the alarm of each award whose score is being lost."""

    alarms: dict[str, str]


Severity = Literal["warning", "critical"]
"""A critical alarm means that owed power is not delivered, or that a unit cannot be controlled."""

ActorState = Reading | PcsState | ControlState | AreaState | DispatchState | LinkState
"""What an actor shows of itself to `status`."""


class Carried(Struct, frozen=True, tag=True):
    """What an EMS link has carried, for the history. It never leaves its node."""

    ledger: Ledger
    changed_at_s: float
    signal: Signal | None
    signal_lasts_s: float
    share_kw: float | None = None
    """Of a battery that declares one."""
    taken_at_s: float = 0.0
    lease: Lease | None = None


class Held(Struct, frozen=True, tag=True):
    """The dated awards that a controller holds, for the history. It never leaves its node."""

    book: Book


class ActorStatus(Struct, frozen=True):
    name: str
    kind: str
    node: str
    pid: int | None = None
    up: bool = False
    restarts: int = 0
    alarms: tuple[str, ...] = ()
    state: ActorState | None = None
    severities: tuple[Severity, ...] = ()
    """The severity of each alarm, in the same order."""


class StatusQuery(Message, frozen=True, tag="StatusQuery"):
    """Asks a node's supervisor for its `NodeStatus`."""


class NodeStatus(Message, frozen=True, tag="NodeStatus"):
    site: str
    node: str
    taken_at_s: Real
    actors: tuple[ActorStatus, ...]
    utc_s: Real = 0.0
    kept_stops: tuple[str, ...] = ()
    fingerprint: str = ""
    version: str = ""
    kept_ids: dict[str, str] = {}
    """The id of each of the `kept_stops`, for a resume to name."""
    is_demo: bool = False


class Moment(Struct, array_like=True):
    """One second of a unit in the history. What was not fresh is None."""

    unit: str
    utc_s: Annotated[int, Meta(ge=0, le=2**40)]
    frequency_hz: Real | None = None
    power_kw: Real | None = None
    reactive_kvar: Real | None = None
    soc_pct: Real | None = None
    setpoint_kw: Real | None = None
    authority: Annotated[int, Meta(ge=1, le=len(Authority))] | None = None
    order_kw: Real | None = None
    base_kw: Real | None = None
    regulation_kw: Real | None = None
    signal: Real | None = None
    demand_kw: Real | None = None
    import_kw: Real | None = None
    voltage_v: Real | None = None
    voltage2_v: Real | None = None
    voltage3_v: Real | None = None
    current_a: Real | None = None
    current2_a: Real | None = None
    current3_a: Real | None = None
    cars: Annotated[int, Meta(ge=0, le=2**31)] | None = None
    charge_capacity_kwh: Real | None = None
    discharge_capacity_kwh: Real | None = None
    share_kw: Real | None = None
    """The part of `base_kw` that the unit declared for its own site."""
    ready: Annotated[int, Meta(ge=0, le=1)] | None = None
    export_cap_kw: Real | None = None
    import_cap_kw: Real | None = None
    connected: Annotated[int, Meta(ge=0, le=1)] | None = None
    """A grid meter's: 0 while the site is cut off from the grid."""

    @property
    def is_ready(self) -> bool:
        """A row from before history format 3 shows only a stop or a lack of data."""
        return self.authority not in (1, 2) if self.ready is None else bool(self.ready)


EventKind = Literal["order", "alarm", "cleared", "acknowledged", "mode", "restart", "note"]


class Event(Struct, frozen=True, array_like=True):
    id: str
    utc_s: Annotated[float, Meta(ge=0, le=2**40)]
    source: str
    kind: EventKind
    text: str
    by: str


SITE = ""
"""The owner of the terms that are the whole site's. No unit has this name."""
TermsKind = Literal["seller", "book", "site", "tariff", "plan", "run"]


class TermsRecord(Struct, frozen=True, array_like=True):
    """Terms that stand from a time on, until the next record of their owner and kind."""

    owner: str
    kind: TermsKind
    utc_s: Annotated[int, Meta(ge=0, le=2**40)]
    text: str
    """`history/schema.py` says what each kind holds. A seller that sells nothing has none."""


class Batch(Message, frozen=True, tag="Batch"):
    """A node to the historian, again and again until it is `Stored`."""

    id: str
    moments: tuple[Moment, ...]
    events: tuple[Event, ...]
    terms: tuple[TermsRecord, ...] = ()


class Stored(Message, frozen=True, tag="Stored"):
    id: str


Mishap = Literal["frequency", "demand", "cloud", "outage"]


class Poke(Message, frozen=True, forbid_unknown_fields=True, tag="Poke"):
    """A console to its demo: step the frequency, kill an actor, or cause another mishap."""

    step_hz: Annotated[float, Meta(ge=-2, le=2)] = 0.0
    kill: str | None = None
    mishap: Mishap | None = None


AnyMessage = (
    Reading
    | Setpoint
    | PcsState
    | ControlState
    | Stop
    | Resume
    | Dispatch
    | Cancel
    | Schedule
    | Answer
    | Signal
    | Telemetry
    | Offer
    | Share
    | Holding
    | Assignment
    | Hello
    | Here
    | Token
    | Plan
    | StatusQuery
    | NodeStatus
    | Keep
    | Relay
    | Batch
    | Stored
    | Poke
    | Permit
    | Reset
    | Handover
    | Awarding
    | AwardsQuery
    | AwardsHeld
    | PlanPrices
    | Reload
    | Switch
    | Curtail
    | Lease
    | Wishes
    | Points
    | Losing
)
