"""Finding the planner's price and power columns, and averaging them over each planning step."""

import math
from datetime import UTC, datetime, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from gridring.core.daily_windows import DAY_S
from gridring.core.errors import InputError, suggest
from gridring.data.inputs import prices
from gridring.data.inputs.loads import in_kw, stem
from gridring.data.series import zones
from gridring.data.series.column_names import words
from gridring.data.series.numeric_column import numeric
from gridring.data.series.options import input_file_of
from gridring.data.series.series import to_series
from gridring.planner.fixed_awards import FixedAwards
from gridring.planner.horizon import Horizon
from gridring.planner.load import SiteFile
from gridring.planner.plan_source import MissingDataError, PlanSource
from gridring.planner.reserve_inputs import PRICE_INPUTS, InputColumn, read_input, reserve_columns
from gridring.planner.schema import BUY, ENERGY, RMCCP, RMPCP, SELL

_LARGEST = 1e7
_STEPS_S = (60, 300, 600, 900, 1800, 3600)
_AWARDS = "awards"
CAPACITY = "price of capacity"


class Curve:
    """An input column as a step function of time, with no value in the gaps between rows."""

    def __init__(self, found: InputColumn, kind: str, zone: tzinfo) -> None:
        input_file, table, column = self.found = found
        if kind == "price":
            values = prices.of_energy(input_file, table, column)
        elif kind == CAPACITY:
            values = prices.of_capacity(input_file, table, column)
        else:
            values = (kw / 1000 for kw in in_kw(input_file, table, column))
        series = to_series(input_file, table, column, values)
        if (largest := max(map(abs, series.values))) > _LARGEST:
            raise input_file.error(
                f"{column.name} reaches {largest:g}, too large for a {kind} value. Correct it."
            )
        rows_s = np.array(table.times_s) - table.step_s * table.stamps_end
        self._starts_s = np.array(series.times_s) - table.step_s * table.stamps_end
        lives_s = np.array(table.lengths_s())
        apart_s = np.append(np.diff(rows_s), lives_s[-1])
        lives_s = np.where(apart_s <= 1.5 * lives_s, apart_s, lives_s)
        self._lives_s = lives_s[np.searchsorted(rows_s, self._starts_s, "right") - 1]
        self.step_s = min([table.step_s or 3600, *table.steps_s])
        self._values = np.array(series.values)
        self._sums = np.append(0, np.cumsum(self._values * self._lives_s))
        self._covers_s = np.append(0, np.cumsum(self._lives_s))
        self.first_s, self.last_s = float(rows_s[0]), float(self._starts_s[-1] + self._lives_s[-1])
        self._zone = zone
        self.is_one_day = table.anchor != "utc" or (
            kind == "MW" and self.last_s - self.first_s == DAY_S
        )

    @property
    def steps(self) -> np.ndarray:
        """Three rows: when each value starts to hold, when it ends, and the value."""
        return np.array([self._starts_s, self._starts_s + self._lives_s, self._values])

    def means(self, edges_s: list[float]) -> list[float]:
        """Return the mean over each step, or NaN for a step that the data does not fully cover."""
        from_s, spans_s = np.array(edges_s[:-1]), np.diff(edges_s)
        is_outside = edges_s[0] < self.first_s or edges_s[-1] > self.last_s
        if self.is_one_day and is_outside:
            input_file, table, _ = self.found
            input_file.note("has one day, which is repeated for each day that is planned")
            first_s = self._of_day_s(self.first_s) if table.anchor == "utc" else self.first_s
            from_s = self.first_s + (np.array([*map(self._of_day_s, from_s)]) - first_s) % DAY_S
        (before, covered_before_s), (after, covered_s) = map(
            self._until, (from_s, from_s + spans_s)
        )
        means = np.where(
            covered_s - covered_before_s > spans_s - 1e-3, (after - before) / spans_s, np.nan
        )
        rounded: list[float] = np.round(means, 6).tolist()
        return rounded

    def _until(self, at_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        row = np.maximum(np.searchsorted(self._starts_s, at_s, "right") - 1, 0)
        within_s = np.clip(at_s - self._starts_s[row], 0, self._lives_s[row])
        return self._sums[row] + within_s * self._values[row], self._covers_s[row] + within_s

    def _of_day_s(self, utc_s: float) -> float:
        wall = datetime.fromtimestamp(utc_s, self._zone)
        return 3600 * wall.hour + 60 * wall.minute + wall.second


def _currency(found: list[InputColumn]) -> str:
    stated = {name: it for it in reversed(found) if (name := prices.stated_currency(*it))}
    if len(stated) > 1:
        (first, one), (second, other) = list(stated.items())[:2]
        raise one.input_file.error(
            f"{one.column.name} is in {first}, "
            f"and {other.column.name} of {other.input_file.path.name} in "
            f"{second}. Give all prices in one currency."
        )
    return next(iter(stated), "$")


class PlanInputs(PlanSource):
    """The series of a planner's site file, which come from its input files."""

    def __init__(self, file: SiteFile) -> None:
        site, self._file, self._path = file.site, file, file.path
        told_zone = ZoneInfo(site.timezone) if site.timezone else None
        self._tables = {
            name: read_input(input_file_of(name, options), told_zone or UTC)
            for name, options in file.inputs.items()
            if name not in (*PRICE_INPUTS.values(), _AWARDS)
        }
        wanted: dict[str, tuple[InputColumn, str]] = {
            column: (self._needed(key, column), kind) for key, column, kind in site.series()
        }
        pair = [self._find(RMCCP), self._find(RMPCP)] if site.regulating("all") else []
        if pair and pair[0] and pair[1]:
            wanted |= {RMCCP: (pair[0], CAPACITY), RMPCP: (pair[1], CAPACITY)}
        self.sells_regulation = RMCCP in wanted and RMPCP in wanted
        if not wanted:
            raise InputError(f"{file.path}: inputs: no column is used, so the plan has no times.")
        (_, table, _), _ = next(iter(wanted.values()))
        self.zone = told_zone or zones.local_zone(table.names) or table.zone
        wanted |= {f"{stem}_price": (it, CAPACITY) for stem, it in self._reserve_prices().items()}
        self.sells_reserves = any(f"{it.stem}_price" in wanted for it in site.reserve_products)
        self.currency = _currency([found for found, kind in wanted.values() if kind != "MW"])
        self._curves = {name: Curve(*it, self.zone) for name, it in wanted.items()}
        self._leader = next(iter(self._curves.values()))
        self._first_s, self._last_s = self._leader.first_s, self._leader.last_s
        self._check_zones()
        self._awarded: FixedAwards | None = None
        if options_of_awards := file.inputs.get(_AWARDS):
            self._awarded = FixedAwards(input_file_of(_AWARDS, options_of_awards), self.zone, site)
            self.awarded_units = [name for name, _ in self._awarded.books]
        finest_s = min(it.step_s for it in self._curves.values())
        # Unevenly spaced rows get the nearest step that divides an hour.
        fitting_s = (
            min(_STEPS_S, key=lambda it: abs(it - finest_s)) if finest_s < 3600 else finest_s
        )
        is_even = finest_s == self._leader.step_s or not 3600 % finest_s
        self.step_s = site.step_s or max(60, finest_s if is_even else min(fitting_s, 3600))
        self._check_blocks(it for it in site.reserve_products if f"{it.stem}_price" in wanted)

    def _check_zones(self) -> None:
        """Refuse a mix of inputs with and without a time zone, unless the site states its zone."""
        dated = [it.found for it in self._curves.values() if it.found.table.anchor == "utc"]
        local = [it.input_file for it in dated if it.table.is_local]
        self.is_local = not self._file.site.timezone and len(local) == len(dated)
        if not (self._file.site.timezone or self.is_local):
            for curve in self._curves.values():
                if curve.found.table.is_local and not curve.is_one_day:
                    raise zones.unknown(curve.found.input_file)

    def _reserve_prices(self) -> dict[str, InputColumn]:
        """Find each reserve product's price column in the input files, keyed by product name."""
        inputs, found = self._file.inputs, {}
        reserves = self._file.site.reserve_products
        given = {
            name: [it for it in reserves if it.auction == auction]
            for auction, name in PRICE_INPUTS.items()
            if name in inputs
        }
        if unused := [name for name, priced in given.items() if not priced]:
            cure = "Give a store reserves = {}, or try the site stack."
            raise InputError(
                f"{inputs[unused[0]].file}: no store of this site sells reserves. {cure}"
            )
        for product in (it.stem for it in reserves):
            for input_file, table in self._tables.values():
                told = input_file.options.columns.get(product)
                marks = set(product.split("_"))
                like = (it for it in table.columns if marks <= set(words(it.name.lower())))
                if (
                    column := numeric(input_file, table, told)
                    if told is not None
                    else next(like, None)
                ):
                    found[product] = InputColumn(input_file, table, column)
        for name, priced in given.items():
            found.update(reserve_columns(input_file_of(name, inputs[name]), self.zone, priced))
        return found

    @property
    def notes(self) -> list[str]:
        used = [curve.found.input_file for curve in self._curves.values()]
        input_files = [*(input_file for input_file, _ in self._tables.values()), *used]
        input_files += [self._awarded.input_file] if self._awarded else []
        notes = list(
            dict.fromkeys(
                f"{input_file.path.name}: {it}"
                for input_file in input_files
                for it in input_file.notes
            )
        )
        notes += [
            f"{input_file.path.name}: none of its columns is used"
            for input_file, _ in self._tables.values()
            if input_file not in used
        ]
        if self._file.site.regulating("all") and not self.sells_regulation:
            notes.append("no input has both rmccp and rmpcp, so no regulation is offered")
        if self._file.site.reserving("all") and not self.sells_reserves:
            names = dict.fromkeys(
                PRICE_INPUTS[it.auction] for it in self._file.site.reserve_products
            )
            notes.append(f"no {' or '.join(names)} are given, so no reserve is offered")
        return [note for note in notes if "count as gaps" not in note]

    def _note_on_length(self, text: str) -> None:
        self._leader.found.input_file.note(text)

    def _fill(self, horizon: Horizon) -> None:
        if self._awarded:
            self._awarded.apply_to(horizon)
        for name, curve in self._curves.items():
            means = horizon.series[name] = curve.means(horizon.edges_utc_s)
            if missing := [step for step, mean in enumerate(means) if math.isnan(mean)]:
                input_file, _, column = curve.found
                first, last = (
                    zones.shown(at_s, self.zone)[:10] for at_s in (curve.first_s, curve.last_s - 1)
                )
                raise MissingDataError(
                    f"{input_file.path}: {column.name} has no value for {horizon.when(missing)}. "
                    "The file "
                    f"runs from {first} to {last}: fill in the gap, or name another --day."
                )

    def _needed(self, key: str, name: str) -> InputColumn:
        if found := self._find(name) or (self._find(ENERGY) if name in (BUY, SELL) else None):
            return found
        columns = [column.name for _, table in self._tables.values() for column in table.columns]
        files = (
            " or ".join(str(input_file.path) for input_file, _ in self._tables.values())
            or "any input"
        )
        what, cure = f'a column "{name}"', f"inputs.NAME.columns.{name}"
        if name in (BUY, SELL, ENERGY):
            what, cure = "a price of energy", "inputs.prices.column"
        raise InputError(
            f"{self._file.path}: {key}: needs {what}, and there is none in {files}. "
            f"Name it with --set {cure}=COLUMN. {suggest(name, columns)}"
        )

    def _find(self, name: str) -> InputColumn | None:
        for input_file, table in self._tables.values():
            told = input_file.options.columns.get(
                name, input_file.options.column if name == ENERGY else None
            )
            if told is not None:
                return InputColumn(input_file, table, numeric(input_file, table, told))
        for input_file, table in self._tables.values():
            like = (it for it in table.columns if stem(it.name) == stem(name))
            if column := next(like, None) or prices.price_column(input_file, table, name):
                return InputColumn(input_file, table, column)
        if name == ENERGY and (lone := self._tables.get("prices")) and len(lone[1].columns) == 1:
            return InputColumn(*lone, lone[1].columns[0])
        return None
