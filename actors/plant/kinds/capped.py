"""Sun, wind and a flexible load in the simulated plant."""

import math
from typing import ClassVar

from actors.config.kinds.capped import Capped, FlexibleLoad, Pv, Wind
from actors.config.simulated import Steps
from actors.plant.bench import Bench
from actors.plant.capped import SimulatedCapped
from actors.plant.equipment import SimulatedEquipment
from actors.plant.load import SteppedLoad, time_of_day_s
from actors.plant.rig import Rig, rounded
from actors.series.trace import Row

_CLEAR_DAY = [
    (900 * quarter, 0.85 * max(0.0, math.sin(math.pi * (quarter - 24) / 48)))
    for quarter in range(97)
]
_BREEZY_DAY = [(3600 * hour, 0.35 + 0.2 * math.cos(math.pi * hour / 6)) for hour in range(25)]


class _CappedRig(Rig):
    model: SimulatedCapped
    usual: ClassVar[list[tuple[int, float]]] = [(0, 1.0)]
    """Seconds of the day and shares of the rating, for a unit of which nothing else is said."""
    potential: ClassVar[str] = "available_kw"

    def __init__(self, name: str, bench: Bench) -> None:
        super().__init__(name, bench)
        topology = bench.config.topology
        unit = topology.units[name]
        assert isinstance(unit, Pv | Wind | FlexibleLoad)
        steps = unit.plant.demand_kw if isinstance(unit, FlexibleLoad) else unit.plant.available_kw
        wish = bench.inputs.potentials.get(name) or self._wish(
            unit, steps, unit.plant.linear, unit.plant.daily
        )
        self.model = SimulatedCapped(sum(unit.range_kw), wish.demand_kw, bench.fed_by(name))
        realism = topology.realism(name)
        self.model.dead_s, self.model.lag_s = realism.dead_s, realism.lag_s
        self.columns = ["power_kw", self.potential]
        profile = bench.config.devices[f"{name}.pcs"].profile
        bench.add_equipment(f"{name}.pcs", SimulatedEquipment(self.model, profile, unit.power_kw))

    def _wish(
        self, unit: Capped, steps: float | Steps | None, linear: bool, daily: bool
    ) -> SteppedLoad:
        day_s = time_of_day_s(self.bench.start_utc_s, self.bench.config.topology.site.zone)
        if steps is None:
            return SteppedLoad.planned(
                [(s, unit.power_kw * it) for s, it in self.usual], True, day_s
            )
        return SteppedLoad.planned(steps, linear, day_s if daily else None)

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        return [rounded(self.model.power_kw), rounded(self.model.potential_kw)]


class PvRig(_CappedRig):
    usual = _CLEAR_DAY


class WindRig(_CappedRig):
    usual = _BREEZY_DAY


class LoadRig(_CappedRig):
    potential = "wanted_kw"
