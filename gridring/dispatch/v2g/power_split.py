"""Splits a parking area's power among its cars, for charging and for frequency support.

Cars charge as early as they can, so a driver who leaves early has as much charge as possible.
Frequency support may use only the time that a car has to spare, and only within the site's limits.
"""

from collections.abc import Sequence

from gridring.core.quantities import clamp
from gridring.dispatch.v2g.charging_need import EARLY_H, Amps, ChargingNeed
from gridring.dispatch.v2g.site_limits import AreaHeadroom, allot

_SITE_SHARE = 0.7
"""The fraction of the site's limit that the cars present may rely on, since more may arrive."""


class PowerSplit:
    """Each car's power cap, baseline power and frequency headroom, for the next `blind_s`."""

    def __init__(
        self,
        claims: Sequence[ChargingNeed],
        import_kw: float,
        export_kw: float,
        blind_s: float,
        phases_a: Amps | None = None,
        *,
        is_sparing: bool = True,
    ):
        """Split the power within the import and export limits, and each phase's current limit."""
        room = AreaHeadroom(import_kw, phases_a)
        blind_h, crowded_period = blind_s / 3600, _is_crowded(claims, room)
        leasts_kw = [
            claim.least_draw_kw(0.0 if crowded_period else claim.left_h, blind_h)
            for claim in claims
        ]
        musts_kw = [
            kw if claim.flexible else 0.0 for claim, kw in zip(claims, leasts_kw, strict=True)
        ]
        wanted_kw = [max(claim.wanted_kw, kw) for claim, kw in zip(claims, musts_kw, strict=True)]
        self.offers_kw = allot(claims, wanted_kw, room, is_sparing=is_sparing)
        self.binds = any(
            offer_kw < claim.whole_kw
            for claim, offer_kw in zip(claims, self.offers_kw, strict=True)
        )
        """Whether a site or phase limit caps any car below its full charging power."""
        self.usuals_kw: list[float] = []
        self._eases_kw, self._gives_kw, self._takes_kw, held_kw = [], [], [], []
        rows = zip(claims, leasts_kw, musts_kw, wanted_kw, self.offers_kw, strict=True)
        for claim, least_kw, must_kw, want_kw, offer_kw in rows:
            draw_kw = min(offer_kw, want_kw, max(claim.takes_kw, must_kw))
            most_kw = min(claim.charge_kw, claim.room_kwh / blind_h)
            is_steered = claim.flexible and claim.discharge_kw > 0
            if not claim.flexible or (draw_kw < claim.min_kw and not is_steered):
                least_kw = most_kw = draw_kw
            elif not is_steered:  # Never pause an AC car: it is slow to resume, and some never do.
                least_kw = max(least_kw, claim.min_kw)
                most_kw = min(most_kw, claim.takes_kw)
            self.usuals_kw.append(-draw_kw)
            self._eases_kw.append(max(0.0, draw_kw - max(least_kw, 0.0)))
            self._gives_kw.append(max(0.0, -least_kw))
            self._takes_kw.append(max(0.0, most_kw - draw_kw))
            held_kw.append(draw_kw if is_steered else offer_kw)
        left = self.left = room.after(claims, held_kw)
        if phases_a and left.phases_a:
            self._gives_kw = _within(self._gives_kw, claims, phases_a)
            self._takes_kw = _within(self._takes_kw, claims, left.phases_a)
        self._sums_kw = sum(self._eases_kw), sum(self._gives_kw), sum(self._takes_kw)
        self.usual_kw = sum(self.usuals_kw)
        self.highest_kw = min(self._sums_kw[0] + self._sums_kw[1], export_kw - self.usual_kw)
        self.lowest_kw = -min(self._sums_kw[2], max(0.0, left.power_kw))
        """The most negative frequency response possible, relative to the baseline `usual_kw`."""
        self.spare_kw = self._sums_kw[0]
        """The charging power that can be postponed."""

    def powers_kw(self, response_kw: float) -> list[tuple[float, bool]]:
        """Return each car's power for this frequency response, and whether it left its baseline.
        Cars discharge only after all charging that can wait has been cut."""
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
                self.usuals_kw, self._eases_kw, self._gives_kw, self._takes_kw, strict=True
            )
        ]

    def reaches_kw(self, response_kw: float) -> list[float]:
        """Return how far each car may move from its baseline power for this frequency response."""
        if response_kw < 0:
            return [-kw for kw in self._takes_kw]
        if response_kw <= self.spare_kw:
            return self._eases_kw if response_kw else [0.0] * len(self._eases_kw)
        return [ease + give for ease, give in zip(self._eases_kw, self._gives_kw, strict=True)]


def _within(sizes_kw: list[float], claims: Sequence[ChargingNeed], phases_a: Amps) -> list[float]:
    scale = 1.0
    for phase, limit_a in enumerate(phases_a):
        amps = sum(kw * it.amps_per_kw[phase] for kw, it in zip(sizes_kw, claims, strict=True))
        if amps > max(0.0, limit_a):
            scale = min(scale, max(0.0, limit_a) / amps)
    return [scale * kw for kw in sizes_kw]


def _is_crowded(claims: Sequence[ChargingNeed], room: AreaHeadroom) -> bool:
    """Return whether site or phase limits could keep some car from being ready by its departure."""
    if not room.after(claims, [claim.charge_kw for claim in claims]).is_overdrawn:
        return False
    # An idle car that can discharge is only resting, so it still counts.
    needy = [it for it in claims if it.need_kwh > 0 and (it.discharge_kw or not it.is_idle)]
    if room.after(needy, [claim.charge_kw for claim in needy]).is_overdrawn:
        return True
    return any(
        sum(max(0.0, it.need_kwh - it.charge_kw * max(0.0, it.left_h - by.left_h)) for it in needy)
        > _SITE_SHARE * room.power_kw * by.left_h
        for by in needy
        if by.left_h > EARLY_H
    )
