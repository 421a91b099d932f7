"""The schema of the planner's site file, which describes a site's energy flows and equipment."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal, NamedTuple

from msgspec import Meta, defstruct, field

from gridring.core.ageing import AgeingModel, Lfp
from gridring.core.awards import ProductName
from gridring.core.quantities import Percent
from gridring.data.series.options import ReadOptions
from gridring.markets.catalogue import AUCTIONS, MARKETS
from gridring.site.topology.shared_tables import Efficiency, Name, SettingsTable, Yield

Mw = Annotated[float, Meta(ge=0, le=1e6)]
Hours = Annotated[float, Meta(ge=0, le=1e5)]
Money = Annotated[float, Meta(ge=-1e7, le=1e7)]
Cost = Annotated[float, Meta(ge=0, le=1e7)]

Mode = Literal["none", "all", "battery"]
ENERGY, BUY, SELL, RMCCP, RMPCP = "price", "buy", "sell", "rmccp", "rmpcp"

RESERVES = {
    name: reserves
    for name, market in MARKETS.items()
    if (reserves := [(it, it.reserve) for it in market.products if it.reserve])
}
"""The reserve products that the planner can sell, with their auction rules, by market name."""
_Market = Annotated[
    str, Meta(pattern=f"^({'|'.join(RESERVES)})\\Z", description=f"one of {', '.join(RESERVES)}")
]


class PlannerBus(SettingsTable, frozen=True, kw_only=True):
    vent: bool = False


class PlannerGrid(SettingsTable, frozen=True, kw_only=True):
    bus: Name
    import_mw: Mw
    export_mw: Mw
    buy: Money | str = BUY
    sell: Money | str = SELL
    buy_fee: Money = 0.0
    sell_fee: Money = 0.0
    demand_charge_per_mw: Cost = 0.0
    """The charge for each MW of a billing period's highest import."""
    demand_period: Literal["month", "year"] = "month"
    peak_mw: Mw = 0.0
    """The highest import so far in the period, whose demand charge is already incurred."""
    target_mw: Mw = 0.0
    """The peak that is accepted in every period, so that import up to it costs nothing more."""


class Source(SettingsTable, frozen=True, kw_only=True):
    bus: Name
    max_mw: Mw | str = 1e6
    price: Money | str = 0.0


class PlannerLoad(SettingsTable, frozen=True, kw_only=True):
    bus: Name
    demand_mw: Annotated[float, Meta(ge=-1e6, le=1e6)] | str


class Regulation(SettingsTable, frozen=True, kw_only=True):
    max_mw: Mw
    score: Annotated[float, Meta(ge=0, le=1)]
    mileage_ratio: Annotated[float, Meta(ge=0, le=1000)] = 1.0


class StoreRegulation(Regulation, frozen=True, kw_only=True):
    room_h: Hours = 0.25
    wear_mwh_per_mwh: Annotated[float, Meta(ge=0, le=1)] = 0.25


class SoldReserve(NamedTuple):
    """A reserve product, with the limits and auction rules under which a storage unit sells it."""

    product: ProductName
    direction: Literal["up", "down", "both"]
    auction: str
    block_h: int
    max_mw: float
    power_pct: float
    energy_h: float

    @property
    def stem(self) -> str:
        """The product's name as written in a plan's column names, with underscores."""
        return self.product.replace("-", "_")


class _Reserves(SettingsTable, frozen=True, kw_only=True):
    market: _Market = next(iter(RESERVES))
    block_h: Literal[1, 2, 3, 4, 6, 8, 12, 24] | None = None
    lot_mw: Annotated[float, Meta(ge=0.001, le=1e3)] = 1.0

    @property
    def products(self) -> list[SoldReserve]:
        return [
            SoldReserve(
                product.name,
                product.direction,
                rules.auction,
                self.block_h or rules.block_h,
                getattr(self, f"{rules.auction}_max_mw"),
                getattr(self, f"{rules.auction}_power_pct", rules.power_pct),
                getattr(self, f"{rules.auction}_energy_h"),
            )
            for product, rules in RESERVES[self.market]
        ]

    def foreign_keys(self) -> Iterator[str]:
        """Yield each key that has been changed although its auction is another market's."""
        for key, _, default in _keys_of_auctions():
            market, _ = AUCTIONS[key.rsplit("_", 2)[0]]
            if market != self.market and getattr(self, key) != default:
                yield key


def _keys_of_auctions() -> Iterator[tuple[str, object, float]]:
    """Yield the name, type and default of each site-file key that sets an auction's limits."""
    for _, rules in AUCTIONS.values():
        yield f"{rules.auction}_max_mw", Mw, 1e6
        yield f"{rules.auction}_energy_h", Annotated[float, Meta(ge=0, le=24)], rules.energy_h
        if rules.power_pct > 100:
            percent = Annotated[float, Meta(ge=100, le=200)]
            yield f"{rules.auction}_power_pct", percent, rules.power_pct


if TYPE_CHECKING:
    Reserves = _Reserves
else:
    Reserves = defstruct(
        "Reserves", list(_keys_of_auctions()), bases=(_Reserves,), module=__name__, kw_only=True
    )


