"""The one order of authority, for every kind of unit. From the weakest to the strongest:

1. the unit's own law,
2. its share from a coordinator or ring, or its part of a plan,
3. emergency dispatch: an order, or a link's setpoint,
4. a grid operator's cap, and the limits of the grid connection, of its devices, its SoC, its run
   times and its promises to drivers,
5. an operator's stop.

Each step is given what the weaker ones want, and may replace it. A kind of unit says what each step
means for it, and never in which order they come.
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
    """The dispatch order that is in force."""

    power_kw: float
    is_shared: bool = False
    """It is for the unit's whole portfolio."""


class AuthoritySteps(Protocol):
    def builds_on(self, order: ActiveOrder) -> bool:
        """Whether the order takes the place only of the law's schedule, and the law goes on."""

    def own_law(self, ordered_kw: float | None) -> Decision | None:
        """`ordered_kw` is an order to build on. None is for a law whose data is not fresh."""

    def fleet_share(self, own: Decision | None) -> Decision | None: ...

    def as_ordered(self, power_kw: float) -> Decision: ...

    def within_limits(self, wanted: Decision) -> Decision: ...


def below_a_stop(unit: AuthoritySteps, order: ActiveOrder | None) -> Decision | None:
    """The first four steps. They run under a stop too, so that the law keeps up with events."""
    is_a_base = order is not None and unit.builds_on(order)
    wanted = unit.own_law(order.power_kw if order and is_a_base else None)
    wanted = unit.fleet_share(wanted)
    if order and not is_a_base:
        wanted = unit.as_ordered(order.power_kw)
    return None if wanted is None else unit.within_limits(wanted)


def unless_stopped(
    decision: Decision | None, stopped_by: str | None, expires_at_s: float
) -> Decision | None:
    """The last step. A stop needs no fresh data."""
    if stopped_by is None:
        return decision
    return Decision(0.0, expires_at_s, Authority.STOP, f"stopped by {stopped_by}")
