"""The format of an actor's saved state: JSON with a format number, and its migrations."""

from collections.abc import Callable
from typing import Any

import msgspec
from msgspec import Struct

FORMAT = 2

State = dict[str, Any]


class _File(Struct):
    format: int
    state: State
    place: str = ""
    """The file's inode number and generation when written, to detect a restore from backup."""


def _from_format_1(state: State) -> State:
    """Migrate from format 1: add each dispatch order's sender, and drop `resumed_utc_s`."""
    if not isinstance(orders := state.get("orders"), dict):
        return state
    is_shared = orders.pop("shared", False)
    orders.pop("resumed_utc_s", None)
    for booking in msgspec.convert(orders.get("bookings", []), list[Any]):
        if isinstance(booking, dict) and not booking.get("source"):
            booking |= {"source": "ems" if is_shared else "operator", "shared": is_shared}
    return state


_MIGRATIONS: dict[int, Callable[[State], State]] = {1: _from_format_1}
"""The function that upgrades each old format to the next. Each must accept any actor's state."""


def encode(state: State | msgspec.Raw, place: str = "") -> bytes:
    file = {"format": FORMAT, "state": state} | ({"place": place} if place else {})
    return msgspec.json.encode(file) + b"\n"


def place_in(data: bytes) -> str:
    return msgspec.json.decode(data, type=_File).place


def decode(data: bytes) -> State:
    """Return the state in the present format. Raise ValueError if it is damaged or too new."""
    file = msgspec.json.decode(data, type=_File)
    if file.format != FORMAT and file.format not in _MIGRATIONS:
        raise ValueError(f"it has format {file.format}, and this version reads 1 to {FORMAT}")
    state = file.state
    for number in range(file.format, FORMAT):
        state = _MIGRATIONS[number](state)
    return state
