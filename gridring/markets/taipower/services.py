"""The settings of the dReg and E-dReg services, which build their control laws and scorers."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal

from msgspec import Meta

from gridring.core.awards import ProductName, Sale, Sold, kw_of
from gridring.core.daily_windows import Window, by_quarter_kw, quarter_at, window_faults
from gridring.core.quantities import NotNegative, Percent, clamp
from gridring.markets.headroom import Headroom
from gridring.markets.law import Law, Memory, Unit
from gridring.markets.ledger import Entry, MeteredInterval, Price
from gridring.markets.taipower.award_schedule import AwardSchedule
from gridring.markets.taipower.banded_strategy import BandedStrategy, Bands, SocProtection
from gridring.markets.taipower.envelope import CURVES, Envelope, Point
from gridring.markets.taipower.law import DRegLaw
from gridring.markets.taipower.lookahead_strategy import LookaheadStrategy
from gridring.markets.taipower.payment import BY_GRADE, PaidByTaipower, shift_entries
from gridring.markets.taipower.scoring_rules import ScoringRules
from gridring.markets.taipower.shift_pause import NO_PAUSE, PauseRule, ShiftPause

if TYPE_CHECKING:
    from gridring.markets.scorer import Scorer

Curve = Literal["dreg0.25", "dreg0.5"] | Annotated[tuple[Point, ...], Meta(min_length=2)]
HourlyAwards = Annotated[tuple[NotNegative, ...], Meta(min_length=24, max_length=24)]


class _Taipower(PaidByTaipower, frozen=True, kw_only=True):
    curve: Curve
    award_kw: NotNegative | HourlyAwards | None = None
    """The award: one number, or 24 for the hours of the day. The default is the unit's rating."""
    strategy: Literal["lookahead", "banded"] = "lookahead"
    margin_pct: Percent = 2.0
    """How far inside the allowed output band the lookahead strategy stays, in % of the award."""
    bands: Bands = Bands()
    scoring: ScoringRules = ScoringRules()

    archive_form: ClassVar[str | None] = "taipower"

    def peak_kw(self, unit: Unit) -> float:
        return max(self._awards_kw(unit))

    def awarded_kw(self, unit: Unit, utc_s: float) -> float:
        return kw_of(self.sold(unit, utc_s), self.products[0])

    def daily(self, unit: Unit, utc_s: float) -> Sold:
        quarter = quarter_at(utc_s, unit.zone)
        sold = {self.products[0]: Sale(self._awards_kw(unit)[quarter // 4])}
        if shift_kw := by_quarter_kw(tuple(self.windows()))[quarter]:
            sold["shift"] = Sale(shift_kw)
        return sold

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        """Return the power that the awards need, and the leeway at 60 Hz for correcting SoC."""
        award_kw = kw_of(sold, self.products[0])
        steer_kw = award_kw * self._envelope().edges_pct(unit.nominal_hz)[1] / 100
        return Headroom(kw_of(sold, "shift"), -award_kw, award_kw, steer_kw=steer_kw)

    def envelope_kw(self, unit: Unit, utc_s: float) -> list[tuple[float, float, float]]:
        award_kw = self.awarded_kw(unit, utc_s)
        shift_kw = kw_of(self.sold(unit, utc_s), "shift")

        def kw(pct: float) -> float:
            return clamp(shift_kw + award_kw * pct / 100, -award_kw, award_kw)

        envelope = self._envelope()
        first_hz, last_hz = envelope.knees_hz[0], envelope.knees_hz[-1]
        every_hz = {
            *envelope.knees_hz,
            *(first_hz + (last_hz - first_hz) * n / 40 for n in range(41)),
        }
        edges = ((hertz, envelope.edges_pct(hertz)) for hertz in sorted(every_hz))
        return [(hertz, kw(low), kw(high)) for hertz, (low, high) in edges]

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        banded = self.strategy == "banded"
        law = DRegLaw(
            self._envelope(),
            self._schedule(unit),
            BandedStrategy(self.bands) if banded else self._lookahead(unit),
            ShiftPause(self._pause_rule()),
            SocProtection(self.bands) if banded else None,
        )
        law.restore(memory, now_s, utc_s)
        return law

    def scorer(self, unit: Unit) -> "Scorer":
        from gridring.markets.taipower.score import TaipowerScorer

        return TaipowerScorer(
            unit,
            self.scoring,
            self._envelope(),
            self._schedule(unit),
            ShiftPause(self._pause_rule()),
            self.bands if self.strategy == "banded" else None,
        )

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        if unit.nominal_hz != 60:
            yield "kind", "Taipower's services need a 60 Hz grid. Set site.nominal_hz = 60."
        yield from super().faults(unit)
        if not isinstance(self.curve, str):
            yield from (("curve", fault) for fault in _curve_faults(self.curve))
        for lower, upper in (
            ("lower_edge_to_pct", "middle_to_pct"),
            ("charge_resume_pct", "charge_stop_pct"),
            ("discharge_stop_pct", "discharge_resume_pct"),
        ):
            if getattr(self.bands, lower) > getattr(self.bands, upper):
                yield f"bands.{lower}", f"is above {upper}. Lower it."

    def warnings(self, unit: Unit, soc_pct: float, utc_s: float) -> Iterator[str]:
        awards_kw = self._awards_kw(unit)
        for window in self.windows():
            if any(abs(window.power_kw) > awards_kw[q // 4] for q in window.quarters()):
                yield f"the shift from {window.start} is larger than the award, which will cap it"
        if misfit := self._lookahead(unit).misfit(soc_pct, utc_s):
            yield misfit

    def _pause_rule(self) -> PauseRule:
        return NO_PAUSE

    def _envelope(self) -> Envelope:
        return Envelope(CURVES[self.curve] if isinstance(self.curve, str) else self.curve)

    def _awards_kw(self, unit: Unit) -> Sequence[float]:
        award_kw = unit.power_kw if self.award_kw is None else self.award_kw
        return award_kw if isinstance(award_kw, tuple) else [award_kw] * 24

    def _schedule(self, unit: Unit) -> AwardSchedule:
        return AwardSchedule(
            unit.zone, self._awards_kw(unit), self.windows(), unit.awards, self.products[0]
        )

    def _lookahead(self, unit: Unit) -> LookaheadStrategy:
        return LookaheadStrategy(unit, self._envelope(), self._schedule(unit), self.margin_pct)


class DReg(_Taipower, frozen=True, kw_only=True, tag="dreg"):
    curve: Curve = "dreg0.25"

    title: ClassVar[str] = "dReg"

    @property
    def products(self) -> tuple[ProductName, ...]:
        return ("dreg",)

    @property
    def usual_performance_price(self) -> float:
        return BY_GRADE[2 if self.curve == "dreg0.5" else 1]


class EDReg(_Taipower, frozen=True, kw_only=True, tag="edreg"):
    curve: Curve = "dreg0.5"
    shift: tuple[Window, ...] = ()
    pause: PauseRule = PauseRule()
    discharge_price: Price = 2000.0
    charge_price: Price = 500.0
    """The price paid per MWh of energy shift while charging."""

    title: ClassVar[str] = "E-dReg"

    @property
    def products(self) -> tuple[ProductName, ...]:
        return "edreg", "shift"

    @property
    def usual_performance_price(self) -> float:
        return 475.0

    def entries(
        self, unit: Unit, scorer: "Scorer", slots: Sequence[MeteredInterval]
    ) -> Iterator[Entry]:
        yield from super().entries(unit, scorer, slots)
        for slot in slots:
            yield from shift_entries(slot, self.discharge_price, self.charge_price)

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        yield from super().faults(unit)
        if not self.pause.low_hz < 60 < self.pause.high_hz:
            yield "pause", "would trigger at 60 Hz. Put low_hz below 60 and high_hz above."
        yield from window_faults("shift", self.shift)
        for index, window in enumerate(self.shift):
            key = f"shift[{index}]"
            if abs(window.power_kw) > unit.power_kw:
                yield f"{key}.power_kw", f"is beyond the unit's {unit.power_kw:g} kW. Lower it."

    def daily_beside(self, unit: Unit, utc_s: float, dated: Sold) -> Sold:
        """Return the daily awards that still apply. An energy shift needs an E-dReg award."""
        daily = super().daily_beside(unit, utc_s, dated)
        return daily if kw_of(daily | dated, "edreg") else {}

    def windows(self) -> Sequence[Window]:
        return self.shift

    def _pause_rule(self) -> PauseRule:
        return self.pause


def _curve_faults(points: Sequence[Point]) -> Iterator[str]:
    if any(a[0] >= b[0] for a, b in pairwise(points)):
        yield "frequencies must rise from point to point. Sort the points."
    elif any(a[1] < b[1] or a[2] < b[2] for a, b in pairwise(points)):
        yield "output rises with frequency, against the grid's need. Positive is discharge."
    if not all(-100 <= lower <= upper <= 100 for _, lower, upper in points):
        yield "write each point as [Hz, lower %, upper %], with both edges from -100 to 100."
