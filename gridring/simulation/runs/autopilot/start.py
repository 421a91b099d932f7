"""Starts a simulated autopilot as if it had been at work before the run.

It knows what had been measured and published by then, and a merchant holds the awards of the
auctions that had closed.
"""

import math
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from gridring.autopilot import bidding
from gridring.autopilot.forecast import profiles
from gridring.autopilot.forecast.forecasts import Forecasts
from gridring.autopilot.gates import LEAD_S, Gate, gates
from gridring.autopilot.measurements import QuarterMeans, sample
from gridring.autopilot.publications import PRICES, known_until_s
from gridring.autopilot.records import KEPT_DAYS, Records, by_quarter, quarter_of
from gridring.autopilot.site_state import SiteState
from gridring.autopilot.solving import PlanningError
from gridring.autopilot.wall_clock import day_at
from gridring.core.awards import Awards, Book, during, overlaid
from gridring.core.daily_windows import DAY_S, QUARTER_S, QUARTERS_A_DAY
from gridring.core.messages.autopilot import MarketBid
from gridring.core.tariff import SPOT
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.runs.autopilot.exchange import Exchange, Result
from gridring.simulation.runs.autopilot.plant import Cells
from gridring.simulation.runs.autopilot.truth import Truth
from gridring.site.assembly.autopilot import autopilot_site
from gridring.site.topology.load import Config
from gridring.site.topology.schema import GRID
from gridring.site.topology.sellers import seller_name

_HALF_CYCLE_S = 3 * 3600


class AutopilotStart:
    """A simulated autopilot's records and markets. Each auction updates `scenario.awards`."""

    def __init__(
        self, config: Config, scenario: Scenario, earlier_utc_s: float | None = None
    ) -> None:
        """With `earlier_utc_s`, it knows only what was known then, and has made no bids."""
        self._config, self._scenario = config, scenario
        self.site = autopilot_site(config)
        self.truth = Truth(config, self.site, scenario)
        scenario.warnings += (it for it in self.truth.notes if it not in scenario.warnings)
        files = (Path(config.inputs[it].file).name for it in self.truth.feeds if it != PRICES)
        scenario.sources += (it for it in sorted(files) if it not in scenario.sources)
        self.exchange = Exchange(self.site, self.truth, scenario.start_utc_s)
        self.records, self.forecasts = Records(), Forecasts(self.site)
        self.bids: dict[str, tuple[MarketBid, ...]] = {}
        self.held = {name: it for name, it in scenario.books.items() if name != GRID}
        """The awards that have come back, and those of the topology's own file."""
        self.solver_s = 0.0
        self._published_s: dict[str, float] = {}
        self._handed: set[str] = set()
        self.exchange.on_awards = self._score_against
        start_s = earlier_utc_s or scenario.start_utc_s
        self._cycle_batteries(start_s - 3 * DAY_S)
        if self.site.tariff:
            first, end = (
                quarter_of(start_s) - (profiles.DAYS + 1) * QUARTERS_A_DAY,
                quarter_of(start_s),
            )
            for name, steps in self.truth.history(first, end).items():
                self.records.put(name, first, by_quarter(steps, first, end))
        elif not earlier_utc_s:
            self._bid_before(start_s)
        self.publish(start_s)

    @property
    def books(self) -> dict[str, Book]:
        """What the units and the grid meter hold at the start."""
        book, table = self._scenario.grid_book, self._config.autopilot
        if table and PRICES in table.feeds:  # The later prices come through the feed.
            until_s = known_until_s(self.site, PRICES, self._scenario.start_utc_s)
            later = (it for it in during(book, until_s) if it.sold.keys() - {SPOT})
            book = (
                *during(book, 0, until_s),
                *(
                    replace(it, sold={n: sale for n, sale in it.sold.items() if n != SPOT})
                    for it in later
                ),
            )
        return self.held | {GRID: book}

    def publish(self, utc_s: float) -> None:
        """Add to the records all that has been published by this time, and hand over the awards."""
        at_s = utc_s - self._scenario.start_utc_s
        for feed in self.truth.feeds:
            until_s = known_until_s(self.site, feed, utc_s)
            if until_s > (from_s := self._published_s.get(feed, until_s - KEPT_DAYS * DAY_S)):
                self._published_s[feed], first, end = (
                    until_s,
                    quarter_of(from_s),
                    quarter_of(until_s),
                )
                for name, steps in self.exchange.answer(feed, from_s, until_s, at_s).series.items():
                    self.records.put(name, first, by_quarter(steps, first, end))
        for name, result in self._open_results():
            if result.known_utc_s <= utc_s:
                self._handed.add(name)
                for seller, book in result.awards.items():
                    self.held[seller] = overlaid(
                        during(self.held.get(seller, ()), utc_s - DAY_S), _issued(book, utc_s)
                    )

    def _open_results(self) -> list[tuple[str, Result]]:
        results = self.exchange.results
        return (
            [it for it in results.items() if it[0] not in self._handed]
            if len(results) > len(self._handed)
            else []
        )

    def bid(self, gate: Gate, state: SiteState) -> None:
        """Make the bids of one gate, and clear them. Raise `PlanningError` if none can be made."""
        offer = bidding.make_bids(self.site, self.forecasts, self.records, state, gate, self.bids)
        self.bids[gate.name], self.solver_s = offer.bids, self.solver_s + offer.solver_s
        self.exchange.take_bids(gate.name, offer.bids, state.utc_s - self._scenario.start_utc_s)

    def _cycle_batteries(self, utc_s: float) -> None:
        """Let the autopilot see the batteries run for a day, from which it learns their losses."""
        cells = {
            name: Cells(self._config, name)
            for name in self._config.topology.stores
            if name in self.site.roles
        }
        means, step_s = QuarterMeans(self.records, 1), 180
        for at_s in range(0, DAY_S, step_s):
            way = 1 if at_s // _HALF_CYCLE_S % 2 else -1
            for it in cells.values():
                it.run(way * 1.2 * it.true.energy_kwh * 3600 / _HALF_CYCLE_S, step_s, is_idle=False)
            reports = {name: it.report(()) for name, it in cells.items()}
            means.add(utc_s // QUARTER_S * QUARTER_S + at_s, sample(self.site, None, reports, 0.0))

    def _bid_before(self, start_s: float) -> None:
        topology = self._config.topology
        today = day_at(start_s, self.site.day_ahead.zone)
        for gate in (it for day in (today, today + 1) for it in gates(self.site, day)):
            if gate.closes_utc_s <= start_s:
                self.publish(utc_s := gate.closes_utc_s - LEAD_S)
                units = {
                    name: Cells(self._config, name).report(
                        self.held.get(seller_name(topology, name), ())
                    )
                    for members in self.site.members.values()
                    for name in members
                }
                with suppress(PlanningError):
                    self.bid(gate, SiteState(utc_s, units, in_service_utc_s=start_s))

    def _score_against(self, seller: str, book: Book) -> None:
        awards = self._scenario.awards.setdefault(seller, Awards())
        from_s = book[0].start_utc_s
        later = overlaid(during(awards.book, from_s), _issued(book, math.inf))
        awards.take((*during(awards.book, -math.inf, from_s), *_issued(later, 0.0)))


def _issued(book: Book, utc_s: float) -> Book:
    return tuple(replace(it, issued_utc_s=utc_s) for it in book)
