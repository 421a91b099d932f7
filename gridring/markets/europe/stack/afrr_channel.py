"""The aFRR acceptance channel: the band around the setpoint that Germany's TSOs settle against.

Values are in MW, rounded to three decimals as in the TSOs' model.
"""

from collections import deque
from typing import NamedTuple

_NEW_S, _OLD_S = 31, 301
"""The setpoint ages that bound the channel's two look-back windows: 0-31 s and 31-301 s."""
_RAMP_S = 270
_LEAST_STEP_MW = 1.0
_TOLERANCE = 0.05
_FORGIVEN_S, _WATCHED_S = 15, 300
"""A shortfall is charged only if over `_FORGIVEN_S` of the last `_WATCHED_S` seconds fell short."""


class SettledSecond(NamedTuple):
    """The paid power and the shortfall of one second in one direction, in MW."""

    paid: float
    short: float


class _RunningMax:
    """A running maximum of the last `count` values. Values before the first count as zero."""

    def __init__(self, count: int) -> None:
        self._count, self._number = count, 0
        self._leaders = deque([(0, 0.0)])

    def add(self, value: float) -> float:
        leaders = self._leaders
        self._number += 1
        while leaders and leaders[-1][1] <= value:
            leaders.pop()
        leaders.append((self._number, value))
        if leaders[0][0] <= self._number - self._count:
            leaders.popleft()
        return leaders[0][1]


class _Edge:
    """The acceptance channel's upper edge, which rises at once with the setpoint and ramps down."""

    def __init__(self) -> None:
        self._new, self._old = _RunningMax(_NEW_S + 1), _RunningMax(_OLD_S - _NEW_S + 1)
        self._waiting = deque([0.0] * _NEW_S)
        self._edge_mw = 0.0

    def add(self, setpoint_mw: float) -> float:
        self._waiting.append(setpoint_mw)
        new_mw, old_mw = self._new.add(setpoint_mw), self._old.add(self._waiting.popleft())
        gradient_mw = round(max(_LEAST_STEP_MW, abs(old_mw - new_mw)) / _RAMP_S, 3)
        self._edge_mw = round(max(new_mw, self._edge_mw - gradient_mw), 3)
        return self._edge_mw


class _Direction:
    """The settlement of upward aFRR. For downward aFRR, negate the inputs."""

    def __init__(self) -> None:
        self._account_mw = 0.0
        """The aFRR energy requested but not yet delivered, which is still paid if it comes late."""
        self._were_short = deque([False] * _WATCHED_S)
        self._short_s = 0

    def add(self, setpoint: float, delivery: float, lower: float, upper: float) -> SettledSecond:
        accepted, asked = max(0.0, min(delivery, upper)), max(setpoint, 0.0)
        short = max(0.0, round((1 - _TOLERANCE) * lower, 3) - accepted)
        self._were_short.append(short > 0)
        self._short_s += (short > 0) - self._were_short.popleft()
        paid = min(asked + self._account_mw, accepted)
        owed = max(0.0, self._account_mw + asked - max(paid, lower, 0.0))
        self._account_mw = owed if upper > 0 else 0.0
        return SettledSecond(paid, short if self._short_s > _FORGIVEN_S else 0.0)


class AcceptanceChannel:
    """The aFRR acceptance channel in both directions. Call `add` for every second, in order."""

    def __init__(self) -> None:
        self.lower_mw = self.upper_mw = 0.0
        self._upper, self._lower = _Edge(), _Edge()
        self._up, self._down = _Direction(), _Direction()

    def add(self, setpoint_mw: float, delivery_mw: float) -> tuple[SettledSecond, SettledSecond]:
        """Settle one second, and return the upward and the downward result."""
        setpoint_mw, delivery_mw = round(setpoint_mw, 3), round(delivery_mw, 3)
        upper_mw = self.upper_mw = self._upper.add(setpoint_mw)
        lower_mw = self.lower_mw = -self._lower.add(-setpoint_mw)
        return (
            self._up.add(setpoint_mw, delivery_mw, lower_mw, upper_mw),
            self._down.add(-setpoint_mw, -delivery_mw, -upper_mw, -lower_mw),
        )
