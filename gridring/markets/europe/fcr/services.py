"""The settings of the `fcr` service, and of `droop`, which follows any frequency curve."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from msgspec import Meta, structs

from gridring.core.awards import ProductName, Sold, kw_of
from gridring.core.daily_windows import QUARTER_S
from gridring.core.market_record import BasePointNotice
from gridring.core.quantities import NotNegative, Percent
from gridring.core.storage import Storage
from gridring.markets.base_points import BasePoints, fits
from gridring.markets.europe.fcr.law import FcrLaw
from gridring.markets.europe.fcr.requirements import OVER_FULFILMENT, FcrRequirements
from gridring.markets.headroom import Headroom
from gridring.markets.law import Law, Memory, Situation, Unit
from gridring.markets.ledger import Entry, MeteredInterval, Price
from gridring.markets.service import PaidService, ServiceChart

if TYPE_CHECKING:
    from gridring.markets.scorer import Scorer

_Points = tuple[tuple[float, float], ...]


def _both_ways(*points: tuple[float, float]) -> _Points:
    """Return a symmetric curve from one side's points, given as positive (Hz, output %)."""
    return tuple(sorted({*((-hz, pct) for hz, pct in points), *((hz, -pct) for hz, pct in points)}))


CONTINENTAL = _both_ways((0.2, 100))
PRESETS: dict[str, _Points] = {
    "dynamic-containment": _both_ways((0.015, 0), (0.2, 5), (0.5, 100)),
    "dynamic-moderation": _both_ways((0.015, 0), (0.1, 5), (0.2, 100)),
    "dynamic-regulation": _both_ways((0.015, 0), (0.2, 100)),
    "fcr-n": _both_ways((0.1, 100)),
    "fcr-d-up": ((-0.5, 100), (-0.1, 0)),
    "fcr-d-down": ((0.1, 0), (0.5, -100)),
}
Preset = Literal[
    "dynamic-containment",
    "dynamic-moderation",
    "dynamic-regulation",
    "fcr-n",
    "fcr-d-up",
    "fcr-d-down",
]

_SPARE_SHARE = 0.25
_SLACK_SHARE = 0.1
"""How far SoC may drift before base points correct it, as a fraction of the allowed SoC range."""
_SITE_WINDOW_SHARE, _SHARED_SLACK_SHARE = 0.35, 0.4
"""For a battery that also serves its site: how far the site may move SoC from mid-window, and how
far SoC may drift before base points correct it. Both are fractions of the SoC window."""
_KEPT_S = 900.0
"""The seconds of full droop response kept in reserve by a battery that also serves its site."""
_GERMAN_KWH_PER_KW = 0.917


