"""A genset as a planner's converter, at its efficiency at full power."""

from gridring.planner.schema import Converter, PlannerBus, Source
from gridring.planner.site_parts import SiteParts
from gridring.site.topology.kinds.generator import Generator
from gridring.site.topology.unit_table import ELECTRICITY


def add_generator(parts: SiteParts, name: str, unit: Generator) -> None:
    if unit.service:
        parts.left_out.append(name)
        return
    if not (source := unit.source):
        parts.buses[source := f"{name}-fuel"] = PlannerBus()
        parts.sources[source] = Source(bus=source, price=parts.fuel_price(name))
    parts.converters[name] = Converter(
        source=source,
        to_pct={ELECTRICITY: unit.engine.efficiency_pct(unit.power_kw)} | unit.to_pct,
        max_mw=unit.power_kw / 1000,
        min_mw=unit.engine.min_kw / 1000,
        min_up_h=unit.min_up_s / 3600,
        min_down_h=unit.min_down_s / 3600,
    )
