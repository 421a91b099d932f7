"""The ledger entries that record all revenue and costs, and the metered intervals behind them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from gridring.core.awards import ProductName, Sold, kw_of

Price = Annotated[float, Meta(ge=-1e7, le=1e7)]

Item = Literal[
    "awarded",
    "quality",
    "failed_quarters",
    "score",
    "no_data",
    "unready",
    "undelivered",
    "activation",
    "shortfall",
    "steering",
    "imbalance",
    "loss_fee",
    "mileage",
]

Cause = Literal[
    "wear",
    "loads",
    "weather",
    "other",
    "renewables",
    "storage",
    "peak",
    "engines",
    "shedding",
    "services",
]
"""The reasons why an operating cost can differ from the plan's, or from the baseline's."""

REASONS: dict[str, str] = {
    "quality": "hours below full quality",
    "failed_quarters": "failed quarter-hours",
    "score": "a score below 1",
    "no_data": "seconds with no data",
    "unready": "seconds in which it was not ready",
    "undelivered": "energy that was not shifted",
    "activation": "energy that was called",
    "shortfall": "shortfall against the setpoint",
    "steering": "trades that steered SoC",
    "imbalance": "other energy at the meter",
    "loss_fee": "the fee on losses",
    "mileage": "a mileage other than the planned one",
}
"""A description of each ledger item that adds to, or deducts from, the awarded amount."""


class Entry(NamedTuple):
    """A ledger entry: an amount earned or, if negative, spent.

    The item "awarded" is what the awards or the plan promised. Every other item explains part of
    the difference between that promise and the actual amount.
    """

    utc_s: float
    product: ProductName
    """The product that earned the amount, or the name of a cost such as "wear"."""
    item: Item | Cause
    amount: float


class Variance(NamedTuple):
    """Planned and actual amounts of money. A product or a cause with no entry reads as zero."""

    planned: defaultdict[str, float]
    actual: defaultdict[str, float]
    """The actual amount of money, by product."""
    causes: defaultdict[str, float]
    """Actual minus planned money, broken down by ledger item."""


def variance(entries: Iterable[Entry]) -> Variance:
    found = Variance(defaultdict(float), defaultdict(float), defaultdict(float))
    for _, product, item, amount in entries:
        found.actual[product] += amount
        if item == "awarded":
            found.planned[product] += amount
        else:
            found.causes[item] += amount
    return found


def by_product(entries: Iterable[Entry], products: Iterable[str] = ()) -> dict[str, float]:
    """Return the total money and each product's, including a zero for unused `products`."""
    sums = dict.fromkeys(products, 0.0) | variance(entries).actual
    return {name: cents(it) for name, it in ({"total": sum(sums.values())} | sums).items()}


def cost_entries(
    utc_s: float, name: str, planned: float, actual: float, cause: Cause
) -> list[Entry]:
    """Return two ledger entries for a cost: the planned amount, and its variance due to `cause`."""
    return [Entry(utc_s, name, "awarded", -planned), Entry(utc_s, name, cause, planned - actual)]


class MeteredInterval(Struct):
    """The meter's totals for a quarter-hour, or for a part of one if the awards change in it."""

    start_utc_s: float
    sold: Sold
    seconds: int = 0
    missing_s: int = 0
    unready_s: int = 0
    """The seconds with data in which the unit could not have delivered its award."""
    out_kws: float = 0.0
    in_kws: float = 0.0
    traded_kws: float = 0.0
    """The signed energy of the announced base points, in kW-seconds."""

    @property
    def net_mwh(self) -> float:
        return (self.out_kws - self.in_kws) / 3.6e6

    def mwh(self, product: ProductName) -> float:
        """Return the MWh of a product sold in this interval. For a capacity, that is MW x hours."""
        return kw_of(self.sold, product) * self.seconds / 3.6e6

    def price(self, product: ProductName, usual: float | None) -> float:
        sale = self.sold.get(product)
        return (sale.price if sale and sale.price is not None else usual) or 0.0


def cents(amount: float) -> float:
    """Round an amount to two decimals, avoiding negative zero."""
    return round(amount, 2) + 0.0


def energy_entries(slot: MeteredInterval, price: float, paid_mwh: float = 0.0) -> Iterator[Entry]:
    """Yield ledger entries for an interval's energy, less `paid_mwh` paid as another product."""
    sold_mwh, traded_mwh = slot.mwh("energy"), slot.traded_kws / 3.6e6
    other_mwh = slot.net_mwh - sold_mwh - traded_mwh - paid_mwh
    yield Entry(slot.start_utc_s, "energy", "awarded", sold_mwh * price)
    yield Entry(slot.start_utc_s, "energy", "steering", traded_mwh * price)
    yield Entry(slot.start_utc_s, "energy", "imbalance", other_mwh * price)
