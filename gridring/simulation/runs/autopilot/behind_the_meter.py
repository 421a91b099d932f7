"""The back-test of a site with a tariff: the autopilot plans, and the fleet clears each step."""

import math

import numpy as np
from msgspec.structs import replace

from actors.meter.peak_register import PeakRegister
from gridring.autopilot.measurements import QuarterMeans, sample
from gridring.autopilot.records import LOAD, PRICE, SOLAR, quarter_of
from gridring.autopilot.site_plan import (
    SitePlan,
    beside_awards,
    plan_site,
    tariff_prices,
    with_load,
)
from gridring.autopilot.site_state import SiteState
from gridring.autopilot.solving import PlanningError
from gridring.autopilot.wall_clock import on_the_wall
from gridring.core.arrays import Floats, floats
from gridring.core.awards import Awards, Sale, during
from gridring.core.bid_curve import PeakShaving
from gridring.core.daily_windows import DAY_S, QUARTER_S
from gridring.core.messages.autopilot import UnitReport
from gridring.core.tariff import PEAK_TARGET, spot_book
from gridring.core.unit_schedule import Timetable
from gridring.data.series.zones import shown
from gridring.dispatch.price.peak_allowance import allowed_import_kw
from gridring.markets.bill import Bill
from gridring.markets.billing_intervals import IntervalCounter
from gridring.markets.ledger import Entry
from gridring.markets.service import PaidService
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.autopilot.backtest import IMPORT, BackTest, Figures
from gridring.simulation.runs.autopilot.input_checks import load_doubts
from gridring.simulation.runs.autopilot.plant import Fleet
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.load import Config
from gridring.site.topology.schema import GRID
from gridring.site.topology.sellers import seller_name

_ROUNDING_KW = 0.01


