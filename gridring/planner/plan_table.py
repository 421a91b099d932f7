"""Tabulating a plan's costs, revenue and lost opportunity cost in each step."""

from collections.abc import Mapping

import numpy as np

from gridring.core.arrays import Floats
from gridring.planner.horizon import Columns, Horizon
from gridring.planner.peak_energy import peak_columns
from gridring.planner.reserves import regulation_prices, reserve_prices
from gridring.planner.schema import RMCCP, RMPCP, Converter, PlannerSite, Store
from gridring.planner.solve import SolvedPlan

PARTS = ("fuel", "electricity", "wear", "regulation_revenue")
TOTAL = "total_cost"

_OFFERS_MW = 1e-6


def tabulate(
    site: PlannerSite, horizon: Horizon, solved: SolvedPlan, unregulated: SolvedPlan
) -> Columns:
    """Return every column of `plan.csv` except the time. `unregulated` is the energy-only plan."""
    hours = np.array(horizon.hours)
    plan, other, worths = (
        _arrays(it) for it in (solved.columns, unregulated.columns, unregulated.worths)
    )
    table, zeros = {"hours": hours}, np.zeros(len(hours))
    parts = {part: zeros.copy() for part in PARTS}
    if grid := site.grid:
        buy = table["buy_price"] = np.add(horizon.of(grid.buy), grid.buy_fee)
        sell = table["sell_price"] = np.subtract(horizon.of(grid.sell), grid.sell_fee)
        import_mw = plan["grid.import_mw"]
        parts["electricity"] = np.where(import_mw > 0, buy, sell) * import_mw * hours
        if grid.demand_charge_per_mw:  # The charge is booked in the steps where the peak rises.
            table["grid.demand_charge"], table["grid.peak_mw"] = zeros.copy(), zeros.copy()
            for steps, free_mw in horizon.free_peaks_mw(grid):
                peaks_mw = np.maximum.accumulate(np.append(free_mw, import_mw[steps]))
                table["grid.demand_charge"][steps] = grid.demand_charge_per_mw * np.diff(peaks_mw)
                table["grid.peak_mw"][steps] = max(peaks_mw[-1], solved.agreed_peak_mw)
            parts["electricity"] += table["grid.demand_charge"]
    table |= {
        name: np.array(horizon.series[name]) for name in (RMCCP, RMPCP) if name in horizon.series
    }
    table |= {
        f"{name}.demand_mw": np.array(horizon.of(it.demand_mw)) for name, it in site.loads.items()
    }
    table |= plan
    for name, source in site.sources.items():
        table[f"{name}.price"] = np.array(horizon.of(source.price))
        parts["fuel"] += plan[f"{name}.power_mw"] * hours * table[f"{name}.price"]
        if isinstance(source.max_mw, str):
            table[f"{name}.available_mw"] = np.maximum(horizon.of(source.max_mw), 0)
    for name, converter in site.converters.items():
        if converter.switches:
            starts = np.diff(plan[f"{name}.on"], prepend=converter.start_mw > 0) > 0.5
            parts["wear"] += converter.start_cost * starts
            table[f"{name}.start_cost"] = zeros + converter.start_cost
        fuels = [it for it in site.sources.values() if it.bus == converter.source]
        if grid and converter.bus == grid.bus:
            per_mwh = -converter.flows()[converter.source] * np.array(
                horizon.of(fuels[0].price) if fuels else zeros
            )
            table[f"{name}.cost_per_mwh"] = per_mwh
            table[f"{name}.cost"] = per_mwh * plan[f"{name}.power_mw"] * hours
    for name, store in site.stores.items():
        moved_mw = plan[f"{name}.charge_mw"] + plan[f"{name}.discharge_mw"]
        if store.regulation:
            moved_mw += store.regulation.wear_mwh_per_mwh * plan.get(f"{name}.regulation_mw", zeros)
        table[f"{name}.power_mw"] = plan[f"{name}.discharge_mw"] - plan[f"{name}.charge_mw"]
        table[f"{name}.cost_per_mwh"] = zeros + store.wear_per_mwh
        table[f"{name}.cost"] = store.wear_per_mwh * moved_mw * hours
        parts["wear"] += table[f"{name}.cost"]
    for name, terms in site.regulating("all").items():
        offer_mw = table[f"{name}.regulation_mw"] = plan.get(f"{name}.regulation_mw", zeros)
        price = table[f"{name}.regulation_price"] = regulation_prices(horizon, name, terms)
        table[f"{name}.score"], table[f"{name}.mileage_ratio"] = (
            zeros + terms.score,
            zeros + terms.mileage_ratio,
        )
        table[f"{name}.regulation_revenue"] = offer_mw * terms.score * price * hours
        parts["regulation_revenue"] += table[f"{name}.regulation_revenue"]
        unit = site.stores.get(name) or site.converters[name]
        table[f"{name}.lost_opportunity"] = _given_up(name, unit, table, other, worths)
    for name, reserves in site.reserving("all").items():
        for reserve in reserves.products:
            stem = reserve.stem
            sold_mw = table[f"{name}.{stem}_mw"] = plan.get(f"{name}.{stem}_mw", zeros)
            price = table[f"{name}.{stem}_price"] = reserve_prices(horizon, name, reserve)
            table[f"{name}.{stem}_revenue"] = sold_mw * price * hours
            parts["regulation_revenue"] += table[f"{name}.{stem}_revenue"]
    if solved.has_exact_worths:
        table |= {f"{it}.worth": np.array(solved.worths[f"stores.{it}"]) for it in site.stores}
        table |= peak_columns(site, table) if "grid.peak_mw" in table else {}
    table |= _loads_by_bus(site, table, _arrays(solved.worths))
    total = parts["fuel"] + parts["electricity"] + parts["wear"] - parts["regulation_revenue"]
    owners = list(dict.fromkeys(name.rpartition(".")[0] for name in table))
    ordered = dict(sorted(table.items(), key=lambda it: owners.index(it[0].rpartition(".")[0])))
    return {
        name: (np.round(it, 7) + 0.0).tolist()
        for name, it in (ordered | parts | {TOTAL: total}).items()
    }


