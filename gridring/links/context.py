"""What a protocol may ask of the actor of its link."""

from collections.abc import Callable, Mapping
from typing import Protocol

from gridring.core.messages.links import RemoteCommand
from gridring.links.point_addresses import AddressedPoint
from gridring.links.points import CommandResult

OLDEST_S = 10.0
"""A command that says when it was sent is refused if that is further from now."""


class LinkContext(Protocol):
    @property
    def utc_s(self) -> float: ...

    @property
    def points(self) -> Mapping[str, AddressedPoint]:
        """Those that this link has."""

    def values(self) -> Mapping[str, float]:
        """By name. One that is left out goes out flagged invalid."""

    def subscribe(self, on_news: Callable[[], None]) -> Callable[[], None]:
        """It is called whenever `values` may have changed, until what this returns is called."""

    def objection(self, remote_command: RemoteCommand) -> CommandResult | None:
        """Why it would be refused, as far as that is known without asking the units."""

    def submit(self, remote_command: RemoteCommand, done: Callable[[CommandResult], None]) -> None:
        """`done` gets the result within a few seconds, or at once."""

    def refused(self, what: str, result: CommandResult) -> None:
        """The protocol has refused a command by itself."""

    def complain(self, text: str) -> None:
        """Of something that the other end, or a stranger, has done."""

    def note_peer(self, peer: str, is_there: bool) -> None:
        """A master or a broker has come or gone."""

    def note_outage(self, address: str, why: str | None) -> None:
        """Why an address cannot be listened on or reached. None says that it now can."""
