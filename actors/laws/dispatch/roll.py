"""Who is in the plan."""

from collections.abc import Container, Iterable


class Roll:
    """Units change masters a poll or two apart, and a plan for the first few would be wrong."""

    def __init__(self, order: Iterable[str], settle_s: float) -> None:
        self._order = order
        self._settle_s = settle_s
        self._members: list[str] = []
        self._settled_at_s: float | None = None

    def call(self, heard: Container[str], now_s: float) -> list[str]:
        """Those that are heard, in order. For a moment after any change there are none."""
        names = [name for name in self._order if name in heard]
        if names != self._members and self._settled_at_s is None:
            self._settled_at_s = now_s + self._settle_s
        self._members = names
        if self._settled_at_s is not None and now_s < self._settled_at_s:
            return []
        self._settled_at_s = None
        return names
