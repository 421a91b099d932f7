"""The virtual clock, which runs events in time order. No time passes while an event runs."""

from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any, Protocol

Event = tuple["EventOwner", Callable[..., None], tuple[Any, ...]]


class EventOwner(Protocol):
    alive: bool
    held: list[Event] | None
    """The events postponed while their owner is paused, or None if it is running or dead."""


class VirtualClock:
    def __init__(self) -> None:
        self.now_s = 0.0
        self.due: deque[Event] = deque()
        """The events due right now, kept in a deque because it is cheaper than the heap."""
        self._later: list[tuple[float, int, EventOwner, Callable[..., None], tuple[Any, ...]]] = []
        self._order = count()

    def call_at(
        self, at_s: float, owner: EventOwner, event: Callable[..., None], *args: Any
    ) -> None:
        at_s = self.now_s if at_s < self.now_s else at_s
        heappush(self._later, (at_s, next(self._order), owner, event, args))

    def run_until(self, end_s: float) -> None:
        """Run every event that is due before `end_s`, but not those due exactly at `end_s`."""
        due, later = self.due, self._later
        while True:
            while due:
                owner, event, args = due.popleft()
                if owner.alive:
                    event(*args)
                elif owner.held is not None:
                    owner.held.append((owner, event, args))
            if not later or later[0][0] >= end_s:
                break
            self.now_s, _, owner, event, args = heappop(later)
            if owner.alive:
                event(*args)
            elif owner.held is not None:
                owner.held.append((owner, event, args))
        self.now_s = max(self.now_s, end_s)
