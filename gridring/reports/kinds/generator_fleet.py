"""Summarises all of a site's generators together: fuel, grid exchange and voltage."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from gridring.data.trace import Row
from gridring.markets.scorer import Verdict
from gridring.reports.kinds.generator import GeneratorSummary, efficiency_pct, fuel_figures
from gridring.reports.summary.unit import GroupSummary
from gridring.site.topology.schema import Topology

_SHORTEST_PERIOD_S = 10
_MOST_PERIODS = 100
_ON_TARGET_KW = 0.1


class FleetSummary(GroupSummary):
    key, heading, template = "fleet", "Generators", "kinds/generator_fleet.html.j2"
    table = "periods", "Each period of steady load, in its last second"
    units: Mapping[str, GeneratorSummary]

    def __init__(
        self, topology: Topology, units: Mapping[str, GeneratorSummary], columns: Mapping[str, int]
    ) -> None:
        self.fuel_kw = 0.0
        self.units = units
        self._fleet = topology.fleet()
        self._has_target = not (topology.planned or topology.is_priced)
        self._demands_at = [at for name, at in columns.items() if name.endswith(".demand_kw")]
        self._voltages_at = [at for name, at in columns.items() if name.endswith(".voltage_v")]
        self._imported_kws = self._exported_kws = 0.0
        self._seconds = self._on_target_s = self._collapsed_s = 0
        self._range_v: tuple[float, float] | None = None
        self._periods: list[dict[str, Any]] = []
        self._period: tuple[int, list[float | None]] = (0, [])
        self._settled: dict[str, Any] | None = None

    def observe(self, elapsed_s: int, utc_s: int, row: Row) -> None:
        """Add a trace row to the totals. Call this after updating each generator's summary."""
        import_kw, voltages_v = row[1] or 0.0, [row[at] for at in self._voltages_at]
        self.fuel_kw = sum(unit.fuel_kw for unit in self.units.values())
        self._imported_kws += max(import_kw, 0.0)
        self._exported_kws -= min(import_kw, 0.0)
        self._seconds += 1
        target_kw = self._fleet.target_kw(utc_s) if self._fleet else 0.0
        self._on_target_s += abs(import_kw - target_kw) <= _ON_TARGET_KW
        self._collapsed_s += None in voltages_v
        if known_v := [volts for volts in voltages_v if volts is not None]:
            seen_v = [*known_v, *(self._range_v or ())]
            self._range_v = min(seen_v), max(seen_v)
        demands_kw = [row[at] for at in self._demands_at]
        if demands_kw != self._period[1]:
            self._periods, self._settled = self.periods(), None
            self._period = elapsed_s, demands_kw
        steady_s = elapsed_s + 1 - self._period[0]
        if (
            self._has_target
            and steady_s >= _SHORTEST_PERIOD_S
            and len(self._periods) < _MOST_PERIODS
        ):
            self._settled = self._state(elapsed_s, import_kw, known_v)

    def periods(self) -> list[dict[str, Any]]:
        """Return the fleet's state in the last second of each period of constant load."""
        return [*self._periods, self._settled] if self._settled else self._periods

    def figures(self) -> dict[str, Any]:
        units = self.units.values()
        lowest_v, highest_v = self._range_v or (None, None)
        return {
            **fuel_figures(sum(u.generated_kws for u in units), sum(u.fuel_kws for u in units)),
            "imported_kwh": round(self._imported_kws / 3600, 4),
            "exported_kwh": round(self._exported_kws / 3600, 4),
            "on_target_s": self._on_target_s,
            "starts": sum(unit.starts for unit in units),
            "voltage_min_v": lowest_v,
            "voltage_max_v": highest_v,
            "periods": self.periods(),
        }

    def verdict(self) -> Verdict:
        totals = self.figures()
        text = "No generator ran."
        if totals["efficiency_pct"]:
            text = (
                f"The generators turned {totals['efficiency_pct']:.1f} % of their fuel into power."
            )
        if self._has_target:
            text += (
                f" Grid exchange was within {_ON_TARGET_KW:g} kW of its target for "
                f"{self._on_target_s:,} of {self._seconds:,} s."
            )
        if self._collapsed_s:
            text += f" For {self._collapsed_s:,} s the feeder could not carry its load."
        figures = {label: totals[key] for key, label in _TOTALS.items() if totals[key] is not None}
        periods = [
            {label: period[key] for key, label in _PERIOD.items() if key in period}
            for period in totals["periods"]
        ]
        return Verdict(not self._collapsed_s, text, figures, periods)

    def _state(self, elapsed_s: int, import_kw: float, voltages_v: list[float]) -> dict[str, Any]:
        units = self.units.values()
        output_kw = sum(unit.power_kw for unit in units)
        running_pct = [unit.efficiency_pct for unit in units if unit.efficiency_pct]
        state = {
            "from_s": self._period[0],
            "to_s": elapsed_s + 1,
            "demand_kw": round(sum(demand_kw or 0.0 for demand_kw in self._period[1]), 3),
            "output_kw": round(output_kw, 3),
            "import_kw": import_kw,
            "fuel_kw": round(self.fuel_kw, 3),
            "running": len(running_pct),
            "mean_efficiency_pct": round(fmean(running_pct), 3) if running_pct else None,
            "efficiency_pct": efficiency_pct(output_kw, self.fuel_kw),
        }
        if voltages_v:
            state |= {"voltage_min_v": min(voltages_v), "voltage_max_v": max(voltages_v)}
        return state


_VOLTAGES = {"voltage_min_v": "Lowest voltage, V", "voltage_max_v": "Highest voltage, V"}
_TOTALS = {
    "efficiency_pct": "Output / fuel, %",
    "generated_kwh": "Generated, kWh",
    "fuel_kwh": "Fuel, kWh",
    "imported_kwh": "Imported, kWh",
    "exported_kwh": "Exported, kWh",
    "starts": "Starts",
    **_VOLTAGES,
}
_PERIOD = {
    "from_s": "From, s",
    "to_s": "To, s",
    "demand_kw": "Load, kW",
    "import_kw": "Import, kW",
    "fuel_kw": "Fuel, kW",
    "running": "Units on",
    "mean_efficiency_pct": "Mean efficiency, %",
    "efficiency_pct": "Output / fuel, %",
    **_VOLTAGES,
}
