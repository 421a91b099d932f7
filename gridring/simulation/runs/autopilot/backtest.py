"""Runs an autopilot through a span of days, in which it learns each value only when it is due."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from gridring.autopilot.records import PRICE, by_quarter, quarter_of
from gridring.core.arrays import Floats, floats, known_or
from gridring.core.cycle_counter import CycleCounter
from gridring.core.daily_windows import DAY_S, QUARTER_S, QUARTERS_A_DAY
from gridring.core.errors import InputError
from gridring.core.quantities import clamp
from gridring.core.storage import pooled
from gridring.data.series.zones import shown
from gridring.markets.ledger import cents
from gridring.planner.horizon import Horizon
from gridring.planner.model import SiteModel
from gridring.planner.schema import PlannerSite, Store
from gridring.planner.solver import Solution, SolverLimits
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.autopilot.input_checks import MOST_MISSING, gaps
from gridring.simulation.runs.autopilot.plant import Cells
from gridring.simulation.runs.autopilot.start import AutopilotStart
from gridring.site.topology.load import Config

FORMAT = 1
IMPORT = "grid.import_kw"
_COSTS = ("cost", "baseline_cost", "perfect_cost")
_PERFECT_LIMITS = SolverLimits(time_s=3600.0, threads=1)

Figures = dict[str, Any]


class BatteryCost(NamedTuple):
    """What a site's batteries cost to buy and to install."""

    fixed: float = 0.0
    per_kwh: float = 0.0
    per_kw: float = 0.0


