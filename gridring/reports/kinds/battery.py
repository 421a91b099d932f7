"""Summarises one battery's trace, and checks it for safety violations."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
from msgspec.structs import replace

from gridring.core.arrays import Floats, in_a_row, known_or, only_within
from gridring.core.awards import Book
from gridring.core.cycle_counter import CycleCounter
from gridring.core.messages.history import HistoryRow
from gridring.core.quantities import plausible_hz
from gridring.core.storage import Storage
from gridring.data.trace import CONNECTED, Row
from gridring.data.trace_block import TracedSeconds
from gridring.markets.scoring_block import ScoringBlock
from gridring.reports.summary.trace_cells import Cell, held, is_known, own
from gridring.reports.summary.unit import AT_REST, POWER_ROUNDING, Breaches, TracedRun, UnitSummary
from gridring.site.topology.kinds.battery import Battery
from gridring.site.topology.schema import Topology
from gridring.site.topology.sellers import seller_name

_SOC_ROUNDING_PCT = 0.01
_SURE, _SURE_S = 0.95, 300.0
"""Headroom is limited to the fraction `_SURE` of rated power, and must last `_SURE_S` seconds."""
_MORE_LAGS = 3
"""The time allowed for a battery's power to settle after a step, in time constants of its lag."""


class BatterySummary(UnitSummary[None]):
    needs_rows = False
    soc_pct: float

    @classmethod
    def of(cls, name: str, run: TracedRun) -> Self:
        unit = run.topology.units[name]
        assert isinstance(unit, Battery)
        awards = run.scenario.awards.get(seller_name(run.topology, name))
        book = awards.book if awards else ()
        return cls(name, unit, run.topology, run.columns, not run.scenario.realism, book)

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
        book: Book = (),
    ) -> None:
        """Set up the summary. For a real battery, the safety checks allow for auxiliary load."""
        drawn_kw = unit.most_trim_kw if is_real else 0.0
        super().__init__(name, columns, {})
        self._checks = _SafetyChecks(topology, unit, drawn_kw)
        self.energy_kwh = unit.energy_kwh
        self.soc_pct = 0.0
        self._order_at = columns.get(f"{name}.order_kw")
        self._base_at = columns.get(f"{name}.base_kw")
        self._share_at = columns.get(f"{name}.share_kw")
        self._unit, self._site_windows = unit, topology.site_windows(name, book)
        self._sold = topology.services().get(name) if self._site_windows else None
        if self._sold:
            self._sold[1].awards.take(book)
        self._assigned_at = columns.get(f"{name}.regulation_kw")
        self._signal_at = columns.get(f"{name}.signal", columns.get("signal"))
        self._connected_at = columns.get(CONNECTED)
        self._soc_at = columns[f"{name}.soc_pct"]
        self._pcs_at, self._bms_at = (columns.get(f"{name}.{it}") for it in ("pcs_kw", "bms_pct"))
        self._charged_kws = self._discharged_kws = 0.0
        self._back_at_s = -1.0
        self._ageing = CycleCounter(unit.ageing, 0.0)
        self._first_soc_pct = self._lowest_soc_pct = self._highest_soc_pct = 0.0

    def begin(self, row: Row) -> None:
        self.power_kw, self.soc_pct = row[self._power_at] or 0.0, row[self._soc_at] or 0.0
        self._first_soc_pct = self._lowest_soc_pct = self._highest_soc_pct = self.soc_pct
        self._ageing = CycleCounter(self._unit.ageing, self.soc_pct)

    def add_seconds(self, seconds: TracedSeconds) -> ScoringBlock:
        block, ended = self._for_scoring(seconds), seconds.ended
        power_kw, soc_pct = block.end_power_kw, block.end_soc_pct
        self.power_kw, self.soc_pct = float(power_kw[-1]), float(soc_pct[-1])
        self._ageing.add(soc_pct, np.abs(power_kw) / self.energy_kwh)
        self._discharged_kws += float(power_kw[power_kw > 0].sum())
        self._charged_kws -= float(power_kw[power_kw < 0].sum())
        self._lowest_soc_pct = min(self._lowest_soc_pct, float(soc_pct.min()))
        self._highest_soc_pct = max(self._highest_soc_pct, float(soc_pct.max()))
        # Check the PCS power against the SoC from the BMS, as control sees only that SoC.
        pcs_kw = known_or(ended[self._pcs_at]) if self._pcs_at else power_kw
        rules = {
            "SoC limits": self._checks.soc_limits(pcs_kw, block.end_bms_pct),
            "Silence is safe": self._checks.silence(pcs_kw, block.frequency_hz),
        }
        self._judge_seconds(seconds.end_s, rules)
        if self._connected_at:  # An islanded battery delivers nothing to the market.
            return replace(block, has_output=block.has_output & (ended[self._connected_at] > 0))
        return block

    def _for_scoring(self, seconds: TracedSeconds) -> ScoringBlock:
        began, ended = seconds.began, seconds.ended
        at_the_start = {"signal": self._signal_at, "bms_pct": self._bms_at}
        at_the_end = {
            "base_kw": self._base_at,
            "share_kw": self._share_at,
            "assigned_kw": self._assigned_at,
            "end_bms_pct": self._bms_at,
        }
        return ScoringBlock.of(
            seconds.utc_s,
            end_power_kw=ended[self._power_at],
            frequency_hz=began[0],
            end_frequency_hz=ended[0],
            soc_pct=known_or(began[self._soc_at]),
            end_soc_pct=known_or(ended[self._soc_at]),
            ordered_kw=seconds.ordered_kw(self._order_at) if self._order_at else None,
            **{name: began[at] for name, at in at_the_start.items() if at},
            **{name: ended[at] for name, at in at_the_end.items() if at},
        )

    def add(self, elapsed_s: int, utc_s: int, before: Row | None, row: Row) -> None:
        """Update the state that the summary of the grid connection reads in each second."""
        self.power_kw, self.soc_pct = row[self._power_at] or 0.0, row[self._soc_at] or 0.0
        self.room_kw = 0.0, 0.0
        if self._site_windows and (site_window := self._site_windows.at(utc_s)):
            self._weigh_share(site_window, row, utc_s)
            if row[0] is None:
                self._back_at_s = elapsed_s + self._unit.reconnection_s + self._unit.return_ramp_s
            # The battery may still be reconnecting after an outage.
            if elapsed_s <= self._back_at_s:
                self.room_kw = 0.0, 0.0

    def _weigh_share(self, site_window: Storage, row: Row, utc_s: int) -> None:
        unit, known_pct = self._unit, (row[self._bms_at] or 0.0) if self._bms_at else self.soc_pct
        base_at = self._share_at or self._base_at
        share_kw = (row[base_at] or 0.0) if self._sold and base_at else self.power_kw
        lowest_kw, highest_kw = site_window.power_range_kw(known_pct, _SURE_S)
        base_kw = (row[self._base_at] or 0.0) - share_kw if self._sold and self._base_at else 0.0
        kept_kw = self._sold[0].awarded_kw(self._sold[1], utc_s) if self._sold else 0.0
        most_kw = max(0.0, _SURE * unit.power_kw - kept_kw - abs(base_kw))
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


