"""Computes a generator's output from its schedule and the regulation signal."""

import math

from gridring.core.actor import AlarmCondition, Host
from gridring.core.messages.links import Signal
from gridring.core.unit_schedule import Timetable, step_at
from gridring.markets.law import AWAITED_S, NO_SIGNAL, SIGNAL_LIFE_S


class GeneratorPlan:
    def __init__(self, host: Host, min_kw: float, start_s: float) -> None:
        self._host, self._min_kw, self._start_s = host, min_kw, start_s
        self._signal = Signal(-math.inf, 0.0)

    def hear(self, signal: Signal) -> bool:
        if is_new := self._signal.taken_at_s <= signal.taken_at_s <= self._host.now_s:
            self._signal = signal
        return is_new

    @property
    def signal(self) -> float | None:
        is_fresh = self._host.now_s - self._signal.taken_at_s < SIGNAL_LIFE_S
        return self._signal.value if is_fresh else None

    def power_kw(self, timetable: Timetable) -> float | None:
        """Return the scheduled output, if any. A genset starts early enough to be on time."""
        utc_s = self._host.utc_s
        step = step_at(timetable, utc_s)
        if step and step.base_kw:
            return step.base_kw + step.regulation_kw * (self.signal or 0.0)
        coming = step_at(timetable, utc_s + self._start_s)
        if coming and coming.base_kw:
            return self._min_kw
        return 0.0 if step else None

    def troubles(self, timetable: Timetable) -> dict[str, AlarmCondition]:
        step = step_at(timetable, self._host.utc_s)
        if not (step and step.regulation_kw) or self.signal is not None:
            return {}
        is_first = self._signal.taken_at_s == -math.inf
        return {"signal": AlarmCondition(NO_SIGNAL, "critical", AWAITED_S * is_first)}
