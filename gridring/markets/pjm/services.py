"""The `pjm` service and its control law: output = announced base point + signal x assigned kW."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, ClassVar

import msgspec
from msgspec import Meta, Struct

from gridring.core.awards import ProductName, Sold, kw_of
from gridring.core.market_record import BasePointBlocks, BasePointNotice
from gridring.core.quantities import NotNegative
from gridring.markets.base_points import BasePoints, fits
from gridring.markets.headroom import Headroom
from gridring.markets.law import AWAITED_S, NO_SIGNAL, SIGNAL_LIFE_S, Law, Memory, Situation, Unit
from gridring.markets.ledger import Entry, MeteredInterval, Price, energy_entries
from gridring.markets.pjm.prices import INTERVAL_S, PAID_FROM, Method, Prices
from gridring.markets.service import PaidService
from gridring.markets.soc_steering import SocSteering

if TYPE_CHECKING:
    from gridring.markets.scorer import Scorer

_SLACK_SHARE = 0.05
"""How far SoC may be from mid-range before a base point corrects it, as a fraction of the range."""
_ROOM_H, _MARGIN_H = 0.25, 0.5
"""The energy to reserve for an award, and an extra SoC margin, both in hours of full regulation."""


class _Remembered(Struct, frozen=True):
    blocks: BasePointBlocks = ()


class SignalLaw(Law):
    is_failing = True

    def __init__(self, assigned_kw: float, base_points: BasePoints, memory: Memory) -> None:
        self.memory = memory
        self._saved = base_points.blocks = msgspec.convert(memory, _Remembered).blocks
        self._assigned_kw = assigned_kw
        self._base_points = base_points
        self._due_at_s: float | None = None
        """The deadline after which a missing regulation signal raises a warning."""

    def decide(self, situation: Situation) -> float:
        base_kw = self._steer(situation)
        self.announced = self._base_points.announced
        if self._base_points.blocks is not self._saved:
            self._saved = self._base_points.blocks
            self.memory = msgspec.to_builtins(_Remembered(self._saved))
        self.base_kw = base_kw if situation.ordered_kw is None else 0.0
        lapsed = situation.signal is None
        if not lapsed or self._due_at_s is None:
            self._due_at_s = situation.now_s + AWAITED_S * lapsed
        is_awaited = situation.now_s > self._due_at_s
        self.reason = "no signal, so at its base point" if lapsed else "following the signal"
        self.warning = NO_SIGNAL if lapsed and self._assigned_kw and is_awaited else None
        response_kw = (situation.signal or 0.0) * self._assigned_kw
        return self.base_kw + (situation.ordered_kw or 0.0) + response_kw

    def _steer(self, situation: Situation) -> float:
        return self._base_points.steer(
            situation.fine_soc_pct, situation.utc_s, situation.auxiliary_kw, not situation.stopped
        )


class _Awarded(SignalLaw):
    def __init__(self, service: "Pjm", unit: Unit, memory: Memory) -> None:
        super().__init__(0.0, BasePoints(service.notice, unit.storage, 0.0, 0.0, 0.0), memory)
        self._service, self._unit = service, unit
        self._steering = SocSteering(service, unit, service.block_s)

    def decide(self, situation: Situation) -> float:
        awards, utc_s = self._unit.awards, situation.utc_s
        self._assigned_kw = awards.kw("regulation", utc_s, self._service.award_kw)
        self.sold_kw = awards.kw("energy", utc_s) if situation.ordered_kw is None else 0.0
        power_kw = super().decide(situation)
        if not self._assigned_kw:
            self.reason = "no regulation is awarded at this time"
        return power_kw + self.sold_kw

    def _steer(self, situation: Situation) -> float:
        points, unit = self._base_points, self._unit
        if not points.is_settled(situation.utc_s):
            start_s = points.open_block_utc_s(situation.utc_s)
            if unit.awards.at(start_s) or not self._service.award_kw:
                self._steering.aim(points, situation.utc_s)
            else:
                storage, spare_kw = unit.storage, unit.power_kw - self._service.award_kw
                points.aim_pct = (storage.min_pct + storage.max_pct) / 2
                points.slack_pct = _SLACK_SHARE * (storage.max_pct - storage.min_pct)
                points.range_kw = -spare_kw, spare_kw
        return super()._steer(situation)


class RegulationService(PaidService, frozen=True, kw_only=True):
    block_s: Annotated[int, Meta(ge=30, le=3600)] = 300
    lead_s: NotNegative = 60.0
    signal_life_s: Annotated[float, Meta(ge=1, le=60)] = SIGNAL_LIFE_S
    rules: Method = "2017"

    @property
    def notice(self) -> BasePointNotice:
        return BasePointNotice(self.block_s, self.lead_s)

    @property
    def signal_lasts_s(self) -> float:
        return self.signal_life_s

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        if not fits(self.notice):
            yield (
                "lead_s",
                "is more blocks ahead than can be announced. Lower it, or raise block_s.",
            )


class Pjm(RegulationService, frozen=True, kw_only=True, tag="pjm"):
    award_kw: NotNegative
    prices: Prices | None = None
    energy_price: Price | None = None

    title: ClassVar[str] = "PJM regulation"
    pay_keys: ClassVar[tuple[str, ...]] = ("prices",)

    @property
    def products(self) -> tuple[ProductName, ...]:
        return "regulation", "energy"

    @property
    def currency(self) -> str:
        return "USD"

    def stated_price(self, product: ProductName) -> float | None:
        return self.energy_price if product == "energy" else self.price

    def needs_price(self, product: ProductName) -> bool:
        return super().needs_price(product) and (product == "energy" or not self.prices)

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        base_kw, award_kw = kw_of(sold, "energy"), kw_of(sold, "regulation")
        return Headroom(
            base_kw,
            base_kw - award_kw,
            base_kw + award_kw,
            _ROOM_H * award_kw * unit.storage.discharge_efficiency,
            _ROOM_H * award_kw / unit.storage.charge_efficiency,
            steer_kw=0.0 if base_kw else unit.power_kw - award_kw,
            margin_kwh=_MARGIN_H * award_kw,
            adds_to_orders=True,
        )

    def entries(
        self, unit: Unit, scorer: "Scorer", slots: Sequence[MeteredInterval]
    ) -> Iterator[Entry]:
        """Yield ledger entries that pay award price (mileage included) x MW-hours x score."""
        from gridring.markets.pjm.score import RegulationScorer

        assert isinstance(scorer, RegulationScorer)
        scores, mileages = scorer.performances(), scorer.mileages()
        by_interval = scorer.interval_scores()
        for slot in slots:
            at_s, usual = slot.start_utc_s, self.price
            hour = datetime.fromtimestamp(int(at_s), unit.zone).replace(minute=0, second=0)
            if usual is None and self.prices:
                mileage = mileages.get(hour.timestamp(), 0.0)
                usual = self.prices.credit(hour.hour, 1.0, 1.0, mileage, self.rules)
            awarded = slot.mwh("regulation") * slot.price("regulation", usual)
            hourly, end_s = scores.get(hour.timestamp()) or 0.0, at_s + slot.seconds
            paid_s = 0.0
            for from_s in range(int(at_s // INTERVAL_S) * INTERVAL_S, int(end_s), INTERVAL_S):
                if (score := by_interval.get(from_s, hourly)) >= PAID_FROM:
                    paid_s += score * (min(end_s, from_s + INTERVAL_S) - max(at_s, from_s))
            yield Entry(at_s, "regulation", "awarded", awarded)
            yield Entry(at_s, "regulation", "score", awarded * (paid_s / slot.seconds - 1))
            yield from energy_entries(slot, slot.price("energy", self.energy_price))

    def peak_kw(self, unit: Unit) -> float:
        return self.award_kw

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        prices, is_new = self.prices, self.rules == "2025"
        if prices and prices.rega_mileage is None and not (is_new and prices.historic_mileage):
            key = "historic_mileage" if is_new else "rega_mileage"
            yield f"prices.{key}", f"is missing, and the credit of {self.rules} needs it. Add it."

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        return _Awarded(self, unit, memory)

    def scorer(self, unit: Unit) -> "Scorer":
        from gridring.markets.pjm.score import RegulationScorer

        return RegulationScorer(self.award_kw, unit.zone, self.rules, self.prices, unit.awards)

    def warnings(self, unit: Unit, soc_pct: float, utc_s: float) -> Iterator[str]:
        if self.award_kw >= unit.power_kw:
            yield "the award leaves no power for a base point, so losses will empty the battery"
        if self.rules == "2025" and self.prices and not self.prices.historic_mileage:
            yield (
                "the credit of 2025 needs prices.historic_mileage, so RegA's mileage is used "
                "instead"
            )