class _Containment(PaidService, frozen=True, kw_only=True):
    award_kw: NotNegative
    tolerance_pct: Percent = 1.0

    @property
    def products(self) -> tuple[ProductName, ...]:
        return ("fcr",)

    @property
    def currency(self) -> str:
        return "EUR"

    def entries(
        self, unit: Unit, scorer: "Scorer", slots: Sequence[MeteredInterval]
    ) -> Iterator[Entry]:
        from gridring.markets.europe.fcr.score import FcrScorer

        assert isinstance(scorer, FcrScorer)
        for slot in slots:
            yield from scorer.entries(slot, self.price)

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        up_kw, down_kw = self._reserves_kw(unit, kw_of(sold, "fcr"))
        return Headroom(0.0, -down_kw, up_kw, adds_to_orders=True)

    def peak_kw(self, unit: Unit) -> float:
        return self.award_kw

    def reserves_kw(self, unit: Unit, utc_s: float) -> tuple[float, float]:
        return self._reserves_kw(unit, self.awarded_kw(unit, utc_s))

    def _reserves_kw(self, unit: Unit, award_kw: float) -> tuple[float, float]:
        terms = self._terms(unit)
        most_kw = award_kw * (OVER_FULFILMENT if terms.over_fulfil else 1)
        up_pct, down_pct = max(0, terms.curve[0][1]), max(0, -terms.curve[-1][1])
        return most_kw * up_pct / 100, most_kw * down_pct / 100

    def site_window(self, unit: Unit, award_kw: float) -> Storage | None:
        terms = self._terms(unit)
        kept_s = terms.min_activation_s or _KEPT_S
        terms = structs.replace(terms, award_kw=award_kw, min_activation_s=kept_s)
        lowest_pct, highest_pct = terms.window_pct()
        if lowest_pct >= highest_pct:
            return None
        margin_pct = (0.5 - _SITE_WINDOW_SHARE) * (highest_pct - lowest_pct)
        return structs.replace(
            unit.storage, min_pct=lowest_pct + margin_pct, max_pct=highest_pct - margin_pct
        )

    def envelope_kw(self, unit: Unit, utc_s: float) -> list[tuple[float, float, float]]:
        award_kw = self.awarded_kw(unit, utc_s)
        slack_kw = award_kw * self.tolerance_pct / 100
        points = ((hertz, award_kw * pct / 100) for hertz, pct in self._terms(unit).curve)
        return [(unit.nominal_hz + hertz, kw - slack_kw, kw + slack_kw) for hertz, kw in points]

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        points = BasePoints(self.notice, unit.storage, 0.0, 0.0, 0.0) if self.notice else None
        law = FcrLaw(self._terms(unit), points, unit.awards, partial(self._aim, unit))
        law.restore(memory, now_s, utc_s)
        return law

    def _aim(self, unit: Unit, points: BasePoints, situation: Situation) -> None:
        start_s = points.open_block_utc_s(situation.utc_s)
        stretches = unit.awards.stretches(start_s, start_s + QUARTER_S + 1)
        award_kw = max(self.awarded_kw(unit, at_s) for at_s, _ in stretches)
        terms = structs.replace(self._terms(unit), award_kw=award_kw)
        lowest_pct, highest_pct = terms.window_pct()
        spare_kw = max(0.0, unit.power_kw - self._reserves_kw(unit, award_kw)[0])
        slack = _SHARED_SLACK_SHARE if unit.serves_its_site else _SLACK_SHARE
        if unit.serves_its_site and not award_kw:
            slack = 1.0  # With nothing sold, the SoC is the site's affair alone.
        points.aim_pct = (lowest_pct + highest_pct) / 2
        points.slack_pct = slack * max(0.0, highest_pct - lowest_pct)
        points.range_kw = -spare_kw, spare_kw

    def scorer(self, unit: Unit) -> "Scorer":
        from gridring.markets.europe.fcr.score import FcrScorer

        return FcrScorer(self._terms(unit), unit.zone, unit.awards)

    def _terms(self, unit: Unit) -> FcrRequirements:
        raise NotImplementedError


class Droop(_Containment, frozen=True, kw_only=True, tag="droop"):
    curve: Preset | Annotated[_Points, Meta(min_length=2)]

    title: ClassVar[str] = "a frequency curve"

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        points = self._terms(unit).curve
        if any(a[0] >= b[0] or a[1] < b[1] for a, b in pairwise(points)):
            yield "curve", "must fall as the deviation rises. Sort it; positive is discharge."
        elif not all(abs(hz) <= 5 and abs(pct) <= 100 for hz, pct in points):
            yield "curve", "write each point as [deviation in Hz, output from -100 to 100 %]."

    def _terms(self, unit: Unit) -> FcrRequirements:
        return FcrRequirements(
            nominal_hz=unit.nominal_hz,
            award_kw=self.award_kw,
            curve=PRESETS[self.curve] if isinstance(self.curve, str) else self.curve,
            storage=unit.storage,
            tolerance_pct=self.tolerance_pct,
        )


