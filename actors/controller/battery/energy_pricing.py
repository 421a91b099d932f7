"""The prices at which a battery offers its own site the power that its service leaves free."""

from typing import NamedTuple

from msgspec import Struct

from gridring.core.bid_curve import LAST_ENERGY, MOST_PRICE, RECOVERY, STORAGE, CurveStep
from gridring.core.quantities import clamp
from gridring.core.storage import Storage
from gridring.core.unit_schedule import Timetable, step_at

FADE_S = 60.0
"""How long a battery must be able to sustain the power it bids, so that a genset can take over."""
TIE_PER_KWH = 2e-4
"""The difference in price that decides a tie. It is below any real one that matters."""
_RECOVERY_S = 300.0
_BACK_ON_PLAN_S = 1800.0
_STRAY_PCT = 2.0
"""How far the SoC may be outside the site's window before the battery returns at any price."""


class PlannedBid(NamedTuple):
    power_kw: float
    charge_below: float
    discharge_above: float
    kept_pct: float
    """The SoC that the peaks ahead need."""
    lacking_kw: float
    """By how much the peak must be higher, if the battery is to last to its end."""


class EnergyPricing(Struct, frozen=True, kw_only=True):
    charge_below: float = -STORAGE
    discharge_above: float = STORAGE
    ready_pct: float = 0.0
    """The SoC below which energy is kept for peaks, and to which the battery recharges."""
    planned_ready_pct: float = 0.0
    """The same while a plan is in force, which also keeps energy for the peaks that it foresees."""
    rests_at_ready: bool = False
    """Whether the battery also discharges to `ready_pct`, to have room for a peak of export."""
    wear_per_kwh: float = 0.0
    interval_s: float = 0.0
    """The demand charge's interval, or 0 with no demand charge."""

    def planned(
        self,
        timetable: Timetable,
        storage: Storage,
        soc_pct: float,
        auxiliary_kw: float,
        utc_s: float,
    ) -> PlannedBid | None:
        """Return the plan's power and the prices that follow from its value of stored energy."""
        step = step_at(timetable, utc_s) if timetable else None
        if not step or step.worth_per_kwh is None or step.stored_kwh is None:
            return None
        below = step.worth_per_kwh * storage.charge_efficiency - self.wear_per_kwh
        if step.worth_per_kwh > -TIE_PER_KWH:
            below = max(below, 2 * TIE_PER_KWH)  # Store the PV that would else be curtailed.
        above = step.worth_per_kwh / storage.discharge_efficiency + self.wear_per_kwh
        to_come_pct = storage.soc_change_pct(step.base_kw, step.end_utc_s - utc_s)
        ahead_kwh = (soc_pct + to_come_pct) / 100 * storage.energy_kwh - step.stored_kwh
        kept_pct = lacking_kw = 0.0
        if peak := step.peak_energy:
            (first_kwh, last_kwh), left_h = peak.spare_kwh, (peak.until_utc_s - utc_s) / 3600
            passed = (utc_s - step.start_utc_s) / (step.end_utc_s - step.start_utc_s)
            spare_kwh = first_kwh + passed * (last_kwh - first_kwh) + ahead_kwh
            lacking_kwh = auxiliary_kw * left_h - spare_kwh  # The plan knows no auxiliary load.
            kept_pct = soc_pct + 100 * lacking_kwh / storage.energy_kwh
            lacking_kw = max(0.0, lacking_kwh / max(left_h, _BACK_ON_PLAN_S / 3600))
        if step.kept_kwh is not None:
            kept_pct = 100 * step.kept_kwh / storage.energy_kwh
        return PlannedBid(
            step.base_kw + ahead_kwh * 3600 / _BACK_ON_PLAN_S,
            min(below, MOST_PRICE),
            max(min(above, MOST_PRICE), min(below, MOST_PRICE) + 3 * TIE_PER_KWH),
            kept_pct,
            lacking_kw,
        )

    def steps(
        self,
        window: Storage,
        soc_pct: float,
        range_kw: tuple[float, float],
        plan: PlannedBid | None,
        held_s: float = 0.0,
    ) -> list[CurveStep]:
        """Return the steps of a bid curve over `range_kw`, from charging up to discharging.
        `held_s` is how long the result will hold, if it is not bid for anew at each poll."""
        lowest_kw, highest_kw = range_kw
        ready_pct = max(self.planned_ready_pct, plan.kept_pct) if plan else self.ready_pct
        ready_pct = min(ready_pct, window.max_pct)
        back_kw = self._back_kw(window, soc_pct, ready_pct, max(held_s, _RECOVERY_S))
        traded_kw = lasting_kw = highest_kw
        if ready_pct > window.min_pct:
            above_pct = soc_pct - ready_pct + window.min_pct
            traded_kw = window.power_range_kw(above_pct, max(held_s, FADE_S))[1]
        if self.interval_s and not plan:
            lasting_kw = window.power_range_kw(soc_pct, self.interval_s)[1]
        if self.discharge_above >= STORAGE and not plan:
            traded_kw = 0.0
        planned_kw, below, above = (
            plan[:3] if plan else (0.0, self.charge_below, self.discharge_above)
        )
        tie = TIE_PER_KWH if plan else 0.0
        ends_kw = (  # Each price holds up to its power.
            (below - tie, min(planned_kw, back_kw, 0.0)),
            (below + tie, min(back_kw, 0.0)),
            (-RECOVERY, back_kw),
            (RECOVERY, 0.0),
            (above - tie, min(planned_kw, traded_kw)),
            (above + tie, traded_kw),
            (STORAGE, lasting_kw),
            (LAST_ENERGY, highest_kw),
        )
        steps, from_kw = [], lowest_kw
        for price, end_kw in ends_kw:
            if (to_kw := min(end_kw, highest_kw)) > from_kw:
                steps.append((price, to_kw - from_kw))
                from_kw = to_kw
        return sorted(steps)

    def _back_kw(self, window: Storage, soc_pct: float, ready_pct: float, in_s: float) -> float:
        """Return the power that brings the SoC back to where it must be, at almost any price."""
        if self.rests_at_ready:
            aim_pct = max(ready_pct, window.min_pct)
        else:
            lowest_pct = ready_pct if ready_pct > window.min_pct else window.min_pct - _STRAY_PCT
            aim_pct = clamp(soc_pct, lowest_pct, window.max_pct + _STRAY_PCT)
        return (soc_pct - aim_pct) * 36 * window.energy_kwh / in_s
