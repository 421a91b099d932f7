"""What the simulated world does during a run: its inputs, its start and its length."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median

from actors.config.load import Config
from actors.errors import InputError
from actors.laws.quantities import plausible_hz
from actors.plant.grid import Grid, RecordedGrid, SeededGrid
from actors.plant.load import SteppedLoad
from actors.series.read import read_series
from actors.series.series import Series


@dataclass
class Scenario:
    grid: Grid
    source: str
    start_utc_s: int
    sample_s: float = 1.0
    length_s: int | None = None
    """None if the input never ends."""
    loads: dict[str, SteppedLoad] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def limit(self, duration_s: int | None) -> int | None:
        """How long to run, if asked for `duration_s`."""
        if duration_s and self.length_s and duration_s > self.length_s:
            self.warnings.append(f"the input ends after {self.length_s} s, and so does the run")
            return self.length_s
        return duration_s or self.length_s


def prepare(config: Config, seed: int) -> Scenario:
    topology = config.topology
    site = topology.site
    if path := config.inputs.get("frequency"):
        series = read_series(path, "frequency_hz", site.zone)
        first_utc_s = topology.start_utc_s() if series.start_utc_s is None else series.start_utc_s
        start_utc_s = math.ceil(first_utc_s)
        lead_s = start_utc_s - first_utc_s
        scenario = Scenario(
            RecordedGrid(series, lead_s),
            path.name,
            start_utc_s,
            series.step_s,
            max(1, math.ceil(series.duration_s - lead_s - 1e-3)),
            warnings=list(_flaws(path, series, site.nominal_hz)),
        )
    else:
        grid = SeededGrid(site.nominal_hz, topology.plant.frequency_sd_hz, seed)
        scenario = Scenario(grid, f"frequency made from seed {seed}", topology.start_utc_s())
    for name, load in topology.plant.loads.items():
        steps = load.demand_kw if isinstance(load.demand_kw, tuple) else [(0.0, load.demand_kw)]
        if path := config.inputs.get("loads"):
            series = read_series(path, f"{name}_kw", site.zone)
            steps = list(zip(series.offsets_s, series.values, strict=True))
        scenario.loads[name] = SteppedLoad(steps)
    if not topology.batteries:
        scenario.source, scenario.sample_s = "the topology's loads", 0.0
    scenario.warnings += config.warnings
    for name, unit in topology.batteries.items():
        foreseen = unit.service.warnings(unit.facts(site), unit.plant.soc_pct, scenario.start_utc_s)
        scenario.warnings += [f"{name}: {text}" for text in foreseen]
    return scenario


def _flaws(path: Path, series: Series, nominal_hz: float) -> Iterator[str]:
    lowest_hz, highest_hz = plausible_hz(nominal_hz)
    bad = sum(not lowest_hz <= value <= highest_hz for value in series.values)
    if 2 * bad > len(series.values):
        numbers = [value for value in series.values if math.isfinite(value)]
        found = f"values near {median(numbers):g}" if numbers else "no numbers"
        raise InputError(
            f"{path}: frequency_hz: has mostly bad values ({found}) for a {nominal_hz:g} Hz site. "
            "Give a recording in Hz of a grid at site.nominal_hz."
        )
    if bad:
        yield f"{path.name}: {bad} values are missing or implausible, and reach the meter as such"
    step_s, hold_s = series.step_s, series.hold_s
    if gaps := [b - a for a, b in pairwise(series.offsets_s) if b - a > 1.5 * step_s]:
        yield (
            f"{path.name}: {len(gaps)} gaps, the longest of {max(gaps):g} s. The last value is "
            f"held for up to {hold_s:g} s, and then the meter has no frequency"
        )