class _SafetyChecks:
    def __init__(self, topology: Topology, unit: Battery, drawn_kw: float) -> None:
        """Set up a battery's safety checks. `drawn_kw` is the allowance for auxiliary load."""
        self._unit, self._drawn_kw = unit, drawn_kw
        self._plausible_hz = plausible_hz(topology.site.nominal_hz)
        realism = unit.plant.realism(topology.plant.realism)
        # The frequency may be valid to the end of its second, and the row comes a second later.
        settles_s = unit.traverse_s + realism.late_s + _MORE_LAGS * realism.lag_s
        self._allowed_blind_s = math.ceil(topology.timing.timeout_s + settles_s)
        self._blind_s = 0
        most_pct = -unit.storage.soc_change_pct(unit.power_kw, max(1.0, topology.timing.poll_s))
        self._jump_pct = most_pct + realism.soc_step_pct + _SOC_ROUNDING_PCT
        self._soc_pct, self._since_jump_s = math.nan, self._allowed_blind_s

    def soc_limits(self, power_kw: Floats, soc_pct: Floats) -> Breaches:
        # A unit that starts outside its limits may stay there, or move back towards them.
        is_below = (soc_pct < self._unit.soc_min_pct - _SOC_ROUNDING_PCT) & (power_kw > 0)
        is_above = soc_pct > self._unit.soc_max_pct + _SOC_ROUNDING_PCT

        def describe(at: int) -> str:
            if is_below[at]:
                return f"discharged at {soc_pct[at]:g} %, below its floor"
            return f"charged at {soc_pct[at]:g} %, above its ceiling"

        # A BMS that recalibrates can jump across a limit, and the output takes time to follow.
        is_steady = ~(np.abs(np.diff(soc_pct, prepend=self._soc_pct)) > self._jump_pct)
        since_jump_s = in_a_row(is_steady, self._since_jump_s)
        self._soc_pct, self._since_jump_s = soc_pct[-1], int(since_jump_s[-1])
        is_beyond = is_below | (is_above & (power_kw < -self._drawn_kw))
        return Breaches(is_beyond & (since_jump_s >= self._allowed_blind_s), describe)

    def silence(self, power_kw: Floats, frequency_hz: Floats) -> Breaches:
        blind_s = in_a_row(np.isnan(only_within(frequency_hz, *self._plausible_hz)), self._blind_s)
        self._blind_s, rounding_kw = int(blind_s[-1]), POWER_ROUNDING * self._unit.power_kw
        off_kw = power_kw - self._unit.safe_power_kw
        is_unsafe = (off_kw < -rounding_kw - self._drawn_kw) | (off_kw > rounding_kw)
        return Breaches(
            is_unsafe & (blind_s > self._allowed_blind_s),
            lambda at: f"delivered {power_kw[at]:g} kW after {blind_s[at]:.0f} s with no frequency",
        )
