"""A generator in the simulated plant: its genset, its controller and the meter on its load."""

from collections.abc import Mapping

from gridring.data.trace import Row
from gridring.devices.modbus.register_block import Values
from gridring.simulation.plant.buses import SimulatedBus
from gridring.simulation.plant.devices.pcs_and_bms import SimulatedEquipment
from gridring.simulation.plant.market import SimulatedMarket
from gridring.simulation.plant.surroundings import Surroundings
from gridring.simulation.plant.unit_simulator import UnitSimulator, order_cells, rounded
from gridring.simulation.plant.units.generator import SimulatedGenerator
from gridring.site.topology.kinds.generator import Generator

_RELIGHTS = 0.25
"""The fraction of capacity to which an empty gas buffer must refill before a genset restarts."""


class GeneratorSimulator(UnitSimulator):
    model: SimulatedGenerator

    def __init__(self, name: str, surroundings: Surroundings) -> None:
        super().__init__(name, surroundings)
        unit = surroundings.config.topology.units[name]
        assert isinstance(unit, Generator)
        self._unit, self._flows = unit, (0.0, unit.flows_kw(0.0))
        fed_by, realism = surroundings.fed_by(name), surroundings.config.topology.realism(name)
        self.model = SimulatedGenerator(unit.engine, unit.start_s, unit.ramp_kw_per_s, fed_by)
        self.model.dead_s, self.model.lag_s = realism.dead_s, realism.lag_s
        self.columns = ["power_kw", "reactive_kvar"] if unit.volt_var else ["power_kw"]
        surroundings.add_meters(name, self._load_meter)
        profile = surroundings.config.devices[f"{name}.pcs"].profile
        rating_kw = unit.power_kw if profile.is_switched else unit.rating_kva
        surroundings.add_equipment(f"{name}.pcs", _Equipment(self.model, profile, rating_kw))
        if unit.source or unit.to_pct:
            surroundings.buses.units.insert(0, self)
        if surroundings.config.topology.has_market(name):
            signal = surroundings.inputs.slow_signal if unit.follows_a_plan else None
            orders = surroundings.config.topology.plant.orders if unit.service else ()
            surroundings.markets[name] = SimulatedMarket(
                surroundings.start_utc_s, None, signal, orders, unit.range_kw
            )
        self.columns += ["order_active", "order_kw"] if unit.service else []

    def flow(
        self, to_s: float, span_s: float, buses: Mapping[str, SimulatedBus]
    ) -> Mapping[str, float]:
        """Run the genset, which stalls without fuel. Return kW into each heat or gas bus."""
        model = self.model
        model.advance(to_s)
        if model.power_kw != self._flows[0]:
            self._flows = model.power_kw, self._unit.flows_kw(model.power_kw)
        if source := self._unit.source:
            needed_kws = -self._flows[1][source] * span_s
            if not model.has_fuel:
                needed_kws = _RELIGHTS * buses[source].buffer_kws
            model.has_fuel = buses[source].content_kws >= needed_kws
        return self._flows[1] if model.has_fuel else {}

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        row: Row = [rounded(self.model.power_kw)]
        if self._unit.volt_var:
            row.append(rounded(self.model.reactive_kvar))
        if self._unit.service:
            row += order_cells(self.surroundings.markets[self.name].terms_kw(at_s)[0])
        return row

    def _load_meter(self, at_s: float) -> Values:
        surroundings, load, bus = self.surroundings, self._unit.plant.load, self._unit.plant.bus
        if surroundings.mains.is_out(at_s):
            return dict.fromkeys(("frequency_hz", "demand_kw", "voltage_v"), 0.0)
        return {
            "frequency_hz": surroundings.rippled_hz(at_s),
            "demand_kw": surroundings.loads[load].metered_kw(at_s) if load else 0.0,
            "voltage_v": surroundings.voltage_v(bus, at_s) if bus else None,
        }


class _Equipment(SimulatedEquipment):
    def _with_its_own(self, values: Values) -> Values:
        runs = self.unit.power_kw > 0
        is_on = runs if self._profile.is_switched else self._life.is_on
        return values | {"running": is_on, "frequency_hz": self.nominal_hz if runs else 0.0}
