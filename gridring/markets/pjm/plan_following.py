"""The `plan` service: output = planned base point + SoC correction + signal x regulation."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

from gridring.core.quantities import clamp
from gridring.core.unit_schedule import step_at
from gridring.markets.base_points import BasePoints
from gridring.markets.law import Law, Memory, Situation, Unit
from gridring.markets.pjm.services import RegulationService, SignalLaw

if TYPE_CHECKING:
    from gridring.markets.scorer import Scorer

_SLACK_H = 0.25
"""How far SoC may stray from its target, in hours of regulation at full signal."""
_ROOM = 3
"""How far the SoC target stays from each SoC limit, in multiples of `_SLACK_H`."""
_LEAST_SLACK_PCT = 0.5
_BORROWED = 0.25
"""The fraction of the regulation headroom that the SoC correction may use near an SoC limit."""


class PlanLaw(SignalLaw):
    def __init__(self, unit: Unit, base_points: BasePoints, memory: Memory) -> None:
        super().__init__(0.0, base_points, memory)
        self._unit = unit

    def decide(self, situation: Situation) -> float:
        step = step_at(situation.timetable, situation.utc_s)
        self._assigned_kw = step.regulation_kw if step else 0.0
        power_kw = super().decide(situation)
        if not step:
            self.reason = "no plan covers this time"
        elif not step.regulation_kw:
            self.reason = "at the plan's base point"
        if step and situation.ordered_kw is None:
            self.base_kw, power_kw = self.base_kw + step.base_kw, power_kw + step.base_kw
        return power_kw

    def _steer(self, situation: Situation) -> float:
        """Return the base point correction that steers SoC back to the planned SoC."""
        points, storage, soc_pct = self._base_points, self._unit.storage, situation.fine_soc_pct
        if points.is_settled(situation.utc_s):
            return points.steer(0.0, situation.utc_s)
        then_utc_s = points.open_block_utc_s(situation.utc_s)
        planned_pct = self._planned_pct(situation, situation.utc_s)
        step = step_at(situation.timetable, then_utc_s)
        base_kw, regulation_kw = (step.base_kw, step.regulation_kw) if step else (0.0, 0.0)
        slack_pct = 100 * _SLACK_H * regulation_kw / storage.energy_kwh
        room_pct = min(_ROOM * slack_pct, (storage.max_pct - storage.min_pct) / 2)
        low_pct, high_pct = storage.min_pct + room_pct, storage.max_pct - room_pct
        then_pct = self._planned_pct(situation, then_utc_s) if step else planned_pct
        borrowed_kw, unit = _BORROWED * regulation_kw, self._unit
        out_kw = unit.power_kw - base_kw - regulation_kw + borrowed_kw * (soc_pct > high_pct)
        in_kw = (unit.charge_kw or unit.power_kw) + base_kw - regulation_kw
        in_kw += borrowed_kw * (soc_pct < low_pct)
        points.aim_pct = clamp(then_pct, low_pct, high_pct) - then_pct
        points.slack_pct = max(room_pct / _ROOM, _LEAST_SLACK_PCT)
        points.range_kw = (-max(in_kw, 0.0), max(out_kw, 0.0)) if step else (0.0, 0.0)
        return points.steer(
            soc_pct - planned_pct, situation.utc_s, situation.auxiliary_kw, not situation.stopped
        )

    def _planned_pct(self, situation: Situation, utc_s: float) -> float:
        storage, step = self._unit.storage, step_at(situation.timetable, utc_s)
        if not step or step.stored_kwh is None:
            return situation.fine_soc_pct
        to_come_pct = storage.soc_change_pct(step.base_kw, step.end_utc_s - utc_s)
        return 100 * step.stored_kwh / storage.energy_kwh - to_come_pct


class PlanService(RegulationService, frozen=True, kw_only=True, tag="plan"):
    title: ClassVar[str] = "a plan"
    follows_a_plan: ClassVar[bool] = True

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        if self.price is not None:
            yield "price", "is not used, as the plan has its prices. Remove it."

    def peak_kw(self, unit: Unit) -> float:
        return unit.power_kw

    def reserves_kw(self, unit: Unit, utc_s: float) -> tuple[float, float]:
        """Return zero reserve both ways, because the plan assigns regulation, not this service."""
        return 0.0, 0.0

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        return PlanLaw(unit, BasePoints(self.notice, unit.storage, 0.0, 0.0, 0.0), memory)

    def scorer(self, unit: Unit) -> "Scorer":
        from gridring.markets.pjm.score import RegulationScorer

        return RegulationScorer(unit.power_kw, unit.zone, self.rules, None)
