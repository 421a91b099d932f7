"""The base class of simulated units that follow a setpoint and have a watchdog."""

import math
from collections import deque
from collections.abc import Callable, Mapping

from gridring.simulation.plant.grid_outages import GridOutages
from gridring.simulation.plant.units.reactive_output import ReactiveOutput
from gridring.simulation.plant.units.slow_response import SlowResponse

_DEFAULT_WATCHDOG_S = 2.0
_SLUGGISH_STEP_S = 0.1
_FALLS_ASLEEP_S = 2.0


class SetpointUnit:
    def __init__(self, fed_by: str | None) -> None:
        """`fed_by` names the data point whose writes reset the unit's watchdog, if it has one."""
        self.power_kw = 0.0
        self.setpoint_kw = self.setpoint_kvar = 0.0
        self.fault = 0
        self.dead_s = 0.0
        """How long a setpoint waits in its register before the unit acts on it."""
        self.reactive_lag_s, self.reactive_gain = 0.0, 1.0
        self._reactive: ReactiveOutput | None = None
        self.mains = GridOutages()
        self.is_dark = False
        """Whether the unit has tripped because the site is blacked out."""
        self.is_forming = False
        """Whether the unit is grid-forming in an island, whose load then decides its power."""
        self.switched_off: set[object] = set()
        """The devices, or the manual switch, that currently keep the unit off."""
        self._waiting: deque[tuple[float, float]] = deque()
        self._acting_kw = self._heading_kw = 0.0
        """The setpoint in effect now, and the setpoint that a slow device is still ramping to."""
        self._slow: SlowResponse | None = None
        self._idle_since_s = self._awake_at_s = -math.inf
        self._fed_by = fed_by
        self._heartbeat: float | None = None
        self._fallback_kw = 0.0
        self._watchdog_s = _DEFAULT_WATCHDOG_S
        self._starved_at_s = math.inf
        self._at_s = 0.0

    @property
    def delivered_kw(self) -> float:
        """The true power at the unit's meter."""
        return self.power_kw

    @property
    def reactive_kvar(self) -> float:
        if not self._reactive:
            return 0.0
        kvar = self._reactive.kvar(self._at_s, self.reactive_lag_s, self._slow)
        return self.reactive_gain * kvar if self._is_awake else 0.0

    @property
    def _is_awake(self) -> bool:
        return not (self.fault or self.is_dark or self.switched_off)

    def _follow_kvar(self, setpoint_kvar: float, at_s: float) -> None:
        if setpoint_kvar != self.setpoint_kvar:
            self.setpoint_kvar, self._reactive = setpoint_kvar, self._reactive or ReactiveOutput()
            self._reactive.kvar(at_s, self.reactive_lag_s, self._slow)
            slow_s = self._slow.dead_s if self._slow else 0.0
            self._reactive.set(setpoint_kvar, at_s + self.dead_s + slow_s)

    @property
    def forming_range_kw(self) -> tuple[float, float] | None:
        """The power range that the unit can sustain in an island, or None if it cannot form one."""
        return None

    @property
    def aimed_kw(self) -> float:
        """The power that the unit delivers to an island at nominal frequency."""
        return self._acting_kw

    def read(self, at_s: float) -> dict[str, float | None]:
        """Return the values that the unit's PCS reports, by data point name."""
        raise NotImplementedError

    def begin_at(self, power_kw: float) -> None:
        self.power_kw = self.setpoint_kw = self._acting_kw = self._heading_kw = power_kw
        self._run(0.0)

    def write(self, at_s: float, values: Mapping[str, float | None]) -> None:
        self.advance(at_s)
        if (fallback_kw := values.get("fallback_kw")) is not None:
            self._fallback_kw = fallback_kw
        self._watchdog_s = values.get("watchdog_s") or self._watchdog_s
        if (setpoint_kvar := values.get("setpoint_kvar")) is not None:
            self._follow_kvar(setpoint_kvar, at_s)
        fed = False
        if (setpoint_kw := values.get("setpoint_kw")) is not None:
            self.follow(setpoint_kw, at_s)
            # Any setpoint re-arms a tripped watchdog, so the unit never runs unguarded.
            fed = self._fed_by == "setpoint_kw" or self._starved_at_s == math.inf
        if (heartbeat := values.get("heartbeat")) not in (None, self._heartbeat):
            self._heartbeat, fed = heartbeat, True
        if fed and self._fed_by:
            self._starved_at_s = at_s + self._watchdog_s

    def advance(self, to_s: float) -> None:
        if self.mains.island:
            self.mains.is_out(to_s)  # This balances the island.
        if (starved_at_s := self._starved_at_s) <= to_s:
            self._reach(starved_at_s)
            self.follow(self._fallback_kw, starved_at_s)
            self._follow_kvar(0.0, starved_at_s)
            self._starved_at_s = math.inf
        if to_s > self._at_s:
            self._reach(to_s)

    def slow_down(self, at_s: float, slow: SlowResponse | None) -> None:
        if slow != self._slow:
            self.advance(at_s)
            self._slow, self._awake_at_s = slow, -math.inf
            self._waiting.clear()
            self._pass_on(self.setpoint_kw, at_s)

    def follow(self, setpoint_kw: float, at_s: float) -> None:
        """Take a setpoint at `at_s`, up to which the unit must already have advanced."""
        if setpoint_kw != self.setpoint_kw:
            self._pass_on(setpoint_kw, at_s)
        self.setpoint_kw = setpoint_kw

    def _pass_on(self, setpoint_kw: float, at_s: float) -> None:
        acts_at_s = at_s + self.dead_s
        if slow := self._slow:
            setpoint_kw = setpoint_kw if abs(setpoint_kw) >= slow.least_kw else 0.0
            if not self.setpoint_kw and at_s - self._idle_since_s > _FALLS_ASLEEP_S:
                self._awake_at_s = max(self._awake_at_s, at_s + slow.wake_s)
            acts_at_s = max(acts_at_s, self._awake_at_s) + slow.dead_s
        if not setpoint_kw:
            self._idle_since_s = at_s
        if slow or self.dead_s:
            self._waiting.append((acts_at_s, setpoint_kw))
        else:
            self._acting_kw = self._heading_kw = setpoint_kw

    def _reach(self, to_s: float) -> None:
        if self.mains.outages:
            self.is_dark = self.mains.is_out(to_s)
            self.power_kw = 0.0 if self.is_dark else self.power_kw
        if not (self._waiting or self._slow or self.is_forming):
            self._run(to_s)
            return
        waiting, run = self._waiting, self._carry if self.is_forming else self._run
        while waiting and waiting[0][0] <= to_s:
            acts_at_s, setpoint_kw = waiting.popleft()
            if self._slow:
                self._creep(self._slow, run, acts_at_s)
            run(acts_at_s)
            self._heading_kw = setpoint_kw
            if not self._slow or not (self._slow.lag_s or self._slow.ramp_kw_per_s < math.inf):
                self._acting_kw = setpoint_kw
        if self._slow:
            self._creep(self._slow, run, to_s)
        run(to_s)

    def _creep(self, slow: SlowResponse, run: Callable[[float], None], to_s: float) -> None:
        while self._acting_kw != self._heading_kw and self._at_s < to_s:
            until_s = min(to_s, self._at_s + _SLUGGISH_STEP_S)
            self._acting_kw = slow.moved_kw(
                self._creeps_from_kw, self._heading_kw, until_s - self._at_s
            )
            run(until_s)

    @property
    def _creeps_from_kw(self) -> float:
        return self._acting_kw

    def _carry(self, to_s: float) -> None:
        """Simulate up to `to_s` while grid-forming, with the power set by the island's load."""
        self._at_s = to_s

    def _run(self, to_s: float) -> None:
        """Simulate the unit up to `to_s`, following the setpoint in effect."""
        raise NotImplementedError
