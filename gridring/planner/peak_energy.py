"""Finds how much of a store's planned energy it needs to hold the planned peak."""

import numpy as np

from gridring.core.arrays import Floats, floats
from gridring.planner.schema import PlannerSite, Store

_ROUNDING_MWH = 1e-6


def peak_columns(site: PlannerSite, table: dict[str, Floats]) -> dict[str, Floats]:
    """Return, for the start of each step, each store's `spare_mwh` and `needed_h`.

    `spare_mwh` is how far below its planned level the store may be and still hold the peak.
    `needed_h` is the time until that would leave it empty, or 0 if no peak lies ahead.
    """
    assert site.grid
    bus, stores, columns = site.grid.bus, site.stores_on_grid, dict[str, Floats]()
    unused_mw = table["grid.peak_mw"] - table["grid.import_mw"]
    for name in site.sources:
        if f"{name}.available_mw" in table and site.sources[name].bus == bus:
            unused_mw = unused_mw + table[f"{name}.available_mw"] - table[f"{name}.power_mw"]
    for name, converter in site.converters.items():
        unused_mw = unused_mw + (converter.max_mw - table[f"{name}.power_mw"]) * (
            converter.bus == bus
        )
    whole_mwh = sum(it.capacity_mwh for it in stores.values())
    for name, store in stores.items():
        own_mw = np.maximum(unused_mw, 0) * store.capacity_mwh / whole_mwh
        spare_mwh, needed_h = _backwards(name, store, table, own_mw)
        columns |= {f"{name}.spare_mwh": spare_mwh, f"{name}.needed_h": needed_h}
    return columns


def _backwards(
    name: str, store: Store, table: dict[str, Floats], unused_mw: Floats
) -> tuple[Floats, Floats]:
    power_mw, hours = table[f"{name}.power_mw"], table["hours"]
    avoided_mw = np.clip(power_mw, 0, unused_mw)
    added_mw = np.minimum(unused_mw - avoided_mw, store.charge_mw + np.minimum(power_mw, 0))
    regained_mwh = hours * (
        avoided_mw * 100 / store.discharge_efficiency_pct
        + added_mw * store.charge_efficiency_pct / 100
    )
    levels_mwh = np.append(store.start_mwh, table[f"{name}.level_mwh"])
    usable_mwh = np.maximum(levels_mwh - store.min_mwh - _awarded_mwh(name, store, table), 0)
    spare_mwh, needed_h = usable_mwh.copy(), np.zeros(len(usable_mwh))
    for step in reversed(range(len(hours))):
        later_mwh = spare_mwh[step + 1] + regained_mwh[step]
        if later_mwh < usable_mwh[step] - _ROUNDING_MWH:
            spare_mwh[step], needed_h[step] = later_mwh, needed_h[step + 1] + hours[step]
    return spare_mwh[:-1], needed_h[:-1]


def _awarded_mwh(name: str, store: Store, table: dict[str, Floats]) -> Floats:
    """Return the energy that sold reserves keep from the peak, at each edge between two steps."""
    kept_mwh = np.zeros(len(table["hours"]) + 2)
    for it in store.reserves.products if store.reserves else ():
        kept_mwh[1:-1] += (it.direction != "down") * it.energy_h * table[f"{name}.{it.stem}_mw"]
    return floats(np.maximum(kept_mwh[1:], kept_mwh[:-1]) * 100 / store.discharge_efficiency_pct)
