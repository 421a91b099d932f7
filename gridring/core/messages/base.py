"""The base class of all messages, their format number, and the senders that are not actors."""

from msgspec import Struct

FORMAT = 1
"""Rises only with a change that older actors would misread. A new optional field is not one."""

OPERATOR = "operator"
"""The sender of orders. It is no actor and has no address: it gets answers on its own line."""
KEEPER = "keeper"
"""Any node, when it passes on an operator's stop that it has held."""


class Message(Struct, frozen=True, tag_field="type"):
    """A message never changes once it is made, so the virtual host can pass it on as it is.

    Each subclass states its tag. Other releases and stored stops carry the tag, so it is fixed.
    """
