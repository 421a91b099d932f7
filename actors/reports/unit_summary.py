"""What is said about one unit, from its columns of the trace."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

from actors.config.schema import Topology
from actors.config.units import Battery, Generator
from actors.laws.service import Second
from actors.reports.violations import Output, battery_checkers, generator_checkers
from actors.series.trace import Row

LISTED_VIOLATIONS = 100

Judged = TypeVar("Judged")


class UnitSummary(Generic[Judged]):
    def __init__(
        self,
        name: str,
        columns: Mapping[str, int],
        checkers: Mapping[str, Callable[[Judged], str | None]],
    ) -> None:
        self.power_kw = 0.0
        self.violations = 0
        self.listed: list[dict[str, Any]] = []
        self._name = name
        self._power_at = columns[f"{name}.power_kw"]
        self._checkers = list(checkers.items())
        self._broken: set[str] = set()

    def _judge(self, elapsed_s: int, judged: Judged) -> None:
        """Seconds in a row that break one rule are one violation."""
        for rule, check in self._checkers:
            if (what := check(judged)) is None:
                self._broken.discard(rule)
            elif rule not in self._broken:
                self._broken.add(rule)
                self.violations += 1
                if len(self.listed) < LISTED_VIOLATIONS:
                    self.listed.append(
                        {"elapsed_s": elapsed_s, "unit": self._name, "rule": rule, "what": what}
                    )


class BatterySummary(UnitSummary[Second]):
    def __init__(
        self,
        name: str,
        unit: Battery,
        topology: Topology,
        columns: Mapping[str, int],
        is_real: bool = False,
    ) -> None:
        """Of a real unit only the meter is known, which shows its auxiliaries too."""
        drawn_kw = unit.trim_pct / 100 * unit.power_kw if is_real else 0.0
        super().__init__(name, columns, battery_checkers(topology, unit, drawn_kw))
        self.second: Second | None = None
        """The latest whole one."""
        self.energy_kwh = unit.energy_kwh
        self.soc_pct = 0.0
        self._order_at = columns.get(f"{name}.order_kw")
        self._base_at = columns.get(f"{name}.base_kw")
        self._assigned_at = columns.get(f"{name}.regulation_kw")
        self._signal_at = columns.get("signal")
        self._soc_at = columns[f"{name}.soc_pct"]
        self._pcs_at, self._bms_at = (columns.get(f"{name}.{it}") for it in ("pcs_kw", "bms_pct"))
        self._charged_kws = self._discharged_kws = 0.0
        self._first_soc_pct = self._lowest_soc_pct = self._highest_soc_pct = 0.0

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        """`row` was taken at `utc_s`, and its power answers the frequency of the row `before`."""
        power_kw, soc_pct = row[self._power_at] or 0.0, row[self._soc_at] or 0.0
        if before is None:
            self._first_soc_pct = self._lowest_soc_pct = self._highest_soc_pct = soc_pct
        else:
            second = self.second = Second(utc_s - 1, before[0], self.soc_pct, soc_pct, power_kw)
            second.end_frequency_hz, second.has_output = row[0], row[self._power_at] is not None
            if self._order_at and row[self._order_at - 1]:
                second.ordered_kw = row[self._order_at]
            if self._base_at:
                second.base_kw = row[self._base_at] or 0.0
            if self._signal_at:
                second.signal = before[self._signal_at]
            if self._assigned_at:
                second.assigned_kw = row[self._assigned_at]
            if self._pcs_at and self._bms_at:
                # The rules bind the inverter, and can only be kept by the SoC that the BMS gives.
                second.bms_pct = before[self._bms_at] or 0.0, row[self._bms_at] or 0.0
                pcs_kw = row[self._pcs_at] or 0.0
                self._judge(elapsed_s, Second(utc_s - 1, before[0], *second.bms_pct, pcs_kw))
            else:
                self._judge(elapsed_s, second)
            if power_kw > 0:
                self._discharged_kws += power_kw
            else:
                self._charged_kws -= power_kw
            if soc_pct < self._lowest_soc_pct:
                self._lowest_soc_pct = soc_pct
            elif soc_pct > self._highest_soc_pct:
                self._highest_soc_pct = soc_pct
        self.power_kw, self.soc_pct = power_kw, soc_pct

    def figures(self) -> dict[str, Any]:
        return {
            "charged_kwh": round(self._charged_kws / 3600, 3),
            "discharged_kwh": round(self._discharged_kws / 3600, 3),
            "soc_start_pct": self._first_soc_pct,
            "soc_end_pct": self.soc_pct,
            "soc_min_pct": self._lowest_soc_pct,
            "soc_max_pct": self._highest_soc_pct,
        }


class GeneratorSummary(UnitSummary[Output]):
    def __init__(self, name: str, unit: Generator, columns: Mapping[str, int]) -> None:
        super().__init__(name, columns, generator_checkers(unit))
        self.fuel_kw = self.generated_kws = self.fuel_kws = 0.0
        self.efficiency_pct: float | None = None
        self.reactive_kvar: float | None = None
        self.starts = 0
        self._engine = unit.engine
        self._reactive_at = columns.get(f"{name}.reactive_kvar")
        self._running_s = 0

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        power_kw = row[self._power_at] or 0.0
        self.reactive_kvar = None if self._reactive_at is None else row[self._reactive_at]
        self._judge(elapsed_s, Output(power_kw, self.reactive_kvar or 0.0))
        if power_kw != self.power_kw:
            self.starts += not self.power_kw
            self.power_kw, self.fuel_kw = power_kw, self._engine.fuel_kw(power_kw)
            self.efficiency_pct = efficiency_pct(power_kw, self.fuel_kw)
        self.generated_kws += power_kw
        self.fuel_kws += self.fuel_kw
        self._running_s += power_kw > 0

    def figures(self) -> dict[str, Any]:
        return {
            **fuel_figures(self.generated_kws, self.fuel_kws),
            "starts": self.starts,
            "running_s": self._running_s,
        }


def efficiency_pct(output: float, fuel: float) -> float | None:
    return round(100 * output / fuel, 3) if fuel else None


def fuel_figures(generated_kws: float, fuel_kws: float) -> dict[str, Any]:
    return {
        "generated_kwh": round(generated_kws / 3600, 4),
        "fuel_kwh": round(fuel_kws / 3600, 4),
        "efficiency_pct": efficiency_pct(generated_kws, fuel_kws),
    }
