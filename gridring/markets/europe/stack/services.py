"""The settings of the `stack` service, which delivers energy, FCR and aFRR awards together."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated, ClassVar

from msgspec import Meta

from gridring.core.awards import ProductName, Sold, kw_of
from gridring.core.daily_windows import QUARTER_S
from gridring.core.market_record import BasePointNotice
from gridring.core.quantities import NotNegative, Percent
from gridring.markets.base_points import BasePoints, fits
from gridring.markets.europe.fcr.requirements import FcrRequirements
from gridring.markets.europe.fcr.services import CONTINENTAL
from gridring.markets.europe.products import AFRR_RULES, FCR_RULES
from gridring.markets.europe.stack.law import StackLaw
from gridring.markets.headroom import Headroom
from gridring.markets.law import Law, Memory, Unit
from gridring.markets.ledger import Entry, MeteredInterval, Price, energy_entries
from gridring.markets.service import PaidService, Service, ServiceChart
from gridring.markets.soc_steering import SocSteering

if TYPE_CHECKING:
    from gridring.markets.europe.stack.afrr_score import Activation
    from gridring.markets.scorer import Scorer

_MARGIN_H = 0.125
"""The extra energy, in hours of full FCR, that covers SoC drift until a base point takes effect."""
_WAYS: tuple[tuple[ProductName, int], ...] = (("afrr-up", 1), ("afrr-down", -1))

_Hours = Annotated[float, Meta(ge=0, le=24)]


class Stack(PaidService, frozen=True, kw_only=True, tag="stack"):
    fcr_power_pct: Annotated[float, Meta(ge=100, le=200)] = FCR_RULES.power_pct
    fcr_energy_h: _Hours = FCR_RULES.energy_h
    afrr_energy_h: _Hours = AFRR_RULES.energy_h
    dead_band_hz: Annotated[float, Meta(ge=0, le=1)] = 0.01
    tolerance_pct: Percent = 1.0
    management: bool = True
    lead_s: NotNegative = 300.0
    signal_life_s: Annotated[float, Meta(ge=1, le=60)] = 10.0
    energy_price: Price | None = None
    up_price: Price | None = None
    down_price: Price | None = None
    """The price per MWh of downward aFRR energy, which the unit pays for what it imports."""
    shortfall_price: Price | None = None

    title: ClassVar[str] = "stacked services"
    pay_keys: ClassVar[tuple[str, ...]] = ("up_price", "down_price", "shortfall_price")

    @property
    def products(self) -> tuple[ProductName, ...]:
        return "fcr", "afrr-up", "afrr-down", "energy"

    @property
    def currency(self) -> str:
        return "EUR"

    @property
    def notice(self) -> BasePointNotice | None:
        return BasePointNotice(QUARTER_S, self.lead_s) if self.management else None

    @property
    def signal_lasts_s(self) -> float:
        return self.signal_life_s

    @property
    def takes_setpoint(self) -> bool:
        return True

    @property
    def follows_frequency(self) -> bool:
        return True

    @property
    def traced(self) -> tuple[str, ...]:
        return "energy_kw", "fcr_kw", "afrr_kw"

    @property
    def charts(self) -> tuple[ServiceChart, ...]:
        lines = {"energy": "energy_kw", "FCR": "fcr_kw", "aFRR": "afrr_kw"}
        return (ServiceChart("what each product asked for, kW", lines),)

    def peak_kw(self, unit: Unit) -> float:
        return 0.0

    def daily(self, unit: Unit, utc_s: float) -> Sold:
        return {}

    def reserves_kw(self, unit: Unit, utc_s: float) -> tuple[float, float]:
        fcr_kw, up_kw, down_kw = (unit.awards.kw(it, utc_s) for it in self.products[:3])
        return fcr_kw + up_kw, fcr_kw + down_kw

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        fcr_kw, up_kw, down_kw, base_kw = (kw_of(sold, it) for it in self.products)
        kept_kw, kept_kwh = fcr_kw * self.fcr_power_pct / 100, fcr_kw * self.fcr_energy_h
        spare_kw = max(0.0, unit.power_kw - fcr_kw - max(up_kw, down_kw))
        return Headroom(
            base_kw,
            base_kw - kept_kw - down_kw,
            base_kw + kept_kw + up_kw,
            kept_kwh + self.afrr_energy_h * up_kw,
            kept_kwh + self.afrr_energy_h * down_kw,
            steer_kw=spare_kw if self.management and not base_kw else 0.0,
            margin_kwh=_MARGIN_H * fcr_kw,
            adds_to_orders=True,
        )

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        points = BasePoints(self.notice, unit.storage, 0.0, 0.0, 0.0) if self.notice else None
        law = StackLaw(self._terms(unit), unit, points, SocSteering(self, unit, QUARTER_S))
        law.restore(memory, now_s, utc_s)
        return law

    def scorer(self, unit: Unit) -> "Scorer":
        from gridring.markets.europe.fcr.score import FcrScorer
        from gridring.markets.europe.stack.score import StackScorer

        return StackScorer(unit, FcrScorer(self._terms(unit), unit.zone, unit.awards))

    def stated_price(self, product: ProductName) -> float | None:
        return self.energy_price if product == "energy" else self.price

    def activation_price(self, product: ProductName) -> float | None:
        return {"afrr-up": self.up_price, "afrr-down": self.down_price}.get(product)

    def entries(
        self, unit: Unit, scorer: "Scorer", slots: Sequence[MeteredInterval]
    ) -> Iterator[Entry]:
        from gridring.markets.europe.stack.score import StackScorer

        assert isinstance(scorer, StackScorer)
        for slot in slots:
            yield from scorer.fcr.entries(slot, self.price)
            price, paid_mwh = slot.price("energy", self.energy_price), 0.0
            if called := scorer.afrr.quarters.get(slot.start_utc_s // QUARTER_S * QUARTER_S):
                yield from self._afrr_entries(slot, called, price)
                paid_mwh = (called.paid[0] - called.paid[1]) * _mwh_each(slot, called)
            yield from energy_entries(slot, price, paid_mwh)

    def assumption(self, entries: Sequence[Entry]) -> str | None:
        is_called = any(it.item == "activation" and it.amount for it in entries)
        if is_called and None in (self.up_price, self.down_price):
            return "aFRR's energy is valued at the price of energy, as no other is given"
        return None

    def _afrr_entries(
        self, slot: MeteredInterval, called: "Activation", usual: float
    ) -> Iterator[Entry]:
        at_s, mwh = slot.start_utc_s, _mwh_each(slot, called)
        for way, (product, sign) in enumerate(_WAYS):
            given = self.activation_price(product)
            per_mwh, per_mw = usual if given is None else given, slot.price(product, self.price)
            fine = abs(per_mwh) if self.shortfall_price is None else self.shortfall_price
            awarded = slot.mwh(product) * per_mw
            yield Entry(at_s, product, "awarded", awarded)
            yield Entry(at_s, product, "no_data", -awarded * called.missing_s / called.seconds)
            yield Entry(at_s, product, "activation", sign * called.paid[way] * mwh * per_mwh)
            yield Entry(at_s, product, "shortfall", -called.short[way] * mwh * (per_mw + fine))

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        if unit.nominal_hz != 50:
            yield "kind", "FCR and aFRR need a 50 Hz grid. Set site.nominal_hz = 50."
        if self.notice and not fits(self.notice):
            yield "lead_s", "is more blocks ahead than can be announced. Lower it to 5000 or less."

    def _terms(self, unit: Unit) -> FcrRequirements:
        return FcrRequirements(
            nominal_hz=unit.nominal_hz,
            award_kw=0.0,
            curve=CONTINENTAL,
            storage=unit.storage,
            tolerance_pct=self.tolerance_pct,
            dead_band_hz=self.dead_band_hz,
            has_alerts=True,
            min_activation_s=3600 * self.fcr_energy_h,
            manage_in_alert=True,
        )


class Afrr(Service, frozen=True, kw_only=True, tag="afrr"):
    """A service that only scores recorded aFRR. To deliver aFRR, use the `stack` service."""

    award_kw: float = 0.0

    @property
    def signal_lasts_s(self) -> float:
        return 1.0

    @property
    def takes_setpoint(self) -> bool:
        return True

    def peak_kw(self, unit: Unit) -> float:
        return self.award_kw

    def scorer(self, unit: Unit) -> "Scorer":
        from gridring.markets.europe.stack.afrr_score import AfrrScorer

        return AfrrScorer(unit.power_kw, unit.zone)


def _mwh_each(slot: MeteredInterval, called: "Activation") -> float:
    """Return the factor that converts a quarter-hour's kW-seconds to MWh, prorated to `slot`."""
    return min(1.0, slot.seconds / called.seconds) / 3.6e6
