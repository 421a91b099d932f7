"""What every service provides: its settings, a law that a controller runs, and a scorer."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo
from typing import Any, ClassVar, NamedTuple, Protocol

from msgspec import Struct, field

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
from gridring.core.errors import LawError
from gridring.core.market_record import BasePointBlocks, BasePointNotice
from gridring.core.order_status import OrderObstacle
from gridring.core.storage import FUEL, Storage
from gridring.core.unit_schedule import Timetable
from gridring.markets.headroom import Headroom
from gridring.markets.ledger import Entry, MeteredInterval, Price

Memory = dict[str, Any]
"""What a law must not forget in a restart, as plain data."""

SIGNAL_LIFE_S = 6.0

AWAITED_S = 5.0
"""The first signal, after a start."""
NO_SIGNAL = "no regulation signal comes, so the unit does not regulate. Check its EMS link"


class Unit(Struct, frozen=True):
    """What a law may know of the unit that it drives."""

    nominal_hz: float
    zone: tzinfo
    power_kw: float
    storage: Storage
    charge_kw: float | None = None
    """If it can charge faster than `power_kw`."""
    award_kw: float | None = None
    """For a user's own law. A built-in one has its service's settings."""
    serves_its_site: bool = False
    """Its site may use what the service leaves, and then steers its SoC."""
    awards: Awards = field(default_factory=Awards)
    """Its dated ones, which change while it runs."""

    @property
    def range_kw(self) -> tuple[float, float]:
        return 0.0 if self.is_fuelled else -(self.charge_kw or self.power_kw), self.power_kw

    @property
    def is_fuelled(self) -> bool:
        return self.storage == FUEL


class Situation(Struct):
    """The inputs of one decision: all fresh, all plausible."""

    now_s: float
    utc_s: float
    frequency_hz: float
    soc_pct: float
    ordered_kw: float | None = None
    """Set by a higher authority. The law builds on it in place of its own schedule."""
    signal: float | None = None
    timetable: Timetable = ()
    stopped: bool = False
    """The law runs on under a stop, and its answer is not used."""
    auxiliary_kw: float = 0.0
    """What the battery must give for its meter to show zero."""
    between_pct: float = 0.0
    """Where a BMS reports in coarse steps: how far SoC is reckoned to be above `soc_pct`."""

    @property
    def fine_soc_pct(self) -> float:
        """To steer by. A market's thresholds apply to `soc_pct`, which is what the market sees."""
        return self.soc_pct + self.between_pct


class Law:
    reason = ""
    """Why the latest decision is what it is."""
    warning: str | None = None
    """Trouble that the law sees coming."""
    is_failing = False
    """Whether a warning of this law's means that the service is not being given even now."""
    base_kw = 0.0
    """The part of the latest decision that is an announced base point."""
    sold_kw = 0.0
    """The part of it that is an award of energy."""
    announced: BasePointBlocks = ()
    obstacle: OrderObstacle | None = None
    """What the service's own rules did to the order in the latest decision."""
    failure: LawError | None = None
    """While a user's own law has one, its answer counts only for an order."""

    def __init__(self) -> None:
        self.memory: Memory = {}
        """Replaced, never changed in place, so a controller sees by identity when to save it."""

    def decide(self, situation: Situation) -> float:
        """The output in kW, before device and SoC limits."""
        raise NotImplementedError


class ScoringSample(Struct):
    """One second of what the plant did: the state as it began, and the output as it ended."""

    utc_s: float
    frequency_hz: float | None
    soc_pct: float
    end_soc_pct: float
    end_power_kw: float
    ordered_kw: float | None = None
    """This and the rest are as the market knew them."""
    base_kw: float = 0.0
    signal: float | None = None
    assigned_kw: float | None = None
    """The regulation of this second, where a plan varies it."""
    end_frequency_hz: float | None = None
    has_output: bool = True
    """If not, nothing was recorded of it, and whatever was owed counts as failed."""
    bms_pct: tuple[float, float] | None = None
    """The SoC as the BMS gave it at both ends, where that is not the true one."""

    share_kw: float = 0.0
    """The part of the base point that it declared for its own site, and did not trade."""
    ready: float = 1.0
    """The part of the unit that could have answered: 0 while it is stopped, faulted or blind."""

    @property
    def reported_pct(self) -> tuple[float, float]:
        return self.bms_pct or (self.soc_pct, self.end_soc_pct)


