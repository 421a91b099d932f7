"""A parking area in the simulated plant: its chargers, its meter and the cars that come."""

from collections.abc import Callable, Iterator
from itertools import takewhile

from gridring.data.series.options import InputFile, input_file_of
from gridring.data.trace import Row
from gridring.devices.modbus.register_block import Values
from gridring.devices.profiles.schema import CURRENTS
from gridring.simulation.plant.parking.arrivals import SessionLog, typical_forecast
from gridring.simulation.plant.parking.car_park import CarPark
from gridring.simulation.plant.parking.cars import Car, seeded
from gridring.simulation.plant.scenario import Scenario
from gridring.simulation.plant.surroundings import Surroundings
from gridring.simulation.plant.unit_simulator import UnitSimulator, rounded
from gridring.site.topology.kinds.parking import Area
from gridring.site.topology.load import Config
from gridring.site.topology.schema import Topology

AREA_COLUMNS = (
    *("power_kw", "base_kw", "soc_pct", "factor"),
    *("cars", "charge_capacity_kwh", "discharge_capacity_kwh", "drained"),
)

_LOW_V = 230.0
_LONG_LOG_S = 14 * 86_400


class ParkingSimulator(UnitSimulator):
    model: CarPark

    def __init__(self, name: str, surroundings: Surroundings) -> None:
        super().__init__(name, surroundings)
        topology = surroundings.config.topology
        area = topology.units[name]
        assert isinstance(area, Area)
        report_s = max(area.ocpp.report_s, topology.timing.poll_s)
        self.model = self.park = CarPark(
            *(area, surroundings.inputs.cars(name), surroundings.start_utc_s, report_s),
            realism=topology.realism(name),
            seed=f"{surroundings.inputs.seed} {name}",
        )
        self._shows_phases = bool(area.phases_a or area.fuse_a)
        self.columns = [*AREA_COLUMNS, *(CURRENTS if self._shows_phases else ())]
        self._window, self._nominal_hz = area.window, topology.site.nominal_hz
        surroundings.add_meters(name, self._meter)

    def _meter(self, at_s: float) -> Values:
        values = self.surroundings.output_meter(self.model, _LOW_V, at_s)
        return values | dict(zip(CURRENTS, map(abs, self.model.phases_a()), strict=True))

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        cars, (soc_pct, charge_kwh, discharge_kwh), ordinary_kw, drained = self.model.census(at_s)
        is_high = frequency_hz is not None and frequency_hz > self._nominal_hz
        return [
            *(rounded(self.model.power_kw), rounded(-ordinary_kw)),
            None if soc_pct is None else round(soc_pct, 4),
            None if soc_pct is None else round(self._window.factors(soc_pct)[is_high], 4),
            *(cars, rounded(charge_kwh), rounded(discharge_kwh), drained),
            *(rounded(abs(it)) for it in (self.model.phases_a() if self._shows_phases else ())),
        ]

    @classmethod
    def unsteered_kw(
        cls, name: str, topology: Topology, scenario: Scenario, end_s: float
    ) -> Callable[[float], float | None]:
        area = topology.units[name]
        assert isinstance(area, Area)
        return _usual_charging(area, scenario.cars(name), end_s)

    @classmethod
    def add_inputs(cls, scenario: Scenario, config: Config) -> None:
        topology, areas = config.topology, config.topology.of_kind("parking")

        def cars(name: str) -> Iterator[Car]:
            seed = f"{scenario.seed} {name}"
            return seeded(areas[name], scenario.start_utc_s, topology.site.zone, seed)

        scenario.cars = cars
        scenario.forecasts = {name: typical_forecast(area) for name, area in areas.items()}
        if options := config.inputs.get("sessions"):
            _play_sessions(scenario, topology, input_file_of("sessions", options))


def _play_sessions(scenario: Scenario, topology: Topology, input_file: InputFile) -> None:
    log = SessionLog(input_file, topology)
    scenario.start_utc_s, scenario.length_s = log.start_utc_s, log.length_s
    scenario.cars, scenario.forecasts = log.cars, log.forecasts
    if log.length_s > _LONG_LOG_S:
        input_file.note(
            f"it spans {log.length_s / 86_400:.0f} days. For a week, add --duration 604800"
        )
    scenario.sources.append(input_file.path.name)
    scenario.warnings += [f"{input_file.path.name}: {note}" for note in input_file.notes]


def _usual_charging(area: Area, cars: Iterator[Car], end_s: float) -> Callable[[float], float]:
    """Return what an area draws if each car charges from its arrival, within the area's limit."""
    points = [it for it in area.chargers.values() for _ in range(it.connectors)]
    each_kw = sum(it.power_kw for it in points) / len(points)
    drawn_kw: dict[int, float] = {}
    for car in takewhile(lambda it: it.arrives_s < end_s, cars):
        need_kwh = (car.target_pct - car.soc_pct) * car.battery_kwh / area.efficiency_pct
        minute = int(car.arrives_s // 60)
        while need_kwh > 0 and 60 * minute < min(car.leaves_s, end_s):
            power_kw = min(each_kw, 60 * need_kwh, area.power_kw - drawn_kw.get(minute, 0.0))
            drawn_kw[minute] = drawn_kw.get(minute, 0.0) + power_kw
            need_kwh, minute = need_kwh - power_kw / 60 - 1e-9, minute + 1
    return lambda at_s: drawn_kw.get(int(at_s // 60), 0.0)
