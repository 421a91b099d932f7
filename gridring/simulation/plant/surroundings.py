"""What the simulated units share: the grid, loads, buses, devices and markets."""

import math

from gridring.core.unit_schedule import step_at
from gridring.devices.modbus.register_block import Values
from gridring.links.points import QUANTITIES
from gridring.simulation.plant.buses import SimulatedBus, SimulatedBuses
from gridring.simulation.plant.devices.device import Command, Measure, SimulatedDevice, is_plain
from gridring.simulation.plant.devices.pcs_and_bms import SimulatedEquipment
from gridring.simulation.plant.devices.realistic_meter import RealisticMeter
from gridring.simulation.plant.devices.sunspec import twin
from gridring.simulation.plant.grid_outages import GridOutages
from gridring.simulation.plant.market import SimulatedMarket
from gridring.simulation.plant.meter_errors import RefreshTimer
from gridring.simulation.plant.parking.car_park import CarPark
from gridring.simulation.plant.scenario import Inputs
from gridring.simulation.plant.units.battery import SimulatedPcs
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit
from gridring.site.topology.buses import buses
from gridring.site.topology.load import Config
from gridring.site.topology.plant_realism import IDEAL
from gridring.site.topology.schema import SECOND, STANDBY

_RIPPLE = 1e-4
"""The relative ripple added to readings, since a meter with constant readings looks frozen."""


class Surroundings:
    def __init__(self, config: Config, inputs: Inputs) -> None:
        topology = config.topology
        self.config, self.inputs = config, inputs
        self.start_utc_s = inputs.start_utc_s
        self.grid = inputs.grid
        self.loads = dict(inputs.loads)
        self.potentials = dict(inputs.potentials)
        self.mains = GridOutages(topology.plant.outages)
        self.devices: dict[str, SimulatedDevice] = {}
        self.equipment: dict[str, SimulatedEquipment] = {}
        self.markets: dict[str, SimulatedMarket] = {}
        self.services = topology.services()
        self.behind = topology.units_behind()
        self.buses = SimulatedBuses({})
        for bus, keepers in buses(topology).items():
            given = topology.plant.buses.get(bus)
            ratings_kw = sum(topology.units[name].power_kw for name in keepers)
            self.buses.by_name[bus] = SimulatedBus.of(
                given.buffer_kwh if given else None, ratings_kw
            )
        self.planned = {name: inputs.parts.get(name) for name in topology.planned}

    def frequency_hz(self, at_s: float) -> float | None:
        if not self.mains.is_open(at_s):
            return self.grid.frequency_hz(at_s)
        return self.mains.island.frequency_hz(at_s) if self.mains.island else None

    def rippled_hz(self, at_s: float) -> float | None:
        """Return the grid frequency plus a tiny ripple, so that a meter does not look frozen."""
        return (hertz := self.frequency_hz(at_s)) and hertz + 2 * _RIPPLE * math.sin(7 * at_s)

    def voltage_v(self, bus: str, at_s: float) -> float | None:
        raise NotImplementedError

    def plan_kw(self, name: str, at_s: float) -> tuple[float, float]:
        part = self.planned.get(name)
        step = step_at((part,), self.start_utc_s + at_s - 1e-3) if part else None
        return (step.base_kw, step.regulation_kw) if step else (0.0, 0.0)

    def output_meter(self, unit: SimulatedPcs | CarPark, voltage_v: float, at_s: float) -> Values:
        """Return the readings of a meter on a unit's output: balanced, with currents of P alone."""
        unit.advance(at_s)
        if self.mains.is_out(at_s):
            return dict.fromkeys(QUANTITIES, 0.0)
        voltage_v *= 1 + _RIPPLE * math.sin(7 * at_s)
        power_kw = unit.sampled_kw
        current_a = abs(1000 * power_kw) / (3 * voltage_v)
        return {
            "frequency_hz": self.frequency_hz(at_s),
            "power_kw": power_kw,
            "reactive_kvar": unit.reactive_kvar if isinstance(unit, SetpointUnit) else 0.0,
            "voltage_v": voltage_v,
            "voltage2_v": voltage_v,
            "voltage3_v": voltage_v,
            "current_a": current_a,
            "current2_a": current_a,
            "current3_a": current_a,
        }

    def add_meters(self, owner: str, measure: Measure) -> None:
        topology = self.config.topology
        second = f"{owner}.{STANDBY}" if owner in topology.units else f"{owner}{SECOND}.meter"
        for name in (f"{owner}.meter", second):
            if name in self.config.devices:
                self._add_device(name, self.as_metered(owner, name, measure))

    def as_metered(self, owner: str, name: str, measure: Measure) -> Measure:
        """Return `measure` with the errors of the meter `name`, of a unit or a grid connection."""
        topology, seed = self.config.topology, self.inputs.seed
        if (realism := topology.realism(owner)) == IDEAL:
            return measure
        behind = [owner] if owner in topology.units else self.behind[owner]
        rating_kw = sum(topology.units[it].power_kw for it in behind)
        refreshes = RefreshTimer(realism.meter_refresh_s, f"{seed} {owner}")
        return RealisticMeter(measure, refreshes, realism, rating_kw, f"{seed} {name}").read

    def add_equipment(self, name: str, equipment: SimulatedEquipment) -> None:
        place, self.equipment[name] = self.config.devices[name], equipment
        equipment.nominal_hz = self.config.topology.site.nominal_hz
        if place.profile.watchdog_s and "watchdog_s" not in place.profile.write:
            equipment.write(0.0, {"watchdog_s": place.profile.watchdog_s})
        measure = equipment.unit.read if is_plain(place) else equipment.read
        self._add_device(name, measure, equipment.write, equipment.rating_kw)

    def _add_device(
        self, name: str, measure: Measure, command: Command | None = None, rating_kw: float = 0.0
    ) -> None:
        place = self.config.devices[name]
        profile = twin(place, rating_kw) if place.profile.sunspec else place.profile
        self.devices[name] = SimulatedDevice(profile, measure, command)
        self.devices[name].rating_kw = rating_kw

    def fed_by(self, unit: str) -> str | None:
        """Return the data point whose writes reset the unit's watchdog, if it has a watchdog."""
        profile = self.config.devices[f"{unit}.pcs"].profile
        if not profile.has_watchdog:
            return None
        return "heartbeat" if "heartbeat" in profile.write else "setpoint_kw"