def pooled_second(members: Sequence[tuple[float, ScoringSample]]) -> ScoringSample:
    """Several batteries' as one, from each one's share of the energy."""
    seconds, whole = [second for _, second in members], sum(weight for weight, _ in members)
    if len(seconds) == 1:
        return seconds[0]
    began_pct, ended_pct = (
        sum(weight * second.reported_pct[end] for weight, second in members) / whole
        for end in (0, 1)
    )
    ends_hz = (it.end_frequency_hz for it in seconds if it.end_frequency_hz is not None)
    return ScoringSample(
        seconds[0].utc_s,
        next((it.frequency_hz for it in seconds if it.frequency_hz is not None), None),
        sum(weight * second.soc_pct for weight, second in members) / whole,
        sum(weight * second.end_soc_pct for weight, second in members) / whole,
        sum(second.end_power_kw for second in seconds),
        next((it.ordered_kw for it in seconds if it.ordered_kw is not None), None),
        sum(second.base_kw for second in seconds),
        next((it.signal for it in seconds if it.signal is not None), None),
        end_frequency_hz=next(ends_hz, None),
        has_output=any(second.has_output for second in seconds),
        bms_pct=(began_pct, ended_pct),
        ready=sum(weight * it.ready * it.has_output for weight, it in members),
    )


class Verdict(Struct, frozen=True):
    passed: bool
    text: str
    figures: dict[str, float | None]
    """The headline figures, by the names that a reader knows."""
    periods: list[dict[str, Any]]
    """A row for each settlement period, by column heading."""


class Scorer(Protocol):
    curves: tuple[str, ...]
    """The names of the scores that `add` returns. The first is 100 if nothing was lost."""
    decisive: int
    """The place among them of the one that the verdict rests on."""
    owed_kw: tuple[float, float] | None
    """The least and the most output that would have done in the latest second, if that is known."""

    def add(self, second: ScoringSample) -> tuple[float, ...] | None:
        """Score the next second, or give None if nothing was owed in it."""

    def losing(self) -> str | None:
        """How the score is being lost just now, if it is."""

    def score(self) -> dict[str, Any]:
        """The `score` of the summary, so far."""

    def verdict(self) -> Verdict: ...


class ServiceChart(NamedTuple):
    title: str
    lines: dict[str, str]
    """The column of each line, by its label. An empty label stands for the unit's name."""
    marks: tuple[float, ...] = (0,)


