"""Summarises a grid connection: energy, limit violations, costs and the site's marginal price."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from typing import Any

from gridring.core.tariff import spot_per_kwh
from gridring.data.trace import CAPS, Row
from gridring.dispatch.oscillation import OscillationDetector
from gridring.markets.scorer import Verdict
from gridring.reports.summary.bill import BillSummary
from gridring.reports.summary.unit import AT_REST, TracedRun, UnitSummary
from gridring.site.topology.fault_kinds import PlantFault
from gridring.site.topology.fleet_levels import tariff_of
from gridring.site.topology.plant_realism import PRESETS
from gridring.site.topology.schema import GRID, Topology

LONGEST_S = 3
_POLLS = 3
"""The polls that it takes to see a step and answer it. A meter that refreshes out of step with
them costs one more. They count where they take longer than `LONGEST_S`."""
_STARTING_S = 3
"""The time at the start of a run in which exceeding a grid limit is not a violation."""
_TOLERANCE = 0.01
"""The fraction by which power may exceed an import or export limit without being counted."""
_HEADINGS = {
    "generated_kwh": "Generated, kWh",
    "curtailed_kwh": "Curtailed, kWh",
    "discharged_kwh": "Discharged, kWh",
    "charged_kwh": "Charged, kWh",
    "consumed_kwh": "Consumed, kWh",
    "shed_kwh": "Shed, kWh",
    "fuel_cost": "Fuel cost",
    "shed_cost": "Value of what was shed",
}
_TOTALS = {
    "cost": "Cost of grid and fuel",
    "mean_price_per_kwh": "Mean price of a kWh",
    "imported_kwh": "Imported, kWh",
    "exported_kwh": "Exported, kWh",
    "peak_import_kw": "Peak import, kW",
    "peak_export_kw": "Peak export, kW",
    "curtailed_kwh": "Curtailed, kWh",
    "shed_kwh": "Shed, kWh",
}
_METERED = (
    *("imported_kwh", "exported_kwh", "peak_import_kw", "peak_export_kw"),
    *("beyond_limit_s", "longest_beyond_limit_s", "grid_cost", "cost"),
)


def tolerance_kw(topology: Topology, limit_kw: float, rating_kw: float, is_real: bool) -> float:
    """Return how far power may exceed an import or export limit, allowing for meter noise."""
    noise_pct = 0.0 if is_real else PRESETS[topology.plant.realism].meter_noise_pct
    return _TOLERANCE * limit_kw + (1e-4 + 3 * noise_pct / 100) * rating_kw


def slowness_s(topology: Topology, name: str, units: Collection[str]) -> float:
    """Return the extra time allowed over a grid limit when simulated units or meters are slow."""
    preset, meter = PRESETS[topology.plant.realism], topology.realism(name)
    faults = [it.fault for it in topology.plant.faults]
    faults += [
        PlantFault(0, 0, "behind", (), meter.meter_delay_s + meter.meter_average_s),
        PlantFault(0, 0, "refresh", (), max(0.0, meter.meter_refresh_s - preset.meter_refresh_s)),
    ]
    unit_s = 0.0
    for unit in units:
        figures, ramps_s = topology.realism(unit), topology.units[unit].traverse_s
        own_s = figures.dead_s - preset.dead_s + 5 * (figures.lag_s - preset.lag_s)
        unit_s = max(
            unit_s, own_s + (ramps_s if topology.units[unit].storage and ramps_s > 1 else 0)
        )
    is_stepwise = meter.meter_delay_s or meter.meter_average_s
    return unit_s * (2 if is_stepwise else 1) + sum(it.slows_by_s for it in faults)


class ConnectionSummary(UnitSummary[str | None]):
    """The summary of one grid connection.

    `price_per_kwh` is the site's marginal price, inferred from unit outputs and the grid flow.
    """

    def __init__(
        self,
        name: str,
        run: TracedRun,
        units: Mapping[str, UnitSummary[Any]],
        bill: BillSummary | None,
    ) -> None:
        topology, import_at = run.topology, run.columns[f"{name}.import_kw"]
        super().__init__(name, {f"{name}.power_kw": import_at}, {"Grid limit": lambda what: what})
        self._topology, self._units = topology, units
        self._is_priced = topology.is_priced and name == GRID
        self._bill = bill
        self._caps_at = {
            unit: [run.columns[f"{unit}.{it}"] for it in reversed(CAPS)]
            for unit in units
            if f"{unit}.{CAPS[0]}" in run.columns
        }
        self._has_limits = False
        self._rating_kw = rating_kw = sum(topology.units[it].power_kw for it in units)
        self._noise_kw, self._is_real = AT_REST * rating_kw / 4, not run.scenario.realism
        self.take_terms(topology)
        self._measured_s = self._unmeasured_s = 0
        self._kws, self._peaks_kw = [0.0, 0.0], [0.0, 0.0]
        """The energies and the peak powers, each as [export, import]."""
        self._allowed_s = LONGEST_S + (
            slowness_s(topology, name, units) if run.scenario.realism else 0
        )
        is_out_of_step = not self._is_real and topology.realism(name).meter_refresh_s > 0
        self._allowed_s += max(0.0, (_POLLS + is_out_of_step) * topology.timing.poll_s - LONGEST_S)
        self._hunting, self._swing_kw, self._load_kw = (
            OscillationDetector(),
            AT_REST * rating_kw,
            0.0,
        )
        self._prices = 0.0
        self._priced_s = self._beyond_s = self._run_s = self._longest_s = self._avoidable_s = 0

    def take_terms(self, topology: Topology) -> None:
        """Apply this topology's tariff and its import and export limits from the next second on."""
        grid = topology.connections[self._name]
        self._tariff = tariff_of(topology, self._name)
        self._has_limits |= grid.has_limits
        self._limits_kw = grid.export_limit_kw, grid.import_limit_kw
        self._tolerances_kw = [
            tolerance_kw(topology, kw or 0.0, self._rating_kw, self._is_real)
            for kw in self._limits_kw
        ]
        reserves_kw = topology.reserves_kw() if self._is_priced else {}
        self._margin_kw = grid.margin_kw + sum(up_kw for up_kw, _ in reserves_kw.values())

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        """Add a trace row to the totals. Call this after updating each unit's summary."""
        if (import_kw := row[self._power_at]) is None:
            self._unmeasured_s, self.price_per_kwh = self._unmeasured_s + 1, None
            return
        self._measured_s += 1
        way, size_kw = import_kw > 0, abs(import_kw)
        self._kws[way] += size_kw
        self._peaks_kw[way] = max(self._peaks_kw[way], size_kw)
        if self._is_priced and self._bill:
            spot = spot_per_kwh(self._bill.counter.prices, utc_s) or 0.0
            self._find_price(import_kw, *self._tariff.at(utc_s, spot))
        limit_kw, slack_kw = self._limits_kw[way], self._tolerances_kw[way]
        is_beyond = limit_kw is not None and size_kw > limit_kw + slack_kw
        self._run_s = self._run_s + 1 if is_beyond else 0
        self._beyond_s += is_beyond
        self._longest_s = max(self._longest_s, self._run_s)
        has_room = (
            is_beyond
            and elapsed_s >= _STARTING_S
            and any(self._room_kw(name, way, row) > slack_kw for name in self._units)
        )
        self._avoidable_s = self._avoidable_s + 1 if has_room else 0
        what = f"was beyond its {'import' if way else 'export'} limit, though a unit had headroom"
        if self._hunts(
            import_kw, size_kw - (math.inf if limit_kw is None else limit_kw), elapsed_s
        ):
            self._judge(elapsed_s, "kept swinging across a limit, though its load was steady")
        else:
            self._judge(elapsed_s, what if self._avoidable_s > self._allowed_s else None)

    def _room_kw(self, name: str, is_upward: bool, row: Row) -> float:
        """Return a unit's headroom within its cap, as obeying one is no violation."""
        unit, places = self._units[name], self._caps_at.get(name)
        if not places or (cap_kw := row[places[is_upward]]) is None:
            return unit.room_kw[is_upward]
        return min(unit.room_kw[is_upward], cap_kw - unit.power_kw * (1 if is_upward else -1))

    def _hunts(self, import_kw: float, beyond_kw: float, elapsed_s: int) -> bool:
        """Return whether grid power oscillates across its limit while the net load is steady."""
        load_kw = import_kw + sum([it.power_kw - it.free_kw for it in self._units.values()])
        if abs(load_kw - self._load_kw) > 2 * self._swing_kw:
            self._load_kw = load_kw
            self._hunting.forget()
        return self._hunting.observe(beyond_kw, self._swing_kw, elapsed_s)

    def _find_price(self, import_kw: float, buy: float, sell: float) -> None:
        prices = [it.price_per_kwh for it in self._units.values() if it.price_per_kwh is not None]
        export_kw = self._limits_kw[0]
        if import_kw > self._noise_kw:
            prices.append(buy)
        elif export_kw is None or import_kw > self._margin_kw + self._noise_kw - export_kw:
            prices.append(sell)
        self.price_per_kwh = round(max(prices), 6) if prices else None
        self._prices += self.price_per_kwh or 0.0
        self._priced_s += bool(prices)

    def kinds(self) -> dict[str, dict[str, float]]:
        totals: dict[str, dict[str, float]] = defaultdict(lambda: defaultdict(float))
        for name, unit in self._units.items():
            for key, value in unit.accounts().items():
                totals[self._topology.units[name].kind][key] += value
        return {
            kind: {key: round(it, 4) for key, it in own.items()} for kind, own in totals.items()
        }

    def figures(self) -> dict[str, Any]:
        kinds = self.kinds()

        def total(key: str) -> float:
            return round(sum(it.get(key, 0.0) for it in kinds.values()), 4)

        grid_cost = self._bill.energy_cost if self._bill else 0.0
        money = {
            "grid_cost": round(grid_cost, 4),
            "fuel_cost": total("fuel_cost"),
            "shed_cost": total("shed_cost"),
            "cost": round(grid_cost + total("fuel_cost"), 4),
        }
        figures: dict[str, Any] = {
            "imported_kwh": round(self._kws[1] / 3600, 4),
            "exported_kwh": round(self._kws[0] / 3600, 4),
            "peak_import_kw": self._peaks_kw[1],
            "peak_export_kw": self._peaks_kw[0],
            "beyond_limit_s": self._beyond_s,
            "longest_beyond_limit_s": self._longest_s,
            "curtailed_kwh": total("curtailed_kwh"),
            "shed_kwh": total("shed_kwh"),
            **(money if self._bill else {}),
            **(
                {"mean_price_per_kwh": round(self._prices / self._priced_s, 6)}
                if self._priced_s
                else {}
            ),
            "kinds": kinds,
            "unmeasured_s": self._unmeasured_s,
        }
        return (
            figures
            if self._measured_s
            else figures | {it: None for it in _METERED if it in figures}
        )

    def verdict(self) -> Verdict:
        totals = self.figures()
        text = "The grid connection has no limit."
        if self._has_limits:
            text = "The grid connection stayed within its limits."
        if self._beyond_s:
            text = (
                f"The grid connection was beyond a limit for {self._beyond_s:,} s in all, "
                f"and {self._longest_s:,} s at the longest."
            )
        if not self._measured_s:
            text = (
                "Nothing is known of the grid connection, as no reading of its meter was recorded."
            )
        elif self._unmeasured_s:
            text += f" The figures omit {self._unmeasured_s:,} s in which it was not measured."
        keys = [key for key in _HEADINGS if any(key in it for it in totals["kinds"].values())]
        rows = [
            {"Kind": kind} | {_HEADINGS[key]: own.get(key) for key in keys}
            for kind, own in totals["kinds"].items()
        ]
        figures = {label: totals[key] for key, label in _TOTALS.items() if key in totals}
        return Verdict(bool(self._measured_s) and self._longest_s <= LONGEST_S, text, figures, rows)
