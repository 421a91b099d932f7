"""Every message that may cross the wire."""

from gridring.core.messages.fleet import (
    Assignment,
    Handover,
    Hello,
    Here,
    Holding,
    Offer,
    Plan,
    Share,
    Token,
)
from gridring.core.messages.history import Batch, Stored
from gridring.core.messages.links import Lease, Points, Signal, Telemetry, Wishes
from gridring.core.messages.orders import (
    Answer,
    Awarding,
    AwardsHeld,
    AwardsQuery,
    Cancel,
    Curtail,
    Dispatch,
    Keep,
    PlanPrices,
    Poke,
    Relay,
    Reload,
    Reset,
    Resume,
    Schedule,
    Stop,
    Switch,
)
from gridring.core.messages.status import Losing, NodeStatus, StatusQuery
from gridring.core.messages.unit import (
    ControlState,
    PcsState,
    Permit,
    Reading,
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
