"""The state machine that starts, stops and resets a device.

The device's profile has three sequences of steps. Each step writes, and then waits for a state.

| sequence | begins | if it fails |
|---|---|---|
| start | when the device should run, is off and has no fault | it is stopped after a few tries |
| stop | when the device should be off | it is retried for ever, with an alarm |
| reset | by an operator, or after `auto_reset_s` if the profile has that | the fault stands |

A device that stops uncommanded, with no visible cause, may have been switched off by someone
who is working on it. It is latched off until it runs again or an operator resets it.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Literal

from msgspec import Struct

from gridring.core.messages.unit import DevicePhase

Course = Literal["start", "stop", "reset"]

_PHASES = {
    "start": DevicePhase.STARTING,
    "stop": DevicePhase.STOPPING,
    "reset": DevicePhase.RESETTING,
}
_FORGIVEN_S = 600.0
_EXPLAINED_WITHIN_S = 3.0
"""A fault or outage within this time of a device's uncommanded stop is taken as its cause."""
_AUTO_RESETS_WITHIN_S = 3600.0


class LifecycleStep(Struct, frozen=True):
    number: int
    awaited: tuple[str, bool] | None
    """The name of the device state to wait for, and the value that it must have."""
    within_s: float
    wait_s: float


class Sequences(Struct, frozen=True):
    start: tuple[LifecycleStep, ...] = ()
    stop: tuple[LifecycleStep, ...] = ()
    reset: tuple[LifecycleStep, ...] = ()
    tries: int = 3
    auto_reset_s: float | None = None
    is_switched: bool = False
    """Whether the device can only be switched on and off, so its fail-safe action is a stop."""
    reset_keeps_loads: bool = False


