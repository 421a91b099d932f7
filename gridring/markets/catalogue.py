"""The table of markets, and all the products and services that they declare."""

from collections.abc import Iterable
from functools import reduce
from operator import or_
from pkgutil import resolve_name
from typing import TYPE_CHECKING, TypeVar

from gridring.markets.declaration import Market, Product
from gridring.markets.service import PaidService, Service

_FOLDERS = (
    "taipower",
    "europe",
    "pjm",
)
"""The market folders. Each has a module `market` that defines `MARKET`."""

MARKETS: dict[str, Market] = {
    name: resolve_name(f"gridring.markets.{name}.market:MARKET") for name in _FOLDERS
}
_Thing = TypeVar("_Thing")


def _by_name(what: str, pairs: Iterable[tuple[str, _Thing]]) -> dict[str, _Thing]:
    """Collect what the markets declare, and refuse two different things that have one name."""
    found: dict[str, _Thing] = {}
    for name, thing in pairs:
        if found.setdefault(name, thing) != thing:
            raise ValueError(f'Two markets declare the {what} "{name}". Rename one.')
    return found


_DECLARED = [(folder, it) for folder, market in MARKETS.items() for it in market.products]
_ENERGY = Product("energy", "energy", paid_for="energy")
PRODUCTS = _by_name("product", [*((it.name, it) for _, it in _DECLARED), ("energy", _ENERGY)])
AUCTIONS = _by_name(
    "auction",
    ((it.reserve.auction, (folder, it.reserve)) for folder, it in _DECLARED if it.reserve),
)
"""The market and the rules of each auction of reserves."""
PRODUCT_NAMES = {name: it.title for name, it in PRODUCTS.items()}
SIGNED = tuple(name for name, it in PRODUCTS.items() if it.paid_for == "energy")
"""The names of the energy products, whose awards can be negative, unlike capacity awards."""
REQUIREMENTS = {
    needs.listed_as or name: needs for name, it in PRODUCTS.items() if (needs := it.requirements)
}
SERVICES = _by_name(
    "service",
    ((str(it.__struct_config__.tag), it) for each in MARKETS.values() for it in each.services),
)
ALIASES = _by_name("alias", (it for market in MARKETS.values() for it in market.aliases.items()))
REGULATION = next(it.regulation for it in MARKETS.values() if it.regulation)
DAY_AHEAD = next(it.day_ahead for it in MARKETS.values() if it.day_ahead)

if TYPE_CHECKING:
    MarketService = Service
    PlanFollowingService = Service

    class GeneratorService(PaidService, frozen=True):
        """The fields that a service must have if a generator can sell it."""

        award_kw: float | None
        response_s: float

else:
    MarketService = reduce(or_, (it for it in SERVICES.values() if not it.follows_a_plan))
    PlanFollowingService = reduce(or_, (it for it in SERVICES.values() if it.follows_a_plan))
    GeneratorService = reduce(or_, (it for it in SERVICES.values() if it.is_for_generators))
