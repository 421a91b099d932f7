"""Where a running site's nodes and actors are: all that an operator's program needs to know."""

from msgspec import Struct


class Entry(Struct, frozen=True):
    kind: str
    node: str
    address: str


class Directory(Struct, frozen=True, kw_only=True):
    site: str
    nodes: dict[str, str]
    actors: dict[str, Entry]
    heads: dict[str, str]
    """The actor that takes each unit's orders."""
    timeout_s: float
    console_url: str | None = None
    history_file: str | None = None
    """Known only of a demo."""


class Outcome(Struct, frozen=True):
    """What became of an order."""

    refusals: dict[str, str | None]
    """None for each that took the order."""
    keepers: list[str] = []
    """The nodes that will pass a stop on to those that did not answer."""
    unsent: dict[str, bytes] = {}
    """What they are to keep."""

    def figures(self) -> dict[str, object]:
        return {
            "acknowledged": [name for name, why in self.refusals.items() if not why],
            "failed": {name: why for name, why in self.refusals.items() if why},
            "kept_by": self.keepers,
        }