def _loads_by_bus(
    site: PlannerSite, table: Mapping[str, Floats], worths: Mapping[str, Floats]
) -> dict[str, Floats]:
    """Return each bus's load. Buses off the grid also get the cost of one more MWh."""
    columns = {}
    for bus in site.buses:
        loads_mw = [table[f"{name}.demand_mw"] for name, it in site.loads.items() if it.bus == bus]
        load_mw = sum(loads_mw, np.zeros(len(table["hours"])))
        if site.grid and bus == site.grid.bus:
            columns["grid.load_mw"] = load_mw
        elif loads_mw:
            columns |= {
                f"buses.{bus}.load_mw": load_mw,
                f"buses.{bus}.worth": worths[f"buses.{bus}"],
            }
    return columns


def _arrays(columns: Columns) -> dict[str, Floats]:
    return {name: np.array(values) for name, values in columns.items()}


def _given_up(
    name: str,
    unit: Converter | Store,
    plan: Mapping[str, Floats],
    other: Mapping[str, Floats],
    worths: Mapping[str, Floats],
) -> Floats:
    """Return a unit's lost opportunity cost per step: the energy profit forgone for regulation."""

    def margin(of: Mapping[str, Floats]) -> Floats:
        if isinstance(unit, Converter):
            per_mwh = np.sum([it * worths[f"buses.{bus}"] for bus, it in unit.flows().items()], 0)
            return np.asarray(per_mwh * of[f"{name}.power_mw"])
        outside, inside = worths[f"buses.{unit.bus}"], worths[f"stores.{name}"]
        charging = inside * unit.charge_efficiency_pct / 100 - outside - unit.wear_per_mwh
        discharging = outside - inside * 100 / unit.discharge_efficiency_pct - unit.wear_per_mwh
        return charging * of[f"{name}.charge_mw"] + discharging * of[f"{name}.discharge_mw"]

    offers, hours = plan[f"{name}.regulation_mw"] > _OFFERS_MW, plan["hours"]
    if isinstance(unit, Converter) and unit.ramp_mw_per_h:
        # While ramping into and out of a run of regulating steps, half the margin is lost.
        ramp_h = np.abs(plan[f"{name}.power_mw"] - other[f"{name}.power_mw"]) / unit.ramp_mw_per_h
        is_free = ~np.pad(offers, 1)
        hours = hours + ramp_h / 2 * is_free[:-2] + ramp_h / 2 * is_free[2:]
    return np.maximum(margin(other) - margin(plan), 0) * hours * offers
