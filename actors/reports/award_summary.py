"""The score of one award: a battery's own, or a portfolio's on the sum of its members."""

from collections.abc import Sequence
from typing import Any

from actors.laws.service import Service, Unit, pooled_second
from actors.reports.unit_summary import UnitSummary
from actors.series.trace import Row


class AwardSummary:
    def __init__(self, service: Service, unit: Unit, members: Sequence[UnitSummary[Any]]) -> None:
        self.kind = service.kind
        self.scorer = service.scorer(unit)
        self.curves = self.scorer.curves
        self.latest: Sequence[float] | None = None
        """The scores of the latest whole second."""
        self.members = members
        self.traced = service.traced
        self._is_fuelled = unit.is_fuelled
        self._weights = [member.energy_kwh / unit.storage.energy_kwh for member in members]

    def add(self) -> None:
        """Call it after the members have had a row."""
        if first := self.members[0].second:
            if len(self.members) > 1:
                seconds = (member.second or first for member in self.members)
                first = pooled_second(list(zip(self._weights, seconds, strict=True)))
            self.latest = self.scorer.add(first)

    def cells(self) -> Row:
        """The values of `traced`."""
        return [getattr(self.scorer, name) for name in self.traced]

    def totals(self) -> dict[str, str]:
        """Of its batteries together, by the names that a reader knows."""
        units = [member.figures() for member in self.members]
        if self._is_fuelled:
            return {"Generated, kWh": f"{units[0]['generated_kwh']:,.1f}"}
        lowest_pct = min(unit["soc_min_pct"] for unit in units)
        highest_pct = max(unit["soc_max_pct"] for unit in units)
        return {
            "SoC range, %": f"{lowest_pct:.1f} to {highest_pct:.1f}",
            "Charged, kWh": f"{sum(unit['charged_kwh'] for unit in units):,.1f}",
            "Discharged, kWh": f"{sum(unit['discharged_kwh'] for unit in units):,.1f}",
        }
