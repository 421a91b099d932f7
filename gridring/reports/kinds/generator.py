"""Summarises one generator's trace, and checks it for safety violations."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Self

from gridring.core.messages.history import HistoryRow
from gridring.data.trace import Row
from gridring.data.trace_block import TracedSeconds
from gridring.markets.scoring_block import ScoringBlock
from gridring.reports.summary.trace_cells import Cell, held, is_known, own
from gridring.reports.summary.unit import AT_REST, POWER_ROUNDING, TracedRun, UnitSummary
from gridring.site.topology.kinds.generator import Generator
from gridring.site.topology.schema import Topology


class GeneratorOutput(NamedTuple):
    power_kw: float
    reactive_kvar: float


class GeneratorSummary(UnitSummary[GeneratorOutput]):
    curves = ("efficiency_pct",)

    @classmethod
    def of(cls, name: str, run: TracedRun) -> Self:
        unit = run.topology.units[name]
        assert isinstance(unit, Generator)
        return cls(name, unit, run.columns)

    @classmethod
    def cells(cls, name: str, topology: Topology, past: Iterable[HistoryRow]) -> dict[str, Cell]:
        unit, cells = topology.units[name], {"power_kw": own(name, "power_kw")}
        assert isinstance(unit, Generator)
        if unit.meter:
            cells["demand_kw"] = own(name, "demand_kw")
        if unit.service:
            cells["order_active"] = is_known(own(name, "order_kw"))
            cells["order_kw"] = own(name, "order_kw")
        if unit.volt_var:
            cells["reactive_kvar"] = own(name, "reactive_kvar")
            cells["voltage_v"] = held(own(name, "voltage_v"), unit.volt_var.reference_v)
        return cells

    def __init__(self, name: str, unit: Generator, columns: Mapping[str, int]) -> None:
        super().__init__(name, columns, generator_checkers(unit))
        self.fuel_kw = self.generated_kws = self.fuel_kws = 0.0
        self.efficiency_pct: float | None = None
        self.reactive_kvar: float | None = None
        self.starts = 0
        self._engine = unit.engine
        self._reactive_at = columns.get(f"{name}.reactive_kvar")
        self._order_at = columns.get(f"{name}.order_kw")
        self._running_s = 0
        self._fuel_per_kwh = unit.fuel_per_kwh

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        power_kw = row[self._power_at] or 0.0
        self.reactive_kvar = None if self._reactive_at is None else row[self._reactive_at]
        self._judge(elapsed_s, GeneratorOutput(power_kw, self.reactive_kvar or 0.0))
        if power_kw != self.power_kw:
            self.starts += not self.power_kw
            self.power_kw, self.fuel_kw = power_kw, self._engine.fuel_kw(power_kw)
            self.efficiency_pct = efficiency_pct(power_kw, self.fuel_kw)
            self.price_per_kwh = self._marginal_price(power_kw)
        self.generated_kws += power_kw
        self.fuel_kws += self.fuel_kw
        self._running_s += power_kw > 0
        # A generator that is ramping has no headroom, as it cannot move any faster.
        is_steady = power_kw and before and before[self._power_at] == power_kw
        self.room_kw = (
            (power_kw - self._engine.min_kw, self._engine.power_kw - power_kw)
            if is_steady
            else (0.0, 0.0)
        )

    def add_seconds(self, seconds: TracedSeconds) -> ScoringBlock | None:
        if not self._order_at:
            return None
        return ScoringBlock.of(
            seconds.utc_s,
            end_power_kw=seconds.ended[self._power_at],
            frequency_hz=seconds.began[0],
            soc_pct=100.0,
            end_soc_pct=100.0,
            ordered_kw=seconds.ordered_kw(self._order_at),
        )

    def figures(self) -> dict[str, Any]:
        return {
            **fuel_figures(self.generated_kws, self.fuel_kws),
            "starts": self.starts,
            "running_s": self._running_s,
            **({} if self._fuel_per_kwh is None else {"fuel_cost": self.accounts()["fuel_cost"]}),
        }

    def accounts(self) -> dict[str, float]:
        return {
            "generated_kwh": round(self.generated_kws / 3600, 4),
            "fuel_cost": round(self.fuel_kws / 3600 * (self._fuel_per_kwh or 0.0), 4),
        }

    def _marginal_price(self, power_kw: float) -> float | None:
        """Return the marginal fuel cost per kWh. None if fuel has no price or output is minimal."""
        engine, step_kw = self._engine, AT_REST * self._engine.power_kw
        if self._fuel_per_kwh is None or power_kw - step_kw < engine.min_kw:
            return None
        return self._fuel_per_kwh * (self.fuel_kw - engine.fuel_kw(power_kw - step_kw)) / step_kw


def efficiency_pct(output: float, fuel: float) -> float | None:
    return round(100 * output / fuel, 3) if fuel else None


def fuel_figures(generated_kws: float, fuel_kws: float) -> dict[str, Any]:
    return {
        "generated_kwh": round(generated_kws / 3600, 4),
        "fuel_kwh": round(fuel_kws / 3600, 4),
        "efficiency_pct": efficiency_pct(generated_kws, fuel_kws),
    }


def generator_checkers(unit: Generator) -> dict[str, Callable[[GeneratorOutput], str | None]]:
    """Return a generator's safety checks, by rule name.

    Minimum up time is not checked, as a stop order, a fault or lost data may cut it short.
    """
    rested_s, ran = 0, False

    def rating(output: GeneratorOutput) -> str | None:
        if (apparent_kva := math.hypot(*output)) > unit.rating_kva * (1 + POWER_ROUNDING):
            return f"delivered {apparent_kva:.1f} kVA, above its rating"
        return None

    def rest(output: GeneratorOutput) -> str | None:
        nonlocal rested_s, ran
        early = output.power_kw and ran and 0 < rested_s < unit.min_down_s - 1
        what = f"started again after only {rested_s} s" if early else None
        rested_s, ran = (0, True) if output.power_kw else (rested_s + 1, ran)
        return what

    return {"Rating": rating, "Minimum down time": rest}
