"""The interface between the simulated plant and a unit of any kind."""

from collections.abc import Callable, Iterator

from gridring.core.quantities import clamp
from gridring.data.trace import Row
from gridring.simulation.plant.parking.car_park import CarPark
from gridring.simulation.plant.regulation_signal import SignalSource
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.plant.surroundings import Surroundings
from gridring.simulation.plant.units.battery import SimulatedPcs
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit
from gridring.site.topology.load import Config
from gridring.site.topology.schema import Topology


class UnitSimulator:
    """Simulates one unit. A subclass builds its model, and adds its devices to `surroundings`."""

    model: SetpointUnit | CarPark
    columns: list[str]
    """The names of the unit's trace columns. The first is `power_kw`."""
    store: SimulatedPcs | None = None
    """An alias of `model` if the unit is a battery."""
    park: CarPark | None = None
    """An alias of `model` if the unit is a parking area."""
    signal: SignalSource | None = None
    """The regulation signal that the unit's market sends, for the trace's `signal` column."""
    own_signal: SignalSource | None = None
    """A regulation signal that the market sends to this unit alone, with its own trace column."""

    def __init__(self, name: str, surroundings: Surroundings) -> None:
        self.name, self.surroundings = name, surroundings

    @property
    def reactive_kvar(self) -> float:
        return self.model.reactive_kvar if isinstance(self.model, SetpointUnit) else 0.0

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        raise NotImplementedError

    def hold(self, stored_kwh: float) -> None:
        """Set the initial stored energy, for a run that starts partway through a plan."""

    @classmethod
    def unsteered_kw(
        cls, name: str, topology: Topology, scenario: Scenario, end_s: float
    ) -> Callable[[float], float | None] | None:
        """Return what the unit would give or draw by itself at each time of a run, for a plan."""
        if not (potential := scenario.potentials.get(name)):
            return None
        most_kw = topology.units[name].power_kw
        return lambda s: (
            None if (kw := potential.metered_kw(s)) is None else clamp(kw, 0.0, most_kw)
        )

    @classmethod
    def add_inputs(cls, scenario: Scenario, config: Config) -> None:
        """Add the inputs that units of this kind need, such as arriving cars, to the scenario."""

    @classmethod
    def scenario_warnings(cls, scenario: Scenario, config: Config) -> Iterator[str]:
        """Yield a warning for each problem that units of this kind will have in the scenario."""
        yield from ()


def order_cells(ordered_kw: float | None) -> Row:
    return [0, 0] if ordered_kw is None else [1, rounded(ordered_kw)]


def rounded(value: float) -> float:
    return round(value, 3) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
