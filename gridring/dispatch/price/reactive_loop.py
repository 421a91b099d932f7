"""Closes the loop of reactive power on the grid meter, and shares the work among the units.

The units give the target plus what the site's loads and transformers draw. That draw is estimated
as the active load is, so the loop waits for the same slow meters and doubts a reversed one.
"""

import math

from gridring.core.quantities import clamp
from gridring.core.reactive import ReactiveOffer
from gridring.core.ring_sums import PriceSums
from gridring.dispatch.price.demand_estimate import DemandEstimate
from gridring.dispatch.recent_range import RecentRange

_LASTING_S = 30.0
"""How long the units must miss their setpoints before that is made up for. Slow ones take less."""
_FADES_S = 3.0
"""The time constant with which reactive power ends once it has no target."""
_SHORT = 0.02
_DOUBTED = (
    "the grid meter's reactive power {}, so the units give none. Check the sign and scale of the "
    "meter's reactive power and of theirs"
)


class ReactiveLoop:
    def __init__(self, lag_s: float, base_kw: float) -> None:
        self.warning: str | None = None
        self._draw = DemandEstimate(lag_s, base_kw)
        self._short_kvar = _SHORT * base_kw
        self._misses = RecentRange(_LASTING_S)
        self._missed_kvar = 0.0
        self._asked_kvar: float | None = None
        self._members, self._at_s, self._met_at_s = 0, -math.inf, math.inf

    def fractions(
        self, sums: PriceSums, now_s: float, *, leads: bool
    ) -> tuple[float, float] | None:
        """Return what to take of each unit's offer. `leads` is as for `DemandEstimate.kw`."""
        offer, self.warning = sums.reactive or ReactiveOffer(), None
        elapsed_s, self._at_s = now_s - self._at_s, now_s
        measured_kvar, target_kvar = sums.grid_kvar or (0.0, None)
        if sums.reactive_members != self._members or target_kvar is None or elapsed_s > _LASTING_S:
            self._begin_afresh(sums.reactive_members, keeps_output=target_kvar is None)
        if sums.is_islanded:
            self._asked_kvar = None
            return None
        if target_kvar is None:
            wanted_kvar = (self._asked_kvar or 0.0) * math.exp(-elapsed_s / _FADES_S)
            wanted_kvar *= abs(wanted_kvar) > self._short_kvar / 10
        else:
            wanted_kvar = self._wanted_kvar(offer, measured_kvar, target_kvar, now_s, leads)
        spare_kvar = clamp(wanted_kvar, -offer.spare_kvar, offer.spare_kvar)
        more_kvar = clamp(wanted_kvar - spare_kvar, -offer.more_kvar, offer.more_kvar)
        self._asked_kvar = spare_kvar + more_kvar
        return (
            spare_kvar and spare_kvar / offer.spare_kvar,
            more_kvar and more_kvar / offer.more_kvar,
        )

    def _begin_afresh(self, members: int, *, keeps_output: bool) -> None:
        self._members, self._missed_kvar, self._met_at_s = members, 0.0, math.inf
        self._asked_kvar = self._asked_kvar if keeps_output else None
        self._misses.clear()
        self._draw.begin_afresh()

    def _wanted_kvar(
        self,
        offer: ReactiveOffer,
        measured_kvar: float,
        target_kvar: float,
        now_s: float,
        leads: bool,
    ) -> float:
        draw, asked_kvar = self._draw, self._asked_kvar
        if draw.meter.is_reversed:
            draw.meter.retry(now_s)
        drawn_kvar = draw.kw(
            -measured_kvar,
            offer.given_kvar,
            None if asked_kvar is None else asked_kvar - self._missed_kvar,
            now_s,
            leads=leads,
            is_metered=True,
            wary_of=0,
            is_beyond=False,
        )
        if draw.meter.is_reversed or draw.is_stuck:
            how = "goes the wrong way" if draw.meter.is_reversed else "does not move with the units"
            self.warning = _DOUBTED.format(how)
            return 0.0
        missed_kvar = 0.0 if asked_kvar is None else asked_kvar - offer.given_kvar
        self._missed_kvar = clamp(self._missed_kvar, *self._misses.add(missed_kvar, now_s))
        off_kvar = abs(target_kvar - measured_kvar)
        self._met_at_s = now_s if off_kvar <= self._short_kvar else min(self._met_at_s, now_s)
        wanted_kvar = target_kvar + drawn_kvar + self._missed_kvar
        is_short = abs(wanted_kvar) > offer.spare_kvar + offer.more_kvar + self._short_kvar
        if is_short or now_s - self._met_at_s > 3 * _LASTING_S:
            self.warning = (
                f"its units cannot give the reactive power that is due, and miss it by "
                f"{off_kvar:.0f} kvar"
            )
        return wanted_kvar
