"""The whole simulated site: one object for both hosts, in seconds since its start."""

import math
from collections.abc import Mapping
from functools import partial

from actors.config.kinds.area import Area
from actors.config.kinds.battery import Battery
from actors.config.kinds.generator import Generator
from actors.config.load import Config
from actors.config.realism import IDEAL, PRESETS
from actors.config.schema import GRID, STANDBY
from actors.devices.block import Values
from actors.laws.service import Service
from actors.laws.timetable import step_at
from actors.laws.v2g.droop import SocWindow
from actors.links.ems_map import QUANTITIES
from actors.plant.battery import SimulatedPcs
from actors.plant.car_park import CarPark, Departure
from actors.plant.commanded import Commanded
from actors.plant.device import Command, Measure, SimulatedDevice, is_plain
from actors.plant.equipment import SimulatedEquipment
from actors.plant.generator import SimulatedGenerator
from actors.plant.lifelike import LifelikePcs
from actors.plant.mains import Mains
from actors.plant.market import Market
from actors.plant.metering import LifelikeMeter, Refreshes
from actors.plant.scenario import Inputs
from actors.plant.signal import SignalSource
from actors.plant.sunspec import twin
from actors.series.trace import Row

_LOW_V = 230.0
_RIPPLE = 1e-4
"""No real meter stands still, and one that does is taken for frozen."""
AREA_COLUMNS = (
    *("power_kw", "base_kw", "soc_pct", "factor"),
    *("cars", "charge_capacity_kwh", "discharge_capacity_kwh", "drained"),
)


