"""Computes a site's actual cost at its plan's prices, and explains the gap to the planned cost."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from gridring.data.inputs.plans import PlanTable
from gridring.data.trace import Row
from gridring.markets.ledger import Entry, cost_entries, variance
from gridring.markets.scorer import Verdict
from gridring.site.topology.schema import Topology
from gridring.site.topology.unit_table import ELECTRICITY

_ACCOUNTS = {
    "fuel": "Fuel",
    "electricity": "Electricity",
    "wear": "Wear and starts",
    "regulation_revenue": "Regulation revenue",
    "total_cost": "Total cost",
}
_CAUSES = {
    "loads": "Loads, against their forecast",
    "weather": "PV and wind, against the plan",
    "wear": "More wear and starts",
    "regulation_revenue": "Less regulation revenue",
    "other": "All else: ramps, signals, losses and dearer units",
}
_COSTS = ("fuel", "electricity", "wear")
_MWH = 3.6e6
"""The number of kilowatt-seconds in a MWh."""


def why_unmeasured(topology: Topology, sheet: PlanTable) -> str | None:
    parts = (it.removesuffix(".power_mw") for it in sheet.columns if it.endswith(".power_mw"))
    if missing := [name for name in parts if name not in topology.units]:
        return f"the plan's {missing[0]} is not a unit. Add it"
    if not sheet.columns.keys() >= {"grid.load_mw", *_ACCOUNTS}:
        return "the plan lacks the prices for that. Make it again with gridring plan"
    return None


class SiteCost:
    def __init__(self, topology: Topology, sheet: PlanTable, columns: Mapping[str, int]) -> None:
        self._topology, self._sheet = topology, sheet
        self._places = {name: columns[f"{name}.power_kw"] for name in topology.units}
        self._steps: dict[int, dict[tuple[str, str], float]] = {}
        """The measured totals of each plan step: seconds, unit starts and kilowatt-seconds."""

    def add(self, utc_s: int, before: Row, row: Row, served_kw: Mapping[str, float]) -> None:
        """Add the energies and unit starts of the second ending at `utc_s` to the totals."""
        if (step := self._sheet.row_at(utc_s - 0.5)) is None:
            return
        if step not in self._steps:
            self._steps[step] = defaultdict(float)
        sums, import_kw = self._steps[step], row[1] or 0.0
        sums["run", "s"] += 1
        sums["grid", "in" if import_kw > 0 else "out"] += abs(import_kw)
        for name, at in self._places.items():
            if power_kw := row[at]:
                sums[name, "out" if power_kw > 0 else "in"] += abs(power_kw)
                sums[name, "starts"] += not before[at]
        for bus, power_kw in served_kw.items():
            sums[bus, "served"] += power_kw

    def figures(self, regulation_revenue: float) -> dict[str, dict[str, float]]:
        """Return the site's planned and measured costs, and the causes of their difference."""
        loads = defaultdict[str, float](float)
        entries = [it for step in self._steps for it in self._entries(step, loads)]
        planned_revenue = variance(entries).planned["regulation"]
        entries.append(Entry(0.0, "regulation", "score", regulation_revenue - planned_revenue))
        planned, actual, causes = variance(entries)
        sides = {
            side: {key: -sums[key] for key in _COSTS}
            | {"regulation_revenue": sums["regulation"], "total_cost": -sum(sums.values())}
            for side, sums in (("planned", planned), ("measured", actual))
        }
        difference = {
            key: -causes["score" if key == "regulation_revenue" else key] for key in _CAUSES
        }
        return sides | {"difference": difference, "loads": loads}

    def _entries(self, step: int, loads: dict[str, float]) -> Iterator[Entry]:
        """Yield one plan step's cost entries, and add the cost of unplanned load to `loads`."""
        sums, sheet = self._steps[step], self._sheet
        at_s, share = sheet.starts_utc_s[step], sums["run", "s"] / 3600 / sheet.value("hours", step)
        for key, cost in self._measured(step, sums).items():
            planned = sheet.value(key, step) * share
            yield from cost_entries(at_s, key, planned, cost, "wear" if key == "wear" else "other")
        yield Entry(at_s, "regulation", "awarded", sheet.value("regulation_revenue", step) * share)
        before = sum(loads.values())
        weather = self._weigh(step, sums, loads)
        # Move the cost that loads and weather explain out of "other".
        by_loads = sum(loads.values()) - before
        yield Entry(at_s, "electricity", "loads", -by_loads)
        yield Entry(at_s, "electricity", "weather", -weather)
        yield Entry(at_s, "electricity", "other", by_loads + weather)

    def verdict(self, figures: Mapping[str, Mapping[str, float]]) -> Verdict:
        planned, measured = (figures[side]["total_cost"] for side in ("planned", "measured"))
        text = f"The site's measured cost was {measured:,.2f}, against a plan of {planned:,.2f}."
        rows: list[dict[str, Any]] = [
            {"": label, "Planned": figures["planned"][key], "Measured": figures["measured"][key]}
            for key, label in _ACCOUNTS.items()
        ]
        headline: dict[str, float | None] = {"Cost, planned": planned, "Cost, measured": measured}
        headline |= {label: figures["difference"][key] for key, label in _CAUSES.items()}
        return Verdict(True, text, headline, rows)

    def _measured(self, step: int, sums: Mapping[tuple[str, str], float]) -> dict[str, float]:
        value, measured = self._sheet.value, dict.fromkeys(_COSTS, 0.0)
        measured["electricity"] += value("buy_price", step) * sums["grid", "in"] / _MWH
        measured["electricity"] -= value("sell_price", step) * sums["grid", "out"] / _MWH
        for name, unit in self._topology.units.items():
            measured["fuel"] += value(f"{name}.price", step) * sums[name, "out"] / _MWH
            measured["wear"] += value(f"{name}.start_cost", step) * sums[name, "starts"]
            if unit.storage or unit.tank:
                moved_mwh = (sums[name, "in"] + sums[name, "out"]) / _MWH
                measured["wear"] += value(f"{name}.cost_per_mwh", step) * moved_mwh
        return measured

    def _weigh(
        self, step: int, sums: Mapping[tuple[str, str], float], loads: dict[str, float]
    ) -> float:
        """Return the cost of PV and wind output deviating from the plan in one time step.

        Also add the cost of unplanned load to `loads`, by energy bus. Both use the plan's prices.
        """
        value, hours, weather = self._sheet.value, sums["run", "s"] / 3600, 0.0
        price = value("buy_price" if value("grid.import_mw", step) > 0 else "sell_price", step)
        for bus in [name for name, what in sums if what == "served"]:
            owner = "grid" if bus == ELECTRICITY else f"buses.{bus}"
            if f"{owner}.load_mw" in self._sheet.columns:
                more_mwh = sums[bus, "served"] / _MWH - value(f"{owner}.load_mw", step) * hours
                loads[bus] += more_mwh * value(f"{owner}.worth", step, price)
        for name, unit in self._topology.units.items():
            if unit.runs_by_itself and f"{name}.power_mw" in self._sheet.columns:
                more_mwh = sums[name, "out"] / _MWH - value(f"{name}.power_mw", step) * hours
                weather += more_mwh * (value(f"{name}.price", step) - price)
        return weather
