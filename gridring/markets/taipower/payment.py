"""Calculates Taipower's payments for capacity and shifted energy, and its fee for energy losses."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, tzinfo
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, cast

from msgspec import Meta, Struct

from gridring.core.awards import ProductName
from gridring.core.quantities import NotNegative, clamp
from gridring.markets.law import Unit
from gridring.markets.ledger import Entry, MeteredInterval, Price
from gridring.markets.service import PaidService

if TYPE_CHECKING:
    from gridring.markets.scorer import Scorer
    from gridring.markets.taipower.hourly_rates import HourlyRates

BY_GRADE = {1: 350.0, 2: 275.0, 3: 200.0, 4: 125.0, 5: 50.0}
"""Taipower's performance price per MW per hour, by the resource's performance grade."""
_ALLOWANCE = 0.2
"""The allowed loss, as a fraction of the energy charged. Any further loss costs triple."""


class LossFee(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    line_loss_pct: Annotated[float, Meta(ge=0, le=50)]
    factor: NotNegative = 1.0
    cost_per_kwh: NotNegative

    def parts(self, charged_kwh: float, discharged_kwh: float) -> tuple[float, float]:
        """Return a month's fee for energy losses, and the surcharge for excessive losses."""
        kept = 1 - self.line_loss_pct / 100
        net_kwh = max(0.0, charged_kwh / kept - discharged_kwh * kept)
        beyond_kwh = max(0.0, net_kwh - _ALLOWANCE * charged_kwh / kept)
        per_kwh = self.factor * self.cost_per_kwh
        return net_kwh * per_kwh, 2 * beyond_kwh * per_kwh

    def entries(self, slots: Sequence[MeteredInterval], zone: tzinfo) -> Iterator[Entry]:
        months: dict[str, list[MeteredInterval]] = defaultdict(list)
        for slot in slots:
            months[f"{datetime.fromtimestamp(slot.start_utc_s, zone):%Y-%m}"].append(slot)
        for month in months.values():
            in_kws, out_kws = sum(it.in_kws for it in month), sum(it.out_kws for it in month)
            fee = sum(self.parts(in_kws / 3600, out_kws / 3600))
            yield Entry(month[-1].start_utc_s, "loss_fee", "loss_fee", -fee)


class PaidByTaipower(PaidService, frozen=True, kw_only=True):
    grade: Literal[1, 2, 3, 4, 5] | None = None
    performance_price: Price | None = None
    """A performance price per MW per hour, which overrides the standard price for `grade`."""
    loss_fee: LossFee | None = None

    pay_keys: ClassVar[tuple[str, ...]] = (
        "grade",
        "performance_price",
        "loss_fee",
        "discharge_price",
        "charge_price",
    )

    @property
    def currency(self) -> str:
        return "TWD"

    @property
    def enough_share(self) -> float:
        return 0.95

    @property
    def usual_performance_price(self) -> float:
        return 0.0

    def stated_price(self, product: ProductName) -> float | None:
        return None if product == "shift" else self.price

    def needs_price(self, product: ProductName) -> bool:
        return product != "shift" and self.price is None

    def entries(
        self, unit: Unit, scorer: "Scorer", slots: Sequence[MeteredInterval]
    ) -> Iterator[Entry]:
        rates = cast("HourlyRates", scorer)
        product, bonus = self.products[0], self.performance_price
        if bonus is None:
            bonus = BY_GRADE[self.grade] if self.grade else self.usual_performance_price
        for slot in slots:
            at_s = slot.start_utc_s
            awarded = (slot.price(product, self.price) + bonus) * slot.mwh(product)
            yield Entry(at_s, product, "awarded", awarded)
            if (quality := rates.quality_at(at_s)) is not None:
                yield Entry(at_s, product, "quality", awarded * (quality - 1))
            else:  # A reserve that was on standby, and not activated in that hour.
                yield Entry(at_s, product, "no_data", -awarded * slot.missing_s / slot.seconds)
                yield Entry(at_s, product, "unready", -awarded * rates.unready_share(at_s))
        if self.loss_fee:
            yield from self.loss_fee.entries(slots, unit.zone)


def shift_entries(
    slot: MeteredInterval, discharge_price: float, charge_price: float
) -> Iterator[Entry]:
    """Yield the ledger entries for an energy shift, paying for metered energy up to the award."""
    if sold_mwh := slot.mwh("shift"):
        price = slot.price("shift", discharge_price if sold_mwh > 0 else charge_price)
        awarded, given = abs(sold_mwh) * price, clamp(slot.net_mwh / sold_mwh, 0.0, 1.0)
        yield Entry(slot.start_utc_s, "shift", "awarded", awarded)
        yield Entry(slot.start_utc_s, "shift", "undelivered", awarded * (given - 1))
