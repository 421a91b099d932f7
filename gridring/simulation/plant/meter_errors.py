"""Turns true values into the readings of a slow or miswired meter."""

import math
from collections import deque
from collections.abc import Mapping
from random import Random

from gridring.devices.modbus.register_block import Values
from gridring.devices.profiles.schema import CURRENTS
from gridring.site.topology.fault_kinds import OF_GRID_METERS

POWERS = ("power_kw", "demand_kw", "import_kw")
_FLOWS = (*POWERS, "reactive_kvar", *CURRENTS)

_SLOW = 1.0007
"""The factor that lengthens a meter's refresh period, so that it is not in step with polling."""


class RefreshTimer:
    def __init__(self, period_s: float, seed: str) -> None:
        self._period_s = _SLOW * period_s
        self._first_s = Random(f"refresh {seed}").random() * period_s

    def latest_s(self, at_s: float) -> float:
        if not self._period_s:
            return at_s
        count = math.floor((at_s - self._first_s) / self._period_s + 1e-6)
        return self._first_s + count * self._period_s if count >= 0 else 0.0


class Smoothing:
    """A filter that delays and averages a meter's power and current readings."""

    def __init__(self, delay_s: float, average_s: float) -> None:
        self.times_s = delay_s, average_s
        self._past: deque[tuple[float, Values]] = deque()
        """The recent readings, each with the time until which it held."""

    def of(self, values: Values, at_s: float) -> Values:
        past, (delay_s, average_s) = self._past, self.times_s
        past.append((at_s, values))
        to_s = at_s - delay_s
        from_s = to_s - max(average_s, 1e-6)
        while past[0][0] <= from_s:
            past.popleft()
        means = {name: 0.0 for name in _FLOWS if values.get(name) is not None}
        since_s = from_s
        for until_s, earlier in past:
            share = (min(until_s, to_s) - since_s) / (to_s - from_s)
            for name in means:
                means[name] += share * (earlier.get(name) or 0.0)
            if (since_s := until_s) >= to_s:
                break
        return values | {name: round(mean, 6) for name, mean in means.items()}


class Distortion:
    """Applies one meter's active faults to its readings. The object is falsy with no faults."""

    def __init__(self) -> None:
        self._sizes: dict[str, float] = {}
        self._smoothing = Smoothing(0.0, 0.0)
        self._held: tuple[float, Values] = -math.inf, {}

    def __bool__(self) -> bool:
        return bool(self._sizes)

    def follow(self, sizes: Mapping[str, float]) -> None:
        self._sizes = {kind: size for kind, size in sizes.items() if kind in OF_GRID_METERS}
        if (
            times_s := (sizes.get("behind", 0.0), sizes.get("average", 0.0))
        ) != self._smoothing.times_s:
            self._smoothing = Smoothing(*times_s)

    def of(self, values: Values, at_s: float) -> Values:
        sizes, values = self._sizes, self._smoothing.of(values, at_s)
        if at_s >= self._held[0] + sizes.get("refresh", 0.0):
            self._held = at_s, values
        values = dict(self._held[1])
        gain = (-1 if "reversed" in sizes else 1) * (2 / 3 if "phase" in sizes else 1)
        for name in (*POWERS, "reactive_kvar"):
            if power_kw := values.get(name):
                values[name] = 0.0 if "dead" in sizes else gain * power_kw
        if "phase" in sizes:
            values["voltage3_v"] = 0.0
        if "dead" in sizes:
            values |= dict.fromkeys(("frequency_hz", "voltage_v", "voltage2_v", "voltage3_v"), 0.0)
        return values
