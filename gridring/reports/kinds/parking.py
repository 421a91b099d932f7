"""Summarises one EV parking area, from its time series and the cars that departed."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, tzinfo
from typing import Any, NamedTuple, Self

from gridring.core.messages.history import HistoryRow
from gridring.data.history.block import HistoryBlock
from gridring.data.trace import Row
from gridring.devices.profiles.schema import CURRENTS
from gridring.dispatch.v2g.car_forecast import HourForecast
from gridring.dispatch.v2g.droop import SocWindow
from gridring.reports.summary.trace_cells import Cell, own
from gridring.reports.summary.unit import POWER_ROUNDING, TracedRun, UnitSummary
from gridring.simulation.plant.kinds.parking import AREA_COLUMNS
from gridring.simulation.plant.parking.car_park import Departure
from gridring.site.topology.kinds.parking import Area
from gridring.site.topology.schema import Topology

_MET_KWH = 0.01
_LONGEST_BEYOND_S = 60

BROKEN = "promise broken"
CAUSES = (BROKEN, "left early", "not reachable", "no free charger")


class AreaSecond(NamedTuple):
    power_kw: float
    drained: float
    phases_a: tuple[float, ...] = ()


def area_checkers(area: Area) -> dict[str, Callable[[AreaSecond], str | None]]:
    """Return a parking area's safety checks, by rule name.

    A brief overload is allowed, as the controller learns late of a new car or a charger fault.
    """
    beyond_s = phase_beyond_s = 0
    longest_s = min(area.ocpp.life_s, _LONGEST_BEYOND_S)

    def limit(second: AreaSecond) -> str | None:
        nonlocal beyond_s
        is_beyond = abs(second.power_kw) > area.power_kw * (1 + POWER_ROUNDING)
        beyond_s = beyond_s + 1 if is_beyond else 0
        return f"was beyond its limit for {beyond_s} s" if beyond_s > longest_s else None

    def phases(second: AreaSecond) -> str | None:
        nonlocal phase_beyond_s
        pairs = zip(second.phases_a, area.phases_a or (), strict=False)
        is_beyond = any(amps > limit_a * (1 + POWER_ROUNDING) for amps, limit_a in pairs)
        phase_beyond_s = phase_beyond_s + 1 if is_beyond else 0
        is_long = phase_beyond_s > longest_s
        return f"had a phase beyond its limit for {phase_beyond_s} s" if is_long else None

    def floor(second: AreaSecond) -> str | None:
        return f"discharged {second.drained:g} cars below its floor" if second.drained else None

    return {"Site limit": limit, "SoC limits": floor} | (
        {"Phase limit": phases} if area.phases_a else {}
    )


class AreaSummary(UnitSummary[AreaSecond]):
    @classmethod
    def of(cls, name: str, run: TracedRun) -> Self:
        area, zone = run.topology.units[name], run.topology.site.zone
        assert isinstance(area, Area)
        departures, forecast = run.departures.get(name, []), run.scenario.forecasts.get(name, [])
        return cls(name, area, run.columns, departures, forecast, zone)

    @classmethod
    def cells(cls, name: str, topology: Topology, past: Iterable[HistoryRow]) -> dict[str, Cell]:
        return {it: own(name, it) for it in (*AREA_COLUMNS, *CURRENTS)} | {
            "factor": _factor(topology, name)
        }

    def __init__(
        self,
        name: str,
        area: Area,
        columns: Mapping[str, int],
        departures: list[Departure],
        forecast: Sequence[HourForecast],
        zone: tzinfo,
    ) -> None:
        super().__init__(name, columns, area_checkers(area))
        self.soc_pct: float | None = None
        self.support_kw = self.factor = 0.0
        self.capacities_kwh = 0.0, 0.0
        """The energy that the parked cars can discharge and can absorb, as (discharge, charge)."""
        self.drivers = 0
        self.short: list[dict[str, Any]] = []
        self.forecast = forecast
        self._departures = departures
        self._zone = zone
        self._places = [
            columns[f"{name}.{it}"] for it in ("soc_pct", "base_kw", "factor", "drained")
        ]
        self._capacities_at = [
            columns[f"{name}.{it}_capacity_kwh"] for it in ("discharge", "charge")
        ]
        self._phases_at = [columns[key] for it in CURRENTS if (key := f"{name}.{it}") in columns]
        self._highest_a = 0.0
        self._charged_kws = self._discharged_kws = 0.0
        self._socs_pct: tuple[float, ...] = ()

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        soc_at, base_at, factor_at, drained_at = self._places
        power_kw = self.power_kw = row[self._power_at] or 0.0
        self.support_kw, self.factor = power_kw - (row[base_at] or 0.0), row[factor_at] or 0.0
        if row[soc_at] != self.soc_pct and (soc_pct := row[soc_at]) is not None:
            self._socs_pct = (
                min(soc_pct, soc_pct, *self._socs_pct),
                max(soc_pct, soc_pct, *self._socs_pct),
            )
        self.soc_pct = row[soc_at]
        self.capacities_kwh = row[self._capacities_at[0]] or 0.0, row[self._capacities_at[1]] or 0.0
        phases_a = tuple(row[at] or 0.0 for at in self._phases_at) if self._phases_at else ()
        self._highest_a = max((self._highest_a, *phases_a))
        self._judge(elapsed_s, AreaSecond(power_kw, row[drained_at] or 0, phases_a))
        if power_kw > 0:
            self._discharged_kws += power_kw
        else:
            self._charged_kws -= power_kw
        while self._departures:
            self._see_off(self._departures.pop(0), utc_s - elapsed_s)

    def figures(self) -> dict[str, Any]:
        lowest_pct, highest_pct = self._socs_pct or (None, None)
        return {
            "charged_kwh": round(self._charged_kws / 3600, 3),
            "discharged_kwh": round(self._discharged_kws / 3600, 3),
            "soc_min_pct": lowest_pct,
            "soc_max_pct": highest_pct,
            **({"phase_max_a": self._highest_a} if self._phases_at else {}),
            "drivers": self.drivers,
            "promises_broken": sum(driver["cause"] == BROKEN for driver in self.short),
            "short": self.short,
            "forecast": [hour._asdict() for hour in self.forecast],
        }

    def accounts(self) -> dict[str, float]:
        return {key: self.figures()[key] for key in ("charged_kwh", "discharged_kwh")}

    def _see_off(self, departure: Departure, start_utc_s: int) -> None:
        car, charger, soc_pct, was_reachable = departure
        self.drivers += 1
        shortfall_kwh = (car.target_pct - soc_pct) * car.battery_kwh / 100
        if shortfall_kwh <= _MET_KWH:
            return
        cause = 3 if not charger else 2 if not was_reachable else car.leaves_s < car.stated_s
        times_s = {"arrival": car.arrives_s, "stated": car.stated_s, "departure": car.leaves_s}
        stamps = {
            key: datetime.fromtimestamp(round(start_utc_s + min(at_s, 1e9)), self._zone).isoformat()
            for key, at_s in times_s.items()
        }
        self.short.append(
            {"line": car.line, "charger": charger, **stamps, "target_pct": car.target_pct}
            | {"soc_pct": round(soc_pct, 2), "shortfall_kwh": round(shortfall_kwh, 2)}
            | {"cause": CAUSES[cause]}
        )


def _factor(topology: Topology, name: str) -> Cell:
    window: SocWindow = topology.of_kind("parking")[name].window
    nominal_hz = topology.site.nominal_hz

    def factor(block: HistoryBlock) -> Row:
        pairs = zip(block.column(name, "soc_pct"), block.column(name, "frequency_hz"), strict=True)
        return [
            None if soc_pct is None else round(window.factors(soc_pct)[(hz or 0) > nominal_hz], 4)
            for soc_pct, hz in pairs
        ]

    return factor
