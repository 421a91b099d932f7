"""Gives each step of a site's plan the import to hold, from its tariff and the rules in `peaks`."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from gridring.autopilot import peaks
from gridring.autopilot.forecast.forecasts import Forecasts
from gridring.autopilot.forecast.profiles import Scenarios
from gridring.autopilot.settings import AutopilotSite
from gridring.autopilot.site_state import SiteState
from gridring.autopilot.wall_clock import Numbers, date_of
from gridring.core.arrays import Floats, runs
from gridring.core.awards import Book, Period, Sale
from gridring.core.daily_windows import QUARTER_S, QUARTERS_A_DAY
from gridring.core.tariff import PEAK_TARGET
from gridring.dispatch.price.peak_allowance import AIM_AGAIN
from gridring.planner.horizon import Horizon, StoreBounds
from gridring.planner.schema import PlannerSite, Store


def net_import(
    planned: PlannerSite, load: Scenarios, solar: Scenarios | None, auxiliary_kw: float
) -> Scenarios:
    """Return the scenarios of the import with idle batteries, and with all gensets at
    full power."""
    fixed_kw = auxiliary_kw - 1000 * sum(it.max_mw for it in planned.converters.values())
    values, likely, whole_days = (
        it + fixed_kw for it in (load.values, load.likely, load.whole_days)
    )
    if solar:
        rows = (np.arange(len(values)) - len(values)) % len(solar.values)
        values, whole_days = values - solar.values[rows], whole_days - solar.whole_days[rows]
        likely = likely - solar.likely
    return load._replace(values=values, likely=likely, whole_days=whole_days)


def peak_targets(
    site: AutopilotSite,
    forecasts: Forecasts,
    state: SiteState,
    stores: Mapping[str, Store],
    bounds: Mapping[str, StoreBounds],
    net: Scenarios,
    walls: Numbers,
) -> tuple[Floats, Floats]:
    """Return each step's target for the import, and the energy to keep at its end."""
    assert site.tariff
    charge = site.tariff.demand_charge
    targets_kw = np.full(
        len(walls), np.inf if site.import_limit_kw is None else site.import_limit_kw
    )
    floor_mwh, ceiling_mwh, charge_mw, discharge_mw = np.sum(
        [np.zeros(4), *(np.mean(it, axis=1) for it in bounds.values())], axis=0
    ).tolist()
    efficiencies = [
        (it.charge_efficiency_pct, it.discharge_efficiency_pct) for it in stores.values()
    ]
    shaver = peaks.Shaver(
        *(1000 * it for it in (ceiling_mwh - floor_mwh, charge_mw, discharge_mw)),
        *(np.min(efficiencies or [(100, 100)], axis=0) / 100).tolist(),
    )
    if charge:
        days = walls // QUARTERS_A_DAY
        today, is_today = int(days[0]), days == days[0]
        # The key is rounded, so that a small change does not make the days be worked out anew.
        key = today, len(net.days), np.round(shaver, -1).tolist(), round(net.whole_days.mean())
        lowest_kw = forecasts.kept(
            "peaks", key, lambda: peaks.lowest_peaks_kw(shaver, net.whole_days)
        )
        ends = _period_end(today, charge.period)
        coming = np.arange(today + 1, ends), np.arange(ends, _period_end(ends, charge.period))
        this_kw, next_kw = (
            max(peaks.forced_kw(lowest_kw, net.days, it), charge.target_kw or 0.0)
            if number == 0 or days[-1] >= ends
            else 0.0
            for number, it in enumerate(coming)
        )
        stored_kwh = max(0.0, 1000 * (sum(it.start_mwh for it in stores.values()) - floor_mwh))
        least_kw = max(this_kw, AIM_AGAIN * state.peak_kw)
        this_kw = peaks.todays_kw(
            shaver, net.values[:, is_today], net.weights[:, 0], least_kw, stored_kwh
        )
        targets_kw = np.minimum(targets_kw, np.where(days < ends, this_kw, next_kw))
    if (net.values <= targets_kw).all():
        return targets_kw, np.zeros(len(walls))
    return targets_kw, peaks.kept_kwh(shaver, net.values - targets_kw, net.weights)


def _period_end(day: int, period: str) -> int:
    """Return the first day of the billing period after that of `day`."""
    when = date_of(day)
    months = 12 * when.year + (when.month if period == "month" else 12)
    return day + (date(months // 12, months % 12 + 1, 1) - when).days


def held_peaks(horizon: Horizon, targets_kw: Floats, import_kw: Floats) -> Book:
    """Return each billing period's target. The plan may have found a higher peak worth
    its charge."""
    edges_s = horizon.edges_utc_s
    return tuple(
        Period(
            edges_s[steps.start] // QUARTER_S * QUARTER_S,
            edges_s[steps.stop],
            {
                PEAK_TARGET: Sale(
                    round(float(max(targets_kw[steps.start], import_kw[steps].max())), 3)
                )
            },
        )
        for steps in runs(targets_kw)
    )
