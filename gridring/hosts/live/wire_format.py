"""The network encoding of a message: a MessagePack array of format number, sender and body."""

from collections.abc import Callable

import msgspec

from gridring.core.messages.base import FORMAT, Message
from gridring.core.messages.catalogue import AnyMessage
from gridring.core.messages.fleet import SHARES, Share

MAX_BYTES = 1 << 20


class _AnyShare(msgspec.Struct):
    power_kw: float | None = None


_encoder = msgspec.msgpack.Encoder()
_envelopes = msgspec.msgpack.Decoder(tuple[int, str, msgspec.Raw])
_bodies = msgspec.msgpack.Decoder(AnyMessage)
_any_share = msgspec.msgpack.Decoder(_AnyShare)
_shares = {kind.__name__: msgspec.msgpack.Decoder(kind) for kind in SHARES}


class FormatError(ValueError):
    def __init__(self, version: int) -> None:
        super().__init__(f"it has format {version}, and this version speaks {FORMAT}")


def encode(sender: str, message: Message) -> bytes:
    return _encoder.encode((FORMAT, sender, message))


def decode(
    data: bytes, allows: Callable[[str, str], bool] = lambda sender, kind: False
) -> tuple[str, Message]:
    """Return the sender and the message. Raise ValueError if the data is not a valid message.

    `Share` subclasses have one wire tag, so `allows(sender, class name)` selects which to decode.
    """
    try:
        version, sender, body = _envelopes.decode(data)
        if version != FORMAT:
            raise FormatError(version)
        message = _bodies.decode(body)
        if type(message) is Share and _any_share.decode(body).power_kw is not None:
            kinds = (it for name, it in _shares.items() if allows(sender, name))
            message = next(kinds, _bodies).decode(body)
        return sender, message
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
