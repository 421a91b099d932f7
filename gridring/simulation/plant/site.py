"""The whole simulated site, for both live and virtual time. Times are seconds since its start."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cached_property, partial

from gridring.core.caps import NO_CAP, Cap, tightest
from gridring.core.kinds import class_of
from gridring.core.unit_schedule import stored_kwh_at
from gridring.data.trace import CAPS, CONNECTED, READY, UNAIDED, Row, Section
from gridring.devices.modbus.register_block import Values
from gridring.devices.profiles.schema import CURRENTS
from gridring.simulation.plant.connection_point import ConnectionPoint, contact_inputs
from gridring.simulation.plant.island import SimulatedIsland
from gridring.simulation.plant.parking.car_park import Departure
from gridring.simulation.plant.scenario import Inputs
from gridring.simulation.plant.surroundings import Surroundings
from gridring.simulation.plant.swing_grid import SwingGrid
from gridring.simulation.plant.unit_simulator import UnitSimulator, rounded
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit
from gridring.site.topology.buses import load_buses
from gridring.site.topology.contacts_table import CONTACTS
from gridring.site.topology.load import Config
from gridring.site.topology.operator_links import may_be_capped
from gridring.site.topology.schema import GRID
from gridring.site.topology.unit_table import ELECTRICITY

_LOW_V = 230.0

_Cells = Callable[[float, float | None], Row]


class Plant(Surroundings):
    def __init__(self, config: Config, inputs: Inputs) -> None:
        super().__init__(config, inputs)
        topology = config.topology
        self.simulators: dict[str, UnitSimulator] = {
            name: class_of(kind, "simulator")(name, self)
            for kind, units in topology.by_kind().items()
            for name in units
        }
        simulators = self.simulators.items()
        self.stores = {name: simulator.store for name, simulator in simulators if simulator.store}
        self.car_parks = {name: simulator.park for name, simulator in simulators if simulator.park}
        self._sources = [simulator.model for simulator in self.simulators.values()]
        for source in self._sources:
            source.mains = self.mains
        if formers := {self.units[name]: it for name, it in topology.formers.items()}:
            self.mains.island = SimulatedIsland(topology.site.nominal_hz, formers, self._lacking_kw)
        self._site_loads: dict[str | None, list[str]] = defaultdict(list)
        self._electric: list[str] = []
        for name, bus in load_buses(topology).items():
            if bus == ELECTRICITY:
                self._electric.append(name)
                self._site_loads[topology.plant.loads[name].site].append(name)
            else:
                self.buses.by_name[bus].loads.append(partial(self._load_kw, name))
        if inputs.is_under_way:
            self._join_the_plan()
        self._fused = {unit.site or GRID for unit in topology.units.values() if unit.fuse_a}
        profiles = {name: config.devices[f"{name}.meter"].profile for name in topology.connections}
        self._with_voltages = {
            n for n, it in profiles.items() if it.sunspec or it.gives("voltage_v")
        }
        self._point = ConnectionPoint(topology)
        for name, table in topology.contacts.items():
            names = tuple(config.devices[device := f"{name}.{CONTACTS}"].profile.states)
            self._add_device(device, partial(contact_inputs, table, names, self.mains))
        for name in topology.connections:
            self.add_meters(name, partial(self._grid_meter, name))
        self._signal = next(
            (simulator.signal for _, simulator in simulators if simulator.signal), None
        )
        self.columns = ["frequency_hz", "grid.import_kw"]
        self._cells: list[_Cells] = []
        for _, columns, cells in sorted(self._sections(), key=lambda it: it[0]):
            self.columns += columns
            self._cells.append(cells)
        self._unit_buses = {n: it.bus_name for n, it in topology.units.items() if it.bus_name}
        on_feeder = topology.plant.feeder.buses_kv() if topology.plant.feeder else {}
        loads = topology.plant.loads.items()
        self._load_buses = {n: it.bus for n, it in loads if it.bus and it.bus in on_feeder}
        self._buses = list(dict.fromkeys([*self._load_buses.values(), *self._unit_buses.values()]))
        self.columns += [f"{name}.demand_kw" for name in self.loads]
        self.columns += [f"{bus}.voltage_v" for bus in self._buses]
        self.columns += [f"{site}.import_kw" for site in topology.sites]
        self.columns += [CONNECTED] if formers else []
        self.columns += self._bus_cells(0.0) if self.buses.by_name else []
        self._reactive = [name for name, it in topology.units.items() if it.max_kvar]
        if self._point.is_modelled:
            self.columns += ["grid.reactive_kvar", "grid.voltage_pu"]
            self.columns += [f"{name}.reactive_kvar" for name in self._reactive]
        self.cap_of: Callable[[str], Cap] = lambda unit: NO_CAP
        """A callback that gives the cap that binds the named unit."""
        has_caps = topology.contacts or (config.is_demo and topology.grid)  # Links run only live.
        self._capped = may_be_capped(topology) if has_caps else []
        self.columns += [f"{name}.{it}" for name in self._capped for it in CAPS]
        self.columns += [f"{GRID}.{it}" for it in CAPS if self._capped]
        self._swing = None
        if model := inputs.model:
            nominal_hz = topology.site.nominal_hz
            self.grid = self._swing = SwingGrid(model, nominal_hz, self._demand_kw, self._output_kw)
            self.columns.append(UNAIDED)
            if model.neighbour:
                self.columns.append("grid.tie_kw")
        self.is_ready: Callable[[str], bool] = lambda unit: True
        """A callback that tells whether the named unit is ready to deliver its grid service."""
        self._sellers = list(topology.services())
        self.columns += [f"{name}{READY}" for name in self._sellers]
        self._solved: tuple[float, Mapping[str, float]] = (-1.0, {})
        if topology.plant.feeder:
            # Imported late: the load flow's library is slow to load.
            from gridring.simulation.plant.feeder import LoadFlow

            self._flow = LoadFlow(topology.plant.feeder, topology.site.nominal_hz)

    @cached_property
    def units(self) -> dict[str, SetpointUnit]:
        return {
            n: simulator.model
            for n, simulator in self.simulators.items()
            if isinstance(simulator.model, SetpointUnit)
        }

    @property
    def departures(self) -> dict[str, list[Departure]]:
        return {name: park.departures for name, park in self.car_parks.items()}

    def signal(self, at_s: float) -> float | None:
        return self._signal.signal(at_s) if self._signal else None

    def own_signal(self, name: str, at_s: float) -> float | None:
        return source.signal(at_s) if (source := self.simulators[name].own_signal) else None

    def terms_kw(self, name: str, at_s: float) -> tuple[float | None, float, float | None]:
        """Return a unit's ordered power, base point and regulation capacity in its market."""
        ordered_kw, base_kw = (
            self.markets[name].terms_kw(at_s) if name in self.markets else (None, 0.0)
        )
        planned_kw, regulation_kw = self.plan_kw(name, at_s)
        return ordered_kw, base_kw + planned_kw, regulation_kw if name in self.planned else None

    def metered_load_kw(self, at_s: float) -> float:
        names = (unit.load_name for unit in self.config.topology.units.values())
        return sum(self.loads[name].demand_kw(at_s) for name in names if name)

    def wanted_kw(self, at_s: float) -> float:
        """Return the total demand of the electric loads, ignoring any blackout."""
        return sum([self.loads[name].demand_kw(at_s) for name in self._electric])

    def row(self, at_s: float) -> Row:
        """Return the row of the simulation's trace for `at_s`, rounded as in the trace file."""
        for equipment in self.equipment.values():
            equipment.run_pending_steps(at_s)
        frequency_hz = self.frequency_hz(at_s)
        import_kw = self.import_kw(GRID, at_s)
        row: Row = [None if frequency_hz is None else round(frequency_hz, 5), rounded(import_kw)]
        for cells in self._cells:
            row += cells(at_s, frequency_hz)
        for name, load in self.loads.items():
            is_dark = self.mains.is_out(at_s) and name in self._electric
            row.append(0.0 if is_dark else rounded(load.demand_kw(at_s)))
        for bus in self._buses:
            row.append(None if (volts := self.voltage_v(bus, at_s)) is None else round(volts, 2))
        row += [rounded(self.import_kw(site, at_s)) for site in self.config.topology.sites]
        if self.mains.island:
            row.append(int(not self.mains.is_open(at_s)))
        if self.buses.by_name:
            row += self._bus_cells(at_s).values()
        if self._point.is_modelled:
            reactive_kvar = self.reactive_kvar(at_s)
            voltage_pu = self._point.voltage_pu(at_s, -import_kw, reactive_kvar)
            row += rounded(reactive_kvar), 0.0 if self.mains.is_out(at_s) else round(voltage_pu, 5)
            row += [rounded(self.simulators[it].reactive_kvar) for it in self._reactive]
        caps = [*map(self.cap_of, self._capped)]
        for cap in caps and [*caps, tightest(caps).at_the_connection]:
            row += [None if kw is None else rounded(kw) for kw in cap.recorded_kw]
        if swing := self._swing:
            row.append(round(swing.unaided_hz(at_s), 5))
            if len(row) + len(self._sellers) < len(self.columns):
                row.append(rounded(swing.tie_kw(at_s)))
        row += [int(self.is_ready(name)) for name in self._sellers]
        return row

    def import_kw(self, connection: str, at_s: float) -> float:
        """Return the import at a grid connection: load minus generation, ignoring feeder losses."""
        if connection == GRID:
            lacking_kw = self._lacking_kw(at_s)
            return 0.0 if self.mains.is_open(at_s) else lacking_kw
        loads = () if self.mains.is_out(at_s) else self._site_loads[connection]
        import_kw = sum([self.loads[name].demand_kw(at_s) for name in loads])
        for name in self.behind[connection]:
            (unit := self.simulators[name].model).advance(at_s)
            import_kw -= unit.delivered_kw
        return import_kw

    def reactive_kvar(self, at_s: float) -> float:
        """Return the reactive power that the site injects at its grid connection."""
        if not self._point.is_modelled or self.mains.is_open(at_s):
            return 0.0
        ratios = (it for it in self._point.kvar_per_kw.items() if it[0] in self._electric)
        reactive_kvar = -sum([ratio * self.loads[name].demand_kw(at_s) for name, ratio in ratios])
        for unit in self.units.values():
            unit.advance(at_s)
            reactive_kvar += unit.reactive_kvar
        return reactive_kvar

    def _grid_meter(self, name: str, at_s: float) -> Values:
        """Return a grid meter's readings, which are dead when the site's breaker is open, unless
        the meter also reports the breaker's state."""
        is_open = self.mains.is_open(at_s)
        is_dead = is_open and not self.config.devices[f"{name}.meter"].profile.gives("breaker_open")
        import_kw = self.import_kw(name, at_s)
        reactive_kvar = self.reactive_kvar(at_s) if name == GRID else 0.0
        values: Values = {
            "frequency_hz": 0.0 if is_dead or self.mains.is_out(at_s) else self.rippled_hz(at_s),
            "import_kw": import_kw,
            "reactive_kvar": 0.0 - reactive_kvar,
            "breaker_open": float(is_open),
        }
        if name in self._fused:
            values |= dict(zip(CURRENTS, map(abs, self.phases_a(name, at_s)), strict=True))
        if name in self._fused or name in self._with_voltages:
            volts = _LOW_V if values["frequency_hz"] else 0.0
            if volts and (point := self._point).is_modelled and name == GRID:
                volts = point.reference_v * point.voltage_pu(at_s, -import_kw, reactive_kvar)
            values |= dict.fromkeys(("voltage_v", "voltage2_v", "voltage3_v"), volts)
        return values

    def phases_a(self, connection: str, at_s: float) -> list[float]:
        """Return the import current per phase, assuming all but EV load is balanced at 230 V."""
        other_kw = self.import_kw(connection, at_s)
        parks = [self.car_parks[it] for it in self.behind[connection] if it in self.car_parks]
        other_a = 1000 * (other_kw + sum(it.power_kw for it in parks)) / 3 / _LOW_V
        return [other_a + sum(it.phases_a()[phase] for it in parks) for phase in range(3)]

    def voltage_v(self, bus: str, at_s: float) -> float | None:
        if self.mains.is_out(at_s):
            return 0.0
        if at_s != self._solved[0]:
            drawn = [(at, self.loads[n].demand_kw(at_s), 0.0) for n, at in self._load_buses.items()]
            for name, at in self._unit_buses.items():
                simulator = self.simulators[name]
                simulator.model.advance(at_s)
                drawn.append((at, -simulator.model.power_kw, -simulator.reactive_kvar))
            self._solved = at_s, self._flow.voltages_v(drawn)
        return self._solved[1].get(bus)

    def _sections(self) -> list[tuple[Section, list[str], _Cells]]:
        units = self.config.topology.units
        sections: list[tuple[Section, list[str], _Cells]] = [
            (units[name].section, [f"{name}.{it}" for it in simulator.columns], simulator.row)
            for name, simulator in self.simulators.items()
        ]
        if self._signal:
            sections.append((Section.SIGNAL, ["signal"], self._signal_cells))
        columns = [f"{name}.{it}" for name in self.planned for it in ("plan_kw", "regulation_kw")]
        if self.inputs.slow_signal:
            columns.append("slow_signal")
        if columns:
            sections.append((Section.PLAN, columns, self._plan_cells))
        return sections

    def _join_the_plan(self) -> None:
        for name, part in self.planned.items():
            self.units[name].begin_at(self.plan_kw(name, 0.002)[0])
            if part and (stored_kwh := stored_kwh_at(part.steps, self.start_utc_s)) is not None:
                self.simulators[name].hold(stored_kwh)

    def _load_kw(self, name: str, at_s: float) -> float:
        return self.loads[name].demand_kw(at_s)

    def _bus_cells(self, at_s: float) -> dict[str, float]:
        self.buses.advance(at_s)
        dark_kw = self.wanted_kw(at_s) if self.mains.is_out(at_s) else 0.0
        cells = {f"{ELECTRICITY}.unserved_kw": rounded(dark_kw)}
        for name, bus in self.buses.by_name.items():
            if bus.buffer_kws:
                cells[f"{name}.level_pct"] = rounded(bus.level_pct)
            cells[f"{name}.unserved_kw"] = rounded(bus.unserved_kw)
            cells[f"{name}.vented_kw"] = rounded(bus.vented_kw)
        return cells

    def _signal_cells(self, at_s: float, _: float | None) -> Row:
        return [None if (signal := self.signal(at_s)) is None else round(signal, 6)]

    def _plan_cells(self, at_s: float, _: float | None) -> Row:
        row: Row = [power_kw for name in self.planned for power_kw in self.plan_kw(name, at_s)]
        if slow_signal := self.inputs.slow_signal:
            row.append(slow_signal.signal(at_s))
        return row

    def _lacking_kw(self, at_s: float) -> float:
        return self._demand_kw(at_s) - self._output_kw(at_s)

    def _demand_kw(self, at_s: float) -> float:
        return 0.0 if self.mains.is_out(at_s) else self.wanted_kw(at_s)

    def _output_kw(self, at_s: float) -> float:
        output_kw = 0.0
        for unit in self._sources:
            unit.advance(at_s)
            output_kw += unit.delivered_kw
        return output_kw