class Converter(SettingsTable, frozen=True, kw_only=True):
    source: Name = field(name="from")
    to_pct: Annotated[dict[Name, Yield], Meta(min_length=1)]
    """The output to each energy bus (such as power or heat), as a percentage of the input. The
    converter's MW limits apply to the first output listed."""
    max_mw: Mw = 1e6
    min_mw: Mw = 0.0
    ramp_mw_per_h: Annotated[float, Meta(ge=0.001, le=1e6)] | None = None
    min_up_h: Hours = 0.0
    min_down_h: Hours = 0.0
    start_cost: Cost = 0.0
    start_mw: Mw = 0.0
    since_h: Hours = 1e5
    """The time for which the converter has been on, or off, before the first step."""
    regulation: Regulation | None = None

    @property
    def bus(self) -> str:
        return next(iter(self.to_pct))

    @property
    def switches(self) -> bool:
        return self.min_mw > 0

    def flows(self) -> dict[str, float]:
        """Return the MW fed into each energy bus per MW of main output. Input is negative."""
        rated_pct = self.to_pct[self.bus]
        return {self.source: -100 / rated_pct} | {
            b: it / rated_pct for b, it in self.to_pct.items()
        }


class Store(SettingsTable, frozen=True, kw_only=True):
    bus: Name
    min_mwh: Mw = 0.0
    max_mwh: Mw
    start_mwh: Mw
    end_mwh: Mw | None = None
    charge_mw: Mw
    discharge_mw: Mw
    min_power_mw: Mw = 0.0
    """The smallest charge or discharge setpoint that the storage unit's inverter can follow."""
    charge_efficiency_pct: Efficiency = 95.0
    discharge_efficiency_pct: Efficiency = 95.0
    loss_pct_per_h: Annotated[float, Meta(ge=0, le=99)] = 0.0
    wear_per_mwh: Cost = 0.0
    draws_pct: dict[Name, Annotated[float, Meta(ge=0, le=100)]] = {}
    regulation: StoreRegulation | None = None
    reserves: Reserves | None = None
    ageing: AgeingModel = Lfp()
    energy_mwh: Mw | None = None
    """The nameplate energy. With the `_pct` fields, it gives defaults for the MWh settings."""
    power_mw: Mw | None = None
    min_pct: Percent = 0.0
    max_pct: Percent = 100.0
    start_pct: Percent = 50.0

    @property
    def capacity_mwh(self) -> float:
        """The nameplate energy. If not given, it is estimated as `max_mwh` plus `min_mwh`."""
        stated_mwh = self.energy_mwh or 0.0
        return stated_mwh if stated_mwh >= self.max_mwh else self.max_mwh + self.min_mwh

    @property
    def last_mwh(self) -> float:
        """The least energy that the storage unit must hold at the end of a plan."""
        usual_mwh = min(max(self.start_mwh, self.min_mwh), self.max_mwh)
        return usual_mwh if self.end_mwh is None else self.end_mwh


class Islanding(SettingsTable, frozen=True, kw_only=True):
    load_mw: Mw
    hours: Annotated[float, Meta(ge=0.001, le=1e4)] = 1.0
    units: Annotated[tuple[Name, ...], Meta(min_length=1)]


class PlannerSite(SettingsTable, frozen=True, kw_only=True):
    format: int
    name: Annotated[str, Meta(max_length=200)] = ""
    timezone: str | None = None
    step_s: Annotated[int, Meta(ge=60, le=86_400)] | None = None
    inputs: dict[Name, str | ReadOptions] = {}
    buses: Annotated[dict[Name, PlannerBus], Meta(min_length=1)]
    grid: PlannerGrid | None = None
    sources: dict[Name, Source] = {}
    loads: dict[Name, PlannerLoad] = {}
    converters: dict[Name, Converter] = {}
    stores: dict[Name, Store] = {}
    converters_regulation_mw: Mw | None = None
    islanding: Islanding | None = None

    def regulating(self, mode: Mode) -> dict[str, Regulation]:
        units: dict[str, Converter | Store] = {} if mode == "none" else {**self.stores}
        if mode == "all":
            units |= self.converters
        return {name: unit.regulation for name, unit in units.items() if unit.regulation}

    def reserving(self, mode: Mode) -> dict[str, Reserves]:
        stores = {} if mode == "none" else self.stores
        return {name: store.reserves for name, store in stores.items() if store.reserves}

    @property
    def reserve_products(self) -> list[SoldReserve]:
        every = (it for terms in self.reserving("all").values() for it in terms.products)
        return list({it.product: it for it in every}.values())

    @property
    def stores_on_grid(self) -> dict[str, Store]:
        bus = self.grid.bus if self.grid else None
        return {name: store for name, store in self.stores.items() if store.bus == bus}

    def series(self) -> Iterator[tuple[str, str, Literal["MW", "price"]]]:
        """Yield (setting key, column name, "MW" or "price") for each setting read from a file."""
        told: list[tuple[str, float | str, Literal["MW", "price"]]] = []
        if self.grid:
            told += [("grid.buy", self.grid.buy, "price"), ("grid.sell", self.grid.sell, "price")]
        for name, source in self.sources.items():
            told.append((f"sources.{name}.price", source.price, "price"))
            told.append((f"sources.{name}.max_mw", source.max_mw, "MW"))
        told += [(f"loads.{name}.demand_mw", it.demand_mw, "MW") for name, it in self.loads.items()]
        return ((key, value, kind) for key, value, kind in told if isinstance(value, str))
