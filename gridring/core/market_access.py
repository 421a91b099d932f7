"""The interface through which an autopilot reaches the markets, and runs its long jobs.

As with every request to a host, each call returns at once, and `done` is called later.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

from gridring.core.awards import Book
from gridring.core.messages.autopilot import MarketBid

if TYPE_CHECKING:
    from gridring.core.arrays import Floats

Outcome = TypeVar("Outcome")


class FeedReply(NamedTuple):
    series: Mapping[str, "Floats"] = {}
    """Each series has three rows: the starts of its steps, their ends, and their values."""
    awards: Mapping[str, Mapping[str, Book]] = {}
    """The awards of each seller, by a text that names their file and changes when it does."""
    error: str | None = None


class MarketAccess(Protocol):
    def fetch(
        self, feed: str, from_utc_s: float, to_utc_s: float, done: Callable[[FeedReply], None]
    ) -> None: ...

    def write_bids(
        self, name: str, bids: Sequence[MarketBid], done: Callable[[str | None], None]
    ) -> None:
        """Write a file of bids. Call `done` with None on success, or with the error."""

    def compute(
        self, job: Callable[[], Outcome], done: Callable[[Outcome | Exception], None]
    ) -> None:
        """Run a job that does no I/O, without holding up the actor."""
