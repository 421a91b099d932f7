"""The order of authority that decides every unit's output. From weakest to strongest:

1. the unit's own control law,
2. its share from a coordinator or ring, or its part of a plan,
3. emergency dispatch: an order, or a link's setpoint,
4. a grid operator's cap, and the limits of the grid connection, of its devices, its SoC, its run
   times and its promises to drivers,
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
        """Return whether the order replaces only the control law's schedule, not the whole law."""

    def own_law(self, ordered_kw: float | None) -> Decision | None:
        """Return the control law's decision, built on `ordered_kw`, or None if data is stale."""

    def fleet_share(self, own: Decision | None) -> Decision | None: ...

    def as_ordered(self, power_kw: float) -> Decision: ...

    def within_limits(self, wanted: Decision) -> Decision: ...


def decide_below_stop(unit: AuthoritySteps, order: ActiveOrder | None) -> Decision | None:
    """Run all steps but the stop. They run during a stop too, so that the law stays up to date."""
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
