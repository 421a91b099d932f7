"""The actor interface.

An actor does no I/O and reads no clock: it asks its host. Every request returns at once, and the
host calls back later, one event at a time and never from inside a request.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

from msgspec import Struct

from gridring.core.chargers import Chargers
from gridring.core.errors import LawError
from gridring.core.market_access import MarketAccess
from gridring.core.messages.base import Message
from gridring.core.messages.history import AwardsSample, EventKind, LinkSample
from gridring.core.messages.status import ActorState, Severity
from gridring.core.messages.unit import Reading

CANNOT_SAVE = "cannot save"

Level = Literal["info", "warning", "error"]
ReadRegisters = Callable[[int, int], Sequence[int] | None]
"""A handler that returns the registers for an address and a count, or None to refuse."""
WriteRegisters = Callable[[int, Sequence[int]], bool]


class DeviceReply(Struct):
    """The result of a device request: values in Gridring's units and signs, or an error."""

    asked_at_s: float
    values: Mapping[str, float | None]
    error: str | None = None
    is_refusal: bool = False
    words: Mapping[str, str] = {}
    """The maker's name for each state that was read. "map" describes any register map flaw."""
    troubles: Mapping[str, str] = {}
    """Device faults that do not fail the request, each worded to follow "the device ..."."""


_PAUSE_S = 1.5
"""An alarm condition that returns within this many seconds keeps its accumulated duration."""


class AlarmCondition(NamedTuple):
    text: str
    severity: Severity
    after_s: float = 0.0


class Host(Protocol):
    @property
    def now_s(self) -> float:
        """The node's monotonic clock, for timeouts."""

    @property
    def utc_s(self) -> float:
        """The site's wall clock, for schedules. It can jump."""

    @property
    def boot_id(self) -> str:
        """An id that changes when the node's computer reboots, but not when a process restarts."""

    def send(self, to: str, message: Message) -> None:
        """Send a message. It may be lost, or superseded by a newer message of its type."""

    def every(self, period_s: float, tick: Callable[[], None]) -> None:
        """Call `tick` within one period, and then every period. Missed ticks are dropped."""

    def after(self, delay_s: float, ring: Callable[[], None]) -> None: ...

    def read(self, device: str, done: Callable[[DeviceReply], None]) -> None:
        """Read all of a device's data points. Of several queued reads, only the newest runs."""

    def write(
        self, device: str, values: Mapping[str, float], done: Callable[[DeviceReply], None]
    ) -> None:
        """Write the values that the device supports. Of queued writes, only the newest runs.

        `values["step"]` selects a step of the device's start, stop or reset sequence to run too.
        `values["is_last"]` marks the final write, so the device's own settings can be restored.
        """

    def hang_up_on(self, device: str) -> None:
        """Close the connection to a device. The next request opens a new one."""

    def serve(self, read: ReadRegisters, write: WriteRegisters) -> None:
        """Serve Modbus at the actor's address, if it has one. Each request is one event."""

    def chargers(self) -> Chargers:
        """Return the chargers of the actor's parking area."""

    def markets(self) -> MarketAccess:
        """Return an autopilot's feeds, its folder of bids, and the worker that makes its plans."""

    def save(self, state: dict[str, Any], done: Callable[[str | None], None]) -> None:
        """Save the actor's state to disk. Call `done` with None on success, or with the error."""

    def restore(self, take: Callable[[dict[str, Any]], None]) -> str | None:
        """Pass any saved state to `take`, which raises ValueError if the state is unusable.

        Return what was wrong and where the damaged state is kept, or None if all is well.
        """

    def log(self, level: Level, text: str, kind: EventKind = "note", by: str = "") -> None:
        """Write a line to the log and to the history."""

    def blame(self, error: LawError) -> None:
        """Report a failure in a user's control law. A simulation ends, but a live site goes on."""


class Actor:
    """The base of all actors. A host builds one as `cls(host, settings)`, then calls `start`."""

    Settings: ClassVar[type[Struct]]

    def __init__(self, host: Host) -> None:
        self.host = host
        self.alarms: dict[str, str] = {}
        self.severities: dict[str, Severity] = {}
        self._troubled_s: dict[str, tuple[float, float]] = {}
        """For each alarm condition, how long it has lasted and when it was last seen."""
        self._reviewed_at_s = 0.0

    def start(self) -> None:
        raise NotImplementedError

    def receive(self, sender: str, message: Message) -> None:
        """Handle a message. The host passes on only the types that `sender` is allowed to send."""

    def stop(self) -> None:
        """Handle shutdown. The host still completes any writes and saves requested here."""

    def state(self) -> ActorState | None:
        """Return the state that `gridring status` shows."""
        raise NotImplementedError

    def sample(self) -> Reading | LinkSample | AwardsSample | None:
        """Return what to record in the history: a meter reading, EMS orders, or market awards."""
        return None

    def raise_alarm(self, key: str, text: str, severity: Severity = "warning") -> None:
        """Raise an alarm or update its text. Only the first raise is logged."""
        if key not in self.alarms:
            self.host.log("warning", text, "alarm")
        self.alarms[key], self.severities[key] = text, severity

    def clear_alarm(self, key: str, text: str) -> None:
        if key in self.alarms:
            del self.alarms[key], self.severities[key]
            self.host.log("info", text, "cleared")

    def note_save(self, what: str, error: str | None) -> None:
        """Raise the `disk` alarm if saving `what` failed, or clear it if saving succeeded."""
        if error:
            self.raise_alarm("disk", f"{CANNOT_SAVE} {what} ({error}). A restart would forget it")
        else:
            self.clear_alarm("disk", f"{what} is saved again")

    def review_troubles(self, troubles: Mapping[str, AlarmCondition]) -> None:
        """Raise an alarm for each condition that has lasted long enough, and clear ended ones."""
        if not (troubles or self._troubled_s):
            return
        now_s, spans_s, before_s = self.host.now_s, self._troubled_s, self._reviewed_at_s
        self._reviewed_at_s = now_s
        for key in [it for it in spans_s if it not in troubles]:
            if key in self.alarms:
                self.clear_alarm(key, f"this has passed: {self.alarms[key]}")
            if now_s - spans_s[key][1] > _PAUSE_S:
                del spans_s[key]
        for key, trouble in troubles.items():
            stood_s, seen_s = spans_s.get(key, (0.0, now_s))
            stood_s += now_s - seen_s if seen_s == before_s else 0.0
            spans_s[key] = stood_s, now_s
            # The margin allows for a timer that fires a little early.
            if key in self.alarms or stood_s >= 0.98 * trouble.after_s:
                self.raise_alarm(key, trouble.text, trouble.severity)
