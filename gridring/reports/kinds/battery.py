"""Summarises one battery's trace, and checks it for safety violations."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from gridring.core.ageing import Ageing
from gridring.core.messages.history import HistoryRow
from gridring.core.quantities import plausible_hz, within
from gridring.core.storage import Storage
from gridring.data.trace import CONNECTED, Row
from gridring.markets.scoring import ScoringSample
from gridring.reports.summary.trace_cells import Cell, held, is_known, own
from gridring.reports.summary.unit import AT_REST, POWER_ROUNDING, TracedRun, UnitSummary
from gridring.site.topology.kinds.battery import Battery
from gridring.site.topology.schema import Topology

Checker = Callable[[ScoringSample], str | None]

_SOC_ROUNDING_PCT = 0.01
_SURE, _SURE_S = 0.95, 300.0
"""Headroom is limited to the fraction `_SURE` of rated power, and must last `_SURE_S` seconds."""
_MORE_LAGS = 3
"""The time allowed for a battery's power to settle after a step, in time constants of its lag."""


class BatterySummary(UnitSummary[ScoringSample]):
    soc_pct: float

    @classmethod
    def of(cls, name: str, run: TracedRun) -> Self:
        unit = run.topology.units[name]
        assert isinstance(unit, Battery)
        return cls(name, unit, run.topology, run.columns, is_real=not run.scenario.realism)

    @classmethod
    def cells(cls, name: str, topology: Topology, past: Iterable[HistoryRow]) -> dict[str, Cell]:
        first_pct = next((it.soc_pct for it in past if it.soc_pct is not None), None)
        cells = {
            "power_kw": own(name, "power_kw"),
            "soc_pct": held(own(name, "soc_pct"), first_pct),
            "order_active": is_known(own(name, "order_kw")),
            "order_kw": own(name, "order_kw"),
        }
        service = topology.services().get(name)
        if (service and service[0].notice) or topology.site_window(name):
            cells["base_kw"] = own(name, "base_kw")
        if service and topology.site_window(name):
            cells["share_kw"] = own(name, "share_kw")
        if service and service[0].takes_setpoint:
            cells["signal"] = own(name, "signal")
        return cells

    def __init__(
        self,
        name: str,
        unit: Battery,
        topology: Topology,
        columns: Mapping[str, int],
        is_real: bool = False,
    ) -> None:
        """Set up the summary. For a real battery, the safety checks allow for auxiliary load."""
        drawn_kw = unit.most_trim_kw if is_real else 0.0
        super().__init__(name, columns, battery_checkers(topology, unit, drawn_kw))
        self.energy_kwh = unit.energy_kwh
        self.soc_pct = 0.0
        self._order_at = columns.get(f"{name}.order_kw")
        self._base_at = columns.get(f"{name}.base_kw")
        self._share_at = columns.get(f"{name}.share_kw")
        self._unit, self._site_window = unit, topology.site_window(name)
        self._kept_kw = unit.service.peak_kw(unit.facts(topology.site)) if unit.service else 0.0
        self._assigned_at = columns.get(f"{name}.regulation_kw")
        self._signal_at = columns.get(f"{name}.signal", columns.get("signal"))
        self._connected_at = columns.get(CONNECTED)
        self._soc_at = columns[f"{name}.soc_pct"]
        self._pcs_at, self._bms_at = (columns.get(f"{name}.{it}") for it in ("pcs_kw", "bms_pct"))
        self._charged_kws = self._discharged_kws = 0.0
        self._back_at_s = -1.0
        self._ageing = Ageing(unit.ageing, 0.0)
        self._first_soc_pct = self._lowest_soc_pct = self._highest_soc_pct = 0.0

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        """Add a trace row to the summary. `before` is the row from one second earlier."""
        power_kw, soc_pct = row[self._power_at] or 0.0, row[self._soc_at] or 0.0
        if before is None:
            self._first_soc_pct = self._lowest_soc_pct = self._highest_soc_pct = soc_pct
            self._ageing = Ageing(self._unit.ageing, soc_pct)
        else:
            self._ageing.add(soc_pct, abs(power_kw) / self.energy_kwh)
            second = self.second = ScoringSample(
                utc_s - 1, before[0], self.soc_pct, soc_pct, power_kw
            )
            second.end_frequency_hz, second.has_output = row[0], row[self._power_at] is not None
            if self._order_at and row[self._order_at - 1]:
                second.ordered_kw = row[self._order_at]
            if self._base_at:
                second.base_kw = row[self._base_at] or 0.0
            if self._share_at:
                second.share_kw = row[self._share_at] or 0.0
            if self._signal_at:
                second.signal = before[self._signal_at]
            if self._assigned_at:
                second.assigned_kw = row[self._assigned_at]
            if self._pcs_at and self._bms_at:
                # Check the PCS power against the SoC from the BMS, as control sees only that SoC.
                second.bms_pct = before[self._bms_at] or 0.0, row[self._bms_at] or 0.0
                pcs_kw = row[self._pcs_at] or 0.0
                self._judge(elapsed_s, ScoringSample(utc_s - 1, before[0], *second.bms_pct, pcs_kw))
            else:
                self._judge(elapsed_s, second)
            if self._connected_at and not row[self._connected_at]:
                second.has_output = False  # An islanded battery delivers nothing to the market.
            if power_kw > 0:
                self._discharged_kws += power_kw
            else:
                self._charged_kws -= power_kw
            if soc_pct < self._lowest_soc_pct:
                self._lowest_soc_pct = soc_pct
            elif soc_pct > self._highest_soc_pct:
                self._highest_soc_pct = soc_pct
        self.power_kw, self.soc_pct = power_kw, soc_pct
        if self._site_window:
            self._weigh_share(self._site_window, row)
            if row[0] is None:
                self._back_at_s = elapsed_s + self._unit.reconnection_s + self._unit.return_ramp_s
            # The battery may still be reconnecting after an outage.
            if elapsed_s <= self._back_at_s:
                self.room_kw = 0.0, 0.0

    def _weigh_share(self, site_window: Storage, row: Row) -> None:
        unit, known_pct = self._unit, (row[self._bms_at] or 0.0) if self._bms_at else self.soc_pct
        base_at = self._share_at or self._base_at
        share_kw = (row[base_at] or 0.0) if unit.service and base_at else self.power_kw
        lowest_kw, highest_kw = site_window.power_range_kw(known_pct, _SURE_S)
        base_kw = (row[self._base_at] or 0.0) - share_kw if unit.service and self._base_at else 0.0
        most_kw = _SURE * unit.power_kw - self._kept_kw - abs(base_kw)
        self.room_kw = share_kw - max(lowest_kw, -most_kw), min(highest_kw, most_kw) - share_kw
        noise_kw, self.price_per_kwh = AT_REST * unit.power_kw, None
        if share_kw > noise_kw:
            self.price_per_kwh = unit.discharge_above_per_kwh
        elif self.room_kw[0] > noise_kw:
            self.price_per_kwh = unit.charge_below_per_kwh

    def accounts(self) -> dict[str, float]:
        return {key: self.figures()[key] for key in ("charged_kwh", "discharged_kwh")}

    def figures(self) -> dict[str, Any]:
        return {
            "charged_kwh": round(self._charged_kws / 3600, 3),
            "discharged_kwh": round(self._discharged_kws / 3600, 3),
            "soc_start_pct": self._first_soc_pct,
            "soc_end_pct": self.soc_pct,
            "soc_min_pct": self._lowest_soc_pct,
            "soc_max_pct": self._highest_soc_pct,
            **self._ageing.figures(),
        }


