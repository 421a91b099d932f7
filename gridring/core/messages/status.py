"""The messages by which a node reports its actors and their alarms."""

from typing import Literal

from msgspec import Struct

from gridring.core.messages.autopilot import AutopilotState
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import (
    DispatchState,
)
from gridring.core.messages.links import LinkState
from gridring.core.messages.unit import (
    AreaState,
    ControlState,
    PcsState,
    Reading,
)
from gridring.core.quantities import Real


class ScoreAlarms(Message, frozen=True, tag="Losing"):
    """Tells the notifier which awarded services are losing performance score, with alarm texts."""

    alarms: dict[str, str]


Severity = Literal["warning", "critical"]
"""An alarm's severity. Critical means that sold power is undelivered or a unit is uncontrolled."""

ActorState = (
    Reading | PcsState | ControlState | AreaState | DispatchState | LinkState | AutopilotState
)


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


class StatusQuery(Message, frozen=True, tag="StatusQuery"): ...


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
    """The order id of each stop in `kept_stops`, which a `Resume` must quote to cancel it."""
    is_demo: bool = False
