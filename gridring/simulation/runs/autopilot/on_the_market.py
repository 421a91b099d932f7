"""The back-test of a merchant: the autopilot bids, auctions clear, and the awards are delivered."""

from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from gridring.autopilot.gates import ENERGY, Gate, next_gates
from gridring.autopilot.measurements import QuarterMeans, sample
from gridring.autopilot.records import by_quarter
from gridring.autopilot.site_state import SiteState
from gridring.autopilot.solving import PlanningError
from gridring.core.arrays import Floats, known_or
from gridring.core.awards import Sale, during
from gridring.core.daily_windows import DAY_S, QUARTER_S
from gridring.data.series.series import Series
from gridring.markets.catalogue import PRODUCTS
from gridring.markets.ledger import cents
from gridring.markets.service import PaidService
from gridring.planner.schema import BUY, SELL, PlannerLoad
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.autopilot.backtest import IMPORT, BackTest, Figures
from gridring.simulation.runs.autopilot.plant import Merchant
from gridring.site.topology.load import Config

ACTIVATION, STEERING, IMBALANCE, WEAR = "activation", "steering", "imbalance", "wear"
_CALL_S = np.arange(1.0, QUARTER_S, 2.0)
_SHORT = 0.01
"""The fraction of its rating by which a battery may miss what it owes, as a mean over a step."""


