"""Every message that may cross the wire."""

from typing import get_args

from gridring.core.messages.autopilot import (
    AutopilotPlan,
    BidsMade,
    GridReport,
    ReportQuery,
    UnitReport,
)
from gridring.core.messages.billing import BillingRecord
from gridring.core.messages.fleet import (
    SHARES,
    Hello,
    HelloReply,
    Offer,
    PlanAssignment,
    PlanHandover,
    PlansHeld,
    PoolShare,
    RingPlan,
    Share,
    Token,
)
from gridring.core.messages.history import BatchStored, HistoryBatch
from gridring.core.messages.links import (
    PointValues,
    ReactiveOrder,
    RemoteCommands,
    RemoteSetpoint,
    Signal,
    Telemetry,
)
from gridring.core.messages.orders import (
    Answer,
    AwardsHeld,
    AwardsOrder,
    AwardsQuery,
    Cancel,
    Curtail,
    DemoCommand,
    Dispatch,
    HoldStops,
    PlanOrder,
    PlanPrices,
    RelayedStop,
    Reload,
    Reset,
    Resume,
    Stop,
    SwitchSession,
)
from gridring.core.messages.status import NodeStatus, ScoreAlarms, StatusQuery
from gridring.core.messages.unit import (
    ContactState,
    ControlState,
    PcsState,
    Reading,
    RunPermit,
    Setpoint,
)

AnyMessage = (
    Reading
    | Setpoint
    | PcsState
    | ControlState
    | Stop
    | Resume
    | Dispatch
    | Cancel
    | PlanOrder
    | Answer
    | Signal
    | Telemetry
    | Offer
    | Share
    | PoolShare
    | BillingRecord
    | PlansHeld
    | PlanAssignment
    | Hello
    | HelloReply
    | Token
    | RingPlan
    | StatusQuery
    | NodeStatus
    | HoldStops
    | RelayedStop
    | HistoryBatch
    | BatchStored
    | DemoCommand
    | RunPermit
    | Reset
    | PlanHandover
    | AwardsOrder
    | AwardsQuery
    | AwardsHeld
    | PlanPrices
    | Reload
    | SwitchSession
    | Curtail
    | RemoteSetpoint
    | RemoteCommands
    | PointValues
    | ScoreAlarms
    | ReportQuery
    | UnitReport
    | GridReport
    | AutopilotPlan
    | BidsMade
    | ReactiveOrder
    | ContactState
)

TAGS = {it.__name__: str(it.__struct_config__.tag) for it in (*get_args(AnyMessage), *SHARES)}
