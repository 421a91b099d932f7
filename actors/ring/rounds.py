"""How a ring peer handles a round's two messages: the token with the bids, and the plan.

If the dispatch rule allows, the token carries only sums of bids, and each peer computes its unit's
power from the plan's result. Otherwise the token lists every bid, and the plan every unit's power.
"""

from typing import Any

from msgspec.structs import replace

from gridring.control.fleet_timing import FleetTiming
from gridring.core.messages.fleet import Offer, RingPlan, Share, Token
from gridring.dispatch.fleets import (
    AnyFleet,
    FleetRule,
    opener_of,
    participant_of,
    planner_of,
    share_of,
)


class RoundParticipant:
    """Adds one unit's bid to each token, and reads the unit's dispatched power from each plan."""

    def __init__(self, unit: str, fleet: AnyFleet, timing: FleetTiming) -> None:
        self._unit, self._fleet = unit, fleet
        self._participant = participant_of(fleet, unit)
        self._life_s = timing.share_life_s
        self._turns: dict[tuple[int, float], tuple[float, float, Any]] = {}
        """By round: the token's time, the bid's time, and the data to find the unit's power."""

    def add(self, token: Token, offer: Offer, now_s: float) -> Token:
        """Return the token with the unit's bid added, unless it is for another dispatch rule."""
        if token.sums is None:
            return replace(token, bids=(*token.bids, (self._unit, offer.taken_at_s, offer.bid)))
        if not (self._participant and isinstance(token.sums, self._participant.adds_to)):
            return token
        sums, turn = self._participant.add(token.sums, offer.bid)
        self._turns = {key: it for key, it in self._turns.items() if now_s - it[0] < self._life_s}
        self._turns[token.opener, token.opened_at_s] = now_s, offer.taken_at_s, turn
        return replace(token, sums=sums)

    def take(self, plan: RingPlan, now_s: float) -> tuple[RingPlan, Share | None]:
        """Return the plan to pass on, and the unit's dispatched power if it bid in this round."""
        if share := plan.shares.get(self._unit):
            return plan, share_of(self._fleet, now_s, share[0], share[1:])
        turn = self._turns.pop((plan.opener, plan.opened_at_s), None)
        if not (turn and plan.terms and self._participant):
            return plan, None
        terms, allotment = self._participant.take(plan.terms, turn[2])
        return replace(plan, terms=terms), share_of(self._fleet, now_s, turn[1], allotment)


class RoundOpener:
    """Starts each round of the ring with a token, and turns its bids into a dispatch plan."""

    def __init__(self, rank: int, fleet: AnyFleet, timing: FleetTiming) -> None:
        self._rank = rank
        self._opener = opener_of(fleet, timing.settle_s)
        self._planner = None if self._opener else planner_of(fleet, timing.settle_s)

    @property
    def master(self) -> FleetRule | None:
        return self._opener or self._planner

    def open(self, now_s: float) -> Token:
        return Token(self._rank, now_s, (), self._opener.open() if self._opener else None)

    def close(self, token: Token, now_s: float, utc_s: float) -> RingPlan | None:
        opened_at_s, planner = token.opened_at_s, self._planner
        if token.sums and self._opener:
            terms = self._opener.close(token.sums, opened_at_s, now_s, utc_s)
            return RingPlan(self._rank, opened_at_s, terms.demand_kw, {}, terms) if terms else None
        bids = {unit: bid for unit, _, bid in token.bids}
        if not (planner and (plan := planner.plan(bids, now_s, utc_s))):
            return None
        shares = {
            unit: (at_s, plan[unit][0], plan[unit][1])
            for unit, at_s, _ in token.bids
            if unit in plan
        }
        return RingPlan(self._rank, opened_at_s, planner.demand_kw, shares)
