"""Taipower's reserve services: sReg (frequency-triggered), spinning and supplemental."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, ClassVar

import msgspec
from msgspec import Meta, Struct

from gridring.core.awards import ProductName, Sold, kw_of
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.quantities import NotNegative, Percent, Positive, clamp
from gridring.markets.headroom import Headroom
from gridring.markets.law import Law, Memory, Situation, Unit
from gridring.markets.taipower.payment import BY_GRADE, PaidByTaipower
from gridring.markets.taipower.scoring_rules import ScoringRules

if TYPE_CHECKING:
    from gridring.markets.scorer import Scorer

_TOP_UP_PCT = 1.0
"""The SoC points over which recharging tapers off, and its final gap below the maximum SoC."""


class _Reserve(PaidByTaipower, frozen=True, kw_only=True):
    award_kw: NotNegative | None = None
    recharge_pct: Percent = 25.0
    """The recharging power, in % of the award."""
    scoring: ScoringRules = ScoringRules()

    def peak_kw(self, unit: Unit) -> float:
        return unit.power_kw if self.award_kw is None else self.award_kw

    def reserves_kw(self, unit: Unit, utc_s: float) -> tuple[float, float]:
        return self.awarded_kw(unit, utc_s), 0.0

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        award_kw = kw_of(sold, self.products[0])
        return Headroom(highest_kw=award_kw, steer_kw=self._most_recharge_kw(unit, award_kw))

    def recharge_kw(self, unit: Unit, soc_pct: float, award_kw: float) -> float:
        need = clamp((unit.storage.max_pct - soc_pct) / _TOP_UP_PCT - 1, 0.0, 1.0)
        return -need * self._most_recharge_kw(unit, award_kw) + 0.0

    def _most_recharge_kw(self, unit: Unit, award_kw: float) -> float:
        return self.recharge_pct / 100 * (award_kw or self.peak_kw(unit) or unit.power_kw)


class SReg(_Reserve, frozen=True, kw_only=True, tag="sreg"):
    trigger_hz: Positive = 59.90
    release_hz: Positive = 59.98
    recharge_hz: Positive = 60.00
    response_s: NotNegative = 10.0

    title: ClassVar[str] = "sReg"

    @property
    def products(self) -> tuple[ProductName, ...]:
        return ("sreg",)

    @property
    def usual_performance_price(self) -> float:
        return BY_GRADE[2]

    def is_called(self, was_called: bool, frequency_hz: float) -> bool:
        return frequency_hz < self.release_hz if was_called else frequency_hz <= self.trigger_hz

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        return _SRegLaw(self, unit, memory)

    def scorer(self, unit: Unit) -> "Scorer":
        from gridring.markets.taipower.reserve_scores import SRegScorer

        return SRegScorer(self, unit)

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        if not unit.nominal_hz - 5 < self.trigger_hz < self.release_hz <= unit.nominal_hz:
            yield (
                "trigger_hz",
                "must be just below release_hz, which must not exceed site.nominal_hz. Check them.",
            )
        if self.recharge_hz < self.release_hz:
            yield "recharge_hz", "is below release_hz. Raise it."


class _Latch(Struct, frozen=True):
    called: bool = False


class _SRegLaw(Law):
    def __init__(self, service: SReg, unit: Unit, memory: Memory) -> None:
        self.memory = memory
        self._service = service
        self._unit = unit
        self._called = msgspec.convert(memory, _Latch).called

    def decide(self, situation: Situation) -> float:
        service, frequency_hz = self._service, situation.frequency_hz
        if (called := service.is_called(self._called, frequency_hz)) != self._called:
            self._called, self.memory = called, msgspec.to_builtins(_Latch(called))
        self.obstacle, award_kw = None, service.awarded_kw(self._unit, situation.utc_s)
        if called and award_kw:
            self.reason = "at full output until frequency recovers"
            if situation.ordered_kw not in (None, award_kw):
                self.obstacle = OrderObstacle(OrderStatus.PAUSED, f"sReg is {self.reason}")
            return award_kw
        if situation.ordered_kw is not None:
            self.reason = "as ordered"
            return situation.ordered_kw
        power_kw = 0.0
        if frequency_hz >= service.recharge_hz:
            power_kw = service.recharge_kw(self._unit, situation.fine_soc_pct, award_kw)
        self.reason = "recharging" if power_kw else "standing by"
        return power_kw


class _OnOrder(_Reserve, frozen=True, kw_only=True):
    response_s: NotNegative
    hold_s: Annotated[float, Meta(ge=1)]

    is_for_generators: ClassVar[bool] = True

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        return _OnOrderLaw(self, unit)

    def scorer(self, unit: Unit) -> "Scorer":
        from gridring.markets.taipower.reserve_scores import OnOrderScorer

        return OnOrderScorer(self, unit)

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        claim = super().claim(unit, sold)
        return claim._replace(out_kwh=claim.highest_kw * self.hold_s / 3600)

    def is_ready(self, unit: Unit, soc_pct: float, award_kw: float | None = None) -> bool:
        award_kw = self.peak_kw(unit) if award_kw is None else award_kw
        return not award_kw or unit.storage.lasts_s(soc_pct, award_kw) >= self.hold_s

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        full_pct = unit.storage.max_pct - 2 * _TOP_UP_PCT
        if not self.is_ready(unit, full_pct):
            most_kw = unit.storage.lasts_s(full_pct, 1.0) / self.hold_s
            yield "award_kw", f"cannot be held for {self.hold_s:g} s. Lower it to {int(most_kw)}."


class Spinning(_OnOrder, frozen=True, kw_only=True, tag="spinning"):
    response_s: NotNegative = 600.0
    hold_s: Annotated[float, Meta(ge=1)] = 3600.0

    title: ClassVar[str] = "spinning reserve"

    @property
    def products(self) -> tuple[ProductName, ...]:
        return ("spinning",)


class Supplemental(_OnOrder, frozen=True, kw_only=True, tag="supplemental"):
    response_s: NotNegative = 1800.0
    hold_s: Annotated[float, Meta(ge=1)] = 7200.0

    title: ClassVar[str] = "supplemental reserve"

    @property
    def products(self) -> tuple[ProductName, ...]:
        return ("supplemental",)


class _OnOrderLaw(Law):
    def __init__(self, service: _OnOrder, unit: Unit) -> None:
        super().__init__()
        self._service = service
        self._unit = unit

    def decide(self, situation: Situation) -> float:
        self.warning = None
        if situation.ordered_kw is not None:
            self.reason = "as ordered"
            return situation.ordered_kw
        award_kw = self._service.awarded_kw(self._unit, situation.utc_s)
        if not self._service.is_ready(self._unit, situation.soc_pct, award_kw):
            self.warning = (
                f"it has too little charge to hold its award for {self._service.hold_s:g} s"
            )
        power_kw = self._service.recharge_kw(self._unit, situation.fine_soc_pct, award_kw)
        self.reason = "recharging" if power_kw else "standing by"
        return power_kw
