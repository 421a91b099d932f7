"""Tracks which units take part in a fleet's dispatch, and waits for changes to settle."""

from collections.abc import Container, Iterable
from zlib import crc32


def name_hash(name: str) -> int:
    """Return a hash of a unit's name. The XOR of several hashes identifies that set of units."""
    return crc32(name.encode())


class SettlingTimer:
    """A wait after units join or leave a fleet, since they do not all reconnect at once."""

    def __init__(self, settle_s: float, nobody: object) -> None:
        self._settle_s = settle_s
        self._members = nobody
        self._settled_at_s: float | None = None

    def is_over(self, members: object, now_s: float) -> bool:
        """Return False for `settle_s` after `members` changes, and True otherwise."""
        if members != self._members and self._settled_at_s is None:
            self._settled_at_s = now_s + self._settle_s
        self._members = members
        if self._settled_at_s is not None and now_s < self._settled_at_s:
            return False
        self._settled_at_s = None
        return True


class FleetMembership:
    def __init__(self, order: Iterable[str], settle_s: float) -> None:
        self._order = order
        self._settling = SettlingTimer(settle_s, [])

    def call(self, heard: Container[str], now_s: float) -> list[str]:
        """Return the reachable units in fleet order, or [] just after a unit joins or leaves."""
        names = [name for name in self._order if name in heard]
        return names if self._settling.is_over(names, now_s) else []
