"""A site's electricity tariff: its prices of energy, and its demand charge."""

from collections.abc import Iterable
from datetime import datetime, tzinfo
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from gridring.core.awards import Awards, Book, Period, Sale
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY
from gridring.core.engine import Engine
from gridring.core.quantities import Real

SPOT, PEAK_TARGET = "spot", "peak-target"
"""The products in a grid connection's `Book`: a price for a MWh, and a plan's peak import."""
DAYS_A_WEEK = 7

_Amount = Annotated[float, Meta(ge=0, le=1e7)]


LIKE_THE_EURO = frozenset({"EUR", "GBP", "USD", "CHF", "CAD", "AUD", "NZD", "SGD"})
"""The currencies in which a kWh costs well under 1, so that a price in the wrong unit shows."""


class DemandCharge(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A charge for the highest mean import over any one interval of a billing period."""

    per_kw: _Amount
    period: Literal["month", "year"] = "month"
    interval_s: Literal[300, 600, 900, 1800, 3600] = 900
    target_kw: _Amount | None = None
    peak_kw: _Amount = 0.0
    """The peak that the billing period had already reached when the site first started."""

    def period_at(self, utc_s: float, zone: tzinfo) -> str:
        """Return the name of the billing period, such as "2024-06" or "2024"."""
        return (
            f"{datetime.fromtimestamp(utc_s, zone):{'%Y-%m' if self.period == 'month' else '%Y'}}"
        )


class Tariff(Struct, frozen=True):
    """The prices of a kWh. `buy` and `sell` each have one price, or one for each `quarter_index`
    of a day, a week or a week in each month."""

    buy: tuple[float, ...] = (0.0,)
    sell: tuple[float, ...] = (0.0,)
    timezone: str = "UTC"
    buys_spot: bool = False
    sells_spot: bool = False
    """Whether the spot price is added to `buy`, and to `sell`."""
    demand_charge: DemandCharge | None = None

    @property
    def has_spot(self) -> bool:
        return self.buys_spot or self.sells_spot

    @property
    def interval_s(self) -> int:
        return self.demand_charge.interval_s if self.demand_charge else QUARTER_S

    def interval_start(self, utc_s: float) -> int:
        """Return the start of the billing interval. Intervals begin on the local hour."""
        wall = datetime.fromtimestamp(whole_s := int(utc_s), ZoneInfo(self.timezone))
        return whole_s - (60 * wall.minute + wall.second) % self.interval_s

    def at(self, utc_s: float, spot_per_kwh: float = 0.0) -> tuple[float, float]:
        """Return the prices at which the site buys and sells."""
        index = 0
        if len(self.buy) > 1 or len(self.sell) > 1:
            wall = datetime.fromtimestamp(utc_s, ZoneInfo(self.timezone))
            index = quarter_index(wall.month, wall.weekday(), wall.hour * 4 + wall.minute // 15)
        return (
            self.buy[index % len(self.buy)] + (spot_per_kwh if self.buys_spot else 0.0),
            self.sell[index % len(self.sell)] + (spot_per_kwh if self.sells_spot else 0.0),
        )


class BilledUnit(Struct, frozen=True, omit_defaults=True):
    """What the bill must know of a unit, to work out its costs and what the baseline would do."""

    role: Literal["storage", "engine", "renewable", "flexible"]
    wear_per_kwh: float = 0.0
    engine: Engine | None = None
    fuel_per_kwh: float = 0.0


class BillingTerms(Tariff, frozen=True):
    """A tariff with the rest of what a bill rests on, as the history stores it."""

    export_limit_kw: float | None = None
    units: dict[str, BilledUnit] | None = None
    """None in a record from a release that stored the tariff alone."""


def quarter_index(month: Any, weekday: Any, quarter: Any) -> Any:
    """Return a quarter-hour's place in a tariff's prices. This takes numbers, or arrays of them."""
    return ((month - 1) * DAYS_A_WEEK + weekday) * QUARTERS_A_DAY + quarter


def spot_book(steps: Iterable[tuple[float, float, float]], issued_utc_s: float = 0.0) -> Book:
    """Return (start, end, price of a MWh) steps in the form in which they are sent and stored."""
    return tuple(Period(a, b, {SPOT: Sale(0.0, price)}, issued_utc_s) for a, b, price in steps)


def spot_rows(book: Book) -> list[tuple[float, float, float]]:
    """Return a book's spot prices as the (start, end, price) steps that `spot_book` takes."""
    return [
        (it.start_utc_s, it.end_utc_s, sale.price)
        for it in book
        if (sale := it.sold.get(SPOT)) and sale.price is not None
    ]


def spot_per_kwh(prices: Awards, utc_s: float) -> float | None:
    sale = period.sold.get(SPOT) if (period := prices.at(utc_s)) else None
    return None if sale is None or sale.price is None else sale.price / 1000


class PeakBudget(Struct, frozen=True, array_like=True):
    """How the present billing interval stands against the peak that the site holds."""

    target_kw: Real | None
    """With no target, units do not shave the load's own peak, and only do not add to it."""
    peak_kw: Real
    """The billing period's peak so far."""
    imported_kws: Real
    counted_s: Real
    left_s: Real
    last_mean_kw: Real
    """The mean import of the interval before."""


class GridTerms(Struct, frozen=True, array_like=True):
    """What import and export cost at present. The grid meter's actor adds this to each reading."""

    buy: Real
    sell: Real
    budget: PeakBudget | None = None
