"""One award among several batteries.

Each is allotted a part of the award for discharging and a part for charging. It runs the service's
law on its own meter, as if it were the whole portfolio, and gives its part of the answer.
"""

from collections.abc import Mapping, Sequence
from typing import Literal

from msgspec import Struct

from actors.laws.dispatch.bid import EPSILON_KW, Allotment, Bid
from actors.laws.dispatch.roll import Roll

Minority = Literal["yield", "keep"]

_LEAST_WEIGHT = 0.01


class Portfolio(Struct, frozen=True, kw_only=True, tag=True):
    ratings_kw: dict[str, float]
    award_kw: float
    minority: Minority

    @property
    def names(self) -> Sequence[str]:
        return list(self.ratings_kw)

    def dispatcher(self, settle_s: float) -> "Sharer":
        return Sharer(self, settle_s)

    def owed_kw(self, names: Sequence[str]) -> float:
        """What these units deliver while they hear no others.

        The lost and the cut-off look alike, so only a majority by rating may take over their part.
        Of two equal halves, that is the one with the first unit.
        """
        share = sum(self.ratings_kw[name] for name in names) / sum(self.ratings_kw.values())
        if share + 1e-9 * (1 if next(iter(self.ratings_kw)) in names else -1) > 0.5:
            return self.award_kw
        return share * self.award_kw if self.minority == "keep" else 0.0


class Sharer:
    def __init__(self, portfolio: Portfolio, settle_s: float) -> None:
        self.demand_kw = 0.0
        self._portfolio = portfolio
        self._roll = Roll(portfolio.ratings_kw, settle_s)

    def plan(self, bids: Mapping[str, Bid], now_s: float, utc_s: float) -> dict[str, Allotment]:
        names = self._roll.call(bids, now_s)
        self.demand_kw = owed_kw = self._portfolio.owed_kw(names) if names else self.demand_kw
        heard = [bids[name] for name in names]
        # The fuller a unit, the more it discharges and the less it charges: SoCs draw together.
        discharge = spread(owed_kw, [bid.highest_kw for bid in heard], [bid.fill for bid in heard])
        charge = spread(owed_kw, [-bid.lowest_kw for bid in heard], [1 - bid.fill for bid in heard])
        return dict(zip(names, zip(discharge, charge, strict=True), strict=True))


def spread(total_kw: float, rooms_kw: Sequence[float], leanings: Sequence[float]) -> list[float]:
    """In proportion to room times leaning. What does not fit one unit goes to the rest."""
    weights = [
        room_kw * max(lean, _LEAST_WEIGHT) for room_kw, lean in zip(rooms_kw, leanings, strict=True)
    ]
    parts_kw, weight = [0.0] * len(weights), sum(weights)
    for unit in sorted(range(len(weights)), key=lambda unit: -leanings[unit]):
        if weight > EPSILON_KW:
            parts_kw[unit] = max(0.0, min(rooms_kw[unit], total_kw * weights[unit] / weight))
            total_kw, weight = total_kw - parts_kw[unit], weight - weights[unit]
    return parts_kw
