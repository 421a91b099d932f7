"""Summarises PV, wind and flexible loads: their energy, and how much was curtailed or shed."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Self

from gridring.core.messages.history import HistoryRow
from gridring.data.history.block import HistoryBlock
from gridring.data.trace import Row
from gridring.reports.summary.trace_cells import Cell, own
from gridring.reports.summary.unit import AT_REST, TracedRun, UnitSummary
from gridring.site.topology.kinds.curtailable import FlexibleLoad
from gridring.site.topology.schema import Topology


class _CappedSummary(UnitSummary[None]):
    potential: ClassVar[str]
    """The name of the trace column for the unit's power before curtailment or load shedding."""

    @classmethod
    def of(cls, name: str, run: TracedRun) -> Self:
        unit = run.topology.units[name]
        price = unit.shed_above_per_kwh if isinstance(unit, FlexibleLoad) else 0.0
        return cls(name, unit.power_kw, price, run.columns)

    @classmethod
    def cells(cls, name: str, topology: Topology, past: Iterable[HistoryRow]) -> dict[str, Cell]:
        """Return functions that read actual and estimated uncurtailed power from history rows."""

        def size_kw(block: HistoryBlock) -> Row:
            return [kw and abs(kw) for kw in block.column(name, "base_kw")]

        return {"power_kw": own(name, "power_kw"), cls.potential: size_kw}

    def __init__(
        self, name: str, rating_kw: float, price: float | None, columns: Mapping[str, int]
    ) -> None:
        super().__init__(name, columns, {})
        self._noise_kw, self._price = AT_REST * rating_kw, price
        self._potential_at = columns[f"{name}.{self.potential}"]
        self._done_kws = self._held_kws = self._held_kw = 0.0

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        self.power_kw = row[self._power_at] or 0.0
        self._held_kw = max(0.0, (row[self._potential_at] or 0.0) - abs(self.power_kw))
        self._done_kws += abs(self.power_kw)
        self._held_kws += self._held_kw

    def figures(self) -> dict[str, Any]:
        return self.accounts()


class RenewableSummary(_CappedSummary):
    potential = "available_kw"

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        super().add(elapsed_s, utc_s, before, row)
        self.price_per_kwh = 0.0 if self.power_kw > self._noise_kw else None
        self.room_kw, self.free_kw = (self.power_kw, self._held_kw), self.power_kw + self._held_kw

    def accounts(self) -> dict[str, float]:
        return {
            "generated_kwh": round(self._done_kws / 3600, 4),
            "curtailed_kwh": round(self._held_kws / 3600, 4),
        }


class LoadSummary(_CappedSummary):
    potential = "wanted_kw"

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        super().add(elapsed_s, utc_s, before, row)
        self.price_per_kwh = self._price if self._held_kw > self._noise_kw else None
        self.room_kw, self.free_kw = (self._held_kw, -self.power_kw), self.power_kw - self._held_kw

    def accounts(self) -> dict[str, float]:
        shed_kwh = self._held_kws / 3600
        return {
            "consumed_kwh": round(self._done_kws / 3600, 4),
            "shed_kwh": round(shed_kwh, 4),
            **({} if self._price is None else {"shed_cost": round(shed_kwh * self._price, 4)}),
        }
