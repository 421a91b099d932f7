"""The format of an actor's saved state: JSON with a version."""

from typing import Any

import msgspec
from msgspec import Struct

FORMAT = 1


class _File(Struct):
    format: int
    state: dict[str, Any]


def encode(state: dict[str, Any]) -> bytes:
    return msgspec.json.encode(_File(FORMAT, state)) + b"\n"


def decode(data: bytes) -> dict[str, Any]:
    """Raises ValueError for anything but a whole state of a known format."""
    file = msgspec.json.decode(data, type=_File)
    if file.format != FORMAT:
        raise ValueError(f"it has format {file.format}, and this version reads {FORMAT}")
    return file.state
