"""PV, wind and flexible loads in the simulated plant."""

import math
from collections.abc import Callable

from gridring.core.quantities import clamp
from gridring.data.trace import Row
from gridring.simulation.plant.devices.pcs_and_bms import SimulatedEquipment
from gridring.simulation.plant.surroundings import Surroundings
from gridring.simulation.plant.unit_simulator import UnitSimulator, rounded
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit


class SimulatedCurtailable(SetpointUnit):
    """A PV, wind or flexible-load unit, whose power follows weather or demand up to a power cap."""

    def __init__(
        self, full_kw: float, requested_kw: Callable[[float], float], fed_by: str | None
    ) -> None:
        """`full_kw` is the rating, negative for a load. `requested_kw` gives uncurtailed power."""
        super().__init__(fed_by)
        self.lag_s = 0.0
        """The time constant for following a power cap. Changes in the weather act at once."""
        self.potential_kw = 0.0
        """The magnitude of the unit's uncurtailed power, which the device does not report."""
        self._sign, self._rating_kw = math.copysign(1, full_kw), abs(full_kw)
        self._requested_kw = requested_kw
        self._cap_kw = 0.0
        self._run(0.0)

    def read(self, at_s: float) -> dict[str, float | None]:
        self.advance(at_s)
        most_kw = 0.0 if self.is_dark or self.switched_off else self._rating_kw
        return {
            "power_kw": self.power_kw,
            "reactive_kvar": self.reactive_kvar,
            "max_discharge_kw": most_kw if self._sign > 0 else 0.0,
            "max_charge_kw": 0.0 if self._sign > 0 else most_kw,
            "fault": self.fault,
        }

    @property
    def _is_awake(self) -> bool:
        return super()._is_awake and self.potential_kw > 0

    @property
    def _creeps_from_kw(self) -> float:
        size_kw = abs(self._acting_kw)
        is_falling = abs(self._heading_kw) < size_kw
        return self._sign * (min(size_kw, self.potential_kw) if is_falling else size_kw)

    def _run(self, to_s: float) -> None:
        elapsed_s, self._at_s = to_s - self._at_s, to_s
        # A falling cap starts from the actual output, however far above that it was.
        from_kw = min(self._cap_kw, self.potential_kw)
        asked_kw = clamp(self._sign * self._acting_kw, 0.0, self._rating_kw)
        left = math.exp(-elapsed_s / self.lag_s) if self.lag_s else 0.0
        from_kw = from_kw if asked_kw < from_kw else self._cap_kw
        self._cap_kw = asked_kw + (from_kw - asked_kw) * left
        self._cap_kw = asked_kw if abs(self._cap_kw - asked_kw) < 1e-6 else self._cap_kw
        self.potential_kw = clamp(self._requested_kw(to_s), 0.0, self._rating_kw)
        is_out = self.fault or self.is_dark or self.switched_off
        self.power_kw = 0.0 if is_out else self._sign * min(self._cap_kw, self.potential_kw) + 0.0


class CurtailableSimulator(UnitSimulator):
    model: SimulatedCurtailable

    def __init__(self, name: str, surroundings: Surroundings) -> None:
        super().__init__(name, surroundings)
        topology = surroundings.config.topology
        unit, realism = topology.units[name], topology.realism(name)
        full_kw = sum(unit.range_kw)
        self.model = SimulatedCurtailable(full_kw, self._requested_kw, surroundings.fed_by(name))
        self.model.dead_s, self.model.lag_s = realism.dead_s, realism.lag_s
        self.model.reactive_lag_s = realism.lag_s
        self.columns = ["power_kw", "available_kw" if full_kw > 0 else "wanted_kw"]
        profile = surroundings.config.devices[f"{name}.pcs"].profile
        surroundings.add_equipment(
            f"{name}.pcs", SimulatedEquipment(self.model, profile, unit.power_kw)
        )

    def _requested_kw(self, at_s: float) -> float:
        return self.surroundings.potentials[self.name].demand_kw(at_s)

    def row(self, at_s: float, frequency_hz: float | None) -> Row:
        return [rounded(self.model.power_kw), rounded(self.model.potential_kw)]