class Plant:
    def __init__(self, config: Config, inputs: Inputs) -> None:
        topology = config.topology
        self.grid = inputs.grid
        self.loads = dict(inputs.loads)
        self.batteries: dict[str, SimulatedPcs] = {}
        self.generators: dict[str, SimulatedGenerator] = {}
        self.devices: dict[str, SimulatedDevice] = {}
        self.equipment: dict[str, SimulatedEquipment] = {}
        self.columns = ["frequency_hz", "grid.import_kw"]
        self.mains = Mains(topology.plant.outages)
        self._config, self._seed = config, inputs.seed
        self.markets: dict[str, Market] = {}
        self._signal: SignalSource | None = None
        services = topology.services()
        for name, battery in topology.batteries.items():
            self._add_battery(name, battery)
            if battery.ems:
                self._add_market(name, services[name][0], inputs)
        if self._signal:
            self.columns.append("signal")
        self._reactive = {name for name, unit in topology.generators.items() if unit.volt_var}
        for name, generator in topology.generators.items():
            self._add_generator(name, generator)
            if generator.ems:
                signal = inputs.slow_signal if generator.law == "plan" else None
                self.markets[name] = Market(inputs.start_utc_s, None, signal, ())
        self._planned = {name: inputs.parts.get(name) for name in topology.planned}
        self.start_utc_s, self._slow_signal = inputs.start_utc_s, inputs.slow_signal
        self.columns += [f"{n}.{it}" for n in self._planned for it in ("plan_kw", "regulation_kw")]
        self.columns += ["slow_signal"] * bool(self._slow_signal)
        self.car_parks: dict[str, CarPark] = {}
        self._windows: dict[str, SocWindow] = {}
        for name, area in topology.areas.items():
            self._add_area(name, area, inputs)
        self._sources: list[Commanded | CarPark] = [*self.units.values(), *self.car_parks.values()]
        for source in self._sources:
            source.mains = self.mains
        if topology.grid:
            self._add_meters(GRID, self._grid_meter)
        self._unit_buses = {n: u.plant.bus for n, u in topology.generators.items() if u.plant.bus}
        self._load_buses = {n: load.bus for n, load in topology.plant.loads.items() if load.bus}
        self._buses = list(dict.fromkeys([*self._load_buses.values(), *self._unit_buses.values()]))
        self.columns += [f"{name}.demand_kw" for name in self.loads]
        self.columns += [f"{bus}.voltage_v" for bus in self._buses]
        self._swing = None
        if model := inputs.model:
            from actors.plant.swing import SwingGrid  # It brings numpy, which is slow to load.

            nominal_hz = topology.site.nominal_hz
            self.grid = self._swing = SwingGrid(model, nominal_hz, self._demand_kw, self._output_kw)
            self.columns += ["grid.unaided_hz", *["grid.tie_kw"] * bool(model.neighbour)]
        self._solved: tuple[float, Mapping[str, float]] = (-1.0, {})
        if topology.plant.feeder:
            from actors.plant.feeder import LoadFlow  # So does this.

            self._flow = LoadFlow(topology.plant.feeder, topology.site.nominal_hz)

    @property
    def units(self) -> dict[str, SimulatedPcs | SimulatedGenerator]:
        return {**self.batteries, **self.generators}

    @property
    def departures(self) -> dict[str, list[Departure]]:
        return {name: park.departures for name, park in self.car_parks.items()}

    def frequency_hz(self, at_s: float) -> float | None:
        """At the site, which has none in an outage."""
        return None if self.mains.is_out(at_s) else self.grid.frequency_hz(at_s)

    def signal(self, at_s: float) -> float | None:
        return self._signal.signal(at_s) if self._signal else None

    def terms_kw(self, name: str, at_s: float) -> tuple[float | None, float, float | None]:
        """A battery's order, base point and planned regulation, as its market has them."""
        ordered_kw, base_kw = (
            self.markets[name].terms_kw(at_s) if name in self.markets else (None, 0.0)
        )
        planned_kw, regulation_kw = self._plan_kw(name, at_s)
        return ordered_kw, base_kw + planned_kw, regulation_kw if name in self._planned else None

    def metered_load_kw(self, at_s: float) -> float:
        """Of the loads that generators have meters on."""
        units = self._config.topology.generators.values()
        return sum(self.loads[it.plant.load].demand_kw(at_s) for it in units if it.plant.load)

    def row(self, at_s: float) -> Row:
        """The trace's row, rounded here so that all that is computed from it matches the file."""
        frequency_hz, import_kw = (
            self.frequency_hz(at_s),
            self._demand_kw(at_s) - self._output_kw(at_s),
        )
        row: Row = [None if frequency_hz is None else round(frequency_hz, 5), _rounded(import_kw)]
        for name, battery in self.batteries.items():
            row += (_rounded(battery.delivered_kw), round(battery.soc_pct, 4))
            if isinstance(battery, LifelikePcs):
                row += (_rounded(battery.power_kw), round(battery.reported_soc_pct, 4))
            if market := self.markets.get(name):
                ordered_kw, base_kw = market.terms_kw(at_s)
                row += (0, 0) if ordered_kw is None else (1, _rounded(ordered_kw))
                if market.notice:
                    row.append(_rounded(base_kw + self._plan_kw(name, at_s)[0]))
        if self._signal:
            row.append(None if (signal := self._signal.signal(at_s)) is None else round(signal, 6))
        for name, generator in self.generators.items():
            row.append(_rounded(generator.power_kw))
            if name in self._reactive:
                row.append(_rounded(generator.reactive_kvar))
        for name in self._planned:
            row += self._plan_kw(name, at_s)
        if self._slow_signal:
            row.append(self._slow_signal.signal(at_s))
        for name, park in self.car_parks.items():
            row += self._area_row(park, self._windows[name], at_s, frequency_hz)
        for load in self.loads.values():
            row.append(0.0 if self.mains.is_out(at_s) else _rounded(load.demand_kw(at_s)))
        for bus in self._buses:
            row.append(None if (volts := self._voltage_v(bus, at_s)) is None else round(volts, 2))
        if swing := self._swing:
            row.append(round(swing.unaided_hz(at_s), 5))
            if len(row) < len(self.columns):
                row.append(_rounded(swing.tie_kw(at_s)))
        return row

    def _plan_kw(self, name: str, at_s: float) -> tuple[float, float]:
        """The base point and the regulation that the output at this instant answers."""
        part = self._planned.get(name)
        step = step_at((part,), self.start_utc_s + at_s - 1e-3) if part else None
        return (step.base_kw, step.regulation_kw) if step else (0.0, 0.0)

    def _area_row(self, park: CarPark, window: SocWindow, at_s: float, hertz: float | None) -> Row:
        cars, (soc_pct, charge_kwh, discharge_kwh), ordinary_kw, drained = park.census(at_s)
        is_high = hertz is not None and hertz > self._config.topology.site.nominal_hz
        return [
            *(_rounded(park.power_kw), _rounded(-ordinary_kw)),
            None if soc_pct is None else round(soc_pct, 4),
            None if soc_pct is None else round(window.factors(soc_pct)[is_high], 4),
            *(cars, _rounded(charge_kwh), _rounded(discharge_kwh), drained),
        ]

    def _add_area(self, name: str, area: Area, inputs: Inputs) -> None:
        report_s = max(area.ocpp.report_s, self._config.topology.timing.poll_s)
        park = self.car_parks[name] = CarPark(area, inputs.cars(name), inputs.start_utc_s, report_s)
        self._windows[name] = area.window
        self._add_meters(name, partial(self._meter, park, _LOW_V))
        self.columns += [f"{name}.{quantity}" for quantity in AREA_COLUMNS]

    def _add_battery(self, name: str, unit: Battery) -> None:
        ramp_kw_per_s = unit.power_kw * unit.plant.ramp_pct_per_s / 100
        facts = unit.range_kw, unit.storage, unit.plant.soc_pct, ramp_kw_per_s, self._fed_by(name)
        self.columns += [f"{name}.power_kw", f"{name}.soc_pct"]
        if (realism := self._config.topology.realism(name)) == IDEAL:
            battery = SimulatedPcs(*facts)
        else:
            refreshes = Refreshes(realism.meter_refresh_s, f"{self._seed} {name}")
            battery = LifelikePcs(*facts, realism, refreshes)
            self.columns += [f"{name}.pcs_kw", f"{name}.bms_pct"]
        self.batteries[name] = battery
        self._add_meters(name, partial(self._meter, battery, unit.plant.voltage_v))
        for role in (it for it in ("pcs", "bms") if it in unit.devices):
            self._add_equipment(f"{name}.{role}", battery, max(map(abs, unit.range_kw)))

    def _add_market(self, name: str, service: Service, inputs: Inputs) -> None:
        signal = inputs.signal if service.signal_lasts_s else None
        orders, range_kw = (
            self._config.topology.plant.orders,
            self._config.topology.order_range_kw(name),
        )
        self.markets[name] = Market(inputs.start_utc_s, service.notice, signal, orders, range_kw)
        self._signal = self._signal or signal
        self.columns += [f"{name}.order_active", f"{name}.order_kw"]
        if service.notice:
            self.columns.append(f"{name}.base_kw")

    def _add_generator(self, name: str, unit: Generator) -> None:
        generator = self.generators[name] = SimulatedGenerator(
            unit.engine, unit.start_s, unit.ramp_kw_per_s, self._fed_by(name)
        )
        realism = self._config.topology.realism(name)
        generator.dead_s, generator.lag_s = realism.dead_s, realism.lag_s
        self._add_meters(name, partial(self._load_meter, unit.plant.load, unit.plant.bus))
        is_switched = self._config.devices[f"{name}.pcs"].profile.is_switched
        self._add_equipment(
            f"{name}.pcs", generator, unit.power_kw if is_switched else unit.rating_kva
        )
        self.columns.append(f"{name}.power_kw")
        if name in self._reactive:
            self.columns.append(f"{name}.reactive_kvar")

    def _add_meters(self, owner: str, measure: Measure) -> None:
        topology = self._config.topology
        if owner == GRID:
            realism = PRESETS[topology.plant.realism]
            rating_kw = sum(unit.power_kw for unit in topology.units.values())
        else:
            realism, rating_kw = topology.realism(owner), topology.units[owner].power_kw
        refreshes = Refreshes(realism.meter_refresh_s, f"{self._seed} {owner}")
        for name in (f"{owner}.meter", f"{owner}.{STANDBY}"):
            if name in self._config.devices:
                meter = LifelikeMeter(
                    measure, refreshes, realism, rating_kw, f"{self._seed} {name}"
                )
                self._add_device(name, measure if realism == IDEAL else meter.read)

    def _add_equipment(
        self, name: str, unit: SimulatedPcs | SimulatedGenerator, rating_kw: float
    ) -> None:
        place = self._config.devices[name]
        equipment = self.equipment[name] = SimulatedEquipment(
            unit, place.profile, rating_kw, is_bms=place.role == "bms"
        )
        equipment.nominal_hz = self._config.topology.site.nominal_hz
        if place.profile.watchdog_s and "watchdog_s" not in place.profile.write:
            equipment.write(0.0, {"watchdog_s": place.profile.watchdog_s})
        measure = unit.read if is_plain(place) else equipment.read
        self._add_device(name, measure, equipment.write, rating_kw)

    def _add_device(
        self, name: str, measure: Measure, command: Command | None = None, rating_kw: float = 0.0
    ) -> None:
        place = self._config.devices[name]
        profile = twin(place, rating_kw) if place.profile.sunspec else place.profile
        self.devices[name] = SimulatedDevice(profile, measure, command)
        self.devices[name].rating_kw = rating_kw

    def _fed_by(self, unit: str) -> str | None:
        profile = self._config.devices[f"{unit}.pcs"].profile
        if not profile.has_watchdog:
            return None
        return "heartbeat" if "heartbeat" in profile.write else "setpoint_kw"

    def _demand_kw(self, at_s: float) -> float:
        if self.mains.is_out(at_s):
            return 0.0
        return sum([load.demand_kw(at_s) for load in self.loads.values()])

    def _output_kw(self, at_s: float) -> float:
        output_kw = 0.0
        for unit in self._sources:
            unit.advance(at_s)
            output_kw += unit.delivered_kw
        return output_kw

    def _voltage_v(self, bus: str, at_s: float) -> float | None:
        if self.mains.is_out(at_s):
            return 0.0
        if at_s != self._solved[0]:
            drawn = [(at, self.loads[n].demand_kw(at_s), 0.0) for n, at in self._load_buses.items()]
            for name, at in self._unit_buses.items():
                generator = self.generators[name]
                generator.advance(at_s)
                drawn.append((at, -generator.power_kw, -generator.reactive_kvar))
            self._solved = at_s, self._flow.voltages_v(drawn)
        return self._solved[1].get(bus)

    def _meter(self, unit: SimulatedPcs | CarPark, voltage_v: float, at_s: float) -> Values:
        """Balanced, at unity power factor."""
        unit.advance(at_s)
        if self.mains.is_out(at_s):
            return dict.fromkeys(QUANTITIES, 0.0)
        voltage_v *= 1 + _RIPPLE * math.sin(7 * at_s)
        power_kw = unit.sampled_kw
        current_a = abs(1000 * power_kw) / (3 * voltage_v)
        return {
            "frequency_hz": self.grid.frequency_hz(at_s),
            "power_kw": power_kw,
            "reactive_kvar": 0.0,
            "voltage_v": voltage_v,
            "voltage2_v": voltage_v,
            "voltage3_v": voltage_v,
            "current_a": current_a,
            "current2_a": current_a,
            "current3_a": current_a,
        }

    def _load_meter(self, load: str | None, bus: str | None, at_s: float) -> Values:
        if self.mains.is_out(at_s):
            return dict.fromkeys(("frequency_hz", "demand_kw", "voltage_v"), 0.0)
        return {
            "frequency_hz": self._rippled_hz(at_s),
            "demand_kw": self.loads[load].metered_kw(at_s) if load else 0.0,
            "voltage_v": self._voltage_v(bus, at_s) if bus else None,
        }

    def _grid_meter(self, at_s: float) -> Values:
        """The site's loads less its units. The feeder's losses and neighbours are not its own."""
        import_kw = self._demand_kw(at_s) - self._output_kw(at_s)
        return {"frequency_hz": self._rippled_hz(at_s), "import_kw": import_kw}

    def _rippled_hz(self, at_s: float) -> float | None:
        """For meters whose frequency steers nothing."""
        return (hertz := self.frequency_hz(at_s)) and hertz + 2 * _RIPPLE * math.sin(7 * at_s)


def _rounded(value: float) -> float:
    return round(value, 3) + 0.0  # No "-0.0".
