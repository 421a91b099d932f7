"""Tracks the commands sent to one charging point, and which of them is likely in force."""

import math
from collections import deque

from gridring.core.chargers import ChargerCommand, ChargingPointSettings

_FOLLOWS_S = 5.0
"""The time that a car has to follow a lower power cap (IEC 61851-1)."""
_REMEMBERED_S = 1000.0


class CommandTracker:
    def __init__(self, point: ChargingPointSettings, held_kw: float | None = None) -> None:
        """`held_kw` is a power cap that the charger may still hold from before a restart."""
        self.latest: ChargerCommand | None = None
        self.given_at_s = -math.inf
        self.is_taken = False
        self._point = point
        self._taken: ChargerCommand | None = None
        self._taken_at_s = -math.inf
        self._first_kw = point.ordinary_kw if held_kw is None else held_kw
        self._earlier_kw, self._earlier_until_s = self._first_kw, math.inf
        self._history: deque[tuple[float, float]] = deque()

    @property
    def lapses_at_s(self) -> float:
        return self.given_at_s + self.latest.life_s if self.latest else -math.inf

    def has_lapsed(self, now_s: float) -> bool:
        """Return whether the charger's latest command is a setpoint that has expired."""
        return bool(self.latest and self.latest.exact and now_s >= self.lapses_at_s)

    def cap_kw(self, now_s: float) -> float:
        """Return the charging power that the charger should be offering now."""
        if not self.latest:
            return self._first_kw
        return (
            max(0.0, -self.latest.power_kw) if now_s < self.lapses_at_s else self._point.ordinary_kw
        )

    def most_kw(self, now_s: float) -> float:
        """Return the most that the car may draw, as a lowered power cap may not apply yet."""
        return max(self.cap_kw(now_s), self._earlier_kw if now_s < self._earlier_until_s else 0.0)

    def give(self, command: ChargerCommand, now_s: float, *, is_taken: bool) -> None:
        self._earlier_kw, self._earlier_until_s = (
            self.most_kw(now_s),
            -math.inf if is_taken else math.inf,
        )
        if self.has_lapsed(now_s):
            self._history.clear()
        self.latest, self.given_at_s, self.is_taken = command, now_s, is_taken
        history = self._history
        if not history or history[-1][1] != command.power_kw:
            history.append((now_s, command.power_kw))
        while len(history) > 1 and history[1][0] < now_s - _REMEMBERED_S:
            history.popleft()

    def confirm(self, command: ChargerCommand, now_s: float) -> None:
        self._taken, self._taken_at_s = command, now_s
        if command == self.latest and not self.is_taken:
            self.is_taken, self._earlier_until_s = True, now_s + _FOLLOWS_S

    def in_force(self, now_s: float) -> ChargerCommand | None:
        """Return the latest command that the charger accepted, unless it has expired."""
        taken = self._taken
        return taken if taken and now_s < self._taken_at_s + taken.life_s else None

    def forget_history(self, now_s: float) -> None:
        """Forget past commands, as what the charger did while out of contact is unknown."""
        self._history.clear()
        if self.latest and now_s < self.lapses_at_s:
            self._history.append((now_s, self.latest.power_kw))

    def asked_kw(self, since_s: float) -> tuple[float, float] | None:
        """Return the lowest and highest power commanded since `since_s`, or None if unknown."""
        lowest_kw, highest_kw = math.inf, -math.inf
        for at_s, power_kw in reversed(self._history):
            lowest_kw, highest_kw = min(lowest_kw, power_kw), max(highest_kw, power_kw)
            if at_s <= since_s:
                return lowest_kw, highest_kw
        return None
