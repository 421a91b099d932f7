"""Sun, wind and a flexible load in the simulated plant."""

from actors.plant.bench import Bench
from actors.plant.capped import SimulatedCapped
from actors.plant.equipment import SimulatedEquipment
from actors.plant.rig import Rig, rounded
from actors.series.trace import Row


class CappedRig(Rig):
    model: SimulatedCapped

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        topology = bench.config.topology
        unit, realism = topology.units[name], topology.realism(name)
        full_kw = sum(unit.range_kw)
        self.model = SimulatedCapped(full_kw, self._wish_kw, bench.fed_by(name))
        self.model.dead_s, self.model.lag_s = realism.dead_s, realism.lag_s
        self.columns = ["power_kw", "available_kw" if full_kw > 0 else "wanted_kw"]
        profile = bench.config.devices[f"{name}.pcs"].profile
        bench.add_equipment(f"{name}.pcs", SimulatedEquipment(self.model, profile, unit.power_kw))

    def _wish_kw(self, at_s: float) -> float:
        return self.bench.potentials[self.name].demand_kw(at_s)

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        return [rounded(self.model.power_kw), rounded(self.model.potential_kw)]
