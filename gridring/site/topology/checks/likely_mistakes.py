"""Finds settings that are valid but probably wrong, such as MW for kW or a missing time zone."""

import math
from collections.abc import Iterator
from typing import Any

from msgspec import Struct, structs

from gridring.core.daily_windows import DailySpan
from gridring.core.errors import Fault
from gridring.core.tariff import LIKE_THE_EURO
from gridring.site.topology.energy_prices import PricedWindow, fixed_part
from gridring.site.topology.schema import Topology

_SHORTEST_STORE_S = 60
_LONGEST_STORE_S = 500 * 3600
_LEAST_AWARD = 0.005
"""A market award of at most this fraction of the rating was probably written in MW, not kW."""
_LEAST_LIMIT = 0.002
_MOST_PER_KWH, _MOST_PER_KW_MONTH = 2.0, 70.0
_HOURS = 24


def of_units(topology: Topology) -> Iterator[Fault]:
    for name, storage in topology.stores.items():
        key, energy_kwh = f"units.{name}", storage.energy_kwh
        power_kw = topology.units[name].power_kw
        if (lasts_s := 3600 * energy_kwh / power_kw) < _SHORTEST_STORE_S:
            yield (
                f"{key}.energy_kwh",
                f"{energy_kwh:g} kWh last {lasts_s:.0f} s at {power_kw:,g} kW. If it is MWh, write "
                f"{1000 * energy_kwh:g}.",
            )
        elif lasts_s > _LONGEST_STORE_S:
            yield f"{key}.power_kw", f"is small for {energy_kwh:,g} kWh. {_if_mw(power_kw)}"
    for name, unit in topology.units.items():
        if (range_pct := unit.soc_range_pct) and range_pct[1] <= 1:
            yield f"units.{name}.soc_max_pct", _if_a_fraction(range_pct[1])
        elif range_pct and 0 < range_pct[0] < 0.5:
            yield f"units.{name}.soc_min_pct", _if_a_fraction(range_pct[0])
    for name, (service, facts) in topology.services().items():
        if 0 < (award_kw := service.peak_kw(facts)) <= _LEAST_AWARD * facts.power_kw:
            key = "dispatch" if name in topology.members else f"units.{name}"
            yield (
                f"{key}.service.award_kw",
                f"is small for {facts.power_kw:,g} kW. {_if_mw(award_kw)}",
            )


def of_the_grid(topology: Topology) -> Iterator[Fault]:
    if not (grid := topology.grid):
        return
    charge, rating_kw = grid.demand_charge, sum(it.power_kw for it in topology.units.values())
    powers_kw = {
        "import_limit_kw": grid.import_limit_kw,
        "export_limit_kw": grid.export_limit_kw,
        "demand_charge.target_kw": charge.target_kw if charge else None,
    }
    for key, power_kw in powers_kw.items():
        if power_kw and power_kw < _LEAST_LIMIT * rating_kw:
            yield f"grid.{key}", f"is small for units of {rating_kw:,g} kW. {_if_mw(power_kw)}"
    if charge and (charge.target_kw or 0) > (grid.import_limit_kw or math.inf):
        yield "grid.demand_charge.target_kw", "is above import_limit_kw, so it holds no peak."
    if (currency := (topology.site.currency or "").upper()) not in LIKE_THE_EURO:
        return
    for key in ("buy_per_kwh", "sell_per_kwh"):
        if (most := max(map(abs, fixed_part(getattr(grid, key) or 0.0)))) > _MOST_PER_KWH:
            cure = f"For cents, write {most / 100:g}, and for a MWh {most / 1000:g}."
            yield f"grid.{key}", f"has a price of {most:g} {currency} for a kWh. {cure}"
    if charge and charge.period == "month" and charge.per_kw > _MOST_PER_KW_MONTH:
        cure = 'If it is for a year, add period = "year".'
        yield "grid.demand_charge.per_kw", f"is {charge.per_kw:g} {currency} a month. {cure}"


def _if_a_fraction(soc_pct: float) -> str:
    return f"{soc_pct:g} is in %. If it is a fraction, write {100 * soc_pct:g}."


def _if_mw(power_kw: float) -> str:
    return f"If {power_kw:g} is MW, write {1000 * power_kw:g}."


def with_no_zone(topology: Topology) -> Iterator[Fault]:
    """Yield a warning about the missing time zone, if any setting depends on the time of day."""
    parts = topology.units, topology.dispatch, topology.grid, topology.sites
    if _has_a_schedule(parts) or topology.planned:
        yield "site.timezone", 'is missing, so its schedule runs in UTC. Add it, as "Asia/Taipei".'


def _has_a_schedule(value: Any) -> bool:
    if isinstance(value, DailySpan) or (isinstance(value, PricedWindow) and not value.is_the_rest):
        return True
    if isinstance(value, tuple) and len(value) == _HOURS and isinstance(value[0], float):
        return len(set(value)) > 1
    if isinstance(value, Struct):
        value = structs.astuple(value)
    inner = value.values() if isinstance(value, dict) else value if isinstance(value, tuple) else ()
    return any(map(_has_a_schedule, inner))
