"""The site file: buses, and what feeds, joins, stores and drains them."""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta, field

from actors.config.tables import Efficiency, Name, Table, Yield
from actors.series.options import Options

Mw = Annotated[float, Meta(ge=0, le=1e6)]
Hours = Annotated[float, Meta(ge=0, le=1e5)]
Money = Annotated[float, Meta(ge=-1e7, le=1e7)]
Cost = Annotated[float, Meta(ge=0, le=1e7)]

Mode = Literal["none", "all", "battery"]
ENERGY, BUY, SELL, RMCCP, RMPCP = "price", "buy", "sell", "rmccp", "rmpcp"


class Bus(Table, frozen=True, kw_only=True):
    vent: bool = False


class Grid(Table, frozen=True, kw_only=True):
    bus: Name
    import_mw: Mw
    export_mw: Mw
    buy: Money | str = BUY
    sell: Money | str = SELL
    buy_fee: Money = 0.0
    sell_fee: Money = 0.0


class Source(Table, frozen=True, kw_only=True):
    bus: Name
    max_mw: Mw | str = 1e6
    price: Money | str = 0.0


class Load(Table, frozen=True, kw_only=True):
    bus: Name
    demand_mw: Annotated[float, Meta(ge=-1e6, le=1e6)] | str


class Regulation(Table, frozen=True, kw_only=True):
    max_mw: Mw
    score: Annotated[float, Meta(ge=0, le=1)]
    mileage_ratio: Annotated[float, Meta(ge=0, le=1000)] = 1.0


class StoreRegulation(Regulation, frozen=True, kw_only=True):
    room_h: Hours = 0.25
    wear_mwh_per_mwh: Annotated[float, Meta(ge=0, le=1)] = 0.25


class Converter(Table, frozen=True, kw_only=True):
    source: Name = field(name="from")
    to_pct: Annotated[dict[Name, Yield], Meta(min_length=1)]
    """Its powers are those into the first of these buses."""
    max_mw: Mw = 1e6
    min_mw: Mw = 0.0
    ramp_mw_per_h: Annotated[float, Meta(ge=0.001, le=1e6)] | None = None
    min_up_h: Hours = 0.0
    min_down_h: Hours = 0.0
    start_cost: Cost = 0.0
    start_mw: Mw = 0.0
    since_h: Hours = 1e5
    """How long it has been on, or off, before the first step."""
    regulation: Regulation | None = None

    @property
    def bus(self) -> str:
        return next(iter(self.to_pct))

    @property
    def switches(self) -> bool:
        return self.min_mw > 0

    def flows(self) -> dict[str, float]:
        """Into each bus, for each MW of its power."""
        rated_pct = self.to_pct[self.bus]
        return {self.source: -100 / rated_pct} | {
            b: it / rated_pct for b, it in self.to_pct.items()
        }


class Store(Table, frozen=True, kw_only=True):
    bus: Name
    min_mwh: Mw = 0.0
    max_mwh: Mw
    start_mwh: Mw
    end_mwh: Mw | None = None
    charge_mw: Mw
    discharge_mw: Mw
    charge_efficiency_pct: Efficiency = 95.0
    discharge_efficiency_pct: Efficiency = 95.0
    loss_pct_per_h: Annotated[float, Meta(ge=0, le=99)] = 0.0
    wear_per_mwh: Cost = 0.0
    draws_pct: dict[Name, Annotated[float, Meta(ge=0, le=100)]] = {}
    regulation: StoreRegulation | None = None

    @property
    def last_mwh(self) -> float:
        """The least that it may end with."""
        usual_mwh = min(max(self.start_mwh, self.min_mwh), self.max_mwh)
        return usual_mwh if self.end_mwh is None else self.end_mwh


class Islanding(Table, frozen=True, kw_only=True):
    load_mw: Mw
    hours: Annotated[float, Meta(ge=0.001, le=1e4)] = 1.0
    units: Annotated[tuple[Name, ...], Meta(min_length=1)]


class Site(Table, frozen=True, kw_only=True):
    format: int
    name: Annotated[str, Meta(max_length=200)] = ""
    timezone: str | None = None
    step_s: Annotated[int, Meta(ge=60, le=86_400)] | None = None
    inputs: dict[Name, str | Options] = {}
    buses: Annotated[dict[Name, Bus], Meta(min_length=1)]
    grid: Grid | None = None
    sources: dict[Name, Source] = {}
    loads: dict[Name, Load] = {}
    converters: dict[Name, Converter] = {}
    stores: dict[Name, Store] = {}
    converters_regulation_mw: Mw | None = None
    islanding: Islanding | None = None

    def regulating(self, mode: Mode) -> dict[str, Regulation]:
        units: dict[str, Converter | Store] = {} if mode == "none" else {**self.stores}
        if mode == "all":
            units |= self.converters
        return {name: unit.regulation for name, unit in units.items() if unit.regulation}

    def series(self) -> Iterator[tuple[str, str, Literal["MW", "price"]]]:
        """The key, the column and the kind of each value that comes from an input."""
        told: list[tuple[str, float | str, Literal["MW", "price"]]] = []
        if self.grid:
            told += [("grid.buy", self.grid.buy, "price"), ("grid.sell", self.grid.sell, "price")]
        for name, source in self.sources.items():
            told.append((f"sources.{name}.price", source.price, "price"))
            told.append((f"sources.{name}.max_mw", source.max_mw, "MW"))
        told += [(f"loads.{name}.demand_mw", it.demand_mw, "MW") for name, it in self.loads.items()]
        return ((key, value, kind) for key, value, kind in told if isinstance(value, str))
