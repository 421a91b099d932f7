"""The plausibility checks on one meter's readings."""

import math
from collections.abc import Mapping
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from actors.meter.frozen_frequency import (
    FROZEN_IF_COARSE_S,
    FrozenFrequencyDetector,
    is_near_nominal,
)
from gridring.core.actor import DeviceReply
from gridring.core.messages.unit import Reading

_VOLTAGES = ("voltage_v", "voltage2_v", "voltage3_v")
_CURRENTS = ("current_a", "current2_a", "current3_a")
_IN_USE_A = 1.0
FROZEN_S, FROZEN_WITH_NO_VOLTAGE_S = 10.0, 60.0
"""How long all of a meter's values may stay unchanged, if it reports voltage and if it does not."""
FROZEN_GRID_METER_S = 35.0
"""How long a grid meter's values may stay unchanged. Some refresh only every 15 s."""
_NO_GRID = "sees no grid voltage, so it has no frequency. Check the grid and its fuses"


class MeterSourceSettings(Struct, frozen=True):
    device: str
    title: str
    frozen_s: float | None
    min_voltage_v: float
    may_island: bool = False
    doubts_frequency: bool = True


class MeterSource:
    def __init__(
        self,
        settings: MeterSourceSettings,
        plausible: Mapping[str, tuple[float, float]],
        needed: tuple[str, ...],
    ) -> None:
        self.settings = settings
        self.trouble: str | None = None
        self.good_at_s = self.changed_at_s = -math.inf
        self.frequency_hz: float | None = None
        self.turned_at_s = -math.inf
        """When the meter's frequency last changed."""
        self.stillness = FrozenFrequencyDetector(may_island=settings.may_island)
        self._is_coarse = True
        self._live_phases = 0
        self._plausible = list(plausible.items())
        self._needed = needed
        self._values: Mapping[str, float | None] = {}

    def judge(self, reply: DeviceReply) -> Reading | None:
        """Return a meter reply's plausible values, or None. Record any fault in `trouble`."""
        given, at_s, reading = reply.values, reply.asked_at_s, None
        self.trouble = reply.error
        if not reply.error and given != self._values:
            self._values, self.changed_at_s = given, at_s
        elif not reply.error and at_s - self.changed_at_s > (frozen_s := self._frozen_s()):
            self.trouble = f"is frozen: no value has changed for {frozen_s:g} s. Check it"
        # A load's meter may have no voltage wired to it, and then still has a frequency.
        is_dark = "frequency_hz" in self._needed or not given.get("frequency_hz")
        if is_dark and not reply.error and self._sees_no_grid(given):
            self.changed_at_s = at_s
            self.trouble = _NO_GRID if "frequency_hz" in self._needed else None
            reading = Reading(at_s, **self._believed(given), has_no_grid=True)
        elif not self.trouble:
            reading = Reading(at_s, **self._believed(given))
        is_doubted = self.settings.doubts_frequency and self.settings.frozen_s != 0
        if reading and is_doubted and "frequency_hz" in self._needed:
            reading = self._without_a_stuck_frequency(reading)
        if reading and "import_kw" in self._needed:
            reading = self._with_connection(reading, given)
        self._follow_frequency(reading.frequency_hz if reading else None, at_s)
        self.good_at_s = -math.inf if self.trouble else at_s
        return reading

    def _without_a_stuck_frequency(self, reading: Reading) -> Reading:
        if (hertz := reading.frequency_hz) is None or not self.stillness.is_stuck(
            hertz, reading.taken_at_s
        ):
            return reading
        self.trouble = (
            f"has a frequency that is stuck at {hertz:g} Hz. Check it. While a test signal is "
            "injected, give it frozen_s = 0"
        )
        return replace(reading, frequency_hz=None)

    def _with_connection(
        self, reading: Reading, given: Mapping[str, float | None]
    ) -> Reading | None:
        """Mark a grid reading islanded if the breaker is open, or drop unreliable import power."""
        if reading.reactive_kvar:  # A grid meter counts what the site draws as positive.
            reading = replace(reading, reactive_kvar=-reading.reactive_kvar)
        is_dead = reading.has_no_grid or given.get("frequency_hz") == 0 == reading.import_kw
        if is_dead:
            self.changed_at_s = reading.taken_at_s
        if (is_open := given.get("breaker_open", 0.0)) is None:
            self.trouble = self.trouble or "reports no breaker_open. Check it and its profile"
            return None
        if is_open:
            self.trouble = self.trouble or "shows that the site is cut off from the grid"
            return replace(reading, is_islanded=True)
        if is_dead:
            self.trouble = "shows that the site is cut off from the grid, or has lost its own fuses"
        elif self._has_lost_a_phase(given):
            self.trouble = "has lost the voltage of a phase, so it reads too low. Check its fuses"
        else:
            return reading
        return replace(reading, import_kw=None)

    def _has_lost_a_phase(self, given: Mapping[str, float | None]) -> bool:
        """Return whether a phase has lost its voltage, or carries current with no voltage."""
        least_v = self.settings.min_voltage_v
        phases = [
            (given.get(volts), given.get(amps))
            for volts, amps in zip(_VOLTAGES, _CURRENTS, strict=True)
        ]
        dead = [amps for volts, amps in phases if volts is not None and volts < least_v]
        self._live_phases = max(
            self._live_phases, live := sum(volts is not None for volts, _ in phases) - len(dead)
        )
        return bool(dead) and (
            live < self._live_phases or any(abs(it or 0) > _IN_USE_A for it in dead)
        )

    def _frozen_s(self) -> float:
        if (frozen_s := self.settings.frozen_s) is not None:
            return frozen_s or math.inf
        if self._values.get("voltage_v"):
            return FROZEN_GRID_METER_S if "import_kw" in self._needed else FROZEN_S
        may_rest = self._is_coarse and is_near_nominal(self._values.get("frequency_hz") or 0.0)
        return FROZEN_IF_COARSE_S if may_rest else FROZEN_WITH_NO_VOLTAGE_S

    def _follow_frequency(self, frequency_hz: float | None, at_s: float) -> None:
        if frequency_hz is not None and frequency_hz != self.frequency_hz:
            self.turned_at_s = at_s
            self._is_coarse = self._is_coarse and round(frequency_hz, 2) == frequency_hz
        self.frequency_hz = frequency_hz

    def _sees_no_grid(self, given: Mapping[str, float | None]) -> bool:
        first_v, least_v = given.get("voltage_v"), self.settings.min_voltage_v
        if first_v is None or not 0 <= first_v < least_v:
            return False
        return all((given.get(it) or 0) < least_v for it in _VOLTAGES)

    def _believed(self, given: Mapping[str, float | None]) -> dict[str, Any]:
        get = given.get
        values = {
            name: value
            for name, (lowest, highest) in self._plausible
            if (value := get(name)) is not None and lowest <= value <= highest
        }
        if "frequency_hz" in values:
            # As a float32, 59.88 is slightly higher, and would miss a threshold at 59.88 Hz.
            values["frequency_hz"] = round(values["frequency_hz"], 5)
            if self._sees_no_grid(given):
                del values["frequency_hz"]
        for name in self._needed:
            if name not in values and not self.trouble:
                value = get(name)
                what = f"no {name}" if value is None else f"{name} {value:g}, which is implausible"
                self.trouble = f"reports {what}. Check it and its profile"
                if self._sees_no_grid(given):
                    self.trouble = "sees no grid voltage. Check the grid and its fuses"
        return values
