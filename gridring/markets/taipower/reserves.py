"""Taipower's reserve services: sReg (frequency-triggered), spinning and supplemental."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import msgspec
from msgspec import Meta, Struct

from gridring.core.awards import ProductName, Sold, kw_of
from gridring.core.daily_windows import QUARTER_S
from gridring.core.order_status import OrderObstacle, OrderStatus
from gridring.core.quantities import NotNegative, Percent, Positive, clamp, plausible_hz, within
from gridring.markets.generator_baseline import Baseline
from gridring.markets.headroom import Headroom
from gridring.markets.law import Law, Memory, Situation, Unit
from gridring.markets.scoring import Scorer, ScoringSample
from gridring.markets.taipower.hourly_rates import HourlyRates, ScoringRules
from gridring.markets.taipower.payment import BY_GRADE, PaidByTaipower
from gridring.markets.taipower.score import sbspm

_READY_WITHIN = 0.01
"""The fraction of the award that a generator's headroom may lack and still count as ready."""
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

    def scorer(self, unit: Unit) -> Scorer:
        return _SRegScorer(self, unit)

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


class _SRegScorer(HourlyRates):
    def __init__(self, service: SReg, unit: Unit) -> None:
        super().__init__(service.scoring, unit.zone)
        self._service = service
        self._unit = unit
        self._plausible_hz = plausible_hz(unit.nominal_hz)
        self._called_s = 0

    def add(self, second: ScoringSample) -> tuple[float, ...] | None:
        service, points, self.owed_kw = self._service, 0.0, None
        if not (award_kw := service.awarded_kw(self._unit, second.utc_s)):
            self._called_s = 0
            self._recent.clear()
            return None
        frequency_hz = within(second.frequency_hz, *self._plausible_hz)
        if frequency_hz is not None and second.has_output:
            called = service.is_called(self._called_s > 0, frequency_hz)
            self._called_s = self._called_s + 1 if called else 0
            if called:
                edges_pct = (100.0 * (self._called_s >= service.response_s), 100.0)
            elif second.ordered_kw is not None:
                edges_pct = (100 * second.ordered_kw / award_kw,) * 2
            else:
                edges_pct = (-100.0 * (frequency_hz >= service.recharge_hz), 0.0)
            self.owed_kw = edges_pct[0] * award_kw / 100, edges_pct[1] * award_kw / 100
            points = self._rounded(sbspm(100 * second.end_power_kw / award_kw, edges_pct, 0))
        self._tally(second.utc_s, points, points)
        return (points,)


class _OnOrder(_Reserve, frozen=True, kw_only=True):
    response_s: NotNegative
    hold_s: Annotated[float, Meta(ge=1)]

    is_for_generators: ClassVar[bool] = True

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        return _OnOrderLaw(self, unit)

    def scorer(self, unit: Unit) -> Scorer:
        return _OnOrderScorer(self, unit)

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


class _OnOrderScorer(HourlyRates):
    """The scorer of spinning and supplemental reserve, which scores only during dispatch orders."""

    def __init__(self, service: _OnOrder, unit: Unit) -> None:
        super().__init__(service.scoring, unit.zone)
        self._service = service
        self._unit = unit
        self._ordered_s = 0
        self._standing_s, self._unready_s = Counter[float](), Counter[float]()
        """The seconds on standby, and those in which the unit was not ready, by quarter-hour."""
        self._baseline = Baseline() if unit.is_fuelled else None
        self._base_kw = 0.0

    def add(self, second: ScoringSample) -> tuple[float, ...] | None:
        service = self._service
        award_kw = service.awarded_kw(self._unit, second.utc_s)
        self._ordered_s = 0 if second.ordered_kw is None else self._ordered_s + 1
        if self._baseline and self._ordered_s == 1:
            self._base_kw = self._baseline.kw
        self.owed_kw = None
        if second.ordered_kw is None:
            self._stand_by(second, award_kw)
        else:
            called_kw = self._base_kw + second.ordered_kw
            is_on_its_way = self._baseline and self._ordered_s < service.response_s
            from_kw = self._base_kw if is_on_its_way else called_kw
            self.owed_kw = min(from_kw, called_kw), max(from_kw, called_kw)
        if second.ordered_kw is None or self._ordered_s < service.response_s or not award_kw:
            self._recent.clear()
            return None
        output_pct, ordered_pct = (
            100 * kw / award_kw for kw in (second.end_power_kw - self._base_kw, second.ordered_kw)
        )
        points = self._rounded(sbspm(output_pct, (ordered_pct, ordered_pct), 0))
        points = points if second.has_output else 0.0
        self._tally(second.utc_s, points, points)
        return (points,)

    def _stand_by(self, second: ScoringSample, award_kw: float) -> None:
        service, unit, quarter = self._service, self._unit, second.utc_s // QUARTER_S
        self._standing_s[quarter] += 1
        if self._baseline and second.has_output:
            self._baseline.add(second.end_power_kw)
            kept_kw = max(0.0, unit.power_kw - second.end_power_kw)
            self._unready_s[quarter] += kept_kw < (1 - _READY_WITHIN) * award_kw
        elif second.has_output and not math.isnan(second.soc_pct):
            self._unready_s[quarter] += not service.is_ready(unit, second.reported_pct[0], award_kw)

    def unready_share(self, utc_s: float) -> float:
        quarter = utc_s // QUARTER_S
        return self._unready_s[quarter] / (self._standing_s[quarter] or 1)

    def score(self) -> dict[str, Any]:
        return super().score() | {"unready_s": self._unready_s.total()}
