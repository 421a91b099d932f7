"""Shares frequency support among EV parking areas, so that their total droop stays constant.

Each area gets a droop slope for discharging and one for charging, and measures frequency itself.
"""

from collections.abc import Mapping, Sequence

from msgspec import Struct

from gridring.core.bid import Allotment, Bid
from gridring.dispatch.membership import FleetMembership
from gridring.dispatch.portfolio import spread


class ParkingFleet(Struct, frozen=True, kw_only=True, tag=True):
    slopes: dict[str, float]
    """Each parking area's droop, in kW per p.u. of frequency deviation, before SoC derating."""

    @property
    def names(self) -> Sequence[str]:
        return list(self.slopes)

    def dispatcher(self, settle_s: float) -> "DroopDispatcher":
        return DroopDispatcher(self, settle_s)


class DroopDispatcher:
    price: float | None = None

    def __init__(self, areas: ParkingFleet, settle_s: float) -> None:
        self.demand_kw = 0.0
        self.warning: str | None = None
        self._slope = sum(areas.slopes.values())
        self._roll = FleetMembership(areas.slopes, settle_s)
        self._latest: dict[str, tuple[Bid, float]] = {}
        """Each parking area's latest bid, and the time when its chargers' setpoints expire."""

    def plan(self, bids: Mapping[str, Bid], now_s: float, utc_s: float) -> dict[str, Allotment]:
        slopes = {name: bid.slopes for name, bid in bids.items() if bid.slopes}
        for name, it in slopes.items():
            if name not in self._latest or self._latest[name][0] != bids[name]:
                self._latest[name] = bids[name], now_s + it.holds_s
        if not (names := self._roll.call(slopes, now_s)):
            return {}
        # A failed area's chargers continue briefly. Taking over sooner would deliver twice.
        held_kw = sum(
            bid.power_kw or 0.0
            for name, (bid, lapses_at_s) in self._latest.items()
            if name not in slopes and now_s < lapses_at_s
        )
        deviation_pu = max(slopes[name].deviation_pu for name in names)
        self.demand_kw = self._slope * deviation_pu
        discharge = _filled(
            self._slope - max(held_kw, 0.0) / deviation_pu,
            [slopes[name].own[0] for name in names],
            [bids[name].highest_kw / deviation_pu for name in names],
        )
        charge = _filled(
            self._slope + min(held_kw, 0.0) / deviation_pu,
            [slopes[name].own[1] for name in names],
            [-bids[name].lowest_kw / deviation_pu for name in names],
        )
        return dict(zip(names, zip(discharge, charge, strict=True), strict=True))


def _filled(total: float, own: Sequence[float], rooms: Sequence[float]) -> list[float]:
    """Return each parking area's droop slope, so that the slopes add up to `total` if they can.
    Each starts at `own`, is capped at `rooms`, and takes a part of any shortfall."""
    kept = list(map(min, own, rooms))
    spare = [room - part for room, part in zip(rooms, kept, strict=True)]
    most = max(own) or 1.0
    extra = spread(total - sum(kept), spare, [slope / most for slope in own])
    return [part + more for part, more in zip(kept, extra, strict=True)]