class Lifecycle:
    def __init__(self, sequences: Sequences, tell: Callable[[str], None]) -> None:
        self.sequences = sequences
        self.fault: float | None = None
        self.is_running = True
        """Whether the device runs. Assumed true until it reports otherwise."""
        self.has_given_up = False
        self.is_latched = False
        self.stop_has_failed = False
        self.step: int | None = None
        """The number of the start, stop or reset step that is waiting to be written."""
        self._tell = tell
        self._states: Mapping[str, float | None] = {}
        self._course: Course | None = None
        self._left: deque[LifecycleStep] = deque()
        self._began_s = self._written_at_s = self._faulted_at_s = math.inf
        self._was_started: bool | None = None
        """True if the last sequence was a start, False if a stop, and otherwise None."""
        self._dropped_at_s: float | None = None
        """When the device stopped uncommanded, while no cause has been found."""
        self._excused_at_s = -math.inf
        self._failures_s: list[float] = []
        self._auto_resets_s: list[float] = []

    @property
    def phase(self) -> DevicePhase:
        if self._course == "reset":
            return DevicePhase.RESETTING
        if self.fault or self.has_given_up or self.is_latched:
            return DevicePhase.FAULTED
        if self._course:
            return _PHASES[self._course]
        return DevicePhase.RUNNING if self.is_running else DevicePhase.OFF

    def observe(self, values: Mapping[str, float | None], at_s: float) -> None:
        """Record the states that the device reports, and advance any start, stop or reset."""
        was_running, self._states = self.is_running and bool(self._states), values
        if (fault := values.get("fault")) is not None:
            self._faulted_at_s = min(self._faulted_at_s, at_s) if fault else math.inf
            self.fault = fault
        if (running := values.get("running")) is not None:
            self.is_running = bool(running)
        has_dropped = was_running and not (self.is_running or self._course)
        if has_dropped and self._was_started is not False and self.sequences.start:
            self._dropped_at_s = at_s
        self._review_the_drop(at_s)
        if self._course:
            self._advance(at_s)

    def excuse(self, now_s: float) -> None:
        """Note that the device has cause to stop by itself now, such as a grid outage."""
        self._excused_at_s = now_s

    def _review_the_drop(self, at_s: float) -> None:
        if self._states.get("running"):
            self.is_latched, self._dropped_at_s = False, None
        elif (dropped_at_s := self._dropped_at_s) is not None:
            is_excused = self._excused_at_s > dropped_at_s - _EXPLAINED_WITHIN_S
            if is_excused or self.fault or self._states.get("local"):
                self._dropped_at_s = None
                self._count_failure(at_s)
            elif at_s - dropped_at_s >= _EXPLAINED_WITHIN_S:
                self.is_latched, self._dropped_at_s = True, None

    @property
    def may_be_off_by_hand(self) -> bool:
        return self.is_latched or self._dropped_at_s is not None

    def steer(self, wants_on: bool | None, now_s: float, *, is_urgent: bool = False) -> None:
        """Begin any start, stop or automatic reset that the device needs.

        If `wants_on` is None, the device is left as it is. `is_urgent` stops even a faulted device.
        """
        sequences = self.sequences
        if self._course == "reset" and not is_urgent:
            return
        if self.has_given_up or ((self.fault or self.is_latched) and sequences.is_switched):
            # Otherwise it might start by itself when someone clears it at its panel.
            wants_on = False
        if self._course == "start" and (self.fault or wants_on is False):
            self._course, self.step = None, None
            if self.fault:
                self._count_failure(now_s)
        if self.fault and self._may_reset_itself(now_s):
            self._auto_resets_s.append(now_s)
            self._begin("reset", now_s)
        elif wants_on and self._course != "start" and self._needs_a_start():
            self._begin("start", now_s)
        elif wants_on is False and self._course != "stop" and self._needs_a_stop(is_urgent):
            self._begin("stop", now_s)

    def reset(self, now_s: float) -> None:
        """Clear the lockout and failure counts. Reset any fault, unless under local control."""
        self.has_given_up, self._failures_s, self._auto_resets_s = False, [], []
        self.is_latched, self._dropped_at_s = False, None
        if self.fault and not self._states.get("local"):
            self._begin("reset", now_s)

    def objection_to_a_blanket_reset(self, is_the_only_unit: bool) -> str | None:
        """Return why a reset of all units must skip this device, or None if it need not."""
        if self.may_be_off_by_hand and not is_the_only_unit:
            return "may have been switched off by hand"
        if self.fault and self.sequences.reset and not self.sequences.reset_keeps_loads:
            return "may cut the loads behind it when it is reset"
        return None

    def written(self, number: int, now_s: float) -> None:
        if number == self.step:
            self.step, self._written_at_s = None, now_s

    def _needs_a_start(self) -> bool:
        if self.fault or self._states.get("local") or self.may_be_off_by_hand:
            return False
        is_blind = "running" not in self._states and self._was_started is None
        was_stopped = self._was_started is False
        return bool(self.sequences.start) and (not self.is_running or was_stopped or is_blind)

    def _needs_a_stop(self, is_urgent: bool) -> bool:
        if self.fault and not (self.sequences.is_switched or is_urgent):
            # On some devices a stop also clears the fault, which only an operator may.
            return False
        # A cranking genset does not report running, and may have been started before a restart.
        may_start = self._was_started or (self._was_started is None and self.sequences.is_switched)
        is_blind = "running" not in self._states
        runs = self._was_started is None if is_blind else self.is_running
        return bool(self.sequences.stop) and bool(runs or may_start)

    def _may_reset_itself(self, now_s: float) -> bool:
        if (after_s := self.sequences.auto_reset_s) is None or self.has_given_up:
            return False
        if self._states.get("local") or self.may_be_off_by_hand:
            return False
        lately = [it for it in self._auto_resets_s if now_s - it < _AUTO_RESETS_WITHIN_S]
        self._auto_resets_s = lately
        is_due = now_s - max([self._faulted_at_s, *lately]) >= after_s
        return is_due and len(lately) < self.sequences.tries

    def _begin(self, course: Course, now_s: float) -> None:
        if steps := getattr(self.sequences, course):
            self._course, self._left = course, deque(steps)
            self._was_started = None if course == "reset" else course == "start"
            self._tell(f"is {_PHASES[course]}")
            self._take_next(now_s)

    def _take_next(self, now_s: float) -> None:
        """Begin the sequence's next step, skipping steps already satisfied, but never the last."""
        left = self._left
        while len(left) > 1 and left[0].awaited and self._holds(left[0]):
            left.popleft()
        self.step, self._began_s, self._written_at_s = left[0].number, now_s, math.inf

    def _holds(self, step: LifecycleStep) -> bool:
        """Return whether the device is in the state the step awaits, or does not report it."""
        if not step.awaited or step.awaited[0] not in self._states:
            return True
        state, is_wanted = step.awaited
        return self._states[state] is not None and bool(self._states[state]) == is_wanted

    def _advance(self, at_s: float) -> None:
        step, course = self._left[0], self._course
        if at_s >= self._written_at_s + step.wait_s and self._holds(step):
            self._left.popleft()
            if self._left:
                self._take_next(at_s)
                return
            self._course, self.stop_has_failed = None, False
            self._tell(f"is {self.phase}")
        elif at_s - self._began_s >= step.within_s:
            self._course, self.step = None, None
            self._tell(f"did not {course} in {step.within_s:g} s")
            if course == "start":
                self._count_failure(at_s)
            elif course == "stop":
                self.stop_has_failed = True
                self._begin("stop", at_s)

    def _count_failure(self, now_s: float) -> None:
        """Count a failed start, or an uncommanded stop that has a known cause."""
        patience_s = _FORGIVEN_S + self.sequences.tries * sum(
            it.within_s for it in self.sequences.start
        )
        self._failures_s = [it for it in self._failures_s if now_s - it < patience_s] + [now_s]
        self.has_given_up = len(self._failures_s) >= self.sequences.tries
