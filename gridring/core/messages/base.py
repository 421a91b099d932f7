"""The base class of all messages, their format number, and the senders that are not actors."""

from msgspec import Struct

FORMAT = 1
"""The wire format's number. Raise it only for a change that older actors would misread."""

OPERATOR = "operator"
"""The sender name of an operator, who has no address and is answered on the same connection."""
KEEPER = "keeper"
"""The sender name on an operator's stop order that a node held for an unreachable unit."""


class Message(Struct, frozen=True, tag_field="type"):
    """The base of all messages. They are immutable, so a simulation need not copy them.

    Never change a subclass's `tag`: other releases and saved stop orders are decoded by it.
    """
