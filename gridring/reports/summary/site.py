"""Builds the summary of a whole run, one block of trace rows at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from gridring.core.arrays import Floats, floats, listed
from gridring.core.awards import Awards, Book, overlaid
from gridring.core.kinds import class_of
from gridring.data.trace import CONNECTED, READY, Row
from gridring.data.trace_block import TraceBlock, TracedSeconds
from gridring.markets.scorer import HourlyScorer, Verdict
from gridring.reports.summary.award import AwardSummary
from gridring.reports.summary.bill import BillSummary
from gridring.reports.summary.buses import BusSummary
from gridring.reports.summary.connection import ConnectionSummary
from gridring.reports.summary.island import IslandSummary
from gridring.reports.summary.plan_settlement import PlanSettlement
from gridring.reports.summary.unit import (
    LISTED_VIOLATIONS,
    Departures,
    GroupSummary,
    TracedRun,
    UnitSummary,
)
from gridring.simulation.plant.scenario import Scenario
from gridring.site.topology.fleet_levels import billing_terms
from gridring.site.topology.schema import GRID, PORTFOLIO, Topology
from gridring.site.topology.sellers import sellers_of
from gridring.site.topology.unit_table import ELECTRICITY

FUEL = "fuel_kw"
PRICE = "grid.price_per_kwh"
CONNECTION, ISLAND, BUSES, COST = "Grid connection", "Island", "Buses", "Cost of the site"
BILL = "Bill"


def money_heading(seller: str) -> str:
    return f"Money of {seller}"


class Summary:
    def __init__(
        self, topology: Topology, scenario: Scenario, columns: Sequence[str], departures: Departures
    ) -> None:
        at = {name: index for index, name in enumerate(columns)}
        run = TracedRun(topology, scenario, at, departures)
        self._topology = topology
        self.units: dict[str, UnitSummary[Any]] = {}
        self.groups: list[GroupSummary] = []
        for kind, names in topology.by_kind().items():
            summaries = {name: class_of(kind, "summary").of(name, run) for name in names}
            self.units |= summaries
            if group := class_of(kind, "group"):
                self.groups.append(group(topology, summaries, at))
        self._burners = [self.units[name] for name in topology.engines]
        self.curves = [*columns]
        """The names of the chartable series: the trace's columns, then derived values."""
        self.awards: dict[str, AwardSummary] = {}
        self._award_of: dict[str, str] = {}
        self._members: dict[str, list[str]] = {}
        for label, seller in (sellers_of(topology) | scenario.sellers).items():
            self._award_of |= dict.fromkeys(seller.members, label)
            unit = replace(seller.unit, awards=scenario.awards.get(label) or Awards())
            sharing = [self.units[name] for name in seller.members]
            award = AwardSummary(
                seller.service,
                unit,
                sharing,
                seller.currency,
                seller.wear_per_mwh,
                [at.get(f"{name}{READY}") for name in seller.members],
                is_scored=scenario.is_scored,
            )
            self.awards[label], self._members[label] = award, list(seller.members)
            self.curves += [f"{label}.{curve}" for curve in award.curves]
        self.traced = [f"{name}.{it}" for name, award in self.awards.items() for it in award.traced]
        """The names of the extra trace columns that come from scoring market awards."""
        self.curves += [*self.traced, FUEL]
        self.curves += [f"{name}.{it}" for name, unit in self.units.items() for it in unit.curves]
        self._worked_out: list[tuple[object, str]] = [(self, "fuel_kw")]
        self._worked_out += [(unit, it) for unit in self.units.values() for it in unit.curves]
        behind = topology.units_behind() if topology.trades else {}
        terms = billing_terms(topology)
        self.bill = BillSummary(run, terms) if terms else None
        self.connections = {
            name: ConnectionSummary(
                name, run, {it: self.units[it] for it in units}, self.bill if name == GRID else None
            )
            for name, units in behind.items()
        }
        self.island = IslandSummary(topology.site.nominal_hz, at) if CONNECTED in at else None
        if topology.is_priced:
            self.curves.append(PRICE)
            self._worked_out.append((self.connections[GRID], "price_per_kwh"))
        scorers = {
            n: a.scorer for n, a in self.awards.items() if isinstance(a.scorer, HourlyScorer)
        }
        sheet = scenario.sheet
        self.buses = BusSummary(topology, at) if f"{ELECTRICITY}.unserved_kw" in at else None
        has_buses = self.buses is not None
        self.settlement = PlanSettlement(topology, sheet, at, scorers, has_buses) if sheet else None
        by_row = self.connections, self.island, self.groups, self.buses, self.settlement
        self._needs_rows = any(by_row) or any(it.needs_rows for it in self.units.values())
        self.duration_s = 0
        self.latest: Row = []
        self._start_utc_s = scenario.start_utc_s

    @property
    def fuel_kw(self) -> float | None:
        return sum(unit.fuel_kw for unit in self._burners) if self._burners else None

    def add(self, block: TraceBlock) -> Floats:
        """Add the trace's next rows, and return the values of each series in `curves` for them."""
        columns, before = block.columns, self.latest
        curves = np.full((len(self.curves), len(block.seconds)), np.nan)
        curves[: len(columns)], scored = columns, curves[len(columns) : -len(self._worked_out)]
        if not before:
            self._begin(listed(columns[:, 0]), scored[:, 0])
        if self.bill:
            self.bill.add(block.seconds.start, columns)
        if self._needs_rows:
            rows = zip(block.seconds, block.rows, strict=True)
            curves[-len(self._worked_out) :] = floats([self._add_row(*it) for it in rows]).T
        edges = np.column_stack((floats(before), columns)) if before else columns
        if end_s := block.seconds[not before :]:
            utc_s = floats(np.arange(end_s.start, end_s.stop) + self._start_utc_s - 1)
            seconds = TracedSeconds(utc_s, end_s, edges[:, :-1], edges[:, 1:])
            self._add_seconds(seconds, scored[:, -len(end_s) :])
        self.latest, self.duration_s = listed(columns[:, -1]), block.seconds.stop
        return curves

    def _begin(self, row: Row, scored: Floats) -> None:
        for unit in self.units.values():
            unit.begin(row)
        at_rest = [it.scorer.traced[name] for it in self.awards.values() for name in it.traced]
        scored[len(scored) - len(at_rest) :] = at_rest

    def _add_row(self, elapsed_s: int, row: Row) -> Row:
        """Update the summaries that go row by row, and return the values that they work out."""
        utc_s = self._start_utc_s + elapsed_s
        for unit in self.units.values():
            unit.add(elapsed_s, utc_s, self.latest or None, row)
        for connection in self.connections.values():
            connection.add(elapsed_s, utc_s, self.latest or None, row)
        if self.island:
            self.island.add(elapsed_s, row)
        for group in self.groups:
            group.observe(elapsed_s, utc_s, row)
        if self.buses:
            self.buses.add(row)
        if self.settlement and self.latest:
            self.settlement.add(utc_s, self.latest, row)
            if self.settlement.site and self.buses:
                self.settlement.site.add(utc_s, self.latest, row, self.buses.served_kw)
        self.latest = row
        return [getattr(owner, curve) for owner, curve in self._worked_out]

    def _add_seconds(self, seconds: TracedSeconds, scored: Floats) -> None:
        """Update the summaries that go by blocks. Fill `scored` with scores and traced values."""
        blocks = {
            name: it for name, unit in self.units.items() if (it := unit.add_seconds(seconds))
        }
        found = [
            award.add([blocks[name] for name in self._members[label]], seconds.ended)
            for label, award in self.awards.items()
        ]
        if found:
            points, traced = zip(*found, strict=True)
            scored[:] = np.vstack((*points, *traced))
        if self.settlement:
            self.settlement.add_seconds(seconds)

    def take_terms(self, topology: Topology) -> None:
        """Apply this topology's tariff and its import and export limits from the next second on."""
        for connection in self.connections.values():
            connection.take_terms(topology)
        if self.bill and (terms := billing_terms(topology)):
            self.bill.counter.terms = terms

    def take_prices(self, book: Book) -> None:
        """Add spot prices that a running site was given."""
        if self.bill:
            self.bill.counter.prices.take(overlaid(self.bill.counter.prices.book, book))

    def _bill(self) -> dict[str, Any] | None:
        if not (self.bill and any(it.measured_h for it in self.bill.counter.intervals)):
            return None
        revenue = (it for award in self.awards.values() for it in award.revenue.entries())
        units = {name: self.units[name].figures() for name in self._topology.stores}
        return self.bill.figures(revenue, units)

    def verdicts(self) -> dict[str, Verdict]:
        """Return the run's pass or fail results by report heading, except for award scores."""
        found = {}
        if self.settlement and self.settlement.site:
            found[COST] = self.settlement.site.verdict(self.settlement.figures()["site"])
        judges = {BUSES: self.buses, "Plan": self.settlement, ISLAND: self.island}
        found |= {heading: it.verdict() for heading, it in judges.items() if it}
        if self.connections:
            found[CONNECTION] = self.connections[GRID].verdict()
        if self.bill and (bill := self._bill()):
            found[BILL] = self.bill.verdict(bill)
        for name, award in self.awards.items():
            if earnings := award.earnings():
                found[money_heading(name)] = replace(earnings, text=f"{name}: {earnings.text}")
        return found | {group.heading: group.verdict() for group in self.groups}

    def figures(self) -> dict[str, Any]:
        judged = [*self.units.values(), *self.connections.values()]
        listed = [violation for it in judged for violation in it.listed]
        sites = {name: it.figures() for name, it in self.connections.items()}
        if bill := self._bill():
            sites[GRID] = sites.get(GRID, {}) | {"bill": bill}
        scores = {label: award.figures() for label, award in self.awards.items()}
        for name, planned in self.settlement.units.items() if self.settlement else ():
            scores.setdefault(name, {"service": "plan", "score": planned.scorer.score()})
        for name, money in self.settlement.money().items() if self.settlement else ():
            scores[name]["money"] = money
        units = {
            name: unit.figures() | scores.get(self._award_of.get(name, name), {})
            for name, unit in self.units.items()
        }
        return {
            "duration_s": self.duration_s,
            "violations": sum(it.violations for it in judged),
            "first_violations": sorted(listed, key=lambda v: v["elapsed_s"])[:LISTED_VIOLATIONS],
            "units": units,
            **({PORTFOLIO: scores[PORTFOLIO]} if PORTFOLIO in scores.keys() - units else {}),
            **({GRID: sites.pop(GRID)} if sites else {}),
            **({"sites": sites} if sites else {}),
            **({"buses": self.buses.figures()} if self.buses else {}),
            **({"island": self.island.figures()} if self.island else {}),
            **{group.key: group.figures() for group in self.groups},
            **({"plan": self.settlement.figures()} if self.settlement else {}),
        }
