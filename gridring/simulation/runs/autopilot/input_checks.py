"""Finds the inputs of a back-test that are missing or unfit, and so would mislead."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gridring.autopilot.publications import PRICES
from gridring.autopilot.records import by_quarter
from gridring.core.arrays import Floats
from gridring.core.daily_windows import QUARTER_S
from gridring.core.errors import InputError
from gridring.simulation.runs.autopilot.truth import Truth
from gridring.site.topology.load import Config

MOST_MISSING = 0.02
_TINY = 0.02
"""The fraction of the batteries' power below which a site's highest load is in doubt."""


def require_weather(config: Config) -> None:
    """Refuse made-up sun or wind beside a recorded load, unless the topology asks for it."""
    if "available" in config.inputs or not config.has_recorded_load:
        return
    for name, unit in config.topology.units.items():
        if unit.has_made_up_weather:
            raise InputError(
                f"{config.path}: the load is recorded, but {name} would get made-up weather. Give "
                f"--input available=FILE, with a column {name}_kw. It may be the load's file."
            )


def gaps(config: Config, truth: Truth, first: int, end: int) -> Iterator[str]:
    """Yield a warning for each file of results, forecasts or features that misses many days."""
    for feed, series in sorted(truth.feeds.items()):
        missing = max(np.isnan(by_quarter(it, first, end)).mean() for it in series.values())
        if feed != PRICES and missing > MOST_MISSING:
            name = Path(config.inputs[feed].file).name
            if missing == 1:
                raise InputError(
                    f"{name}: as {feed}, it covers none of these days. Give another file, or other "
                    "days with --from and --to."
                )
            instead = "that reserve is not sold" if "prices" in feed else "it is not used"
            yield f"{name}: has no values for {missing:.0%} of the time, in which {instead}"


def load_doubts(config: Config, load_kw: Floats) -> Iterator[str]:
    """`load_kw` has each quarter-hour of whole days."""
    topology, highest_kw = config.topology, load_kw.max()
    power_kw = sum(topology.units[it].power_kw for it in topology.stores)
    if highest_kw < _TINY * power_kw:
        yield (
            f"The site's highest load is {highest_kw:.3g} kW, beside batteries of {power_kw:,g} "
            "kW. Check the input loads, and its unit"
        )
    charge = topology.grid.demand_charge if topology.grid else None
    is_coarse = config.has_recorded_load and np.mean(load_kw[::2] == load_kw[1::2]) > 0.9
    if charge and charge.interval_s <= QUARTER_S and is_coarse:
        yield (
            "The load changes only every 30 minutes or more, and the demand charge counts "
            f"{charge.interval_s / 60:g}. So the real peaks are higher, and the saving differs"
        )
