"""Summarising a plan's revenue by product and month, and the battery ageing that it causes."""

from collections.abc import Sequence
from datetime import datetime, tzinfo
from itertools import groupby
from typing import Any

from gridring.core.arrays import floats
from gridring.core.cycle_counter import CycleCounter
from gridring.markets.ledger import cents
from gridring.planner.horizon import Columns
from gridring.planner.plan_table import TOTAL
from gridring.planner.schema import PlannerSite


def revenue(
    site: PlannerSite, columns: Columns, starts_utc_s: Sequence[float], zone: tzinfo
) -> dict[str, Any]:
    """Return a plan's profit, revenue by product and battery ageing, in total and by month. The
    ageing counts only scheduled charge and discharge, and not the activation of reserves."""
    lives = {
        name: CycleCounter(store.ageing, 100 * store.start_mwh / store.capacity_mwh)
        for name, store in site.stores_on_grid.items()
        if store.capacity_mwh
    }
    every, months = range(len(starts_utc_s)), []
    before = {name: life.figures() for name, life in lives.items()}
    for month, group in groupby(every, lambda it: _month(starts_utc_s[it], zone)):
        steps = list(group)
        for name, life in lives.items():
            _live_through(life, name, site.stores[name].capacity_mwh, columns, steps)
        after = {name: life.figures() for name, life in lives.items()}
        stores = {
            name: {key: round(it - before[name][key], 4) for key, it in figures.items()}
            for name, figures in after.items()
        }
        months.append({"month": month, **_money(site, columns, steps), "stores": stores})
        before = after
    return _money(site, columns, every) | {"stores": before, "months": months}


def _month(utc_s: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(utc_s, zone):%Y-%m}"


def _live_through(
    life: CycleCounter, name: str, capacity_mwh: float, columns: Columns, steps: Sequence[int]
) -> None:
    names = f"{name}.level_mwh", f"{name}.power_mw", "hours"
    levels_mwh, powers_mw, hours = floats([[columns[it][step] for step in steps] for it in names])
    life.add(100 * levels_mwh / capacity_mwh, abs(powers_mw) / capacity_mwh, 3600 * hours)


def _money(site: PlannerSite, columns: Columns, steps: Sequence[int]) -> dict[str, Any]:
    def total(*names: str) -> float:
        return sum(columns[name][step] for name in names for step in steps)

    products = {"energy": -total("electricity")}
    if regulating := site.regulating("all"):
        products["regulation"] = total(*(f"{it}.regulation_revenue" for it in regulating))
    for reserve in site.reserve_products:
        earned = (f"{name}.{reserve.stem}_revenue" for name in site.reserving("all"))
        products[reserve.product] = total(*(it for it in earned if it in columns))
    return {
        "profit": cents(-total(TOTAL)),
        "products": {name: cents(it) for name, it in products.items()},
    }
