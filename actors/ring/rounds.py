"""How a ring peer handles a round's two messages: the token with the bids, and the plan.

If the dispatch rule allows, the token carries only sums of bids, and each peer computes its unit's
power from the plan's result. Otherwise the token lists every bid, and the plan every unit's power.
A portfolio under the rule `price` needs both: its batteries' bids are listed beside the sums.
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
    portfolio_in,
    share_of,
)


class RoundParticipant:
    """Adds one unit's bid to each token, and reads the unit's dispatched power from each plan."""

    def __init__(self, unit: str, fleet: AnyFleet, timing: FleetTiming) -> None:
        self._unit, self._fleet = unit, fleet
        self._participant = participant_of(fleet, unit)
        self._is_pooled = bool((it := portfolio_in(fleet)) and unit in it.ratings_kw)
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
        if self._is_pooled:
            bid = replace(offer.bid, bid_curve=None, grid_terms=None)
            return replace(
                token, sums=sums, bids=(*token.bids, (self._unit, offer.taken_at_s, bid))
            )
        return replace(token, sums=sums)

    def take(self, plan: RingPlan, now_s: float) -> tuple[RingPlan, list[Share]]:
        """Return the plan to pass on, and the unit's shares if it bid in this round."""
        listed = plan.shares.get(self._unit)
        shares = [share_of(self._fleet, now_s, listed[0], listed[1:])] if listed else []
        turn = self._turns.pop((plan.opener, plan.opened_at_s), None)
        if not (turn and plan.terms and self._participant):
            return plan, shares
        terms, allotment = self._participant.take(plan.terms, turn[2])
        shares.append(share_of(self._fleet, now_s, turn[1], allotment))
        return replace(plan, terms=terms), shares


class RoundOpener:
    """Starts each round of the ring with a token, and turns its bids into a dispatch plan."""

    def __init__(self, rank: int, fleet: AnyFleet, timing: FleetTiming) -> None:
        self._rank = rank
        self._opener = opener_of(fleet, timing.settle_s)
        listed = portfolio_in(fleet) if self._opener else fleet
        self._planner = planner_of(listed, timing.settle_s) if listed else None

    @property
    def rules(self) -> tuple[FleetRule | None, ...]:
        return self._opener, self._planner

    def open(self, now_s: float) -> Token:
        return Token(self._rank, now_s, (), self._opener.open() if self._opener else None)

    def close(self, token: Token, now_s: float, utc_s: float) -> RingPlan | None:
        opened_at_s, planner, terms = token.opened_at_s, self._planner, None
        if token.sums and self._opener:
            terms = self._opener.close(token.sums, opened_at_s, now_s, utc_s)
        plan = planner.plan({it[0]: it[2] for it in token.bids}, now_s, utc_s) if planner else {}
        shares = {
            unit: (at_s, plan[unit][0], plan[unit][1])
            for unit, at_s, _ in token.bids
            if unit in plan
        }
        if terms:
            return RingPlan(self._rank, opened_at_s, terms.demand_kw, shares, terms)
        return (
            RingPlan(self._rank, opened_at_s, planner.demand_kw, shares)
            if planner and plan
            else None
        )
