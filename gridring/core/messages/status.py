"""The messages by which a node reports its actors and their alarms."""

from typing import Literal

from msgspec import Struct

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
    """The console to the notifier: the alarm of each award whose score is being lost."""

    alarms: dict[str, str]


Severity = Literal["warning", "critical"]
"""A critical alarm means that owed power is not delivered, or that a unit cannot be controlled."""

ActorState = Reading | PcsState | ControlState | AreaState | DispatchState | LinkState
"""What an actor shows of itself to `status`."""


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
