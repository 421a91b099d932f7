"""A simulated heat or gas supply, energy converter (such as a boiler) or heat store."""

from gridring.data.trace import Row
from gridring.simulation.plant.devices.pcs_and_bms import SimulatedEquipment
from gridring.simulation.plant.surroundings import Surroundings
from gridring.simulation.plant.unit_simulator import UnitSimulator, rounded
from gridring.simulation.plant.units.thermal import SimulatedThermal
from gridring.site.topology.kinds.thermal import HeatStore, Thermal


class ThermalSimulator(UnitSimulator):
    model: SimulatedThermal

    def __init__(self, name: str, surroundings: Surroundings) -> None:
        super().__init__(name, surroundings)
        unit, realism = (
            surroundings.config.topology.units[name],
            surroundings.config.topology.realism(name),
        )
        assert isinstance(unit, Thermal)
        self.model = SimulatedThermal(unit, surroundings.buses, surroundings.fed_by(name))
        self.model.dead_s, self.model.lag_s = realism.dead_s, realism.lag_s
        self.columns = ["power_kw"]
        self._tank = unit.tank
        if isinstance(unit, HeatStore):
            self.model.soc_pct, self.model.loss_pct_per_h = unit.plant.soc_pct, unit.loss_pct_per_h
            self.columns.append("soc_pct")
        surroundings.buses.units.append(self.model)
        profile = surroundings.config.devices[f"{name}.pcs"].profile
        surroundings.add_equipment(
            f"{name}.pcs", SimulatedEquipment(self.model, profile, unit.power_kw)
        )

    def hold(self, stored_kwh: float) -> None:
        if self._tank:
            self.model.soc_pct = 100 * stored_kwh / self._tank.energy_kwh

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        row: Row = [rounded(self.model.power_kw)]
        return [*row, round(self.model.soc_pct, 4)] if self._tank else row
