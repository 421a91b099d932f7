"""The interface through which an IEC 104, DNP3 or MQTT server reaches the units that it serves."""

from collections.abc import Callable, Mapping
from typing import Protocol

from gridring.core.messages.links import RemoteCommand
from gridring.links.point_addresses import AddressedPoint
from gridring.links.points import CommandResult

OLDEST_S = 10.0
"""The most that a command's time stamp may differ from the current time."""


class LinkContext(Protocol):
    @property
    def utc_s(self) -> float: ...

    @property
    def points(self) -> Mapping[str, AddressedPoint]:
        """The data points that this operator link carries, by name."""

    def values(self) -> Mapping[str, float]:
        """Return each data point's value by name. A missing value must be sent flagged invalid."""

    def subscribe(self, on_news: Callable[[], None]) -> Callable[[], None]:
        """Call `on_news` whenever `values` may have changed. Return a function to unsubscribe."""

    def objection(self, remote_command: RemoteCommand) -> CommandResult | None:
        """Return why a command would be refused, as far as is known without asking the units."""

    def submit(self, remote_command: RemoteCommand, done: Callable[[CommandResult], None]) -> None:
        """Send a command to the units. `done` gets the result at once, or within a few seconds."""

    def refused(self, what: str, result: CommandResult) -> None:
        """Record that the protocol's server refused a command without passing it to the units."""

    def complain(self, text: str) -> None:
        """Raise the operator link's alarm for misbehaviour by the peer or by an unknown client."""

    def note_peer(self, peer: str, is_there: bool) -> None:
        """Record that a SCADA master or an MQTT broker has connected or disconnected."""

    def note_outage(self, address: str, why: str | None) -> None:
        """Record why an address cannot be listened on or reached. None clears the outage."""
