"""PV, wind, flexible loads and parking areas in a planner's site. Each has a series of its name."""

from gridring.planner.schema import PlannerLoad, Source
from gridring.planner.site_parts import SiteParts, shed_name
from gridring.site.topology.kinds.curtailable import FlexibleLoad
from gridring.site.topology.unit_table import ELECTRICITY, UnitTable


def add_renewable(parts: SiteParts, name: str, _: UnitTable) -> None:
    parts.sources[name] = Source(bus=ELECTRICITY, max_mw=name)


def add_demand(parts: SiteParts, name: str, _: UnitTable) -> None:
    parts.loads[name] = PlannerLoad(bus=ELECTRICITY, demand_mw=name)


def add_flexible_load(parts: SiteParts, name: str, unit: FlexibleLoad) -> None:
    add_demand(parts, name, unit)
    if unit.shed_above_per_kwh is not None:
        price = 1000 * unit.shed_above_per_kwh
        parts.sources[shed_name(name)] = Source(bus=ELECTRICITY, max_mw=name, price=price)
