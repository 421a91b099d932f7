"""Converting any controller's log into blocks of seconds, to score its market performance."""

import math
from collections.abc import Iterable, Iterator
from typing import cast

import numpy as np

from gridring.core.arrays import Floats, known_or
from gridring.core.errors import suggest
from gridring.data.inputs.frequency import frequency_hz
from gridring.data.inputs.loads import in_kw, stated_unit
from gridring.data.inputs.regulation_signal import setpoint_kw, signal
from gridring.data.series.column_names import words
from gridring.data.series.numbers import Column
from gridring.data.series.numeric_column import numeric
from gridring.data.series.options import InputFile
from gridring.data.series.sampling import latest_samples, values_at
from gridring.data.series.series import Series, to_series
from gridring.data.series.table import TimeTable
from gridring.markets.law import Unit
from gridring.markets.scoring_block import ScoringBlock
from gridring.markets.service import Service

_ROLES = {
    "base": {"base", "basepoint"},
    "active": {"active"},
    "order": {"order", "ordered"},
    "soc": {"soc"},
    "power": {"power", "p", "output", "response", "ratio"},
}
_NOT_OURS = {"import", "demand", "reactive", "factor", "setpoint", "max"}
_SHARES = {"response", "ratio"}
_BLOCK_S = 86_400
_COARSEST_S, _MEANS_S = 10, 60
_OPPOSED = -0.5
"""A log's power sign counts as reversed if its correlation with required power is below this."""


class ControllerLog:
    def __init__(
        self,
        input_file: InputFile,
        table: TimeTable,
        service: Service,
        unit: Unit,
        name: str,
        sign: int,
    ) -> None:
        """Find the log's columns. If it covers several units, prefer the columns of unit `name`."""
        self._input_file, self._table, self._name, self._sign = input_file, table, name, sign
        self._award_kw = service.peak_kw(unit) or unit.power_kw
        follows_signal = not service.follows_frequency
        self._signal = None
        if service.takes_setpoint:
            self._signal = self._setpoint(unit.power_kw)
        elif follows_signal:
            self._signal = signal(input_file, table)
        self._frequency = (
            None if follows_signal else frequency_hz(input_file, table, unit.nominal_hz)[1]
        )
        power = self._column("power") or self._only_power()
        if {"charge", "discharge"} & set(
            words(power.name)
        ) and "power" not in input_file.options.columns:
            raise self._ambiguous("power", table.columns)  # The column may hold only one direction.
        self._power = self._series_kw(power)
        self.is_a_trace = power.name == f"{name}.power_kw"
        if self.is_a_trace and table.step_s >= _MEANS_S:
            raise input_file.error(
                f"has a row every {table.step_s:g} s, as the trace of a fast run does, and a score "
                "needs each second. Read the score in that run's summary.json."
            )
        if table.step_s > _COARSEST_S:
            input_file.note(
                f"has a row only every {table.step_s:g} s. Each is taken to hold for that long, "
                "so the score may be far from the market's"
            )
        self.is_in_shares = not stated_unit(power) and bool(
            "%" in power.name + power.cell_unit or {"pct", *_SHARES} & set(words(power.name))
        )
        # A response column is already aligned in time with the signal in its row.
        self._lag_s = 0 if follows_signal and "response" in words(power.name) else 1
        self._base, self._order = (
            self._series_kw(column) if (column := self._column(role)) else None
            for role in ("base", "order")
        )
        self._active, self._soc = (
            to_series(input_file, table, column, column.values)
            if (column := self._column(role))
            else None
            for role in ("active", "soc")
        )
        if soc := self._column("soc"):
            _check_soc(input_file, soc)
        # A trace of a non-ideal plant has the SoC that the BMS reported, as well as the true SoC.
        bms = next((it for it in table.columns if it.name == f"{name}.bms_pct"), None)
        self._bms = to_series(input_file, table, bms, bms.values) if bms else None

    def leave_out_soc(self) -> bool:
        """Discard the log's SoC column, and return whether there was one."""
        had_soc, self._soc = bool(self._soc), None
        return had_soc

    def blocks(self, first_utc_s: float, span_s: float) -> Iterator[ScoringBlock]:
        """Yield the log's seconds for scoring, flagging those with no logged power."""
        start_utc_s = math.ceil(first_utc_s)
        lead_s = start_utc_s - first_utc_s
        count = math.ceil(span_s - lead_s - 1e-3) - self._lag_s
        for first_s in range(0, count, _BLOCK_S):
            elapsed_s = np.arange(first_s, min(first_s + _BLOCK_S, count), dtype=np.float64)
            yield self._block(start_utc_s + elapsed_s, lead_s + elapsed_s)

    def _block(self, utc_s: Floats, began_s: Floats) -> ScoringBlock:
        ended_s = began_s + self._lag_s
        power_kw, order_kw = _logged(self._power, ended_s), _logged(self._order, ended_s)
        if self._active:
            order_kw[known_or(_logged(self._active, ended_s)) == 0] = np.nan
        return ScoringBlock.of(
            utc_s,
            end_power_kw=power_kw,
            frequency_hz=np.where(np.isnan(power_kw), np.nan, _logged(self._frequency, began_s)),
            end_frequency_hz=_logged(self._frequency, ended_s),
            soc_pct=self._soc and values_at(self._soc, began_s),
            end_soc_pct=self._soc and values_at(self._soc, ended_s),
            bms_pct=self._soc and _logged(self._bms, began_s),
            end_bms_pct=self._soc and _logged(self._bms, ended_s),
            ordered_kw=order_kw,
            base_kw=_logged(self._base, ended_s),
            signal=_logged(self._signal, began_s),
        )

    def _setpoint(self, rating_kw: float) -> Series:
        """Return the logged setpoint as a fraction of the unit's rating."""
        input_file, table = self._input_file, self._table
        if own := next((it for it in table.columns if it.name == f"{self._name}.signal"), None):
            return to_series(input_file, table, own, own.values)
        return setpoint_kw(input_file, table, each_kw=rating_kw)

    def _column(self, role: str) -> Column | None:
        if (told := self._input_file.options.columns.get(role)) is not None:
            return numeric(self._input_file, self._table, told)
        found = [column for column in self._table.columns if _role(column) == role]
        found = [column for column in found if column.name.startswith(f"{self._name}.")] or found
        if len(found) > 1:
            raise self._ambiguous(role, found)
        return found[0] if found else None

    def _only_power(self) -> Column:
        found = [it for it in self._table.columns if stated_unit(it) and not _role(it)]
        if len(found) != 1:
            raise self._ambiguous("power", found or self._table.columns)
        return found[0]

    def _ambiguous(self, role: str, columns: list[Column]) -> Exception:
        ask = self._input_file.spell(f"{role}_column", "NAME")
        return self._input_file.error(
            f"has no single column for the {role}. Name it with {ask}. "
            + suggest("", (column.name for column in columns))
        )

    def _series_kw(self, column: Column) -> Series:
        input_file, table, named = self._input_file, self._table, set(words(column.name))
        scale, values = 1.0, cast(Iterable[float], column.values)
        if "%" in column.name + column.cell_unit or "pct" in named:
            scale = self._award_kw / 100
        elif _SHARES & named and not stated_unit(column):
            scale = self._award_kw
        else:
            values = in_kw(input_file, table, column)
        return to_series(
            input_file, table, column, (self._sign * scale * it + 0.0 for it in values)
        )


