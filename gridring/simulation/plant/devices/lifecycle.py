"""A simulated device's states, driven by the start, stop and reset steps in its device profile.

A device whose profile has start steps begins switched off, and switches off again after a fault.
"""

from collections.abc import Callable

from gridring.devices.modbus.register_block import Values
from gridring.devices.profiles.schema import Profile, ProfileStep

STEP_S = 0.5
"""The time that a device takes to carry out one step of a start, stop or reset sequence."""


class SimulatedLifecycle:
    def __init__(self, profile: Profile, switch: Callable[[float, bool], None]) -> None:
        """`switch` is called with the time and the new state when the device turns on or off."""
        self._profile = profile
        self._switch = switch
        self._states: dict[str, bool] = {}
        self._coming: list[tuple[float, int]] = []
        self._shut_down(0.0, is_on=not profile.start)

    @property
    def is_on(self) -> bool:
        return self._states["running"]

    @property
    def is_busy(self) -> bool:
        return bool(self._coming)

    def shown(self) -> Values:
        return {name: float(state) for name, state in self._states.items()}

    def take(self, at_s: float, number: int) -> None:
        if all(number != coming for _, coming in self._coming):
            self._coming.append((at_s + STEP_S, number))

    def restart(self, at_s: float) -> None:
        self._coming = []
        self._shut_down(at_s, is_on=not self._profile.start)

    def advance(self, to_s: float, fault: int) -> bool:
        """Run the start, stop or reset steps due by `to_s`. Return whether a reset finished."""
        is_reset = False
        if fault and self._profile.start and self.is_on:
            self._shut_down(to_s, is_on=False)
        while self._coming and self._coming[0][0] <= to_s:
            number = self._coming.pop(0)[1]
            course, step = self._profile.steps[number]
            steps = getattr(self._profile, course)
            if course == "start" and (fault or not self._may_take(steps[: steps.index(step)])):
                continue
            if step.awaited and step.awaited[0] not in ("running", "fault"):
                self._states[step.awaited[0]] = step.awaited[1]
            if step is steps[-1] or (step.awaited or ("",))[0] == "running":
                is_reset |= course == "reset"
                self._finish(course, to_s)
        return is_reset

    def _may_take(self, earlier: tuple[ProfileStep, ...]) -> bool:
        awaited = (step.awaited for step in earlier if step.awaited)
        return all(self._states.get(state, False) == holds for state, holds in awaited)

    def _finish(self, course: str, at_s: float) -> None:
        if course == "start":
            self._states["running"] = True
            self._switch(at_s, True)
        elif course == "stop":
            self._shut_down(at_s, is_on=False)

    def _shut_down(self, at_s: float, *, is_on: bool) -> None:
        self._states = dict.fromkeys(self._profile.states, False)
        for state, holds in (step.awaited for step in self._profile.start if step.awaited):
            if state in self._profile.states:
                self._states[state] = not holds
        self._states["running"] = is_on
        self._switch(at_s, is_on)
