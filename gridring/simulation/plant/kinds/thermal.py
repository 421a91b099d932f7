"""A supply, a converter or a heat store in the simulated plant."""

from gridring.data.trace import Row
from gridring.simulation.plant.devices.pcs_and_bms import SimulatedEquipment
from gridring.simulation.plant.surroundings import Bench
from gridring.simulation.plant.unit_simulator import Rig, rounded
from gridring.simulation.plant.units.thermal import SimulatedThermal
from gridring.site.topology.kinds.thermal import HeatStore, Thermal


class ThermalRig(Rig):
    model: SimulatedThermal

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        unit, realism = bench.config.topology.units[name], bench.config.topology.realism(name)
        assert isinstance(unit, Thermal)
        self.model = SimulatedThermal(unit, bench.buses, bench.fed_by(name))
        self.model.dead_s, self.model.lag_s = realism.dead_s, realism.lag_s
        self.columns = ["power_kw"]
        self._tank = unit.tank
        if isinstance(unit, HeatStore):
            self.model.soc_pct, self.model.loss_pct_per_h = unit.plant.soc_pct, unit.loss_pct_per_h
            self.columns.append("soc_pct")
        bench.buses.units.append(self.model)
        profile = bench.config.devices[f"{name}.pcs"].profile
        bench.add_equipment(f"{name}.pcs", SimulatedEquipment(self.model, profile, unit.power_kw))

    def hold(self, stored_kwh: float) -> None:
        if self._tank:
            self.model.soc_pct = 100 * stored_kwh / self._tank.energy_kwh

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        row: Row = [rounded(self.model.power_kw)]
        return [*row, round(self.model.soc_pct, 4)] if self._tank else row