class PolarityCheck:
    """A check for a log whose power has the opposite sign to the response the market required."""

    def __init__(self) -> None:
        self._product = self._owed = self._given = 0.0

    def add(self, block: ScoringBlock, owed_kw: Floats) -> None:
        # Take the allowed power nearest the base point: in a band, either sign may be right.
        due_kw = known_or(np.clip(block.base_kw, *owed_kw) - block.base_kw) * block.has_output
        given_kw = (block.end_power_kw - block.base_kw) * (due_kw != 0)
        self._product += float((due_kw * given_kw).sum())
        self._owed += float((due_kw * due_kw).sum())
        self._given += float((given_kw * given_kw).sum())

    @property
    def is_reversed(self) -> bool:
        return self._product < _OPPOSED * math.sqrt(self._owed * self._given)


def _check_soc(input_file: InputFile, column: Column) -> None:
    least_pct, most_pct = min(column.known()), max(column.known())
    is_named = "%" in column.name + column.cell_unit or "pct" in words(column.name)
    if least_pct < -1 or most_pct > 101 or (0 < most_pct <= 1 and not is_named):
        raise input_file.error(
            f"{column.name} runs from {least_pct:g} to {most_pct:g}, which is not an SoC in %. "
            "Convert it to %, or name another column with "
            f"{input_file.spell('soc_column', 'NAME')}."
        )


def _role(column: Column) -> str | None:
    named = set(words(column.name))
    if named & _NOT_OURS:
        return None
    if "order" not in named:
        named.discard("active")
    return next((role for role, names in _ROLES.items() if named & names), None)


def _logged(series: Series | None, offsets_s: Floats) -> Floats:
    """Return the value logged at each offset from the log's start, or NaN in even a short gap."""
    if series is None:
        return np.full(len(offsets_s), np.nan)
    indexes, ages_s = latest_samples(series, offsets_s)
    times_s, step_s = np.frombuffer(series.times_s), series.step_s
    apart_s = times_s.take(indexes + 1, mode="clip") - times_s[indexes]
    is_last = (indexes + 1 == len(times_s)) | (apart_s > 1.5 * step_s)
    is_logged = ages_s < np.where(is_last, max(step_s, 1) - 1e-6, np.inf)
    return np.where(is_logged, np.frombuffer(series.values)[indexes], np.nan)
