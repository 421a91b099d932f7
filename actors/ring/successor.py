"""Finds a ring peer's successor: the next peer in the ring that answers `Hello` messages."""

import math
from collections.abc import Sequence

from gridring.control.fleet_timing import FleetTiming


class Successor:
    """Tracks the next live peer in the ring, and pings any dead ones before it for recovery."""

    def __init__(self, peers: Sequence[str], rank: int, timing: FleetTiming) -> None:
        self._peers = peers
        self._rank = rank
        self._patience_s = timing.patience_s
        self._doubt_s = 1.5 * timing.poll_s
        self._distances: dict[str, int] = {}
        self._answered_at_s: dict[int, float] = {}
        self._reach = 0

    def to_greet(self, now_s: float) -> list[str]:
        """Return the peers to ping. While none answers in time, their number doubles each call."""
        prompt = self._nearest(now_s - self._doubt_s)
        self._reach = prompt or min(max(2 * self._reach, 1), len(self._peers) - 1)
        greeted = [self._at(distance) for distance in range(1, self._reach + 1)]
        self._distances.update(zip(greeted, range(1, self._reach + 1), strict=True))
        return greeted

    def hear(self, peer: str, greeted_at_s: float, now_s: float) -> None:
        if peer in self._distances and greeted_at_s <= now_s:
            distance = self._distances[peer]
            before_s = self._answered_at_s.get(distance, -math.inf)
            self._answered_at_s[distance] = max(before_s, greeted_at_s)

    def find(self, now_s: float) -> tuple[str | None, bool]:
        """Return the next live peer, if any, and whether no live peer follows this one in rank."""
        distance = self._nearest(now_s - self._patience_s)
        if distance is None:
            return None, True
        return self._at(distance), self._rank + distance >= len(self._peers)

    def _nearest(self, since_s: float) -> int | None:
        return min((d for d, at_s in self._answered_at_s.items() if at_s >= since_s), default=None)

    def _at(self, distance: int) -> str:
        return self._peers[(self._rank + distance) % len(self._peers)]
