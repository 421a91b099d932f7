"""Works out the bill of a run from its trace."""

from collections.abc import Iterable, Mapping
from typing import Any

from gridring.core.arrays import Floats
from gridring.core.tariff import BillingTerms
from gridring.markets.bill import Bill
from gridring.markets.billing_intervals import IntervalCounter
from gridring.markets.ledger import Entry
from gridring.markets.scorer import Verdict
from gridring.reports.bill_tables import by_account, headline, in_words
from gridring.reports.summary.unit import TracedRun
from gridring.site.topology.schema import GRID

_POTENTIALS = "available_kw", "wanted_kw"


class BillSummary:
    def __init__(self, run: TracedRun, terms: BillingTerms) -> None:
        self.counter = IntervalCounter(terms, run.scenario.grid_book)
        self._run, self._site = run, run.topology.site
        self._import_at = run.columns[f"{GRID}.import_kw"]
        self._powers_at = self._places("power_kw")
        self._potentials_at = self._places(*_POTENTIALS)
        self._caps_at = self._places("export_cap_kw")

    def _places(self, *quantities: str) -> dict[str, int]:
        owners = *self._run.topology.units, GRID
        names = ((unit, f"{unit}.{it}") for unit in owners for it in quantities)
        return {unit: self._run.columns[name] for unit, name in names if name in self._run.columns}

    def add(self, first_s: int, columns: Floats) -> None:
        self.counter.add(
            self._run.scenario.start_utc_s + first_s,
            columns[self._import_at],
            {name: columns[at] for name, at in self._powers_at.items()},
            {name: columns[at] for name, at in self._potentials_at.items()},
            caps_kw={name: columns[at] for name, at in self._caps_at.items()},
        )

    @property
    def energy_cost(self) -> float:
        return sum(it.energy_cost for it in self.counter.intervals)

    def figures(self, revenue: Iterable[Entry], units: Mapping[str, Any]) -> dict[str, Any]:
        """`units` has each unit's figures, whose SoCs show what the batteries have gained."""
        first_utc_s = self._run.scenario.first_start_utc_s
        bill = Bill(self.counter.intervals, self._site.zone, revenue, first_utc_s)
        stored_kwh = sum(
            (units[name]["soc_end_pct"] - units[name]["soc_start_pct"]) / 100 * it.energy_kwh
            for name, it in self._run.topology.stores.items()
        )
        return bill.figures() | {"stored_kwh": round(stored_kwh, 1) + 0.0}

    def verdict(self, figures: Mapping[str, Any]) -> Verdict:
        currency = self._site.currency or ""
        table = by_account({currency or "Amount": figures})
        return Verdict(True, in_words(figures, currency), headline(figures), table)
