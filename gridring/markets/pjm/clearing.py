"""Clears PJM's regulation market: benefits factors, effective MW, and RMCP, RMPCP and RMCCP."""

from collections.abc import Sequence

from msgspec import Struct

_TOP_FACTOR = 2.9


class RegulationOffer(Struct, frozen=True):
    name: str
    is_fast: bool
    """True for RegD, and false for RegA."""
    mw: float
    score: float
    capability_offer: float
    performance_offer: float
    mileage: float
    lost_opportunity_cost: float

    @property
    def total(self) -> float:
        performance = self.performance_offer * self.mileage
        return self.capability_offer + performance + self.lost_opportunity_cost


class RankedOffer(Struct, kw_only=True):
    """An offer's clearing results. Its adjusted prices are None if its benefits factor is 0."""

    name: str
    signal: str
    mw: float
    scored_mw: float
    offer_per_score: float
    benefits_factor: float
    effective_mw: float
    adjusted_offer: float | None
    adjusted_performance_offer: float | None
    cleared_mw: float = 0.0
    cleared_effective_mw: float = 0.0


class Clearing(Struct, frozen=True, kw_only=True):
    requirement_mw: float
    cleared_effective_mw: float
    short_mw: float
    rmcp: float
    rmpcp: float
    rmccp: float
    offers: list[RankedOffer]
    """The offers in merit order."""


def clear(offers: Sequence[RegulationOffer], requirement_mw: float, z: float) -> Clearing:
    """Clear the offers. RegD's benefits factor is 0 once RegD supplies `z` x `requirement_mw`."""
    ranked, fast_mw = [], 0.0
    for offer in sorted(offers, key=lambda it: (it.total / it.score, -it.score)):
        scored_mw, factor = offer.mw * offer.score, 1.0
        if offer.is_fast:
            fast_mw += scored_mw
            factor = max(0.0, _TOP_FACTOR * (1 - fast_mw / (z * requirement_mw)))
        worth, performance = factor * offer.score, offer.performance_offer * offer.mileage
        ranked.append(
            RankedOffer(
                name=offer.name,
                signal="RegD" if offer.is_fast else "RegA",
                mw=offer.mw,
                scored_mw=scored_mw,
                offer_per_score=offer.total / offer.score,
                benefits_factor=factor,
                effective_mw=scored_mw * factor,
                adjusted_offer=offer.total / worth if worth else None,
                adjusted_performance_offer=performance / worth if worth else None,
            )
        )
    ranked.sort(key=lambda it: (it.adjusted_offer is None, it.adjusted_offer))
    short_mw, rmcp, rmpcp = requirement_mw, 0.0, 0.0
    for it in ranked:
        if short_mw > 1e-9 and it.effective_mw:
            it.cleared_effective_mw = min(short_mw, it.effective_mw)
            it.cleared_mw = it.mw * it.cleared_effective_mw / it.effective_mw
            short_mw -= it.cleared_effective_mw
            rmcp, rmpcp = it.adjusted_offer or 0.0, max(rmpcp, it.adjusted_performance_offer or 0.0)
    return Clearing(
        requirement_mw=requirement_mw,
        cleared_effective_mw=requirement_mw - short_mw,
        short_mw=round(short_mw, 9),
        rmcp=rmcp,
        rmpcp=rmpcp,
        rmccp=rmcp - rmpcp,
        offers=ranked,
    )
