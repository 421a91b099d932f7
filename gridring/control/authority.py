"""The priorities by which every unit's output is decided. From weakest to strongest:

1. the unit's own control law,
2. the power that a coordinator or ring peer dispatches to it, or its schedule from a plan,
3. emergency dispatch: a dispatch order, or a remote setpoint from an operator link,
4. limits: a grid operator's power cap, the grid connection, the unit's devices, its SoC, its
   minimum up and down times, and EV drivers' charging targets,
5. an operator's stop.

Each step receives the weaker steps' decision, and may replace it. Each kind of unit implements the
steps, but cannot change their order.
"""

from typing import NamedTuple, Protocol

from msgspec import Struct

from gridring.core.messages.unit import Authority


class Decision(Struct):
    power_kw: float
    expires_at_s: float
    authority: Authority
    reason: str
    reactive_kvar: float = 0.0


class ActiveOrder(NamedTuple):
    power_kw: float
    is_shared: bool = False
    """Whether the order is for the unit's whole portfolio."""


class AuthoritySteps(Protocol):
    def builds_on(self, order: ActiveOrder) -> bool:
        """Return True if the order sets the control law's base point, False if it bypasses it."""

    def own_law(self, ordered_kw: float | None) -> Decision | None:
        """Return the control law's output around base point `ordered_kw`. None with stale data."""

    def fleet_share(self, own: Decision | None) -> Decision | None: ...

    def as_ordered(self, power_kw: float) -> Decision: ...

    def within_limits(self, wanted: Decision) -> Decision: ...


def decide_below_stop(unit: AuthoritySteps, order: ActiveOrder | None) -> Decision | None:
    """Decide the unit's power, ignoring any operator's stop so its control law keeps running."""
    is_a_base = order is not None and unit.builds_on(order)
    wanted = unit.own_law(order.power_kw if order and is_a_base else None)
    wanted = unit.fleet_share(wanted)
    if order and not is_a_base:
        wanted = unit.as_ordered(order.power_kw)
    return None if wanted is None else unit.within_limits(wanted)


def unless_stopped(
    decision: Decision | None, stopped_by: str | None, expires_at_s: float
) -> Decision | None:
    """Return zero output if the unit is stopped, even with no fresh data, or else `decision`."""
    if stopped_by is None:
        return decision
    return Decision(0.0, expires_at_s, Authority.STOP, f"stopped by {stopped_by}")
