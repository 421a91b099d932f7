"""Divides one market award among the batteries of a portfolio.

Each battery gets a part of the award for discharging and a part for charging. It runs the service's
control law on its own meter as if it were the whole portfolio, and delivers its part.
"""

from collections.abc import Mapping, Sequence
from typing import Literal

from msgspec import Struct

from gridring.core.bid import EPSILON_KW, Allotment, Bid, without_shadows
from gridring.dispatch.membership import FleetMembership

Minority = Literal["yield", "keep"]

_LEAST_WEIGHT = 0.01
_LEAST_NEEDED = 1e-4
"""The least fraction of the usual award to divide, so that batteries always hold a part of it."""
_ENOUGH = 0.93
"""The fraction of the award that the batteries must be able to deliver to avoid a warning."""


class Portfolio(Struct, frozen=True, kw_only=True, tag=True):
    ratings_kw: dict[str, float]
    award_kw: float
    """The portfolio's usual award. Each battery's part is expressed in kW of this award."""
    minority: Minority

    @property
    def names(self) -> Sequence[str]:
        return list(self.ratings_kw)

    def dispatcher(self, settle_s: float) -> "PortfolioDispatcher":
        return PortfolioDispatcher(self, settle_s)

    def owed_kw(self, names: Sequence[str]) -> float:
        """Return the kW of the award that these batteries must deliver if cut off from the rest.

        Only a group with most of the rating covers for missing batteries, which may still be
        running. In a tie, the group with the portfolio's first battery does.
        """
        share = sum(self.ratings_kw[name] for name in names) / sum(self.ratings_kw.values())
        is_half = abs(share - 0.5) <= 1e-9
        is_majority = next(iter(self.ratings_kw)) in names if is_half else share > 0.5
        if is_majority:
            return self.award_kw
        return share * self.award_kw if self.minority == "keep" else 0.0


class PortfolioDispatcher:
    price: float | None = None

    def __init__(self, portfolio: Portfolio, settle_s: float) -> None:
        self.demand_kw = 0.0
        self.warning: str | None = None
        self._portfolio = portfolio
        self._roll = FleetMembership(portfolio.ratings_kw, settle_s)

    def plan(self, bids: Mapping[str, Bid], now_s: float, utc_s: float) -> dict[str, Allotment]:
        bids = {name: it for name, it in bids.items() if name in self._portfolio.ratings_kw}
        names = self._roll.call(bids, now_s)
        usual_kw = self._portfolio.award_kw
        told_kw = (usual_kw if (kw := bids[name].needed_kw) is None else kw for name in names)
        needed = max(max(told_kw, default=usual_kw) / (usual_kw or 1.0), _LEAST_NEEDED)
        owed_kw = needed * self._portfolio.owed_kw(names) if names else self.demand_kw
        self.demand_kw = owed_kw
        bids = without_shadows(bids, keeps_output=False)
        heard = [bids[name] for name in names]
        # A fuller unit discharges more and charges less, so the SoCs converge.
        fills = [bid.fill for bid in heard]
        discharge = _allotted(owed_kw, heard, [bid.highest_kw for bid in heard], fills)
        charge = _allotted(
            owed_kw, heard, [-bid.lowest_kw for bid in heard], [1 - it for it in fills]
        )
        if names or not bids:
            self.warning = _shortage(owed_kw * bool(names), sum(discharge), sum(charge))
        parts_kw = zip(_stretched(discharge, owed_kw), _stretched(charge, owed_kw), strict=True)
        shares = ((out_kw / needed, in_kw / needed) for out_kw, in_kw in parts_kw)
        return dict(zip(names, shares, strict=True))


def _allotted(
    owed_kw: float, bids: Sequence[Bid], rooms_kw: Sequence[float], leanings: Sequence[float]
) -> list[float]:
    if not any(bid.last_resort for bid in bids):
        return spread(owed_kw, rooms_kw, leanings)
    first_kw = [kw * (not bid.last_resort) for kw, bid in zip(rooms_kw, bids, strict=True)]
    last_kw = [kw * bid.last_resort for kw, bid in zip(rooms_kw, bids, strict=True)]
    parts_kw = spread(owed_kw, first_kw, leanings)
    rest_kw = spread(owed_kw - sum(parts_kw), last_kw, leanings)
    return [part_kw + kw for part_kw, kw in zip(parts_kw, rest_kw, strict=True)]


def _shortage(owed_kw: float, discharge_kw: float, charge_kw: float) -> str | None:
    most_kw, way = min((discharge_kw, "discharge"), (charge_kw, "charge"))
    if most_kw >= _ENOUGH * owed_kw:
        return None
    return f"its batteries can {way} only {most_kw:.0f} kW, of an award of {owed_kw:.0f} kW"


def _stretched(parts_kw: list[float], owed_kw: float) -> list[float]:
    """Scale the batteries' parts up to total `owed_kw`, so that small responses are met in full."""
    total_kw = sum(parts_kw)
    if not _LEAST_WEIGHT * owed_kw < total_kw < owed_kw - EPSILON_KW:
        return parts_kw
    return [part_kw * owed_kw / total_kw for part_kw in parts_kw]


def spread(total_kw: float, rooms_kw: Sequence[float], leanings: Sequence[float]) -> list[float]:
    """Split `total_kw` among units, weighted by headroom x `leanings`, capped at each headroom."""
    weights = [
        room_kw * max(lean, _LEAST_WEIGHT) for room_kw, lean in zip(rooms_kw, leanings, strict=True)
    ]
    parts_kw, weight = [0.0] * len(weights), sum(weights)
    for unit in sorted(range(len(weights)), key=lambda unit: -leanings[unit]):
        if weight > EPSILON_KW:
            parts_kw[unit] = max(0.0, min(rooms_kw[unit], total_kw * weights[unit] / weight))
            total_kw, weight = total_kw - parts_kw[unit], weight - weights[unit]
    return parts_kw
