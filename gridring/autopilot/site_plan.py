"""Plans a site behind its meter, from its measured state and its forecasts.

The plan commands nothing. It tells each battery what stored energy is worth and how much to keep,
and the grid meter which peak to hold. The fleet's auction does the rest, and switches the gensets.
So the model needs no whole variables. It has no level to reach at its end, which each new plan
would put off: what is left has a worth instead.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from gridring.autopilot.forecast.forecasts import Forecasts
from gridring.autopilot.peak_targets import held_peaks, net_import, peak_targets
from gridring.autopilot.records import IMPORT, LOAD, PRICE, SOC, SOLAR, Records, quarter_of
from gridring.autopilot.settings import HORIZON_S, AutopilotSite
from gridring.autopilot.site_state import SiteState
from gridring.autopilot.solving import NotReadyError, PlanningError, solved
from gridring.autopilot.wall_clock import Numbers, on_the_wall, weekdays
from gridring.core.arrays import Flags, Floats, floats, runs
from gridring.core.awards import Book
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY
from gridring.core.tariff import Tariff, quarter_index
from gridring.core.unit_schedule import ScheduleStep, UnitSchedule
from gridring.markets.site_window import SiteWindow
from gridring.planner.bid_plans import nudges
from gridring.planner.horizon import Horizon, StoreBounds
from gridring.planner.model import SiteModel
from gridring.planner.schema import BUY, SELL, PlannerLoad, PlannerSite, Source, Store
from gridring.planner.solver import Solution

_NO_IMPORT_KW = 1e-3
_TIE_PER_MWH = 1.0
"""A difference in price that is just enough to decide a battery's bid."""
_UNSERVED = "unserved load"
_UNSERVED_PRICES = 20
"""The price of a load that nothing can supply, as a multiple of the highest other price."""


class SitePlan(NamedTuple):
    edges_utc_s: list[float]
    schedules: dict[str, UnitSchedule]
    peaks: Book
    columns: dict[str, Floats]
    """What was expected and planned in each step, for people to see."""
    solver_s: float


def plan_site(
    site: AutopilotSite, forecasts: Forecasts, records: Records, state: SiteState
) -> SitePlan:
    assert site.tariff
    first = quarter_of(state.utc_s)
    end, zone = first + HORIZON_S // QUARTER_S, site.zone
    load = forecasts.profile(records, LOAD, first, end)
    solar = forecasts.profile(records, SOLAR, first, end) if site.has_solar else None
    spot = forecasts.prices(records, first, end) if site.tariff.has_spot else np.zeros(end - first)
    if load is None or (site.has_solar and solar is None):
        raise NotReadyError("it needs a day of the site's load before it can plan")
    if spot is None:
        raise NotReadyError("it needs a day of spot prices before it can plan")
    stores = state.stores(site, records)
    auxiliary_kw = sum(state.auxiliary_kw(it) for it in site.members.values())
    solar_kw = solar.likely.clip(0) if solar else np.zeros(end - first)
    # Only the first step is cut short, so that no power shrinks with each plan inside a step.
    first_s = min(state.utc_s, (first + 1) * QUARTER_S - 1.0)
    edges_s = [first_s, *range((first + 1) * QUARTER_S, (end + 1) * QUARTER_S, QUARTER_S)]
    walls = on_the_wall(first, end, zone)
    buy, sell = tariff_prices(site.tariff, walls, spot)
    horizon = Horizon(edges_s, zone, {})
    planned = with_load(site, horizon, load.likely + auxiliary_kw, solar_kw, (buy, sell))
    planned = replace(
        planned,
        stores=stores,
        converters={
            name: it
            for name, it in planned.converters.items()
            if name in state.units and state.units[name].is_available
        },
    )
    bounds = {
        name: beside_awards(site, name, it, state.awards(site, name), edges_s)
        for name, it in stores.items()
    }
    net = net_import(planned, load, solar, auxiliary_kw)
    targets_kw, kept_kwh = peak_targets(site, forecasts, state, stores, bounds, net, walls)
    kept_mwh = _shared(kept_kwh / 1000, bounds)
    room_mw = np.minimum(targets_kw, 1e9) / 1000 - net.likely / 1000
    _fit(planned, horizon, bounds, kept_mwh, room_mw)
    if charge := site.tariff.demand_charge:
        periods = horizon.billing_periods(charge.period)
        horizon.targets_mw = {periods[at]: targets_kw[at] / 1000 for at in (-1, 0)}
    model = SiteModel(planned, horizon, {})
    if not (solution := solved(model.program.fractional(nudges(planned, model)))):
        raise PlanningError("no plan keeps the site's limits")
    import_kw = 1000 * (
        _column(model, solution, "grid.buy") - _column(model, solution, "grid.sell")
    )
    held = held_peaks(horizon, targets_kw, import_kw) if charge else ()
    columns = {LOAD: load.likely, IMPORT: import_kw} | ({SOLAR: solar_kw} if solar else {})
    columns |= {PRICE: spot} if site.tariff.has_spot else {}
    schedules: dict[str, UnitSchedule] = {}
    refills = np.minimum.accumulate(np.where(solar_kw > load.likely, sell, buy)[::-1])[::-1]
    for name, store in stores.items():
        worths = solution.duals[model.prices[f"stores.{name}"]]
        is_kept = 1000 * _column(model, solution, f"{name}.discharge") <= _NO_IMPORT_KW
        is_kept &= (
            refills
            > buy * store.charge_efficiency_pct * store.discharge_efficiency_pct / 1e4
            - _TIE_PER_MWH
        )
        worths = _by_the_data_sheet(store, sheet := site.planned.stores[name], worths, buy)
        worths = _with_no_tie(sheet, worths, buy, import_kw <= _NO_IMPORT_KW, is_kept)
        schedules |= _schedules(
            site, state, name, store, model, solution, edges_s, worths, kept_mwh[name]
        )
    if stores:
        whole_mwh = sum(it.capacity_mwh for it in stores.values())
        levels_mwh = sum(solution.values[model.columns[f"{it}.level_mwh"]] for it in stores)
        columns[SOC] = floats(100 * levels_mwh / whole_mwh)
    return SitePlan(edges_s, schedules, held, columns, solution.solver_s)


