"""What the simulated plant needs of one unit, whatever its kind."""

from collections.abc import Iterator

from gridring.data.trace import Row
from gridring.simulation.plant.parking.car_park import CarPark
from gridring.simulation.plant.regulation_signal import SignalSource
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.plant.surroundings import Surroundings
from gridring.simulation.plant.units.battery import SimulatedPcs
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit
from gridring.site.topology.load import Config


class UnitSimulator:
    """A kind's constructor builds its model, and adds its devices and any market to the bench."""

    model: SetpointUnit | CarPark
    columns: list[str]
    """Its quantities in the trace. The first is `power_kw`."""
    store: SimulatedPcs | None = None
    """The model again, if it stores energy of its own."""
    park: CarPark | None = None
    """The model again, if chargers steer it, and no setpoint."""
    signal: SignalSource | None = None
    """What its market sends it, for the trace's column of that name."""
    own_signal: SignalSource | None = None
    """One that its market sends to it alone, for a column of its own."""

    def __init__(self, name: str, surroundings: Surroundings) -> None:
        self.name, self.surroundings = name, surroundings

    @property
    def reactive_kvar(self) -> float:
        return 0.0

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        """The values of `columns`, rounded as the trace has them."""
        raise NotImplementedError

    def hold(self, stored_kwh: float) -> None:
        """Begin with this content, in a run that opens in the middle of a plan."""

    @classmethod
    def furnish(cls, scenario: Scenario, config: Config) -> None:
        """Add to a scenario what the site's units of this kind need of the world."""

    @classmethod
    def foresee(cls, scenario: Scenario, config: Config) -> Iterator[str]:
        """Warnings of what will go badly for them in it."""
        yield from ()


def order_cells(ordered_kw: float | None) -> Row:
    """For the columns `order_active` and `order_kw`."""
    return [0, 0] if ordered_kw is None else [1, rounded(ordered_kw)]


def rounded(value: float) -> float:
    return round(value, 3) + 0.0  # No "-0.0".
