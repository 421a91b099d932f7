"""Summarises demand and unserved energy on a site's electricity, heat, cooling and gas buses."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from gridring.data.trace import Row
from gridring.markets.scorer import Verdict
from gridring.site.topology.buses import buses, load_buses
from gridring.site.topology.schema import Topology
from gridring.site.topology.unit_table import ELECTRICITY

_MOST_UNSERVED_PCT = 0.5
_COLUMNS = {
    "demand_kwh": "Demand, kWh",
    "load_kwh": "Of which loads, kWh",
    "unserved_kwh": "Unserved, kWh",
    "unserved_pct": "Unserved, %",
    "vented_kwh": "Vented, kWh",
}


class BusSummary:
    def __init__(self, topology: Topology, columns: Mapping[str, int]) -> None:
        names = [ELECTRICITY, *buses(topology)]
        self.served_kw = dict.fromkeys(names, 0.0)
        """The power delivered to the loads on each energy bus in the latest second."""
        self._loads_at: dict[str, list[int]] = {name: [] for name in names}
        for load, bus in load_buses(topology).items():
            self._loads_at[bus].append(columns[f"{load}.demand_kw"])
        self._unserved_at = {name: columns[f"{name}.unserved_kw"] for name in names}
        self._vented_at = {name: columns[f"{name}.vented_kw"] for name in names[1:]}
        self._units = [(it, columns[f"{name}.power_kw"]) for name, it in topology.units.items()]
        self._draws: dict[int, tuple[float, list[tuple[str, float]]]] = {}
        """A cache of {unit's power column: (latest kW, [(energy bus, kW drawn from it)])}."""
        self._kws: dict[str, dict[str, float]] = {name: defaultdict(float) for name in names}

    def add(self, row: Row) -> None:
        for name, kws in self._kws.items():
            load_kw = sum([row[at] or 0.0 for at in self._loads_at[name]])
            unserved_kw = row[self._unserved_at[name]] or 0.0
            # An electric load's own column is zero during a blackout.
            load_kw += unserved_kw if name == ELECTRICITY else 0.0
            self.served_kw[name] = load_kw - unserved_kw
            kws["load"] += load_kw
            kws["unserved"] += unserved_kw
        for name, at in self._vented_at.items():
            self._kws[name]["vented"] += row[at] or 0.0
        for unit, at in self._units:
            if power_kw := row[at]:
                if self._draws.get(at, (0.0,))[0] != power_kw:
                    flows_kw = unit.flows_kw(power_kw).items()
                    self._draws[at] = power_kw, [(bus, -kw) for bus, kw in flows_kw if kw < 0]
                for bus, drawn_kw in self._draws[at][1]:
                    self._kws[bus]["drawn"] += drawn_kw

    def figures(self) -> dict[str, Any]:
        return {
            name: {
                "demand_kwh": round((it["load"] + it["drawn"]) / 3600, 3),
                "load_kwh": round(it["load"] / 3600, 3),
                "unserved_kwh": round(it["unserved"] / 3600, 3),
                "unserved_pct": round(100 * it["unserved"] / it["load"], 4) if it["load"] else 0.0,
                "vented_kwh": round(it["vented"] / 3600, 3),
            }
            for name, it in self._kws.items()
        }

    def verdict(self) -> Verdict:
        figures = self.figures()
        worst, its = max(figures.items(), key=lambda it: it[1]["unserved_pct"])
        text = "Every load was served."
        if its["unserved_kwh"]:
            text = f"{its['unserved_pct']:.2f} % of the load on {worst} went unserved."
        rows = [
            {"Bus": name} | {label: it[key] for key, label in _COLUMNS.items()}
            for name, it in figures.items()
        ]
        unserved_kwh = sum(it["unserved_kwh"] for it in figures.values())
        passed = its["unserved_pct"] < _MOST_UNSERVED_PCT
        return Verdict(passed, text, {"Unserved, kWh": unserved_kwh}, rows)
