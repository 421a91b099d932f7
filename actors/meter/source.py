"""One meter, and whether it can be believed."""

import math
from collections.abc import Mapping

from msgspec import Struct

from actors.messages import Reading
from actors.runtime.actor import Reply

_VOLTAGES = ("voltage_v", "voltage2_v", "voltage3_v")
FROZEN_S, FROZEN_WITH_NO_VOLTAGE_S = 10.0, 60.0
"""A voltage never rests, where a coarse frequency may."""


class SourceSettings(Struct, frozen=True):
    device: str
    title: str
    frozen_s: float | None
    min_voltage_v: float


class Source:
    def __init__(
        self,
        settings: SourceSettings,
        plausible: Mapping[str, tuple[float, float]],
        needed: tuple[str, ...],
    ) -> None:
        self.settings = settings
        self.trouble: str | None = None
        self.good_at_s = self.changed_at_s = -math.inf
        self._plausible = list(plausible.items())
        self._needed = needed
        self._values: Mapping[str, float | None] = {}

    def judge(self, reply: Reply) -> Reading | None:
        """What is plausible of it, if it is a measurement at all."""
        given, at_s, reading = reply.values, reply.asked_at_s, None
        self.trouble = reply.error
        if not reply.error and given != self._values:
            self._values, self.changed_at_s = given, at_s
        elif not reply.error and at_s - self.changed_at_s > (frozen_s := self._frozen_s()):
            self.trouble = f"is frozen: no value has changed for {frozen_s:g} s. Check it"
        if not self.trouble:
            reading = Reading(at_s, **self._believed(given))
        self.good_at_s = -math.inf if self.trouble else at_s
        return reading

    def _frozen_s(self) -> float:
        if (frozen_s := self.settings.frozen_s) is not None:
            return frozen_s or math.inf
        return FROZEN_S if self._values.get("voltage_v") else FROZEN_WITH_NO_VOLTAGE_S

    def _believed(self, given: Mapping[str, float | None]) -> dict[str, float]:
        get, least_v = given.get, self.settings.min_voltage_v
        values = {
            name: value
            for name, (lowest, highest) in self._plausible
            if (value := get(name)) is not None and lowest <= value <= highest
        }
        if "frequency_hz" in values:
            # As a float32, 59.88 is a little more, and would miss a threshold there.
            values["frequency_hz"] = round(values["frequency_hz"], 5)
            first_v = get("voltage_v")
            if (
                first_v is not None
                and first_v < least_v
                and all((get(it) or 0) < least_v for it in _VOLTAGES)
            ):
                del values["frequency_hz"]
                if "frequency_hz" in self._needed:
                    self.trouble = (
                        "sees no grid voltage, so has no frequency. Check the grid and its fuses"
                    )
        for name in self._needed:
            if name not in values and not self.trouble:
                value = get(name)
                what = f"no {name}" if value is None else f"{name} {value:g}, which is implausible"
                self.trouble = f"gives {what}. Check it and its profile"
        return values
