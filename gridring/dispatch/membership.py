"""Who is in the plan."""

from collections.abc import Container, Iterable
from zlib import crc32


def mark_of(name: str) -> int:
    """The marks of some units, combined by XOR, tell them from any others in a few bytes."""
    return crc32(name.encode())


class SettlingTimer:
    """Units change masters a poll or two apart, and a plan for the first few would be wrong."""

    def __init__(self, settle_s: float, nobody: object) -> None:
        self._settle_s = settle_s
        self._members = nobody
        self._settled_at_s: float | None = None

    def is_over(self, members: object, now_s: float) -> bool:
        """For a moment after any change of `members`, it is not."""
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
        """Those that are heard, in order. For a moment after any change there are none."""
        names = [name for name in self._order if name in heard]
        return names if self._settling.is_over(names, now_s) else []