class OnTheMarket(BackTest):
    def __init__(
        self, config: Config, scenario: Scenario, end_utc_s: int, nation: Series | None
    ) -> None:
        """`nation` is the setpoint of aFRR in MW, which is played over and over."""
        super().__init__(config, scenario, end_utc_s)
        self._merchants = {
            name: Merchant(config, self.site.sellers[name], scenario.start_utc_s)
            for name in self.site.members
        }
        self.cells = {n: it for each in self._merchants.values() for n, it in each.cells.items()}
        self._nation = nation and (np.frombuffer(nation.times_s), np.frombuffer(nation.values))
        self._nation_s = nation.times_s[-1] - nation.times_s[0] + nation.step_s if nation else 0.0
        self._gates: list[Gate] = []
        self._reserves = [
            it.product
            for it in self.site.planned.reserve_products
            if it.product in self.start.truth.series
        ]
        self._earned: dict[str, Floats] = defaultdict(lambda: np.zeros(self.end - self.first))
        self._short_kwh = 0.0
        self._means = QuarterMeans(self.start.records, 1)
        self.assumptions.append(
            "Energy is bought and sold before its price is known, at the spot price, with no fees."
        )
        if self._reserves and any(it.power_kw < 1000 for it in self.site.sellers.values()):
            self.assumptions.append(
                "Reserves under 1 MW need an aggregator, whose fee is not counted."
            )
        if self._reserves:
            called = "is not simulated, as there is no input afrr" if nation is None else "counts"
            self.assumptions += (
                f"The energy of aFRR that is called {called}. That of FCR is not simulated.",
                (
                    "Perfect foresight sells each reserve at its average "
                    "price, with every offer taken."
                ),
            )

    def step(self, utc_s: int) -> None:
        start, at = self.start, (utc_s - self.times_utc_s.start) // QUARTER_S
        self._means.close(utc_s)
        start.publish(utc_s)
        self._bid(utc_s)
        spot, import_kw = float(self.spot[at]) / 4000, 0.0
        for name, merchant in self._merchants.items():
            if (book := start.held.get(name, ())) is not merchant.unit.awards.book:
                merchant.unit.awards.take(book)
            seller, awards = self.site.sellers[name], merchant.unit.awards
            sold = period.sold if (period := awards.at(utc_s)) else {}
            called_kw = self._called_kw(name, utc_s, at, spot)
            sold_kw, base_kw = merchant.run(utc_s, QUARTER_S, called_kw)
            power_kw = sum(it.power_kw for it in merchant.cells.values())
            missed_kw = power_kw - sold_kw - base_kw - called_kw
            if abs(missed_kw) > _SHORT * seller.power_kw and (sold_kw or called_kw):
                self._short_kwh += abs(missed_kw) / 4
            earned = {
                ENERGY: sold_kw * spot,
                STEERING: base_kw * spot,
                IMBALANCE: missed_kw * spot,
            }
            earned[WEAR] = -abs(power_kw) * seller.wear_per_mwh / 4000
            for product, sale in sold.items():
                if product != ENERGY:
                    earned[product] = sale.power_kw * (sale.price or 0.0) / 4000
            for product, amount in earned.items():
                self._earned[product][at] += amount
            for unit, cells in merchant.cells.items():
                self.columns[f"{unit}.power_kw"].append(cells.power_kw)
            for product in self._reserves:
                self.columns[f"{name}.{product.replace('-', '_')}_kw"].append(
                    sold.get(product, Sale()).power_kw
                )
            import_kw -= power_kw
        self.columns[IMPORT].append(import_kw)
        reports = {name: it.report(()) for name, it in self.cells.items()}
        self._means.add(utc_s, sample(self.site, None, reports, 0.0))

    def _bid(self, utc_s: int) -> None:
        """Make the bids that are due within this step, from the state at its start."""
        if not self._gates or utc_s > self._gates[-1].closes_utc_s + DAY_S / 2:
            self._gates = next_gates(self.site, utc_s)
        for gate in self._gates:
            if (
                gate.is_due(utc_s)
                and gate.name not in self.start.bids
                and gate.closes_utc_s + DAY_S / 3 < self.times_utc_s.stop
            ):
                units = {
                    unit: cells.report(during(self.start.held.get(name, ()), utc_s))
                    for name, merchant in self._merchants.items()
                    for unit, cells in merchant.cells.items()
                }
                try:
                    self.start.bid(gate, SiteState(utc_s, units))
                    self.plans += bool(self.start.bids[gate.name])
                except PlanningError as error:
                    self.failures[f"the autopilot made no bids: {error}"] += 1

    def _called_kw(self, name: str, utc_s: int, at: int, spot: float) -> float:
        """Return the mean call of aFRR in a step, and book what its energy earns."""
        if not self._nation:
            return 0.0
        (times_s, values_mw), depth_mw = self._nation, self.config.topology.plant.depth_mw
        played_s = utc_s + _CALL_S - times_s[0]
        if not 0 <= self.times_utc_s.start - times_s[0] < self._nation_s:
            played_s = utc_s + _CALL_S - self.times_utc_s.start
        nation_mw = values_mw[
            np.searchsorted(times_s, times_s[0] + played_s % self._nation_s, "right") - 1
        ]
        beyond_kw = 1000 * (nation_mw - nation_mw.clip(-depth_mw, depth_mw))
        service, awards, called_kw = (
            self.site.sellers[name].service,
            self._merchants[name].unit.awards,
            0.0,
        )
        for product in service.products:
            if sign := {"up": 1, "down": -1}.get(PRODUCTS[product].direction):
                mean_kw = sign * float((sign * beyond_kw).clip(0, awards.kw(product, utc_s)).mean())
                price = (
                    service.activation_price(product) if isinstance(service, PaidService) else None
                )
                self._earned[ACTIVATION][at] += mean_kw * (spot if price is None else price / 4000)
                called_kw += mean_kw
        return called_kw

    def mean_price(self) -> float:
        return float(self.spot.mean()) / 1000

    def money(self) -> list[Figures]:
        if self._short_kwh:
            self.scenario.warnings.append(
                f"{self._short_kwh:,.0f} kWh that were owed could not be delivered. They are "
                "settled at the spot price, with no fine"
            )
        order = [ENERGY, *self._reserves, *self._earned]
        names, months = (
            [it for it in dict.fromkeys(order) if it in order[:1] or self._earned[it].any()],
            [],
        )
        for month, quarters in self.periods():
            products = {name: cents(float(self._earned[name][quarters].sum())) for name in names}
            best = self._perfect_cost(quarters)
            costs = {
                "cost": cents(-sum(products.values())),
                "baseline_cost": 0.0,
                "perfect_cost": cents(best),
            }
            months.append({"month": month, **costs, "products": products, "peaks": []})
        return months

    def _perfect_cost(self, quarters: slice) -> float:
        spot, planned = self.spot[quarters], self.site.planned
        size = 1 if len(spot) % 4 or np.ptp(spot.reshape(-1, 4), axis=1).any() else 4
        horizon = self.horizon(quarters, size)
        horizon.zone = self.site.day_ahead.zone
        horizon.series = dict.fromkeys((BUY, SELL), spot[::size].tolist())
        first, end = self.first + quarters.start, self.first + quarters.stop
        for it in (it for it in planned.reserve_products if it.product in self._reserves):
            prices = known_or(by_quarter(self.start.truth.series[it.product], first, end))
            horizon.series[f"{it.stem}_price"] = prices[::size].tolist()
        assert planned.grid
        auxiliary_mw = sum(it.auxiliary_kw for it in self.cells.values()) / 1000
        loads = {"auxiliary": PlannerLoad(bus=planned.grid.bus, demand_mw=auxiliary_mw)}
        return self.best(replace(planned, stores=self.true_stores(), loads=loads), horizon)[
            1
        ].objective
