"""The units of a heat, cooling or gas bus in a planner's site."""

from gridring.planner.schema import Converter, Source
from gridring.planner.site_parts import SiteParts, store_of
from gridring.site.topology.kinds.thermal import ConverterUnit, HeatStore, Supply


def add_supply(parts: SiteParts, name: str, unit: Supply) -> None:
    most_mw, price = unit.power_kw / 1000, parts.fuel_price(name)
    parts.sources[name] = Source(bus=unit.bus, max_mw=most_mw, price=price)


def add_converter(parts: SiteParts, name: str, unit: ConverterUnit) -> None:
    most_mw = unit.power_kw / 1000
    parts.converters[name] = Converter(source=unit.source, to_pct=unit.to_pct, max_mw=most_mw)


def add_heat_store(parts: SiteParts, name: str, unit: HeatStore) -> None:
    parts.stores[name] = store_of(
        unit.bus,
        unit.tank,
        unit.range_kw,
        unit.plant.soc_pct,
        loss_pct_per_h=unit.loss_pct_per_h,
        draws_pct=unit.draws_pct,
    )
