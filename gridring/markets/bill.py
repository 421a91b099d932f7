"""Books a site's billing intervals in the ledger, and gives its bill against the baseline.

In these entries the baseline takes the place of the plan, so each variance is a saving.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, tzinfo
from itertools import groupby
from typing import Any, NamedTuple

from msgspec import Struct

from gridring.markets.billing_intervals import BillingInterval
from gridring.markets.ledger import Cause, Entry, cents, cost_entries, variance

ACCOUNTS = {
    "energy": "Energy",
    "demand": "Demand charge",
    "fuel": "Fuel",
    "wear": "Battery wear",
    "services": "Services sold",
}
CAUSES: dict[Cause, str] = {
    "renewables": "PV and wind that the baseline curtails",
    "storage": "Batteries shifting energy, with their losses",
    "peak": "A lower peak",
    "engines": "Gensets, after fuel",
    "shedding": "Load that was shed",
    "wear": "Battery wear",
    "services": "Services sold",
}


class _Peak(Struct):
    """A billing period's highest mean import so far, with the site's control and without."""

    kw: float = 0.0
    baseline_kw: float = 0.0
    at_utc_s: int | None = None


class Bill:
    def __init__(
        self,
        intervals: Sequence[BillingInterval],
        zone: tzinfo,
        revenue: Iterable[Entry] = (),
        first_start_utc_s: float | None = None,
    ) -> None:
        """`revenue` is what the site's services earned. The tariff's `peak_kw` counts in the
        billing period of `first_start_utc_s`, which is by default that of the first interval."""
        self._zone, self._months = zone, defaultdict[str, _Month](lambda: _Month([], [], {}))
        self._peaks = defaultdict[str, _Peak](_Peak)
        self._first_utc_s = first_start_utc_s or (intervals[0].start_utc_s if intervals else 0)
        for it in intervals:
            month = self._month_at(it.start_utc_s)
            month.intervals.append(it)
            month.entries.extend((*_energy_entries(it), *self._demand_entries(it, month)))
        for entry in revenue:
            booked = Entry(entry.utc_s, "services", "services", entry.amount)
            self._month_at(entry.utc_s).entries.append(booked)

    def _month_at(self, utc_s: float) -> "_Month":
        return self._months[f"{datetime.fromtimestamp(utc_s, self._zone):%Y-%m}"]

    def _demand_entries(self, it: BillingInterval, month: "_Month") -> list[Entry]:
        """Book each rise of a peak when it happens, so that the months of a year add up."""
        if not (charge := it.demand_charge):
            return []
        peak = self._peaks[period := charge.period_at(it.start_utc_s, self._zone)]
        given_kw = charge.peak_kw * (period == charge.period_at(self._first_utc_s, self._zone))
        mean_kw, baseline_kw = (
            kwh * 3600 / it.length_s for kwh in (it.import_kwh, it.baseline_import_kwh)
        )
        risen = _Peak(
            max(peak.kw, mean_kw, given_kw),
            max(peak.baseline_kw, baseline_kw, given_kw),
            it.start_utc_s if mean_kw > max(peak.kw, given_kw) else peak.at_utc_s,
        )
        self._peaks[period] = month.peaks[period] = risen
        baseline_cost = charge.per_kw * (risen.baseline_kw - peak.baseline_kw)
        cost = charge.per_kw * (risen.kw - peak.kw)
        return cost_entries(it.start_utc_s, "demand", baseline_cost, cost, "peak")

    def figures(self) -> dict[str, Any]:
        months = self._months.values()
        intervals = [it for month in months for it in month.intervals]
        return self._figures(
            _Month(intervals, [it for m in months for it in m.entries], self._peaks)
        )

    def months(self) -> list[dict[str, Any]]:
        return [{"month": name} | self._figures(it) for name, it in sorted(self._months.items())]

    def _caps(self, intervals: Sequence[BillingInterval]) -> list[dict[str, Any]]:
        """Return each run of intervals in which a cap on export stood, and what it cost."""
        runs = (list(run) for stood, run in groupby(intervals, lambda it: it.capped_h > 0) if stood)
        return [
            {
                "time": datetime.fromtimestamp(run[0].start_utc_s, self._zone).isoformat(),
                "hours": round(sum(it.capped_h for it in run), 4),
                "capped_kwh": round(sum(it.capped_kwh for it in run), 3),
            }
            for run in runs
        ]

    def _figures(self, span: "_Month") -> dict[str, Any]:
        def total(name: str) -> float:
            return sum(getattr(it, name) for it in span.intervals)

        baseline, actual, savings = variance(span.entries)
        costs = {name: cents(-actual[name]) for name in ACCOUNTS}
        baselines = {name: cents(-baseline[name]) for name in ("energy", "demand")}
        whole, whole_baseline = cents(sum(costs.values())), cents(sum(baselines.values()))
        available_kwh = total("renewable_kwh") + total("curtailed_kwh")
        used_kwh = total("renewable_kwh") - total("renewable_exported_kwh")
        caps = self._caps(span.intervals)
        return (
            costs
            | ({"caps": caps} if caps else {})
            | {
                "total": whole,
                "baseline": whole_baseline,
                "saving": cents(whole_baseline - whole),
                "baseline_by_account": baselines,
                "saving_by_cause": {cause: cents(savings[cause]) for cause in CAUSES},
                "peaks": [
                    {
                        "period": period,
                        "peak_kw": round(it.kw, 3),
                        "time": it.at_utc_s
                        and datetime.fromtimestamp(it.at_utc_s, self._zone).isoformat(),
                        "baseline_kw": round(it.baseline_kw, 3),
                    }
                    for period, it in span.peaks.items()
                ],
                "solar_used_pct": round(100 * used_kwh / available_kwh, 1)
                if available_kwh > 0
                else None,
                "hours": round(total("recorded_h"), 4),
                "unmeasured_s": round(3600 * (total("recorded_h") - total("measured_h"))),
                "unpriced_kwh": round(total("unpriced_kwh"), 3),
            }
        )


class _Month(NamedTuple):
    intervals: list[BillingInterval]
    entries: list[Entry]
    peaks: dict[str, _Peak]


def _energy_entries(it: BillingInterval) -> Iterator[Entry]:
    worths: dict[Cause, float] = {
        "renewables": it.renewable_worth,
        "engines": it.generated_worth,
        "shedding": it.shed_worth,
    }
    at_s = it.start_utc_s
    rest = it.energy_cost + sum(worths.values())
    yield from cost_entries(at_s, "energy", it.baseline_energy_cost, rest, "storage")
    yield from (Entry(at_s, "energy", cause, worth) for cause, worth in worths.items())
    yield Entry(at_s, "fuel", "engines", -it.fuel_cost)
    yield Entry(at_s, "wear", "wear", -it.wear_cost)


def doubts(figures: dict[str, Any]) -> Iterator[str]:
    """Yield each reason why a bill is incomplete."""
    if figures["unmeasured_s"]:
        yield f"the bill omits {figures['unmeasured_s']:,} s in which the grid meter was not read"
    if figures["unpriced_kwh"]:
        yield f"{figures['unpriced_kwh']:,.1f} kWh have no spot price, which is billed as zero"
