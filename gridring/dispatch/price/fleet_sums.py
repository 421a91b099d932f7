"""Adds up a fleet's bid curves into sums whose size does not grow with the fleet."""

from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

from msgspec import structs

from gridring.core.bid import Bid
from gridring.core.bid_curve import BidCurve, CommitmentState, CurveStep
from gridring.core.caps import tightest
from gridring.core.ring_sums import PriceStep, PriceSums, SwitchCandidate
from gridring.dispatch.price.merit_order import put, put_both

CANDIDATES = 6


class KnownMember(NamedTuple):
    """A fleet member's name hash and power rating, which are known before any bid arrives."""

    mark: int
    rating_kw: float


def added(
    before: PriceSums, bids: Iterable[tuple[KnownMember, Bid]]
) -> tuple[PriceSums, list[PriceStep]]:
    """Add bids to the fleet's running totals. Return the new totals and the full merit order."""
    sums, price_steps, candidates = (
        structs.replace(before),
        list(before.price_steps),
        list(before.candidates),
    )
    for place, bid in bids:
        if sums.import_kw is None:
            sums.import_kw, sums.is_islanded = bid.import_kw, bid.is_islanded
            sums.grid_terms, sums.grid_kvar = bid.grid_terms, bid.grid_kvar
        if bid.cap or bid.pooled or bid.reactive:
            _add_caps_and_reactive(sums, bid, place.mark)
        sums.frequency_hz = sums.frequency_hz or bid.frequency_hz
        bid_curve = sums.counted(bid)
        if bid_curve and bid_curve.stands_for == "grid":
            sums.grid = bid_curve if bid_curve.now else None
            continue
        sums.units += 1
        sums.rating_kw += place.rating_kw
        if not bid_curve:
            continue
        sums.has_live |= not bid.shadow
        sums.members ^= place.mark
        sums.power_kw += bid.power_kw or 0.0
        sums.response_kw += bid_curve.response_kw
        sums.rising_kw += bid_curve.rising_kw
        sums.forming_kw_per_hz += bid_curve.forming_kw_per_hz
        sums.reserve_up_kw += max(bid_curve.reserve_up_kw, bid_curve.response_kw)
        sums.reserve_down_kw += max(bid_curve.reserve_down_kw, -bid_curve.response_kw)
        if shaving := bid_curve.shaving:
            sums.shaving = shaving.plus(sums.shaving) if sums.shaving else shaving
        if bid_curve.now:
            sums.quick_kw += bid_curve.now[0]
            sums.running_kw += bid_curve.floor_kw - bid_curve.now[0]
            put_both(price_steps, bid_curve.steps, bid_curve.now[1])
            continue
        if not bid_curve.commitment:
            sums.quick_kw += bid_curve.fixed_kw + bid_curve.floor_kw
            for price, size_kw in bid_curve.steps:
                put(price_steps, price, size_kw)
            continue
        sums.engines_kw += (bid.power_kw or 0.0) - bid_curve.commitment.carried_kw
        _add_engine(sums, price_steps, bid_curve, bid_curve.commitment)
        if bid_curve.commitment.may_switch:
            is_on, cost = bid_curve.commitment.is_on, bid_curve.commitment.floor_cost
            merit = best_output(bid_curve)[0]
            candidates.append(
                SwitchCandidate(merit, place.mark, is_on, bid_curve.floor_kw, cost, bid_curve.steps)
            )
    sums.candidates = _chosen(candidates) if len(candidates) > CANDIDATES else tuple(candidates)
    return sums, price_steps


def _add_caps_and_reactive(sums: PriceSums, bid: Bid, mark: int) -> None:
    if bid.cap:
        sums.cap = tightest((sums.cap, bid.cap))
    for name, (part_kw, weight) in bid.pooled.items():
        whole_kw, weights = sums.pooled.get(name, (0.0, 0.0))
        sums.pooled = sums.pooled | {name: (whole_kw + part_kw, weights + weight)}
    if bid.reactive:
        sums.reactive = bid.reactive.plus(sums.reactive) if sums.reactive else bid.reactive
        sums.reactive_members ^= mark


def best_output(bid_curve: BidCurve) -> CurveStep:
    """Return a generator's lowest average cost per kWh, and its highest output at that cost."""
    assert bid_curve.commitment
    costs = accumulate(
        (price * kw for price, kw in bid_curve.steps), initial=bid_curve.commitment.floor_cost
    )
    outputs_kw = accumulate((kw for _, kw in bid_curve.steps), initial=bid_curve.floor_kw)
    # Round, so that with a flat efficiency the average cost equals the step price exactly.
    points = ((round(cost / kw, 8), -kw) for cost, kw in zip(costs, outputs_kw, strict=True))
    merit, less_kw = min(points)
    return merit, -less_kw


def _add_engine(
    sums: PriceSums, price_steps: list[PriceStep], bid_curve: BidCurve, commitment: CommitmentState
) -> None:
    is_on, merit = commitment.is_on, -float("inf")
    sums.rising_kw += max(0.0, commitment.coming_kw)
    sums.falling_kw += max(0.0, -commitment.coming_kw)
    if is_on:
        sums.running_kw += bid_curve.floor_kw
        sums.starting += not commitment.is_producing
    if commitment.may_switch:
        sums.switchable += 1
        merit, best_kw = best_output(bid_curve)
        put(price_steps, merit, 0.0, 0.0, best_kw * is_on, best_kw * (not is_on))
    elif is_on:
        sums.held_kw += bid_curve.floor_kw
    else:
        return
    for price, size_kw in bid_curve.steps:
        above_kw = size_kw * (price > merit)
        if is_on or above_kw:
            put(price_steps, price, 0.0, size_kw * is_on, above_kw * is_on, above_kw * (not is_on))


def _chosen(candidates: list[SwitchCandidate]) -> tuple[SwitchCandidate, ...]:
    """Return the cheapest generators that are off, and the most expensive ones that are on."""
    ranked = sorted(candidates, key=lambda it: (it.merit, it.mark))
    off, on = [it for it in ranked if not it.is_on], [it for it in reversed(ranked) if it.is_on]
    off = off[: max(CANDIDATES // 2, CANDIDATES - len(on))]
    return (*off, *on[: CANDIDATES - len(off)])
