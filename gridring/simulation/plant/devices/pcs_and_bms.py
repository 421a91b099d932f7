"""The PCS or BMS of a simulated unit: its readings, its commands and its on/off state."""

import math
from collections.abc import Mapping

from gridring.devices.modbus.register_block import Values
from gridring.devices.profiles.schema import Profile
from gridring.simulation.plant.devices.lifecycle import SimulatedLifecycle
from gridring.simulation.plant.units.setpoint_unit import SetpointUnit

_HAND = "a hand on its panel"


class SimulatedEquipment:
    def __init__(
        self,
        unit: SetpointUnit,
        profile: Profile,
        rating_kw: float,
        *,
        is_bms: bool = False,
    ) -> None:
        self.nominal_hz = 50.0
        self.bms_fault = 0
        """The BMS's fault code. A PCS's fault code is `unit.fault`."""
        self.told: Values = {}
        """The last value written to each data point, for a BMS or a device with start steps."""
        self.unit = unit
        self._profile = profile
        self.rating_kw = rating_kw
        self._is_bms = is_bms
        self._is_simple = not (is_bms or profile.start or profile.stop)
        self._life = SimulatedLifecycle(profile, self._switch)
        self._is_off_by_hand = False

    def set_by_hand(self, at_s: float, *, is_off: bool) -> None:
        """Switch the device off or on at its front panel.

        A device with a start sequence can be restarted remotely, unless switching it off puts it in
        local mode. Any other device stays off until it is switched on by hand.
        """
        if is_off == self._is_off_by_hand:
            return
        self._advance(at_s)
        self._is_off_by_hand = is_off
        if is_off and self._profile.start:
            self._life.restart(at_s)
        elif is_off:
            self.unit.switched_off.add(_HAND)
        else:
            self.unit.switched_off.discard(_HAND)

    def read(self, at_s: float) -> Values:
        self._advance(at_s)
        states = self._life.shown() | {"rating_kw": self.rating_kw, "warning": 0}
        states["local"] = self._is_off_by_hand and self._profile.gives("local")
        return self._with_its_own(self.unit.read(at_s) | states)

    @property
    def is_busy(self) -> bool:
        return self._life.is_busy

    def run_pending_steps(self, at_s: float) -> None:
        """Carry out any pending start, stop or reset steps, even if nothing polls the device."""
        if self._life.is_busy:
            self._advance(at_s)

    def _with_its_own(self, values: Values) -> Values:
        """Return `values` plus any data points that are specific to this kind of unit."""
        return values

    def write(self, at_s: float, values: Mapping[str, float | None]) -> None:
        """Apply written values. "step" runs a start, stop or reset step, and "restart" reboots."""
        if self._is_simple and "step" not in values and "restart" not in values:
            self.unit.write(at_s, values)
            return
        self._advance(at_s)
        if values.get("restart"):
            self._life.restart(at_s)
            own_s = None if "watchdog_s" in self._profile.write else self._profile.watchdog_s
            own_s = own_s or (math.inf if self._is_armed_by_us else None)
            values = {"setpoint_kw": 0, "setpoint_kvar": 0, "fallback_kw": 0, "watchdog_s": own_s}
        if (step := values.get("step")) is not None:
            self._life.take(at_s, int(step))
            if self._is_simple:  # Finish the step now, because nothing else would advance it.
                self._advance(at_s, lead_s=math.inf)
        self.told |= values
        if not (self._is_bms or self._profile.is_switched):
            self.unit.write(at_s, values)

    @property
    def _is_armed_by_us(self) -> bool:
        return self._profile.sunspec or "watchdog_s" in self._profile.write

    def _advance(self, at_s: float, lead_s: float = 0.0) -> None:
        self.unit.advance(at_s)
        if self._is_bms:
            self._switch(at_s, self._life.is_on and not self.bms_fault)
        if self._life.advance(at_s + lead_s, self.bms_fault if self._is_bms else self.unit.fault):
            self.bms_fault = 0
            self.unit.fault = self.unit.fault if self._is_bms else 0

    def _switch(self, at_s: float, is_on: bool) -> None:
        if self._profile.is_switched:
            self.unit.write(at_s, {"setpoint_kw": self.rating_kw if is_on else 0.0})
        elif is_on:
            self.unit.switched_off.discard(self)
        else:
            self.unit.switched_off.add(self)
