"""The parts of a planner's site, as each unit of a topology adds its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from gridring.core.awards import Book
from gridring.core.storage import Storage
from gridring.planner.schema import Converter, PlannerBus, PlannerLoad, Source, Store
from gridring.site.topology.schema import Topology


@dataclass
class SiteParts:
    topology: Topology
    books: Mapping[str, Book]
    """Each seller's dated awards."""
    buses: dict[str, PlannerBus] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)
    loads: dict[str, PlannerLoad] = field(default_factory=dict)
    converters: dict[str, Converter] = field(default_factory=dict)
    stores: dict[str, Store] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)
    """The units whose service leaves nothing to plan."""
    unpriced: list[str] = field(default_factory=list)
    """The units that lack the price of their fuel."""

    def fuel_price(self, name: str) -> float:
        if (per_kwh := self.topology.units[name].fuel_per_kwh) is None:
            self.unpriced.append(name)
        return 1000 * (per_kwh or 0.0)


def shed_name(load: str) -> str:
    """Return the name of the source that stands for shedding a flexible load."""
    return f"{load}-shed"


def load_name(topology: Topology, load: str) -> str:
    """Return the name in a plan of one of `plant.loads`, which may be a unit's name too."""
    return f"{load}-load" if load in topology.units else load


def store_of(
    bus: str,
    storage: Storage,
    range_kw: tuple[float, float],
    soc_pct: float,
    kept_pct: float = 0.0,
    **rest: Any,
) -> Store:
    mwh_per_pct = storage.energy_kwh / 1e5
    return Store(
        bus=bus,
        energy_mwh=100 * mwh_per_pct,
        min_mwh=max(storage.min_pct, kept_pct) * mwh_per_pct,
        max_mwh=storage.max_pct * mwh_per_pct,
        start_mwh=soc_pct * mwh_per_pct,
        charge_mw=-range_kw[0] / 1000,
        discharge_mw=range_kw[1] / 1000,
        charge_efficiency_pct=100 * storage.charge_efficiency,
        discharge_efficiency_pct=100 * storage.discharge_efficiency,
        **rest,
    )
