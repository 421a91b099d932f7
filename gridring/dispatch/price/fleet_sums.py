"""All that a fleet's lots add up to. Its size does not grow with the fleet's."""

from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

from msgspec import structs

from gridring.core.bid import Bid
from gridring.core.bid_curve import Engagement, Lot, Step
from gridring.core.ring_sums import Finalist, PriceSums, Rung
from gridring.dispatch.price.merit_order import put, put_both

FINALISTS = 6


class Place(NamedTuple):
    """What a fleet knows of a member before it has heard it."""

    mark: int
    rating_kw: float


def added(before: PriceSums, bids: Iterable[tuple[Place, Bid]]) -> tuple[PriceSums, list[Rung]]:
    """The sums with these bids too. Their ladder comes apart, as it may now be too long."""
    sums, rungs, finalists = structs.replace(before), list(before.rungs), list(before.finalists)
    for place, bid in bids:
        if sums.import_kw is None:
            sums.import_kw, sums.is_islanded = bid.import_kw, bid.is_islanded
        sums.frequency_hz = sums.frequency_hz or bid.frequency_hz
        lot = sums.counted(bid)
        if lot and lot.stands_for == "grid":
            sums.grid = lot if lot.now else None
            continue
        sums.units += 1
        sums.rating_kw += place.rating_kw
        if not lot:
            continue
        sums.has_live |= not bid.shadow
        sums.members ^= place.mark
        sums.power_kw += bid.power_kw or 0.0
        sums.response_kw += lot.response_kw
        sums.rising_kw += lot.rising_kw
        sums.forming_kw_per_hz += lot.forming_kw_per_hz
        sums.reserve_up_kw += max(lot.reserve_up_kw, lot.response_kw)
        sums.reserve_down_kw += max(lot.reserve_down_kw, -lot.response_kw)
        if lot.now:
            sums.quick_kw += lot.now[0]
            sums.running_kw += lot.floor_kw - lot.now[0]
            put_both(rungs, lot.steps, lot.now[1])
            continue
        if not lot.engagement:
            sums.quick_kw += lot.fixed_kw + lot.floor_kw
            for price, size_kw in lot.steps:
                put(rungs, price, size_kw)
            continue
        sums.engines_kw += (bid.power_kw or 0.0) - lot.engagement.carried_kw
        _add_engine(sums, rungs, lot, lot.engagement)
        if lot.engagement.may_switch:
            is_on, cost = lot.engagement.is_on, lot.engagement.floor_cost
            merit = best_output(lot)[0]
            finalists.append(Finalist(merit, place.mark, is_on, lot.floor_kw, cost, lot.steps))
    sums.finalists = _chosen(finalists) if len(finalists) > FINALISTS else tuple(finalists)
    return sums, rungs


def best_output(lot: Lot) -> Step:
    """The least that an engine's kWh can cost on average, and the most that it gives at that."""
    assert lot.engagement
    costs = accumulate((price * kw for price, kw in lot.steps), initial=lot.engagement.floor_cost)
    outputs_kw = accumulate((kw for _, kw in lot.steps), initial=lot.floor_kw)
    # Rounded, so that a flat efficiency gives its steps' very price.
    points = ((round(cost / kw, 8), -kw) for cost, kw in zip(costs, outputs_kw, strict=True))
    merit, less_kw = min(points)
    return merit, -less_kw


def _add_engine(sums: PriceSums, rungs: list[Rung], lot: Lot, engagement: Engagement) -> None:
    is_on, merit = engagement.is_on, -float("inf")
    sums.rising_kw += max(0.0, engagement.coming_kw)
    sums.falling_kw += max(0.0, -engagement.coming_kw)
    if is_on:
        sums.running_kw += lot.floor_kw
        sums.starting += not engagement.is_producing
    if engagement.may_switch:
        sums.switchable += 1
        merit, best_kw = best_output(lot)
        put(rungs, merit, 0.0, 0.0, best_kw * is_on, best_kw * (not is_on))
    elif is_on:
        sums.held_kw += lot.floor_kw
    else:
        return
    for price, size_kw in lot.steps:
        above_kw = size_kw * (price > merit)
        if is_on or above_kw:
            put(rungs, price, 0.0, size_kw * is_on, above_kw * is_on, above_kw * (not is_on))


def _chosen(finalists: list[Finalist]) -> tuple[Finalist, ...]:
    """The cheapest of those that are off, and the dearest of those that are on."""
    ranked = sorted(finalists, key=lambda it: (it.merit, it.mark))
    off, on = [it for it in ranked if not it.is_on], [it for it in reversed(ranked) if it.is_on]
    off = off[: max(FINALISTS // 2, FINALISTS - len(on))]
    return (*off, *on[: FINALISTS - len(off)])