def tariff_prices(tariff: Tariff, walls: Numbers, spot: Floats) -> tuple[Floats, Floats]:
    """Return the prices of a MWh at which the site buys and sells in each quarter-hour."""
    buy, sell = (1000 * floats(it) for it in (tariff.buy, tariff.sell))
    if len(buy) > 1 or len(sell) > 1:
        days, places = np.divmod(walls, QUARTERS_A_DAY)
        months = days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1
        index = quarter_index(months, weekdays(days), places)
        buy, sell = buy[index % len(buy)], sell[index % len(sell)]
    return buy + spot * tariff.buys_spot, sell + spot * tariff.sells_spot


def with_load(
    site: AutopilotSite,
    horizon: Horizon,
    load_kw: Floats,
    solar_kw: Floats,
    prices: tuple[Floats, Floats],
) -> PlannerSite:
    """Put the series in the horizon, and return the site that uses them. It always has a plan."""
    planned, (buy, sell) = site.planned, prices
    assert planned.grid
    series = {
        LOAD: load_kw.clip(0) / 1000,
        SOLAR: (solar_kw - np.minimum(load_kw, 0)) / 1000,
        BUY: buy,
        SELL: np.minimum(sell, buy),  # Else it would pay to buy and to sell at once.
    }
    horizon.series |= {name: it.tolist() for name, it in series.items()}
    dearest = max(np.abs(buy).max(), 1.0, *(float(it.price) for it in planned.sources.values()))
    unserved = _UNSERVED_PRICES * dearest + 4 * planned.grid.demand_charge_per_mw
    bus = planned.grid.bus
    sources = {SOLAR: Source(bus=bus, max_mw=SOLAR), _UNSERVED: Source(bus=bus, price=unserved)}
    loads = {LOAD: PlannerLoad(bus=bus, demand_mw=LOAD)}
    return replace(planned, sources=planned.sources | sources, loads=loads)


def beside_awards(
    site: AutopilotSite, name: str, store: Store, book: Book, edges_s: list[float]
) -> StoreBounds:
    """Return the energy and power that a store's awards leave for its own site in each step."""
    whole = store.min_mwh, store.max_mwh, store.charge_mw, store.discharge_mw
    table = np.tile(floats(whole)[:, None], len(edges_s) - 1)
    if seller := site.sellers.get(name):
        service, mwh_per_pct = seller.service, store.capacity_mwh / 100
        unit = seller.unit_with(service.in_force(book))
        windows = SiteWindow(service, unit, seller.storage)
        awards_kw = floats([service.awarded_kw(unit, it) for it in edges_s[:-1]])
        for steps in runs(awards_kw):
            up_kw, down_kw = service.reserves_kw(unit, edges_s[steps.start])
            if window := windows.beside(awards_kw[steps.start]):
                lowest_mwh = max(store.min_mwh, window.min_pct * mwh_per_pct)
                ends_mwh = lowest_mwh, max(lowest_mwh, window.max_pct * mwh_per_pct)
                powers_mw = store.charge_mw - down_kw / 1000, store.discharge_mw - up_kw / 1000
                table[:, steps] = floats([*ends_mwh, *powers_mw]).clip(0)[:, None]
            else:
                table[2:, steps] = 0.0
    return StoreBounds(*table)


def _shared(kept_mwh: Floats, bounds: Mapping[str, StoreBounds]) -> dict[str, Floats]:
    """Return the level that each store keeps: its floor, and its share of what the peaks need."""
    ranges_mwh = {name: it.ceiling_mwh - it.floor_mwh for name, it in bounds.items()}
    fill = np.minimum(kept_mwh / np.maximum(sum(ranges_mwh.values()), 1e-9), 1.0)
    return {name: it.floor_mwh + fill * ranges_mwh[name] for name, it in bounds.items()}


