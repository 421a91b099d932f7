"""Summarises one energy supply, energy converter (such as a boiler) or heat store."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from gridring.core.messages.history import HistoryRow
from gridring.data.trace import Row
from gridring.reports.summary.trace_cells import Cell, held, own
from gridring.reports.summary.unit import AT_REST, TracedRun, UnitSummary
from gridring.site.topology.schema import Topology
from gridring.site.topology.unit_table import UnitTable

_SOC_ROUNDING_PCT = 0.1


class ThermalSummary(UnitSummary[None]):
    @classmethod
    def of(cls, name: str, run: TracedRun) -> Self:
        return cls(name, run.topology.units[name], run.columns)

    @classmethod
    def cells(cls, name: str, topology: Topology, past: Iterable[HistoryRow]) -> dict[str, Cell]:
        cells = {"power_kw": own(name, "power_kw")}
        if topology.units[name].tank:
            cells["soc_pct"] = held(own(name, "soc_pct"), None)
        return cells

    def __init__(self, name: str, unit: UnitTable, columns: Mapping[str, int]) -> None:
        super().__init__(name, columns, {"SoC limits": self._beyond_a_limit} if unit.tank else {})
        self._tank, self._bus, self._noise_kw = unit.tank, unit.outlet, AT_REST * unit.power_kw
        self._soc_at = columns.get(f"{name}.soc_pct")
        self._given_kws = self._taken_kws = 0.0
        self._socs_pct: dict[str, float] = {}

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        self.power_kw = row[self._power_at] or 0.0
        self._given_kws += max(self.power_kw, 0.0)
        self._taken_kws -= min(self.power_kw, 0.0)
        if self._soc_at and (soc_pct := row[self._soc_at]) is not None:
            socs_pct, self.soc_pct = self._socs_pct, soc_pct
            socs_pct.setdefault("soc_start_pct", soc_pct)
            socs_pct["soc_end_pct"] = soc_pct
            socs_pct["soc_min_pct"] = min(soc_pct, socs_pct.get("soc_min_pct", soc_pct))
            socs_pct["soc_max_pct"] = max(soc_pct, socs_pct.get("soc_max_pct", soc_pct))
            self._judge(elapsed_s, None)

    def figures(self) -> dict[str, Any]:
        given_kwh, taken_kwh = (round(it / 3600, 3) for it in (self._given_kws, self._taken_kws))
        if not self._tank:
            return {"bus": self._bus, "given_kwh": given_kwh}
        energies = {"charged_kwh": taken_kwh, "discharged_kwh": given_kwh}
        return {"bus": self._bus, **energies, **self._socs_pct}

    def _beyond_a_limit(self, _: None) -> str | None:
        tank, soc_pct = self._tank, self.soc_pct
        assert tank and soc_pct is not None
        if soc_pct < tank.min_pct - _SOC_ROUNDING_PCT and self.power_kw > self._noise_kw:
            return f"discharged at {soc_pct:g} %, below its floor"
        if soc_pct > tank.max_pct + _SOC_ROUNDING_PCT and self.power_kw < -self._noise_kw:
            return f"charged at {soc_pct:g} %, above its ceiling"
        return None
