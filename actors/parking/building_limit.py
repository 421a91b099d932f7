"""Tracks the spare current per phase on a grid connection that a building shares with EV chargers.

The grid meter's currents have no sign, so export counts as load. That errs on the safe side.
"""

import math

from msgspec import Struct

from actors.parking.stepped_limit import SteppedLimit
from gridring.core.messages.unit import Reading
from gridring.dispatch.recent_range import RecentRange
from gridring.dispatch.v2g.charging_need import Amps

_CUSHION_A = 2.0
_SKEW_S = 1.0
"""The longest delay between the grid meter and the parking area's meter showing the same change."""


class BuildingLimit(Struct, frozen=True):
    meter: str
    """The name of the grid meter's actor, which must run on the same node as the parking area."""
    limit_a: Amps


class BuildingLimitMonitor:
    def __init__(self, fuse: BuildingLimit, timeout_s: float, now_s: float) -> None:
        self.meter = fuse.meter
        self._limit_a, self._timeout_s = fuse.limit_a, timeout_s
        self._own_a: list[float] | None = None
        self._own_at_s, self._seen_at_s = -math.inf, now_s
        self._briefs = [RecentRange(_SKEW_S) for _ in range(3)]
        self._rooms = [SteppedLimit(_CUSHION_A) for _ in range(3)]
        self._room_a: Amps | None = None

    def hear_own(self, reading: Reading) -> None:
        if currents_a := _currents_a(reading):
            self._own_a, self._own_at_s = currents_a, reading.taken_at_s

    def hear_grid(self, reading: Reading) -> None:
        """Update the spare current from a grid reading, ignoring loads briefer than `_SKEW_S`."""
        at_s, currents_a = reading.taken_at_s, _currents_a(reading)
        if (
            not (currents_a and self._own_a)
            or not self._seen_at_s <= at_s < self._own_at_s + self._timeout_s
        ):
            return
        rooms_a = []
        for phase, (all_a, own_a) in enumerate(zip(currents_a, self._own_a, strict=True)):
            building_a = self._briefs[phase].add(max(0.0, all_a - own_a), at_s)[0]
            room_a = max(0.0, self._limit_a[phase] - building_a)
            rooms_a.append(self._rooms[phase].follow(room_a, at_s))
        self._room_a, self._seen_at_s = (rooms_a[0], rooms_a[1], rooms_a[2]), at_s

    def is_blind(self, now_s: float) -> bool:
        return now_s - self._seen_at_s > self._timeout_s

    def room_a(self, now_s: float) -> Amps | None:
        """Return the spare current per phase: None before any reading, and 0 if readings stop."""
        return (0.0, 0.0, 0.0) if self.is_blind(now_s) else self._room_a


def _currents_a(reading: Reading) -> list[float] | None:
    currents_a = [
        it for it in (reading.current_a, reading.current2_a, reading.current3_a) if it is not None
    ]
    return [abs(it) for it in currents_a] if len(currents_a) == 3 else None