class BehindTheMeter(BackTest):
    def __init__(self, config: Config, scenario: Scenario, end_utc_s: int, replan_s: int) -> None:
        super().__init__(config, scenario, end_utc_s)
        assert self.site.tariff
        self._tariff, units = self.site.tariff, config.topology.units
        self._fleet, self._replan_s = Fleet(config, self.start.held), replan_s
        self.cells = self._fleet.cells
        true_kw = {
            name: self.whole(
                *(("load", "loads") if name == LOAD else (f"power of {name}", "available")), it
            )
            for name, it in self.start.truth.powers_kw(self.first, self.end).items()
        }
        self._potentials_kw = {
            n: it for n, it in true_kw.items() if n in units and units[n].runs_by_itself
        }
        self._loads_kw = floats(
            sum(it for n, it in true_kw.items() if n not in self._potentials_kw)
        )
        self._solar_kw = sum(
            (it for n, it in self._potentials_kw.items() if n in self.site.roles),
            0 * self._loads_kw,
        )
        self._demand_kw = floats(sum(true_kw.values())) - self._solar_kw
        self._prices = floats(
            tariff_prices(self._tariff, on_the_wall(self.first, self.end, self.zone), self.spot)
        )
        scenario.warnings += load_doubts(config, self._demand_kw)
        charge = self._tariff.demand_charge
        self._register = charge and PeakRegister(
            self._tariff, charge, self.times_utc_s.start, self.step_s
        )
        self._means = QuarterMeans(self.start.records, 1)
        self._plan: SitePlan | None = None
        self._aimed, self._timetables = Awards(), dict[str, Timetable]()
        self._planned_for: object = None
        if not config.has_recorded_load:
            self.assumptions.append(
                "The load is the same each day, and so is easier to forecast than a real one."
            )
        if self.site.has_solar and self._prices[1].min() < 0:
            self.assumptions.append(
                "The saving includes curtailing at prices below zero, which needs no battery."
            )
        if config.topology.charging:
            self.assumptions.append("Cars charge as soon as they arrive, and are not steered.")
        if self.site.sellers:
            self.assumptions.append(
                "Reserves keep their power and energy free, and are paid in "
                "full. Their activation is not simulated."
            )

    def step(self, utc_s: int) -> None:
        at, register = quarter_of(utc_s) - self.first, self._register
        self._means.close(utc_s)
        if register:
            register.add(0.0, utc_s, utc_s)  # This counts the step before.
        self.start.publish(utc_s)
        occasion = utc_s // self._replan_s, self.start.records.revisions.get(PRICE)
        if occasion != self._planned_for:
            self._planned_for = occasion
            self._replan(utc_s)
        load_kw, (buy, sell) = float(self._loads_kw[at]), (self._prices[:, at] / 1000).tolist()
        potentials_kw = {name: float(it[at]) for name, it in self._potentials_kw.items()}
        powers_kw = self._fleet.clear(
            utc_s,
            self.step_s,
            load_kw,
            potentials_kw,
            (buy, sell),
            self._free_kw(utc_s, at),
            self._timetables,
        )
        self.columns[IMPORT].append(import_kw := load_kw - sum(powers_kw.values()))
        for name, power_kw in powers_kw.items():
            self.columns[f"{name}.power_kw"].append(power_kw)
        if register:
            register.add(import_kw, utc_s, utc_s)
        reports = {
            name: UnitReport(
                taken_at_s=0.0,
                power_kw=power_kw,
                is_available=True,
                soc_pct=self.cells[name].soc_pct if name in self.cells else None,
                is_curtailed=power_kw < potentials_kw.get(name, -math.inf) - _ROUNDING_KW,
            )
            for name, power_kw in powers_kw.items()
            if name in self.site.roles
        }
        self._means.add(
            utc_s, sample(self.site, import_kw, reports, self._expected_solar_kw(utc_s))
        )

    def _replan(self, utc_s: int) -> None:
        topology, start = self.config.topology, self.start
        units = {
            name: UnitReport(taken_at_s=0.0, is_available=True) for name in self._fleet.gensets
        }
        for name, cells in self.cells.items():
            book = start.held.get(seller_name(topology, name), ())
            units[name] = cells.report(book and during(book, utc_s, utc_s + 2 * DAY_S))
        state = SiteState(utc_s, units, self._register.peak_kw if self._register else 0.0)
        try:
            self._plan = plan = plan_site(self.site, start.forecasts, start.records, state)
        except PlanningError as error:
            self.failures[f"the autopilot made no plan: {error}"] += 1
            return
        self._timetables = {name: (it,) for name, it in plan.schedules.items()}
        self._aimed.take(plan.peaks)
        start.solver_s, self.plans = start.solver_s + plan.solver_s, self.plans + 1

    def _free_kw(self, utc_s: int, at: int) -> float | None:
        if not (self._register and (charge := self._tariff.demand_charge)):
            return None
        period = self._aimed.at(utc_s)
        target_kw = period.sold[PEAK_TARGET].power_kw if period else charge.target_kw
        # With a target, no spike within a step is let through, as a step has only its mean.
        unaided_kw = float(self._demand_kw[at] - self._solar_kw[at]) if target_kw is None else 0.0
        return allowed_import_kw(self._register.budget(target_kw, utc_s), unaided_kw, PeakShaving())

    def _expected_solar_kw(self, utc_s: int) -> float:
        if not (self._plan and self.site.has_solar):
            return 0.0
        ahead = quarter_of(utc_s) - quarter_of(self._plan.edges_utc_s[0])
        return float(self._plan.columns[SOLAR][ahead : ahead + 1].sum())

    def mean_price(self) -> float:
        return float(self._prices[0].mean()) / 1000

    def money(self) -> list[Figures]:
        import_kw, each = floats(self.columns[IMPORT]), QUARTER_S // self.step_s
        self._check_limits(import_kw)
        names = (it for it in self.config.topology.units if f"{it}.power_kw" in self.columns)
        powers_kw = {name: floats(self.columns[f"{name}.power_kw"]) for name in names}
        own, revenue = (import_kw, powers_kw), self._revenue()
        best_kw, best_powers_kw = self._perfect()
        perfect = (
            best_kw.repeat(each),
            {name: it.repeat(each) for name, it in best_powers_kw.items()},
        )
        bills = (self._bill(kw, each_kw, revenue).months() for kw, each_kw in (own, perfect))
        return [
            {
                "month": it["month"],
                "cost": it["total"],
                "baseline_cost": it["baseline"],
                "perfect_cost": best["total"],
                "products": it["saving_by_cause"],
                "peaks": [
                    peak | {"perfect_kw": other["peak_kw"]}
                    for peak, other in zip(it["peaks"], best["peaks"], strict=True)
                ],
            }
            for it, best in zip(*bills, strict=True)
        ]

    def _check_limits(self, import_kw: Floats) -> None:
        grid = self.config.topology.connections[GRID]
        for way, limit_kw, sign in (
            ("import", grid.import_limit_kw, 1),
            ("export", grid.export_limit_kw, -1),
        ):
            beyond_kw = sign * import_kw - (math.inf if limit_kw is None else limit_kw)
            if len(steps := np.flatnonzero(beyond_kw > _ROUNDING_KW)):
                when = shown(self.times_utc_s[steps[0]], self.zone)
                self.violations.append(
                    f"the {way} limit is exceeded in {len(steps):,} of the steps, by up to "
                    f"{beyond_kw.max():,.1f} kW, and first at {when}"
                )

    def _bill(self, import_kw: Floats, powers_kw: dict[str, Floats], revenue: list[Entry]) -> Bill:
        terms, each = billing_terms(self.config.topology), QUARTER_S // self.step_s
        assert terms
        starts_s = range(self.times_utc_s.start, self.times_utc_s.stop, QUARTER_S)
        rows = zip(starts_s, (it + QUARTER_S for it in starts_s), self.spot.tolist(), strict=True)
        counter = IntervalCounter(terms, spot_book(rows) if terms.has_spot else ())
        potentials_kw = {name: it.repeat(each) for name, it in self._potentials_kw.items()}
        counter.add(self.times_utc_s.start, import_kw, powers_kw, potentials_kw, self.step_s)
        return Bill(counter.intervals, self.zone, revenue)

    def _revenue(self) -> list[Entry]:
        entries = []
        for name, seller in self.site.sellers.items():
            service, product = seller.service, seller.service.products[0]
            unit = seller.unit_with(service.in_force(self.start.held.get(name, ())))
            usual = service.stated_price(product) if isinstance(service, PaidService) else None
            for utc_s in range(self.times_utc_s.start, self.times_utc_s.stop, QUARTER_S):
                sale = service.sold(unit, utc_s).get(product, Sale())
                price = usual if sale.price is None else sale.price
                entries.append(Entry(utc_s, "", "awarded", sale.power_kw / 4000 * (price or 0.0)))
        return entries

    def _perfect(self) -> tuple[Floats, dict[str, Floats]]:
        """Return the import and the units' powers of the best plan for each billing period."""
        site, charge, whole = self.site, self._tariff.demand_charge, self.true_stores()
        auxiliary_kw = {name: it.auxiliary_kw for name, it in self.cells.items()}
        parts: list[dict[str, Floats]] = []
        for _, quarters in self.periods("%Y-%m" if charge and charge.period == "month" else "%Y"):
            horizon, demand_kw = (
                self.horizon(quarters),
                self._demand_kw[quarters] + sum(auxiliary_kw.values()),
            )
            buy, sell = self._prices[:, quarters]
            planned = with_load(site, horizon, demand_kw, self._solar_kw[quarters], (buy, sell))
            assert planned.grid
            for name, store in whole.items():
                bounds = beside_awards(
                    site, name, store, self.start.held.get(name, ()), horizon.edges_utc_s
                )
                horizon.bounds[name] = bounds._replace(
                    floor_mwh=np.minimum(bounds.floor_mwh, store.start_mwh),
                    ceiling_mwh=np.maximum(bounds.ceiling_mwh, store.start_mwh),
                )
            grid = replace(planned.grid, target_mw=0.0, peak_mw=planned.grid.peak_mw * (not parts))
            model, best = self.best(replace(planned, stores=whole, grid=grid), horizon)
            parts.append({name: 1000 * best.values[at] for name, at in model.columns.items()})
        kw = {name: np.concatenate([it[name] for it in parts]) for name in parts[0]}
        powers_kw = {name: kw[f"{name}.power_mw"] for name in site.planned.converters}
        for name, members in site.members.items():
            whole_kwh = sum(it.storage.energy_kwh for it in members.values())
            net_kw = kw[f"{name}.discharge_mw"] - kw[f"{name}.charge_mw"]
            powers_kw |= {
                n: net_kw * it.storage.energy_kwh / whole_kwh - auxiliary_kw[n]
                for n, it in members.items()
            }
        used = np.minimum(1.0, kw[f"{SOLAR}.power_mw"] / np.maximum(self._solar_kw, 1e-9))
        powers_kw |= {
            n: it * used if n in site.roles else -it for n, it in self._potentials_kw.items()
        }
        return self._loads_kw - sum(powers_kw.values()), powers_kw