class BackTest:
    """A subclass has the steps of one kind of site, and adds up its money."""

    def __init__(self, config: Config, scenario: Scenario, end_utc_s: int) -> None:
        self.config, self.scenario = config, scenario
        self.start = start = AutopilotStart(config, scenario)
        self.site, self.zone = start.site, start.site.zone
        self.first, self.end = quarter_of(scenario.start_utc_s), quarter_of(end_utc_s)
        scenario.warnings += gaps(config, start.truth, self.first, self.end)
        tariff = self.site.tariff
        self.step_s = QUARTER_S if not tariff or tariff.interval_s >= QUARTER_S else 300
        self.times_utc_s = range(self.first * QUARTER_S, self.end * QUARTER_S, self.step_s)
        self.columns: dict[str, list[float]] = defaultdict(list)
        """The columns of `steps.csv`. A SoC is that at the start of its step."""
        self.cells: dict[str, Cells] = {}
        self.failures: Counter[str] = Counter()
        self.violations: list[str] = []
        self.assumptions: list[str] = []
        self.plans = 0
        self.spot = np.zeros(self.end - self.first)
        if config.topology.uses_spot:
            self.spot = self.whole(
                "spot price", "prices", by_quarter(start.truth.series[PRICE], self.first, self.end)
            )

    def step(self, utc_s: int) -> None:
        raise NotImplementedError

    def money(self) -> list[Figures]:
        """Return each month's `cost`, `baseline_cost`, `perfect_cost`, `products` and `peaks`."""
        raise NotImplementedError

    def mean_price(self) -> float:
        """Return the mean price of a kWh, at which the batteries' last energy is valued."""
        raise NotImplementedError

    def run(self, track: Callable[[Sequence[range]], Iterable[range]] = iter) -> None:
        times_s, count = self.times_utc_s, DAY_S // self.step_s
        for day in track([times_s[at : at + count] for at in range(0, len(times_s), count)]):
            for utc_s in day:
                socs_pct = [(name, it.soc_pct) for name, it in self.cells.items()]
                self.step(utc_s)
                for name, soc_pct in socs_pct:
                    self.columns[f"{name}.soc_pct"].append(soc_pct)

    def whole(self, what: str, source: str, values: Floats) -> Floats:
        """Return a series with its few gaps filled from the day before, or refuse it."""
        if not len(missing := np.flatnonzero(np.isnan(values))):
            return values
        when = shown(QUARTER_S * (self.first + int(missing[0])), self.zone)
        text = f"{len(missing):,} quarter-hours have no {what}, the first at {when}"
        if len(missing) > MOST_MISSING * len(values):
            cure = "Fill the gap, or name other days with --from and --to."
            given = self.config.inputs.get(source)
            raise InputError(f"{given.file if given else self.config.path}: {text}. {cure}")
        self.scenario.warnings.append(f"{text}. They repeat the day before")
        values = values.copy()
        for at in missing[missing >= QUARTERS_A_DAY].tolist():
            values[at] = values[at - QUARTERS_A_DAY]
        return known_or(values, np.nanmean(values))

    def periods(self, form: str = "%Y-%m") -> Iterator[tuple[str, slice]]:
        """Yield the name and the quarter-hours of each month, or of each period of another form."""
        hours = range(self.first, self.end, 2)
        names = (f"{datetime.fromtimestamp(QUARTER_S * it, self.zone):{form}}" for it in hours)
        first = 0
        for name, group in groupby(names):
            yield name, slice(first, first := first + 2 * len(list(group)))

    def steps_of(self, quarters: slice) -> slice:
        each = QUARTER_S // self.step_s
        return slice(each * quarters.start, each * quarters.stop)

    def horizon(self, quarters: slice, size: int = 1) -> Horizon:
        edges = range(self.first + quarters.start, self.first + quarters.stop + 1, size)
        return Horizon([QUARTER_S * it for it in edges], self.zone, {})

    def true_stores(self) -> dict[str, Store]:
        """Return the stores as the plant really has them at the start, with their whole range."""
        found, units = {}, self.config.topology.units
        for name, members in self.site.members.items():
            storages = {it: self.cells[it].true for it in members}
            whole, store = pooled([*storages.values()]), self.site.planned.stores[name]
            first_kwh = (
                sum(
                    (units[n].simulated_soc_pct or 0.0) * it.energy_kwh
                    for n, it in storages.items()
                )
                / 100
            )
            lowest_mwh, highest_mwh = (
                it * whole.energy_kwh / 1e5 for it in (whole.min_pct, whole.max_pct)
            )
            found[name] = replace(
                store,
                energy_mwh=whole.energy_kwh / 1000,
                min_mwh=lowest_mwh,
                max_mwh=highest_mwh,
                start_mwh=clamp(first_kwh / 1000, lowest_mwh, highest_mwh),
            )
        return found

    def best(self, site: PlannerSite, horizon: Horizon) -> tuple[SiteModel, Solution]:
        """Solve a span with perfect foresight. It may sell fractions of a lot, and go
        both ways in a step."""
        model = SiteModel(site, horizon, {}, selling=list(site.stores))
        if not (found := model.program.fractional().solve(_PERFECT_LIMITS)):
            when = horizon.when(range(len(horizon.hours)))
            raise InputError(
                f"{self.config.path}: no plan keeps its limits from {when}. Ease them."
            )
        self.start.solver_s += found.solver_s
        return model, found

    def figures(self, price: BatteryCost | None = None) -> Figures:
        months, topology = self.money(), self.config.topology
        stores, units = topology.stores, topology.units
        socs_pct = {
            n: floats([*self.columns[f"{n}.soc_pct"], it.soc_pct]) for n, it in self.cells.items()
        }
        lives = {name: CycleCounter(units[name].ageing, it[0]) for name, it in socs_pct.items()}
        before = {name: it.figures() for name, it in lives.items()}
        for month, (_, quarters) in zip(months, self.periods(), strict=True):
            steps = self.steps_of(quarters)
            for name, life in lives.items():
                c_rates = np.abs(self.columns[f"{name}.power_kw"][steps]) / stores[name].energy_kwh
                life.add(socs_pct[name][1:][steps], c_rates, self.step_s)
            after = {name: it.figures() for name, it in lives.items()}
            month["stores"] = {
                name: {key: round(float(value - before[name][key]), 4) for key, value in it.items()}
                for name, it in after.items()
            }
            before = {
                name: {key: float(it) for key, it in each.items()} for name, each in after.items()
            }
        totals = {key: cents(sum(it[key] for it in months)) for key in _COSTS}
        stored_kwh = sum(
            (it[-1] - it[0]) / 100 * stores[n].energy_kwh for n, it in socs_pct.items()
        )
        failures = (f"{count:,} times, {why}" for why, count in self.failures.items())
        products = {
            key: cents(sum(it["products"][key] for it in months)) for key in months[0]["products"]
        }
        peaks = list({it["period"]: it for month in months for it in month["peaks"]}.values())
        days = round((self.end - self.first) / QUARTERS_A_DAY)
        saving = totals["baseline_cost"] - totals["cost"]
        payback = self._payback(price, saving, products, peaks, days) if price else {}
        return {
            "format": FORMAT,
            "site": self.config.name,
            "currency": self.site.currency,
            "from": datetime.fromtimestamp(self.times_utc_s.start, self.zone).isoformat(),
            "to": datetime.fromtimestamp(self.times_utc_s.stop, self.zone).isoformat(),
            "days": days,
            "step_s": self.step_s,
            **_with_shares(totals),
            **payback,
            "products": products,
            "peaks": peaks,
            "stores": before,
            "stored_kwh": round(float(stored_kwh), 1),
            "stored_energy": cents(float(stored_kwh) * self.mean_price()),
            "plans": self.plans,
            "solver_s": round(self.start.solver_s, 3),
            "plant": self.scenario.plant,
            "inputs": self.scenario.sources,
            "assumptions": self.assumptions,
            "violations": self.violations,
            "warnings": [*self.scenario.warnings, *failures],
            "months": [it | _with_shares({key: it[key] for key in _COSTS}) for it in months],
        }

    def _payback(
        self, price: BatteryCost, saving: float, products: Figures, peaks: list[Figures], days: int
    ) -> Figures:
        """Return the saving scaled up to a year, and how long it takes to pay for the batteries."""
        topology = self.config.topology
        yearly = (saving - products.get("peak", 0.0)) * 365 / days
        if peaks:  # A period's whole demand charge is saved, however few of its days were run.
            yearly += products["peak"] / len(peaks) * (12 if "-" in peaks[0]["period"] else 1)
        investment = price.fixed + sum(
            price.per_kwh * it.energy_kwh + price.per_kw * topology.units[name].power_kw
            for name, it in topology.stores.items()
        )
        if days < 360:
            self.scenario.warnings.append(
                f"The payback takes a year to be like these {days} days, although seasons differ"
            )
        return {
            "yearly_saving": cents(yearly),
            "investment": cents(investment),
            "payback_years": round(investment / yearly, 2) if yearly > 0 else None,
        }


def _with_shares(costs: Figures) -> Figures:
    saving, most = (costs["baseline_cost"] - costs[it] for it in ("cost", "perfect_cost"))
    return costs | {
        "saving": cents(saving),
        "captured_pct": round(100 * saving / most, 2) if most > 0 else None,
    }
