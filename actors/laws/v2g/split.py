"""An area's power among its cars: drivers first, then the site's limit, then the grid.

Cars charge as early as they can, so a driver who leaves before the stated time has all that could
be had. Support may use only the time that a car has to spare.
"""

import math
from collections.abc import Sequence

from msgspec import Struct

from actors.laws.quantities import clamp

_EARLY_H = 5 / 60
"""Each car is to be ready this long before its driver comes."""
_PACE = 0.9
"""The share of its power that a car is counted on to take, as batteries slow when they fill."""
_SITE_SHARE = 0.7
"""The share of the site's limit that the cars present may count on. More cars may come."""
_LOYALTY = 0.7
"""A charging car seems this much more urgent, so that two like cars do not swap at every plan."""
_LATE_RANK_H = 1.0
"""A car that cannot be ready in time waits only for those with less time than this to spare."""


class Claim(Struct, kw_only=True):
    """One car. Energies and powers are sizes, at the charger's meter."""

    need_kwh: float
    """To the driver's target. Below zero, it is what the car has beyond that."""
    left_h: float
    charge_kw: float
    wanted_kw: float
    """What it would draw if it were alone."""
    min_kw: float = 0.0
    discharge_kw: float = 0.0
    room_kwh: float = math.inf
    stock_kwh: float = 0.0
    charging: bool = False
    flexible: bool = True

    @property
    def spare_h(self) -> float:
        return self.left_h - self.need_kwh / self.charge_kw

    def least_draw_kw(self, left_h: float, blind_h: float) -> float:
        """What it must draw for `blind_h`, to be ready in `left_h`. Below zero, it may give."""
        later_kwh = _PACE * self.charge_kw * (left_h - _EARLY_H - blind_h)
        if later_kwh <= 0:
            return self.charge_kw if self.need_kwh > 0 else 0.0
        most_out_kw = min(self.discharge_kw, self.stock_kwh / blind_h)
        return clamp((self.need_kwh - later_kwh) / blind_h, -most_out_kw, self.charge_kw)


class Split:
    """Each car's usual power, and how far support may move it. It is good for `blind_s`."""

    def __init__(self, claims: Sequence[Claim], import_kw: float, export_kw: float, blind_s: float):
        blind_h, crowded = blind_s / 3600, _is_crowded(claims, import_kw)
        leasts_kw = [
            claim.least_draw_kw(0.0 if crowded else claim.left_h, blind_h) for claim in claims
        ]
        draws_kw = _usual_draws_kw(claims, leasts_kw, import_kw)
        self._usual_kw = [-draw_kw for draw_kw in draws_kw]
        self._eases_kw, self._gives_kw, self._takes_kw = [], [], []
        for claim, least_kw, draw_kw in zip(claims, leasts_kw, draws_kw, strict=True):
            most_kw = min(claim.charge_kw, claim.room_kwh / blind_h)
            if not claim.flexible or draw_kw < claim.min_kw:
                least_kw = most_kw = draw_kw
            elif claim.min_kw:  # A paused AC car is slow to wake, and some never do.
                least_kw = max(least_kw, claim.min_kw)
            self._eases_kw.append(max(0.0, draw_kw - max(least_kw, 0.0)))
            self._gives_kw.append(max(0.0, -least_kw))
            self._takes_kw.append(max(0.0, most_kw - draw_kw))
        self._sums_kw = sum(self._eases_kw), sum(self._gives_kw), sum(self._takes_kw)
        self.usual_kw = sum(self._usual_kw)
        self.highest_kw = min(self._sums_kw[0] + self._sums_kw[1], export_kw - self.usual_kw)
        self.lowest_kw = -min(self._sums_kw[2], max(0.0, import_kw + self.usual_kw))
        """These two count from the usual power."""
        self.spare_kw = self._sums_kw[0]
        """The charging that can wait."""

    def powers_kw(self, response_kw: float) -> list[tuple[float, bool]]:
        """Each car's, and whether support has moved it. None discharges while another can ease."""
        response_kw = clamp(response_kw, self.lowest_kw, self.highest_kw)
        eases_kw, gives_kw, takes_kw = self._sums_kw
        ease = clamp(response_kw / eases_kw, 0.0, 1.0) if eases_kw else 0.0
        give = max(0.0, response_kw - eases_kw) / gives_kw if gives_kw else 0.0
        take = max(0.0, -response_kw) / takes_kw if takes_kw else 0.0
        return [
            (
                usual_kw + (moved_kw := ease * ease_kw + give * give_kw - take * take_kw),
                moved_kw != 0,
            )
            for usual_kw, ease_kw, give_kw, take_kw in zip(
                self._usual_kw, self._eases_kw, self._gives_kw, self._takes_kw, strict=True
            )
        ]


def _usual_draws_kw(
    claims: Sequence[Claim], leasts_kw: Sequence[float], limit_kw: float
) -> list[float]:
    """Where the limit binds, the cars with the least time to spare come first."""
    draws_kw = [max(claim.wanted_kw, kw) for claim, kw in zip(claims, leasts_kw, strict=True)]
    if sum(draws_kw) > limit_kw:
        for car in sorted(range(len(claims)), key=lambda car: _rank_h(claims[car])):
            draw_kw = min(draws_kw[car], limit_kw)
            draws_kw[car] = draw_kw if draw_kw >= claims[car].min_kw else 0.0
            limit_kw -= draws_kw[car]
    return draws_kw


def _rank_h(claim: Claim) -> float:
    if claim.need_kwh <= 0:
        return math.inf
    spare_h = claim.spare_h if claim.spare_h > -_EARLY_H else _LATE_RANK_H
    return spare_h * _LOYALTY if claim.charging and spare_h > 0 else spare_h


def _is_crowded(claims: Sequence[Claim], limit_kw: float) -> bool:
    """Whether, before some departure, the cars must take more than they may count on."""
    if sum(claim.charge_kw for claim in claims) <= limit_kw:
        return False
    needy = [(c.need_kwh, c.charge_kw, c.left_h) for c in claims if c.need_kwh > 0]
    if sum(charge_kw for _, charge_kw, _ in needy) > limit_kw:
        return True
    return any(
        sum(max(0.0, kwh - kw * max(0.0, left_h - by_h)) for kwh, kw, left_h in needy)
        > _SITE_SHARE * limit_kw * by_h
        for _, _, by_h in needy
        if by_h > _EARLY_H
    )
