"""What the simulated world does during a run: its inputs, its start and its length."""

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


@dataclass
class Inputs:
    """What the world does, whatever the actors do."""

    grid: Grid
    signal: SignalSource
    loads: dict[str, SteppedLoad]
    start_utc_s: int
    cars: Callable[[str], Iterator[Car]]
    """Those of an area, afresh."""
    model: GridModel | None = None
    """With one, frequency answers the site, and `grid` is not used."""
    slow_signal: SignalSource | None = None
    """What generators on a plan follow."""
    parts: Mapping[str, UnitSchedule] = field(default_factory=dict)
    """The plan, as the market knows it."""
    seed: int = field(default=0, kw_only=True)
    """Of the meters' noise."""
    potentials: dict[str, SteppedLoad] = field(default_factory=dict, kw_only=True)
    """By unit: what sun and wind could give, and what flexible loads would draw."""
    is_under_way: bool = field(default=False, kw_only=True)
    """The run opens in the middle of its plan, so the units begin where that has them."""
    nation: Callable[[], SignalSource] | None = field(default=None, kw_only=True)
    """The whole nation's setpoint of aFRR in MW, afresh."""


@dataclass
class Scenario(Inputs):
    sources: list[str] = field(default_factory=list)
    sample_s: float = math.inf
    length_s: int | None = None
    """None if there is no input."""
    runs_out: bool = False
    """Whether a run must end with the input. A table of steps holds its last row for ever."""
    warnings: list[str] = field(default_factory=list)
    sheet: PlanTable | None = None
    plan_texts: Sequence[str] = ()
    """The plan, as a history stores it."""
    forecasts: dict[str, list[HourForecast]] = field(default_factory=dict)
    realism: str | None = None
    """The simulated plant's preset. A real site has none."""
    changed_figures: dict[str, dict[str, float]] = field(default_factory=dict)
    awards: dict[str, Awards] = field(default_factory=dict)
    """By seller, the dated ones that it is scored against."""
    sellers: dict[str, Seller] = field(default_factory=dict)
    """Those whose terms are not the topology's, as in a history."""

    @property
    def books(self) -> dict[str, Book]:
        return {name: awarded(it.book) for name, it in self.awards.items()}

    @property
    def plant(self) -> str | None:
        """The simulated one, in words."""
        changes = f", with figures of {', '.join(self.changed_figures)} changed"
        return self.realism and f"the {self.realism} plant{changes if self.changed_figures else ''}"

    @property
    def source(self) -> str:
        return " and ".join(self.sources)

    def limit(self, duration_s: int | None) -> int | None:
        """How long to run, if asked for `duration_s`."""
        if self.runs_out and duration_s and self.length_s and duration_s > self.length_s:
            self.warnings.append(f"the input ends after {self.length_s} s, and so does the run")
            return self.length_s
        return duration_s or self.length_s
