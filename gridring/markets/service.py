"""The settings of a service, from which its control law, its scorer and its revenue are made."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from msgspec import Struct

from gridring.core.awards import (
    NOTHING_SOLD,
    Awards,
    Book,
    Period,
    ProductName,
    Sale,
    Sold,
    merged,
    overlaid,
)
from gridring.core.daily_windows import QUARTER_S, Window
from gridring.core.market_record import BasePointNotice
from gridring.core.storage import Storage
from gridring.markets.headroom import Headroom
from gridring.markets.law import Law, Memory, Situation, Unit
from gridring.markets.ledger import Entry, MeteredInterval, Price

if TYPE_CHECKING:
    from gridring.markets.scorer import Scorer


class ServiceChart(NamedTuple):
    title: str
    lines: dict[str, str]
    """The data column of each chart line, by label. An empty label shows the unit's name."""
    marks: tuple[float, ...] = (0,)


class Service(Struct, frozen=True, kw_only=True, tag_field="kind", forbid_unknown_fields=True):
    """The settings of a market service. A topology file selects the subclass by its `kind` key."""

    title: ClassVar[str] = ""
    """The service's name as its market writes it."""
    is_for_generators: ClassVar[bool] = False
    follows_a_plan: ClassVar[bool] = False
    pay_keys: ClassVar[tuple[str, ...]] = ()
    """The settings, besides `price`, that affect payment but not the score."""
    archive_form: ClassVar[str | None] = None
    """The `gridring export` format that writes the delivery record that the market requires."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def notice(self) -> BasePointNotice | None:
        """How long each base point lasts and how early it is announced, or None if unused."""
        return None

    @property
    def signal_lasts_s(self) -> float | None:
        """How long the operator's regulation signal stays valid, or None if there is no signal."""
        return None

    @property
    def takes_setpoint(self) -> bool:
        """Whether the operator's signal is a power setpoint, as a fraction of the unit's rating."""
        return False

    @property
    def follows_frequency(self) -> bool:
        return self.signal_lasts_s is None

    @property
    def products(self) -> tuple[ProductName, ...]:
        """The market products that the service can be awarded. `award_kw` applies to the first."""
        return ()

    @property
    def enough_share(self) -> float:
        """The smallest fraction of its award that a unit can deliver and still be paid in full."""
        return 1.0

    @property
    def market(self) -> "Service":
        """The service whose market rules score and pay this one, which is usually itself."""
        return self

    @property
    def traced(self) -> tuple[str, ...]:
        """The names of the scorer's `traced` values to record as columns in a run's time series."""
        return ()

    @property
    def charts(self) -> tuple[ServiceChart, ...]:
        return ()

    def peak_kw(self, unit: Unit) -> float:
        """Return the largest of the recurring daily awards that the topology file sets."""
        raise NotImplementedError

    def awarded_kw(self, unit: Unit, utc_s: float) -> float:
        usual_kw = self.peak_kw(unit)
        return unit.awards.kw(self.products[0], utc_s, usual_kw) if self.products else usual_kw

    def sold(self, unit: Unit, utc_s: float) -> Sold:
        """Return the awards for this specific time, or else the recurring daily awards."""
        return period.sold if (period := unit.awards.at(utc_s)) else self.daily(unit, utc_s)

    def daily(self, unit: Unit, utc_s: float) -> Sold:
        """Return the topology file's recurring daily awards for the quarter-hour at this time."""
        return {product: Sale(self.peak_kw(unit)) for product in self.products[:1]}

    @property
    def states_award(self) -> bool:
        """Whether the topology file sets `award_kw` explicitly."""
        return getattr(self, "award_kw", 0) is not None

    def daily_beside(self, unit: Unit, utc_s: float, dated: Sold) -> Sold:
        """Return the recurring daily awards that still apply alongside the one-off `dated` ones."""
        daily = self.daily(unit, utc_s).items()
        return {n: it for n, it in daily if self.states_award or n != self.products[0]}

    def with_awards(self, unit: Unit, held: Book, new: Book) -> Book:
        """Merge `new` awards into those `held`. A product in neither keeps its daily award."""
        covered, daily = Awards(held), list[Period]()
        has_daily = (self.states_award and self.peak_kw(unit)) or self.windows()
        for period in new if has_daily else ():
            for from_s, end_s in covered.stretches(period.start_utc_s, period.end_utc_s):
                while from_s < end_s and not covered.at(from_s):
                    to_s = (from_s // QUARTER_S + 1) * QUARTER_S if self.windows() else end_s
                    sold = self.daily_beside(unit, from_s, period.sold)
                    daily.append(Period(from_s, min(to_s, end_s), sold, -1.0))
                    from_s = to_s
        return overlaid(held, overlaid(tuple(daily), new))

    def in_force(self, book: Book) -> Book:
        """Return the awards to deliver, with 0 kW in any gaps if `award_kw` is not set."""
        return merged(NOTHING_SOLD, book) if book and not self.states_award else book

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        return Headroom()

    def reserves_kw(self, unit: Unit, utc_s: float) -> tuple[float, float]:
        """Return how far the service may raise, and lower, the output from the base point."""
        return (award_kw := self.awarded_kw(unit, utc_s)), award_kw

    def site_window(self, unit: Unit, award_kw: float) -> Storage | None:
        """Return the SoC range in which the battery may also serve its site, beside this award.

        Return None if the market scores the whole output, or the service needs all the energy.
        """
        return None

    def envelope_kw(self, unit: Unit, utc_s: float) -> list[tuple[float, float, float]]:
        """Return the allowed output against frequency, as (Hz, lowest kW, highest kW) points."""
        return []

    def windows(self) -> Sequence[Window]:
        """Return the time windows of the service's daily power schedule, if it has one."""
        return ()

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        """Build the control law from its saved state. Raise ValueError if that state is invalid."""
        raise NotImplementedError

    def scorer(self, unit: Unit) -> "Scorer":
        raise NotImplementedError

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        """Yield the key of each invalid setting, and a message with the fault and the remedy."""
        if (peak_kw := self.peak_kw(unit)) > unit.power_kw:
            yield "award_kw", f"{peak_kw:g} is above the unit's {unit.power_kw:g} kW. Lower it."

    def warnings(self, unit: Unit, soc_pct: float, utc_s: float) -> Iterator[str]:
        """Yield the problems to expect if the unit starts at this SoC and time."""
        yield from ()


class PaidService(Service, frozen=True, kw_only=True):
    """A market service that earns revenue, calculated from the unit's metered output."""

    price: Price | None = None
    """The price per MW per hour, used when an award has no price."""

    @property
    def currency(self) -> str:
        raise NotImplementedError

    def entries(
        self, unit: Unit, scorer: "Scorer", slots: Sequence[MeteredInterval]
    ) -> Iterator[Entry]:
        """Yield the ledger entries for these intervals, which `scorer` must already have scored."""
        raise NotImplementedError

    def assumption(self, entries: Sequence[Entry]) -> str | None:
        """Return a note for the user on any assumption behind these ledger entries."""
        return None

    def stated_price(self, product: ProductName) -> float | None:
        """Return the topology file's price for a product, used when an award has no price."""
        return self.price

    def activation_price(self, product: ProductName) -> float | None:
        """Return the price for a MWh of a reserve that is called, if it is not that of energy."""
        return None

    def needs_price(self, product: ProductName) -> bool:
        """Return whether the product earns nothing unless its award has a price."""
        return self.stated_price(product) is None

    def priced_mwh(self, slot: MeteredInterval, product: ProductName) -> float:
        """Return the MWh that a product's price applies to: metered for energy, or else awarded."""
        return abs(slot.net_mwh if product == "energy" else slot.mwh(product))


class _Resting(Law):
    reason = "at rest"

    def decide(self, situation: Situation) -> float:
        self.reason = "at rest" if situation.ordered_kw is None else "as ordered"
        return situation.ordered_kw or 0.0


class NoService(Service, frozen=True, kw_only=True, tag="none"):
    """The service of a battery that only serves its own site. It has no award and no score."""

    def peak_kw(self, unit: Unit) -> float:
        return 0.0

    def site_window(self, unit: Unit, award_kw: float) -> Storage:
        return unit.storage

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        return _Resting()
