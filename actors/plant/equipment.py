"""A simulated unit as its PCS or its BMS shows it: with its states, volts and amperes."""

import math
from collections.abc import Mapping

from actors.devices.block import Values
from actors.devices.profile import Profile
from actors.plant.battery import SimulatedPcs
from actors.plant.generator import SimulatedGenerator
from actors.plant.life import SimulatedLife

_DC_V, _DC_RANGE_V = 750.0, (650.0, 850.0)


class SimulatedEquipment:
    def __init__(
        self,
        unit: SimulatedPcs | SimulatedGenerator,
        profile: Profile,
        rating_kw: float,
        *,
        is_bms: bool = False,
    ) -> None:
        self.nominal_hz = 50.0
        self.bms_fault = 0
        """A PCS's fault is its unit's `fault`."""
        self.told: Values = {}
        """The latest of every value that was written, if it has a life of its own."""
        self._unit = unit
        self._profile = profile
        self._rating_kw = rating_kw
        self._is_bms = is_bms
        self._is_simple = not (is_bms or profile.start or profile.stop)
        self._life = SimulatedLife(profile, self._switch)

    def read(self, at_s: float) -> Values:
        self._advance(at_s)
        unit, values = self._unit, self._unit.read(at_s)
        values |= self._life.shown() | {"rating_kw": self._rating_kw, "warning": 0, "local": 0}
        if isinstance(unit, SimulatedGenerator):
            runs = unit.power_kw > 0
            frequency_hz = self.nominal_hz if runs else 0.0
            is_on = runs if self._profile.is_switched else self._life.is_on
            return values | {"running": is_on, "frequency_hz": frequency_hz}
        if self._is_bms:
            lowest_kw, highest_kw = unit.battery_limits_kw
            values |= {"max_charge_kw": -lowest_kw, "max_discharge_kw": highest_kw}
            values["fault"] = self.bms_fault
        for way in ("charge", "discharge"):
            values[f"max_{way}_a"] = 1000 * (values[f"max_{way}_kw"] or 0.0) / _DC_V
        return values | {
            "dc_voltage_v": _DC_V,
            "min_dc_v": _DC_RANGE_V[0],
            "max_dc_v": _DC_RANGE_V[1],
        }

    def write(self, at_s: float, values: Mapping[str, float | None]) -> None:
        """It takes a "step" of its profile, and forgets all at "restart"."""
        if self._is_simple and "step" not in values and "restart" not in values:
            self._unit.write(at_s, values)
            return
        self._advance(at_s)
        if values.get("restart"):
            self._life.restart(at_s)
            own_s = None if "watchdog_s" in self._profile.write else self._profile.watchdog_s
            own_s = own_s or (math.inf if self._is_armed_by_us else None)
            values = {"setpoint_kw": 0, "setpoint_kvar": 0, "fallback_kw": 0, "watchdog_s": own_s}
        if (step := values.get("step")) is not None:
            self._life.take(at_s, int(step))
            if self._is_simple:  # Nothing else would move it on.
                self._advance(at_s, lead_s=math.inf)
        self.told |= values
        if not (self._is_bms or self._profile.is_switched):
            self._unit.write(at_s, values)

    @property
    def _is_armed_by_us(self) -> bool:
        return self._profile.sunspec or "watchdog_s" in self._profile.write

    def _advance(self, at_s: float, lead_s: float = 0.0) -> None:
        self._unit.advance(at_s)
        if self._is_bms:
            self._switch(at_s, self._life.is_on and not self.bms_fault)
        if self._life.advance(at_s + lead_s, self.bms_fault if self._is_bms else self._unit.fault):
            self.bms_fault = 0
            self._unit.fault = self._unit.fault if self._is_bms else 0

    def _switch(self, at_s: float, is_on: bool) -> None:
        if self._profile.is_switched:
            self._unit.write(at_s, {"setpoint_kw": self._rating_kw if is_on else 0.0})
        elif is_on:
            self._unit.switched_off.discard(self)
        else:
            self._unit.switched_off.add(self)
