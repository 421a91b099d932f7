"""A simulated inverter's reactive power, which follows its setpoint after a dead time and a lag."""

import math
from collections import deque

from gridring.simulation.plant.units.slow_response import SlowResponse


class ReactiveOutput:
    def __init__(self) -> None:
        self._waiting: deque[tuple[float, float]] = deque()
        self._at_s = self._kvar = self._acting_kvar = 0.0

    def set(self, setpoint_kvar: float, acts_at_s: float) -> None:
        self._waiting.append((acts_at_s, setpoint_kvar))

    def kvar(self, at_s: float, lag_s: float, slow: SlowResponse | None) -> float:
        while self._waiting and self._waiting[0][0] <= at_s:
            acts_at_s, setpoint_kvar = self._waiting.popleft()
            self._run(acts_at_s, lag_s, slow)
            self._acting_kvar = setpoint_kvar
        self._run(at_s, lag_s, slow)
        return self._kvar

    def _run(self, to_s: float, lag_s: float, slow: SlowResponse | None) -> None:
        span_s, self._at_s = max(0.0, to_s - self._at_s), max(to_s, self._at_s)
        if slow and (slow.lag_s or slow.ramp_kw_per_s < math.inf):
            self._kvar = slow.moved_kw(self._kvar, self._acting_kvar, span_s)
        else:
            left_kvar = (self._kvar - self._acting_kvar) * (lag_s and math.exp(-span_s / lag_s))
            self._kvar = self._acting_kvar + round(left_kvar, 6)
