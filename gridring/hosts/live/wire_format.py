"""A message on the wire: one MessagePack array of format, sender and body."""

import msgspec

from gridring.core.messages.base import FORMAT, Message
from gridring.core.messages.catalogue import AnyMessage

MAX_BYTES = 1 << 20

_encoder = msgspec.msgpack.Encoder()
_envelopes = msgspec.msgpack.Decoder(tuple[int, str, msgspec.Raw])
_bodies = msgspec.msgpack.Decoder(AnyMessage)


class FormatError(ValueError):
    def __init__(self, version: int) -> None:
        super().__init__(f"it has format {version}, and this version speaks {FORMAT}")


def encode(sender: str, message: Message) -> bytes:
    return _encoder.encode((FORMAT, sender, message))


def decode(data: bytes) -> tuple[str, Message]:
    """The sender and the message. Raises ValueError for all that is not one."""
    try:
        version, sender, body = _envelopes.decode(data)
        if version != FORMAT:
            raise FormatError(version)
        return sender, _bodies.decode(body)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