class Fcr(_Containment, frozen=True, kw_only=True, tag="fcr"):
    dead_band_hz: Annotated[float, Meta(ge=0, le=1)] = 0.01
    min_activation_s: Annotated[float, Meta(ge=900, le=1800)] = 900.0
    reserve_mode: bool = True
    full_activation_s: Annotated[int, Meta(ge=1, le=900)] = 300
    management: bool = True
    manage_in_alert: bool = False
    lead_s: NotNegative = 1800.0
    use_dead_band: bool = False
    over_fulfil: bool = False
    energy_price: Price | None = None

    title: ClassVar[str] = "FCR"

    @property
    def products(self) -> tuple[ProductName, ...]:
        """FCR and energy. An energy award is always 0 kW, and only prices base-point trades."""
        return "fcr", "energy"

    def stated_price(self, product: ProductName) -> float | None:
        return self.energy_price if product == "energy" else self.price

    def entries(
        self, unit: Unit, scorer: "Scorer", slots: Sequence[MeteredInterval]
    ) -> Iterator[Entry]:
        yield from super().entries(unit, scorer, slots)
        for slot in slots:
            amount = slot.traded_kws / 3.6e6 * slot.price("energy", self.energy_price)
            yield Entry(slot.start_utc_s, "energy", "steering", amount)

    def priced_mwh(self, slot: MeteredInterval, product: ProductName) -> float:
        return abs(slot.traded_kws / 3.6e6) if product == "energy" else slot.mwh(product)

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        award_kw = kw_of(sold, "fcr")
        most_kw, storage = award_kw * self._power_share, unit.storage
        # Reserve mode's energy is counted in the cells, and the rest at the terminals.
        kept_kwh = award_kw * self.full_activation_s / 3600 * self.reserve_mode
        needed_kwh = award_kw * self.min_activation_s / 3600
        return Headroom(
            0.0,
            -most_kw,
            most_kw,
            needed_kwh + kept_kwh * storage.discharge_efficiency,
            needed_kwh + kept_kwh / storage.charge_efficiency,
            steer_kw=(unit.power_kw - award_kw) * self.management,
            adds_to_orders=True,
        )

    @property
    def _power_share(self) -> float:
        """The kW of rating needed for each kW of award."""
        return max(1 + _SPARE_SHARE * self.management, OVER_FULFILMENT * self.over_fulfil)

    @property
    def notice(self) -> BasePointNotice | None:
        return BasePointNotice(900, self.lead_s) if self.management else None

    @property
    def traced(self) -> tuple[str, ...]:
        return ("zero_mean_hz", "weight", "reaction_hz") if self.reserve_mode else ()

    @property
    def charts(self) -> tuple[ServiceChart, ...]:
        deviations = {"zero-mean": "zero_mean_hz", "reacted to": "reaction_hz"}
        return (
            ServiceChart("deviation of frequency, Hz", deviations),
            ServiceChart("weight of the transition to reserve mode", {"": "weight"}, (0, 1)),
        ) * self.reserve_mode

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        if unit.nominal_hz != 50:
            yield "kind", "FCR needs a 50 Hz grid. Set site.nominal_hz = 50."
        share = self._power_share
        if self.award_kw <= unit.power_kw < share * self.award_kw - 1e-9:
            yield (
                "award_kw",
                f"leaves no power to steer SoC with. Lower it to {unit.power_kw / share:g}.",
            )
        storage, (lowest_pct, highest_pct) = unit.storage, self._terms(unit).window_pct()
        if lowest_pct >= highest_pct:
            usable_pct = storage.max_pct - storage.min_pct
            needed_kwh = storage.energy_kwh * (1 + (lowest_pct - highest_pct) / max(usable_pct, 1))
            yield (
                "min_activation_s",
                f"{self.min_activation_s:g} s at full power each way needs over {needed_kwh:,.0f} "
                f"kWh, and the unit has {storage.energy_kwh:,g}. Lower award_kw.",
            )
        if self.notice and not fits(self.notice):
            yield "lead_s", "is more blocks ahead than can be announced. Lower it to 5000 or less."

    def warnings(self, unit: Unit, soc_pct: float, utc_s: float) -> Iterator[str]:
        lowest_pct, highest_pct = self._terms(unit).window_pct()
        if not lowest_pct <= soc_pct <= highest_pct:
            yield (
                f"it starts outside {lowest_pct:.1f} to {highest_pct:.1f} % of SoC, without its "
                "minimum activation time in hand"
            )
        storage = unit.storage
        usable_kwh = storage.energy_kwh * (storage.max_pct - storage.min_pct) / 100
        if usable_kwh < _GERMAN_KWH_PER_KW * self.award_kw:
            yield (
                f"it has {usable_kwh / self.award_kw:.3f} usable MWh for each MW, and Germany asks "
                f"for {_GERMAN_KWH_PER_KW}. There, lower award_kw to "
                f"{usable_kwh // _GERMAN_KWH_PER_KW:.0f}"
            )

    def _terms(self, unit: Unit) -> FcrRequirements:
        return FcrRequirements(
            nominal_hz=unit.nominal_hz,
            award_kw=self.award_kw,
            curve=CONTINENTAL,
            storage=unit.storage,
            tolerance_pct=self.tolerance_pct,
            dead_band_hz=self.dead_band_hz,
            use_dead_band=self.use_dead_band,
            over_fulfil=self.over_fulfil,
            has_alerts=True,
            reserve_mode=self.reserve_mode,
            full_activation_s=self.full_activation_s,
            min_activation_s=self.min_activation_s,
            manage_in_alert=self.manage_in_alert,
        )
