"""The stacked control law: output = energy sold + FCR + aFRR setpoint + announced base point."""

from gridring.core.quantities import clamp
from gridring.markets.base_points import BasePoints
from gridring.markets.europe.fcr.law import FcrLaw
from gridring.markets.europe.fcr.requirements import FcrRequirements
from gridring.markets.law import AWAITED_S, Situation, Unit
from gridring.markets.soc_steering import SocSteering

_NO_SETPOINT = "no setpoint is arriving, so the unit delivers no aFRR. Check its EMS link"


class StackLaw(FcrLaw):
    def __init__(
        self, terms: FcrRequirements, unit: Unit, points: BasePoints | None, steering: SocSteering
    ) -> None:
        super().__init__(terms, points, unit.awards, self._steer)
        self._unit, self._steering = unit, steering
        self._called_kw = 0.0
        self._due_at_s: float | None = None

    def decide(self, situation: Situation) -> float:
        awards, utc_s = self._unit.awards, situation.utc_s
        awarded_kw = -awards.kw("afrr-down", utc_s), awards.kw("afrr-up", utc_s)
        self._called_kw = clamp((situation.signal or 0) * self._unit.power_kw, *awarded_kw)
        self.sold_kw = awards.kw("energy", utc_s) if situation.ordered_kw is None else 0.0
        power_kw = super().decide(situation) + self.sold_kw + self._called_kw

        period = awards.at(utc_s)
        sold = [name for name, it in period.sold.items() if it.power_kw] if period else []
        self.reason = f"delivering {', '.join(sold)}" if sold else "no award at this time"
        if situation.signal is not None or self._due_at_s is None:
            self._due_at_s = situation.now_s + AWAITED_S * (situation.signal is None)
        is_called_on = "afrr-up" in sold or "afrr-down" in sold
        self.is_failing = is_called_on and situation.now_s > self._due_at_s
        if self.is_failing:
            self.warning = _NO_SETPOINT
        return power_kw

    def _steer(self, points: BasePoints, situation: Situation) -> None:
        self._steering.aim(points, situation.utc_s, self._called_kw)
