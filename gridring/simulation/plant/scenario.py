"""The scenario of a simulated run: its inputs, start time and length."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from gridring.core.awards import Awards, Book, awarded
from gridring.core.unit_schedule import UnitSchedule
from gridring.data.inputs.plans import PlanTable
from gridring.dispatch.v2g.car_forecast import HourForecast
from gridring.markets.seller import Seller
from gridring.simulation.plant.grid_frequency import Grid
from gridring.simulation.plant.load import SteppedLoad
from gridring.simulation.plant.parking.cars import Car
from gridring.simulation.plant.regulation_signal import SignalSource
from gridring.site.topology.plant_settings import GridModel
from gridring.site.topology.schema import GRID


@dataclass
class Inputs:
    """The external conditions of a run, which do not depend on what the actors do."""

    grid: Grid
    signal: SignalSource
    loads: dict[str, SteppedLoad]
    start_utc_s: int
    cars: Callable[[str], Iterator[Car]]
    """A function that returns a new iterator over the cars that arrive at the named area."""
    model: GridModel | None = None
    """A dynamic grid model. If set, frequency responds to the site's power and `grid` is unused."""
    slow_signal: SignalSource | None = None
    """The slow regulation signal (PJM's RegA) that scheduled generators follow."""
    parts: Mapping[str, UnitSchedule] = field(default_factory=dict)
    """The planned schedule of each unit, as the market knows it."""
    seed: int = field(default=0, kw_only=True)
    potentials: dict[str, SteppedLoad] = field(default_factory=dict, kw_only=True)
    """The available PV or wind power, or a flexible load's uncurtailed demand, by unit."""
    is_under_way: bool = field(default=False, kw_only=True)
    """Whether the run starts partway through a dispatch plan, with units already on schedule."""
    nation: Callable[[], SignalSource] | None = field(default=None, kw_only=True)
    """A function that returns a new source of the national aFRR setpoint, in MW."""


@dataclass
class Scenario(Inputs):
    sources: list[str] = field(default_factory=list)
    sample_s: float = math.inf
    length_s: int | None = None
    """The length of the run's inputs, or None if no input sets one."""
    runs_out: bool = False
    """Whether the run must end when its input data does, instead of holding the last value."""
    warnings: list[str] = field(default_factory=list)
    sheet: PlanTable | None = None
    plan_texts: Sequence[str] = ()
    forecasts: dict[str, list[HourForecast]] = field(default_factory=dict)
    realism: str | None = None
    """The name of the simulated plant's realism preset, or None for a real site."""
    fast_step_s: int | None = None
    """The step of a fast run, or None for a run of the site's actors."""
    changed_figures: dict[str, dict[str, float]] = field(default_factory=dict)
    awards: dict[str, Awards] = field(default_factory=dict)
    """The dated market awards to score against, by the unit or portfolio that sells the service."""
    sellers: dict[str, Seller] = field(default_factory=dict)
    """Contract terms that override the topology's, by the unit or portfolio selling a service."""
    grid_book: Book = ()
    """The grid connection's spot prices and planned peaks."""
    first_start_utc_s: float | None = None
    """When a real site first started, which tells in which period the tariff's `peak_kw` counts."""
    is_on_a_day: bool = False
    """Whether the user chose the run's day, so that dated loads and weather must cover it."""

    @property
    def is_scored(self) -> bool:
        return self.fast_step_s in (None, 1)

    @property
    def books(self) -> dict[str, Book]:
        return {name: awarded(it.book) for name, it in self.awards.items()} | {GRID: self.grid_book}

    @property
    def plant(self) -> str | None:
        changes = f", with figures of {', '.join(self.changed_figures)} changed"
        changes *= bool(self.changed_figures)
        if step_s := self.fast_step_s:
            changes += ", in a fast run" + f" on means of {step_s} s" * (step_s > 1)
        return self.realism and f"the {self.realism} plant{changes}"

    @property
    def source(self) -> str:
        return " and ".join(self.sources)

    def limit(self, duration_s: int | None) -> int | None:
        """Return the seconds to run: `duration_s` cut to the input data's length, or all of it."""
        if self.runs_out and duration_s and self.length_s and duration_s > self.length_s:
            self.warnings.append(f"the input ends after {self.length_s} s, and so does the run")
            return self.length_s
        return duration_s or self.length_s