def _fit(
    planned: PlannerSite,
    horizon: Horizon,
    bounds: Mapping[str, StoreBounds],
    kept_mwh: Mapping[str, Floats],
    room_mw: Floats,
) -> None:
    """Give the horizon each store's bounds, eased to what it can reach, and its energy's worth.

    `room_mw` is how far the likely import is below the target, with idle batteries.
    """
    hours, whole_mwh = floats(horizon.hours), sum(it.capacity_mwh for it in planned.stores.values())
    assert planned.grid
    outlet_mw = floats(horizon.series[LOAD]) + planned.grid.export_mw
    cheap = np.sort(horizon.series[BUY])[len(hours) // 4]
    for name, store in planned.stores.items():
        own, into = bounds[name], store.charge_efficiency_pct / 100
        out_of = 100 / store.discharge_efficiency_pct
        share = store.capacity_mwh / whole_mwh
        own_mw = np.clip(room_mw * share, -own.discharge_mw, own.charge_mw)
        gains_mwh = np.cumsum(own_mw * hours * np.where(own_mw > 0, into, out_of))
        drains_mwh = np.cumsum(np.minimum(own.discharge_mw, outlet_mw * share) * hours * out_of)
        ceiling_mwh = np.maximum(own.ceiling_mwh, store.start_mwh - drains_mwh + 1e-7)
        lowest_mwh = min(store.min_mwh, store.start_mwh)
        reach_mwh = gains_mwh + np.minimum(
            np.minimum.accumulate(ceiling_mwh - gains_mwh), store.start_mwh
        )
        floor_mwh = np.minimum(kept_mwh[name], reach_mwh)
        # A floor must leave time to come down to a lower ceiling that follows it.
        highest_mwh = np.minimum.accumulate((ceiling_mwh + drains_mwh)[::-1])[::-1] - drains_mwh
        floor_mwh = np.maximum(np.minimum(floor_mwh, highest_mwh) - 1e-7, lowest_mwh)
        horizon.bounds[name] = own._replace(floor_mwh=floor_mwh, ceiling_mwh=ceiling_mwh)
        # It lies between what selling and buying at that price give, so a flat price moves nothing.
        horizon.end_worths[name] = max(0.0, cheap)


def _by_the_data_sheet(learnt: Store, sheet: Store, worths: Floats, buy: Floats) -> Floats:
    """Return the worths at which a controller, which knows only the data sheet's efficiencies,
    charges and discharges when the plan would."""
    selling = (buy - learnt.wear_per_mwh) * learnt.discharge_efficiency_pct / 100
    buying = (buy + learnt.wear_per_mwh) * 100 / learnt.charge_efficiency_pct
    place = ((worths - selling) / np.maximum(buying - selling, 1e-9)).clip(0, 1)
    low = sheet.discharge_efficiency_pct / learnt.discharge_efficiency_pct
    high = learnt.charge_efficiency_pct / sheet.charge_efficiency_pct
    return floats(worths * (low + place * (high - low)))


def _with_no_tie(
    store: Store, worths: Floats, buy: Floats, imports_none: Flags, is_kept: Flags
) -> Floats:
    """Return the worths so that none is at the edge at which a battery would discharge.

    Where the plan imports nothing, the battery covers any more load that comes too, as the sun may
    yet replace that energy. Where it `is_kept`, as the plan leaves the battery idle and foresees
    no cheaper refill, the battery stays idle.
    """
    out_of = store.discharge_efficiency_pct / 100
    spent, kept = ((buy - store.wear_per_mwh + it * _TIE_PER_MWH) * out_of for it in (-1, 1))
    is_tied = (spent < worths) & (worths < kept)
    return np.where(is_tied & imports_none, spent, np.where(is_tied & is_kept, kept, worths))


def _column(model: SiteModel, solution: Solution, name: str) -> Floats:
    return solution.values[model.columns[f"{name}_mw"]]


def _schedules(
    site: AutopilotSite,
    state: SiteState,
    name: str,
    store: Store,
    model: SiteModel,
    solution: Solution,
    edges_s: list[float],
    worths_per_mwh: Floats,
    kept_mwh: Floats,
) -> dict[str, UnitSchedule]:
    power_mw = _column(model, solution, f"{name}.discharge") - _column(
        model, solution, f"{name}.charge"
    )
    levels_mwh = solution.values[model.columns[f"{name}.level_mwh"]]
    worths = (worths_per_mwh / 1000).round(7).tolist()
    members, found = state.available(site.members[name]), {}
    whole_kwh, count = sum(it.storage.energy_kwh for it in members.values()), len(worths)
    starts_s = [edges_s[0] // QUARTER_S * QUARTER_S, *edges_s[1:-1]]
    for unit, member in members.items():
        share = 1000 * member.storage.energy_kwh / whole_kwh
        # A controller counts its energy by the data sheet's capacity.
        nominal = floats([levels_mwh, kept_mwh]) * member.storage.energy_kwh / store.capacity_mwh
        powers_kw, (stored_kwh, kept_kwh) = (
            (share * power_mw).round(4).tolist(),
            nominal.round(4).tolist(),
        )
        columns = powers_kw, [0.0] * count, stored_kwh, worths, [None] * count, kept_kwh
        found[unit] = UnitSchedule(
            (False, state.utc_s), tuple(map(ScheduleStep, starts_s, edges_s[1:], *columns))
        )
    return found