class Service(Struct, frozen=True, kw_only=True, tag_field="kind", forbid_unknown_fields=True):
    """The settings of a service. A subclass's tag is its `kind` in a topology."""

    title: ClassVar[str] = ""
    """The service's name as its market writes it."""
    is_for_generators: ClassVar[bool] = False
    follows_a_plan: ClassVar[bool] = False
    pay_keys: ClassVar[tuple[str, ...]] = ()
    """The keys that change what a score is worth, and not the score, beside `price`."""
    archive_form: ClassVar[str | None] = None
    """The form of `export` that gives the record which its market asks for."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    @property
    def notice(self) -> BasePointNotice | None:
        """None if it announces no base points."""
        return None

    @property
    def signal_lasts_s(self) -> float | None:
        """None if it follows no signal."""
        return None

    @property
    def takes_setpoint(self) -> bool:
        """Its signal is a power of its own, which travels as a share of the unit's rating."""
        return False

    @property
    def follows_frequency(self) -> bool:
        return self.signal_lasts_s is None

    @property
    def products(self) -> tuple[ProductName, ...]:
        """Those that it takes dated awards for. `award_kw` is of the first."""
        return ()

    @property
    def enough_share(self) -> float:
        """The least part of its award that a unit can give and still be paid in full."""
        return 1.0

    @property
    def market(self) -> "Service":
        """The service that it is scored and paid as."""
        return self

    @property
    def traced(self) -> tuple[str, ...]:
        """Attributes of its scorer that the trace has as columns."""
        return ()

    @property
    def charts(self) -> tuple[ServiceChart, ...]:
        """The charts that a report draws of the columns in `traced`."""
        return ()

    def peak_kw(self, unit: Unit) -> float:
        """The largest of its daily awards."""
        raise NotImplementedError

    def awarded_kw(self, unit: Unit, utc_s: float) -> float:
        usual_kw = self.peak_kw(unit)
        return unit.awards.kw(self.products[0], utc_s, usual_kw) if self.products else usual_kw

    def sold(self, unit: Unit, utc_s: float) -> Sold:
        """Its dated awards, or else its daily ones."""
        return period.sold if (period := unit.awards.at(utc_s)) else self.daily(unit, utc_s)

    def daily(self, unit: Unit, utc_s: float) -> Sold:
        """What the topology says is sold. That changes only on a quarter-hour."""
        return {product: Sale(self.peak_kw(unit)) for product in self.products[:1]}

    @property
    def states_award(self) -> bool:
        """Whether the topology gives `award_kw`. If not, it is the rating or 0."""
        return getattr(self, "award_kw", 0) is not None

    def daily_beside(self, unit: Unit, utc_s: float, dated: Sold) -> Sold:
        """Return the daily figures that stand beside dated awards of other products."""
        daily = self.daily(unit, utc_s).items()
        return {n: it for n, it in daily if self.states_award or n != self.products[0]}

    def with_awards(self, unit: Unit, held: Book, new: Book) -> Book:
        """Put a file's periods into a book. Daily figures stand for the products of neither."""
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
        """Return the book to run on. Between dated awards, an unstated `award_kw` is 0."""
        return merged(NOTHING_SOLD, book) if book and not self.states_award else book

    def claim(self, unit: Unit, sold: Sold) -> Headroom:
        return Headroom()

    def reserves_kw(self, unit: Unit, utc_s: float) -> tuple[float, float]:
        """How far it may raise the output from its base point, and how far lower it."""
        return (award_kw := self.awarded_kw(unit, utc_s)), award_kw

    def site_window(self, unit: Unit) -> Storage | None:
        """The SoCs within which the site may use the battery too, on a base point that it declares.

        None where the market scores the whole output, or the law needs all the energy.
        """
        return None

    def envelope_kw(self, unit: Unit, utc_s: float) -> list[tuple[float, float, float]]:
        """Frequencies, with the least and most output that each calls for beside a base point."""
        return []

    def windows(self) -> Sequence[Window]:
        """Its own schedule."""
        return ()

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        """Start the law, with what it remembered when it last ran. Bad memory is a ValueError."""
        raise NotImplementedError

    def scorer(self, unit: Unit) -> Scorer:
        raise NotImplementedError

    def faults(self, unit: Unit) -> Iterator[tuple[str, str]]:
        """Settings that cannot work: the key, and what to do about it."""
        if (peak_kw := self.peak_kw(unit)) > unit.power_kw:
            yield "award_kw", f"{peak_kw:g} is above the unit's {unit.power_kw:g} kW. Lower it."

    def warnings(self, unit: Unit, soc_pct: float, utc_s: float) -> Iterator[str]:
        """What will go badly for a unit that starts at this SoC and time."""
        yield from ()


class PaidService(Service, frozen=True, kw_only=True):
    """A service whose market pays for what the meter shows."""

    price: Price | None = None
    """For a MW and an hour, where an award names none."""

    @property
    def currency(self) -> str:
        """That of its market."""
        raise NotImplementedError

    def entries(
        self, unit: Unit, scorer: Scorer, slots: Sequence[MeteredInterval]
    ) -> Iterator[Entry]:
        """The money of these slots. The scorer is its own, and has had their seconds."""
        raise NotImplementedError

    def assumption(self, entries: Sequence[Entry]) -> str | None:
        """What a reader of this money must know that it rests on."""
        return None

    def stated_price(self, product: ProductName) -> float | None:
        """The topology's, which stands where an award names none."""
        return self.price

    def needs_price(self, product: ProductName) -> bool:
        """Whether the product earns nothing, unless its award names a price."""
        return self.stated_price(product) is None

    def priced_mwh(self, slot: MeteredInterval, product: ProductName) -> float:
        """Return what a product's price applies to. For energy, that is all at the meter."""
        return abs(slot.net_mwh if product == "energy" else slot.mwh(product))


class _Resting(Law):
    reason = "at rest"

    def decide(self, situation: Situation) -> float:
        self.reason = "at rest" if situation.ordered_kw is None else "as ordered"
        return situation.ordered_kw or 0.0


class NoService(Service, frozen=True, kw_only=True, tag="none"):
    """What a battery runs that only serves its site. It has no award, and no score."""

    def peak_kw(self, unit: Unit) -> float:
        return 0.0

    def site_window(self, unit: Unit) -> Storage:
        return unit.storage

    def law(self, unit: Unit, memory: Memory, now_s: float, utc_s: float) -> Law:
        return _Resting()
