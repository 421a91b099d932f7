"""Chooses the peak import to hold, and the energy to keep for it, from the forecast's scenarios.

A plan of the likely load would keep too little, as the likely load has no peak. So the target is
the peak that the rest of the billing period will probably force in any case, or more if today may
else empty the batteries. The batteries keep what nearly every scenario needs to hold that target.
"""

from typing import NamedTuple

import numpy as np

from gridring.autopilot.forecast.profiles import LOAD_HALF_LIFE_DAYS, quantile
from gridring.autopilot.wall_clock import Numbers, day_types
from gridring.core.arrays import Floats

_FORCED = 0.7
"""The chance that the days to come would allow the target."""
_LASTS = 0.92
"""The chance that today's energy lasts at the target."""
_KEPT = 0.98
_MARGIN, _MOST_MARGIN = 3.0, 0.3
"""What is kept beyond the scenarios' need, for a day unlike them all: a multiple of that need, and
at most a fraction of the batteries' range."""
_TARGETS = 24


class Shaver(NamedTuple):
    """All of a site's batteries as one."""

    usable_kwh: float
    charge_kw: float
    discharge_kw: float
    charge_efficiency: float
    discharge_efficiency: float

    def drawn_kwh(self, excess_kw: Floats) -> Floats:
        """Return what each quarter-hour takes from the cells. Below the target, they recharge."""
        charged_kw = np.clip(excess_kw, -self.charge_kw, 0) * self.charge_efficiency
        found: Floats = (np.maximum(excess_kw, 0) / self.discharge_efficiency + charged_kw) / 4
        return found

    def lacking_kwh(self, net_kw: Floats, targets_kw: Floats, stored_kwh: float) -> Floats:
        """Return, for each scenario and target, by how much the batteries would fall short."""
        drawn_kwh = np.cumsum(self.drawn_kwh(net_kw[:, None] - targets_kw[:, None]), axis=-1)
        from_full_kwh = (drawn_kwh - np.minimum.accumulate(drawn_kwh, axis=-1)).max(axis=-1)
        found: Floats = np.maximum(
            drawn_kwh.max(axis=-1) - stored_kwh, from_full_kwh - self.usable_kwh
        )
        return found


def lowest_peaks_kw(shaver: Shaver, net_kw: Floats) -> Floats:
    """Return the lowest peak to which each whole day could have been held, starting full."""
    targets_kw = np.linspace(0, max(net_kw.max(), 1e-3), 2 * _TARGETS)
    lacking_kwh = shaver.lacking_kwh(net_kw, targets_kw, shaver.usable_kwh)
    each_kw = np.array([_enough_kw(it, targets_kw) for it in lacking_kwh])
    found: Floats = np.maximum(each_kw, net_kw.max(axis=1) - shaver.discharge_kw)
    return found


def forced_kw(lowest_kw: Floats, past_days: Numbers, days_to_come: Numbers) -> float:
    """Return the peak that the days to come will probably force, if they are like the past ones."""
    if not len(days_to_come):
        return 0.0
    order = np.argsort(lowest_kw)
    fading = 0.5 ** ((past_days[-1] - past_days[order]) / LOAD_HALF_LIFE_DAYS)
    chances = np.ones(len(order))
    for kind, count in enumerate(np.bincount(day_types(days_to_come)).tolist()):
        weights = fading * np.where(day_types(past_days[order]) == kind, 1.0, 1e-6)
        chances *= (np.cumsum(weights) / weights.sum()) ** count
    return float(lowest_kw[order][min((chances < _FORCED).sum(), len(order) - 1)])


def todays_kw(
    shaver: Shaver, net_kw: Floats, weights: Floats, least_kw: float, stored_kwh: float
) -> float:
    """Return the lowest target, from `least_kw` up, at which today's energy is likely to last."""

    def lacking_kwh(targets_kw: Floats) -> Floats:
        each_kwh = shaver.lacking_kwh(net_kw, targets_kw, stored_kwh)
        return quantile(each_kwh, np.broadcast_to(weights[:, None], each_kwh.shape), _LASTS)

    if lacking_kwh(np.array([least_kw]))[0] <= 0:
        return least_kw
    targets_kw = np.linspace(least_kw, net_kw.max(), _TARGETS)
    return _enough_kw(lacking_kwh(targets_kw), targets_kw)


def kept_kwh(shaver: Shaver, excess_kw: Floats, weights: Floats) -> Floats:
    """Return the energy to hold at the end of each quarter-hour, given each scenario's excess."""
    ahead_kwh = np.cumsum(shaver.drawn_kwh(excess_kw)[:, :0:-1], axis=1)
    needed_kwh = ahead_kwh - np.minimum(np.minimum.accumulate(ahead_kwh, axis=1), 0)
    likely_kwh = np.append(quantile(needed_kwh[:, ::-1], weights[:, :-1], _KEPT), 0.0)
    margin_kwh = np.minimum(_MARGIN * likely_kwh, _MOST_MARGIN * shaver.usable_kwh)
    found: Floats = np.minimum(likely_kwh + margin_kwh, shaver.usable_kwh)
    return found


def _enough_kw(lacking_kwh: Floats, targets_kw: Floats) -> float:
    """Return the target at which the lack, which falls as the target rises, comes to zero."""
    return float(np.interp(0.0, 1e-9 * targets_kw - lacking_kwh, targets_kw))
