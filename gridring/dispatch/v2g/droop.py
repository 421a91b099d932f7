"""A parking area's droop control: P = gain x SoC factor x frequency deviation x base power.

The response switches on and off at deviation thresholds with hysteresis, and is low-pass filtered.
"""

import math
from collections.abc import Iterable
from typing import Annotated, NamedTuple

from msgspec import Meta, Struct, field

from gridring.core.quantities import Award, Percent, clamp

_PerUnit = Annotated[float, Meta(ge=0, le=1)]
_AT_REST_PU = 1e-6
_USUAL_ENGAGE_PU = 0.002
"""The default deviation that starts a response: 100 mHz at 50 Hz, the Nordic normal band's edge."""


class SupportSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    gain: Annotated[float, Meta(ge=0, le=1000)]
    base_kw: Award = 10_000.0
    given_engage_pu: _PerUnit | None = field(name="engage_pu", default=None)
    given_release_pu: _PerUnit | None = field(name="release_pu", default=None)
    lag_s: Annotated[float, Meta(ge=0, le=600)] = 0.5
    fade_s: Annotated[float, Meta(ge=0, le=600)] | None = None
    """The time constant with which a response ends. A sudden end can cause a new frequency dip."""
    charge_turn_pct: Percent = 80.0
    discharge_turn_pct: Percent = 60.0

    @property
    def engage_pu(self) -> float:
        usual_pu = max(_USUAL_ENGAGE_PU, 2 * (self.given_release_pu or 0.0))
        return usual_pu if self.given_engage_pu is None else self.given_engage_pu

    @property
    def release_pu(self) -> float:
        return self.engage_pu / 2 if self.given_release_pu is None else self.given_release_pu

    @property
    def slope(self) -> float:
        """The droop, in kW per unit of frequency deviation."""
        return self.gain * self.base_kw

    def engaged(self, was: bool, deviation_pu: float) -> bool:
        return abs(deviation_pu) > self.release_pu if was else abs(deviation_pu) >= self.engage_pu


class StoredEnergy(NamedTuple):
    """The combined SoC of a parking area's cars, and the energy they can charge and discharge."""

    soc_pct: float | None = None
    charge_kwh: float = 0.0
    discharge_kwh: float = 0.0


class SocWindow(Struct, frozen=True):
    min_pct: float
    discharge_turn_pct: float
    charge_turn_pct: float
    max_pct: float

    def factors(self, soc_pct: float | None) -> tuple[float, float]:
        """Return the discharge and charge derating factors, which fall from 1 to 0 at SoC limits.

        With no SoC, both are 1, since cars that report none can only reduce their charging.
        """
        if soc_pct is None:
            return 1.0, 1.0
        low = (self.discharge_turn_pct - soc_pct) / (self.discharge_turn_pct - self.min_pct)
        high = (soc_pct - self.charge_turn_pct) / (self.max_pct - self.charge_turn_pct)
        return 1.0 - clamp(low, 0.0, 1.0) ** 2, 1.0 - clamp(high, 0.0, 1.0) ** 2

    def stock(self, cars: Iterable[tuple[float, float]]) -> StoredEnergy:
        """Return the combined stored energy of cars given as (SoC, battery kWh)."""
        whole = stored = room = spare = 0.0
        min_pct, max_pct = self.min_pct, self.max_pct
        for soc_pct, battery_kwh in cars:
            whole += battery_kwh
            stored += soc_pct * battery_kwh
            if soc_pct < max_pct:
                room += (max_pct - soc_pct) * battery_kwh
            if soc_pct > min_pct:
                spare += (soc_pct - min_pct) * battery_kwh
        return StoredEnergy(stored / whole, room / 100, spare / 100) if whole else StoredEnergy()


def deviation(frequency_hz: float, nominal_hz: float) -> float:
    """Return the per-unit frequency deviation, which is positive when frequency is low."""
    return round((nominal_hz - frequency_hz) / nominal_hz, 9)


class FilteredDeviation:
    """The frequency deviation after hysteresis and low-pass filtering, as the input to droop."""

    def __init__(self, support: SupportSettings) -> None:
        self.engaged = False
        self.value_pu = 0.0
        self._support = support
        self._deviation_pu = 0.0
        self._at_s: float | None = None

    @property
    def size_pu(self) -> float:
        """The size of the frequency deviation, raised to `engage_pu` while not responding."""
        if self.engaged:
            return max(abs(self.value_pu), abs(self._deviation_pu), _AT_REST_PU)
        return max(abs(self.value_pu), self._support.engage_pu, _AT_REST_PU)

    def observe(self, deviation_pu: float, at_s: float) -> None:
        """Filter a frequency deviation. The first call assumes that an event is under way."""
        support, before_s = self._support, self._at_s
        self.engaged = support.engaged(self.engaged or before_s is None, deviation_pu)
        wanted_pu = deviation_pu if self.engaged else 0.0
        left_pu = self.value_pu - wanted_pu
        lag_s = support.lag_s if self.engaged or support.fade_s is None else support.fade_s
        if before_s is None or not lag_s or abs(left_pu) < _AT_REST_PU:
            self.value_pu = wanted_pu
        else:
            self.value_pu = wanted_pu + left_pu * math.exp((before_s - at_s) / lag_s)
        self._deviation_pu, self._at_s = deviation_pu, at_s
