"""The actor interface.

An actor does no I/O and reads no clock: it asks its host. Every request returns at once, and the
host calls back later, one event at a time and never from inside a request.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

from msgspec import Struct

from gridring.core.chargers import Chargers
from gridring.core.errors import LawError
from gridring.core.messages.base import Message
from gridring.core.messages.history import AwardsSample, EventKind, LinkSample
from gridring.core.messages.status import ActorState, Severity
from gridring.core.messages.unit import Reading

CANNOT_SAVE = "cannot save"
"""The first words of the alarm of an actor whose state is not on disk."""

Level = Literal["info", "warning", "error"]
ReadRegisters = Callable[[int, int], Sequence[int] | None]
"""From an address and a count. None refuses the request."""
WriteRegisters = Callable[[int, Sequence[int]], bool]


class DeviceReply(Struct):
    """The end of a device request: values in our units and signs, or why there are none."""

    asked_at_s: float
    values: Mapping[str, float | None]
    error: str | None = None
    is_refusal: bool = False
    """The device answered, and said no."""
    words: Mapping[str, str] = {}
    """What the maker calls the states among the values. Under "map", a remark on its map."""
    troubles: Mapping[str, str] = {}
    """What is wrong though requests succeed. Like an error, each completes "the device ..."."""


_PAUSE_S = 1.5
"""A trouble that returns within this time goes on being timed from where it was."""


class AlarmCondition(NamedTuple):
    """An alarm, once it has lasted for `after_s`."""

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
        """An id that changes when the node's computer starts, and not when a process does."""

    def send(self, to: str, message: Message) -> None:
        """It may be lost, or overtaken by a newer message of its type."""

    def every(self, period_s: float, tick: Callable[[], None]) -> None:
        """Tick at most one period from now, and then each period. Missed ticks are dropped."""

    def after(self, delay_s: float, ring: Callable[[], None]) -> None: ...

    def read(self, device: str, done: Callable[[DeviceReply], None]) -> None:
        """Read every point. Of the reads that wait for a busy device, only the newest is made."""

    def write(
        self, device: str, values: Mapping[str, float], done: Callable[[DeviceReply], None]
    ) -> None:
        """Write those values that the device has points for. Again, the newest wins.

        A "step" is the number of one of its profile's, which is taken too. "is_last" says that no
        more will come, so that what was changed for our sake may be put back.
        """

    def hang_up_on(self, device: str) -> None:
        """Close the connection to it. The next request opens another."""

    def serve(self, read: ReadRegisters, write: WriteRegisters) -> None:
        """Answer Modbus requests, each as one event, at any address that the topology gives."""

    def chargers(self) -> Chargers:
        """Those of the actor's parking area."""

    def save(self, state: dict[str, Any], done: Callable[[str | None], None]) -> None:
        """`done` gets None once this state or a later one is on disk, or else the error."""

    def restore(self, take: Callable[[dict[str, Any]], None]) -> str | None:
        """Hand the saved state, if any, to `take`, which raises ValueError if it is unusable.

        Returns what was wrong and where the damaged state is kept, or None if all is well.
        """

    def log(self, level: Level, text: str, kind: EventKind = "note", by: str = "") -> None:
        """It also goes into the history."""

    def blame(self, error: LawError) -> None:
        """A user's own code has failed. A simulation ends with it, and a live site goes on."""


class Actor:
    """A host builds a subclass as `cls(host, settings)`, then calls `start`."""

    Settings: ClassVar[type[Struct]]

    def __init__(self, host: Host) -> None:
        self.host = host
        self.alarms: dict[str, str] = {}
        self.severities: dict[str, Severity] = {}
        self._troubled_s: dict[str, tuple[float, float]] = {}
        """For how long each trouble has stood, and when it was last seen."""
        self._reviewed_at_s = 0.0

    def start(self) -> None:
        raise NotImplementedError

    def receive(self, sender: str, message: Message) -> None:
        """Take a message that the topology allows `sender` to send here."""

    def stop(self) -> None:
        """The last event. The host still finishes the writes and saves that are asked for."""

    def state(self) -> ActorState | None:
        """What `status` shows."""
        raise NotImplementedError

    def sample(self) -> Reading | LinkSample | AwardsSample | None:
        """For the history: a second's first reading, what a link carried, or a unit's awards."""
        return None

    def raise_alarm(self, key: str, text: str, severity: Severity = "warning") -> None:
        """Logs once, however long the trouble lasts."""
        if key not in self.alarms:
            self.host.log("warning", text, "alarm")
        self.alarms[key], self.severities[key] = text, severity

    def clear_alarm(self, key: str, text: str) -> None:
        if key in self.alarms:
            del self.alarms[key], self.severities[key]
            self.host.log("info", text, "cleared")

    def note_save(self, what: str, error: str | None) -> None:
        """Keep the alarm `disk`, by which a reload also knows not to restart the actor."""
        if error:
            self.raise_alarm("disk", f"{CANNOT_SAVE} {what} ({error}). A restart would forget it")
        else:
            self.clear_alarm("disk", f"{what} is saved again")

    def review_troubles(self, troubles: Mapping[str, AlarmCondition]) -> None:
        """Raise those that have lasted, and clear any that the last call had and this has not."""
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
            # The allowance is for a timer that rings a little early.
            if key in self.alarms or stood_s >= 0.98 * trouble.after_s:
                self.raise_alarm(key, trouble.text, trouble.severity)
