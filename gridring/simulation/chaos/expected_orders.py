"""Works out which order each unit should be following, from the orders sent and acknowledged."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from gridring.control.standing_orders import ORDER_LIFE_S
from gridring.simulation.chaos.random_faults import HEALED_S
from gridring.site.topology.fault_kinds import BY_EMS, ORDERS, STOPS, PlantFault
from gridring.site.topology.schema import Topology

LAST_RESUME_S = HEALED_S + ORDER_LIFE_S
"""When the operator repeats the resume order, in case a delayed stop arrived after the first."""


class ExpectedOrder(NamedTuple):
    is_known: bool
    """Whether the unit's order is certain. It is not while an order is in transit or unanswered."""
    order: PlantFault | None = None
    is_stopped: bool = False


def addressees(topology: Topology, act: PlantFault) -> list[str]:
    unit = act.targets[0]
    return list(topology.members) if is_by_ems(act) and unit in topology.members else [unit]


def is_by_ems(act: PlantFault) -> bool:
    return act.kind == "order" or act.targets[1:] == (BY_EMS,)


class ExpectedOrders:
    def __init__(
        self,
        topology: Topology,
        faults: Sequence[PlantFault],
        acknowledged_s: Mapping[PlantFault, float],
    ) -> None:
        self._acknowledged_s = acknowledged_s
        self._acts: dict[str, list[PlantFault]] = {name: [] for name in topology.units}
        self._clock_steps = {
            name: [it for it in faults if it.kind == "step" and it.targets == (unit.node,)]
            for name, unit in topology.units.items()
        }
        for act in sorted(it for it in faults if it.kind in ORDERS):
            for name in addressees(topology, act):
                self._acts[name].append(act)

    def of(self, unit: str, at_s: float) -> ExpectedOrder:
        acts = [it for it in self._acts[unit] if it.at_s <= at_s]
        if not acts or at_s > LAST_RESUME_S + 2 * ORDER_LIFE_S:
            return ExpectedOrder(True)
        for stop in (it for it in acts if it.kind in STOPS):
            is_held = self._taken_s(stop) <= at_s < stop.end_s
            return ExpectedOrder(is_held, is_stopped=is_held)
        # A booking for tomorrow must have no effect today, even if it went unanswered.
        acts = [it for it in acts if it.kind != "booking"]
        is_unanswered = any(at_s < self._taken_s(it) for it in acts)
        may_have_crossed = any(self._taken_s(a) > b.at_s for a, b in pairwise(acts))
        is_off_time = any(it.at_s <= at_s for it in self._clock_steps[unit])
        if acts and (is_unanswered or may_have_crossed or is_off_time):
            return ExpectedOrder(at_s > HEALED_S + 1)
        return ExpectedOrder(True, _ruling(acts, at_s))

    def _taken_s(self, act: PlantFault) -> float:
        return self._acknowledged_s.get(act, math.inf)


def _ruling(acts: Sequence[PlantFault], at_s: float) -> PlantFault | None:
    """Return the latest order that is in force at `at_s` and was not cancelled or replaced."""
    standing: list[PlantFault] = []
    for act in acts:
        if act.kind != "dispatch":
            standing = [it for it in standing if is_by_ems(it) != is_by_ems(act)]
        if act.kind != "cancel":
            standing.append(act)
    return next((it for it in reversed(standing) if at_s < it.end_s), None)