def battery_checkers(topology: Topology, unit: Battery, drawn_kw: float) -> dict[str, Checker]:
    """Return the safety checks by rule name. `drawn_kw` is the allowance for auxiliary load."""
    return {
        "SoC limits": _soc_limits(unit, drawn_kw),
        "Silence is safe": _silence(topology, unit, drawn_kw),
    }


def _soc_limits(unit: Battery, drawn_kw: float) -> Checker:
    floor_pct = unit.soc_min_pct - _SOC_ROUNDING_PCT
    ceiling_pct = unit.soc_max_pct + _SOC_ROUNDING_PCT

    def check(second: ScoringSample) -> str | None:
        # A unit that starts outside its limits may stay there, or move back towards them.
        if second.end_soc_pct < floor_pct and second.end_power_kw > 0:
            return f"discharged at {second.end_soc_pct:g} %, below its floor"
        if second.end_soc_pct > ceiling_pct and second.end_power_kw < -drawn_kw:
            return f"charged at {second.end_soc_pct:g} %, above its ceiling"
        return None

    return check


def _silence(topology: Topology, unit: Battery, drawn_kw: float) -> Checker:
    lowest_hz, highest_hz = plausible_hz(topology.site.nominal_hz)
    timing, ramp_s = topology.timing, unit.traverse_s
    # The frequency may have been valid to the end of its second, and the row comes a second later.
    realism = unit.plant.realism(topology.plant.realism)
    allowed_s = math.ceil(timing.timeout_s + ramp_s + realism.late_s + _MORE_LAGS * realism.lag_s)
    blind_s, rounding_kw = 0, POWER_ROUNDING * unit.power_kw

    def check(second: ScoringSample) -> str | None:
        nonlocal blind_s
        blind_s = 0 if within(second.frequency_hz, lowest_hz, highest_hz) else blind_s + 1
        off_kw = second.end_power_kw - unit.safe_power_kw
        if blind_s > allowed_s and not -rounding_kw - drawn_kw <= off_kw <= rounding_kw:
            return f"delivered {second.end_power_kw:g} kW after {blind_s} s with no frequency"
        return None

    return check
