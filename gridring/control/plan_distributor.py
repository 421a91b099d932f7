"""The coordinator of a fleet that follows a dispatch plan: it sends each unit its schedule.

Units save their schedules, so they need this actor only for a new plan or after losing their state.
In a ring, each peer does this job for its own unit.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import msgspec
from msgspec import Struct

from gridring.control.standing_orders import staleness
from gridring.core.actor import Actor, Host
from gridring.core.messages.base import Message
from gridring.core.messages.fleet import DispatchState, PlanAssignment, PlansHeld
from gridring.core.messages.orders import Answer, PlanOrder, Refusal
from gridring.core.unit_schedule import Timetable, UnitSchedule, joined, step_at

_LISTED_S = 3.0


def unusable(order: PlanOrder, held: Sequence[UnitSchedule], utc_s: float) -> Answer | None:
    """Return a refusal of a plan that has ended, or that is older than one in `held`."""
    parts = order.parts.values()
    if not any(part.steps and part.steps[-1].end_utc_s > utc_s for part in parts):
        return Answer(order.id, "it has already ended", Refusal.ALREADY_OVER)
    if any(part.issue < it.issue for part in parts for it in held):
        why = "a newer plan is already in force. Check this computer's clock"
        return Answer(order.id, why, Refusal.CROSSED)
    return None


class PlanDistributorSettings(Struct, frozen=True, kw_only=True):
    units: dict[str, str]
    """Unit names, keyed by the name of each unit's controller."""
    parts: dict[str, UnitSchedule]
    """The schedules from the plan file that the topology names, keyed by unit."""
    others: tuple[str, ...] = ()
    """The units whose schedules this actor stores but does not send to a controller."""


class PlanDistributor(Actor):
    Settings: ClassVar[type[Struct]] = PlanDistributorSettings

    def __init__(self, host: Host, settings: PlanDistributorSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._timetables: dict[str, Timetable] = dict.fromkeys(
            (*settings.units.values(), *settings.others), ()
        )
        self._current_at_s: dict[str, float] = {}

    def start(self) -> None:
        if damage := self.host.restore(self._restore):
            self.raise_alarm("damage", f"{damage}. Units keep their parts; give the plan again")
        self._add(self._settings.parts)
        self.host.every(1.0, self._look_ahead)

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, PlanOrder):
            self._take(sender, message)
            return
        assert isinstance(message, PlansHeld)
        timetable = self._timetables[self._settings.units[sender]]
        due = (part for part in timetable if part.steps[-1].end_utc_s > self.host.utc_s)
        if missing := tuple(part for part in due if part.issue not in message.issues):
            self._current_at_s.pop(sender, None)
            self.host.send(sender, PlanAssignment(message.taken_at_s, missing))
        else:
            self._current_at_s[sender] = self.host.now_s

    def state(self) -> DispatchState:
        now_s, utc_s = self.host.now_s, self.host.utc_s
        current = sum(now_s - at_s < _LISTED_S for at_s in self._current_at_s.values())
        steps = (step_at(timetable, utc_s) for timetable in self._timetables.values())
        return DispatchState(now_s, current, sum(step.base_kw for step in steps if step))

    def _look_ahead(self) -> None:
        if any(step_at(timetable, self.host.utc_s) for timetable in self._timetables.values()):
            self.clear_alarm("plan", "a plan covers the present again")
        else:
            self.raise_alarm(
                "plan", "no plan covers the present. Give one with gridring schedule", "critical"
            )

    def _take(self, sender: str, order: PlanOrder) -> None:
        parts = order.parts
        held = [part for timetable in self._timetables.values() for part in timetable]
        if answer := staleness(order, self.host.now_s):
            self.host.send(sender, answer)
        elif parts.keys() != self._timetables.keys() or not all(it.steps for it in parts.values()):
            why = "it is for other units. Give it with the topology that the node runs"
            self.host.send(sender, Answer(order.id, why, Refusal.OUT_OF_RANGE))
        elif answer := unusable(order, held, self.host.utc_s):
            self.host.send(sender, answer)
        else:
            if {it.issue for it in parts.values()} - {it.issue for it in held}:
                self.host.log(
                    "info", f"accepted a new plan from {order.by or sender}", "order", order.by
                )
                self._add(parts)
                self._current_at_s.clear()
            self._save(Answer(order.id), sender)

    def _save(self, answer: Answer | None = None, sender: str = "") -> None:
        self.host.save(
            msgspec.to_builtins(self._timetables), partial(self._on_saved, sender, answer)
        )

    def _add(self, parts: dict[str, UnitSchedule]) -> None:
        for unit, part in parts.items():
            self._timetables[unit] = joined(self._timetables[unit], [part], self.host.utc_s)

    def _on_saved(self, sender: str, answer: Answer | None, error: str | None) -> None:
        self.note_save("the plan", error)
        if error:
            if answer:
                self.host.send(sender, Answer(answer.id, error, Refusal.UNSAVED))
            return
        self.clear_alarm("damage", "its state file is intact again")
        if answer:
            self.host.send(sender, answer)

    def _restore(self, state: dict[str, Any]) -> None:
        saved = msgspec.convert(state, dict[str, Timetable])
        self._timetables |= {unit: saved[unit] for unit in saved.keys() & self._timetables.keys()}
