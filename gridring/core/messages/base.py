"""The base class of all messages, their format number, and the senders that are not actors."""

from msgspec import Struct

FORMAT = 1
"""The wire format's number. Raise it only for a change that older actors would misread."""

OPERATOR = "operator"
"""The sender name of an operator, who has no address and is answered on the same connection."""
KEEPER = "keeper"
"""The sender name that a node uses to relay an operator's stop that it has been holding."""


class Message(Struct, frozen=True, tag_field="type"):
    """The base of all messages. They are immutable, so the virtual host need not copy them.

    Each subclass states its tag. Never change a tag: other releases and stored stops rely on it.
    """
