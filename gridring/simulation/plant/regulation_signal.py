"""Sources of the simulated market's regulation signal: recorded or random."""

from random import Random
from typing import Protocol

from gridring.core.quantities import clamp
from gridring.data.series.series import Series

SIGNAL_STEP_S = 2
_LAG_S = 300


class SignalSource(Protocol):
    def signal(self, at_s: float) -> float | None:
        """Return the regulation signal, from -1 to 1. `at_s` must not decrease between calls."""


class RecordedSignal:
    def __init__(self, series: Series, offset_s: float) -> None:
        self._series = series
        self._offset_s = offset_s

    def signal(self, at_s: float) -> float | None:
        """Return the recorded regulation signal as the market last sampled it before `at_s`."""
        return self._series.at(at_s // SIGNAL_STEP_S * SIGNAL_STEP_S + self._offset_s)


class SeededSignal:
    """A random RegD-like signal that swings over minutes, saturates and is energy-neutral."""

    def __init__(self, seed: int) -> None:
        self._gauss = Random(f"signal {seed}").gauss
        self._value, self._speed, self._owed_s = 0.3, 0.0, 0.0
        self._next_s = SIGNAL_STEP_S

    def signal(self, at_s: float) -> float:
        while at_s + 1e-6 >= self._next_s:
            self._next_s += SIGNAL_STEP_S
            pull = 0.0015 * self._value + 2e-6 * self._owed_s
            self._speed = 0.9 * self._speed - pull + self._gauss(0, 0.01)
            self._value = clamp(self._value + self._speed, -1.0, 1.0)
            self._owed_s += SIGNAL_STEP_S * self._value
        return round(self._value, 5)


class SlowedSignal:
    """A stand-in for PJM's RegA signal, made by low-pass filtering a fast regulation signal."""

    def __init__(self, fast: SignalSource) -> None:
        self._fast = fast
        self._value: float | None = None
        self._next_s = 0

    def signal(self, at_s: float) -> float | None:
        while at_s + 1e-6 >= self._next_s:
            fast, before = self._fast.signal(self._next_s), self._value or 0.0
            self._value = (
                None if fast is None else before + (fast - before) * SIGNAL_STEP_S / _LAG_S
            )
            self._next_s += SIGNAL_STEP_S
        return self._value and round(self._value, 5)


class SeededNationalDemand:
    """A random national aFRR setpoint in MW, like Germany's, that wanders over tens of minutes."""

    def __init__(self, seed: int) -> None:
        self._gauss = Random(f"nation {seed}").gauss
        self._value_mw, self._speed, self._next_s = 0.0, 0.0, SIGNAL_STEP_S

    def signal(self, at_s: float) -> float:
        while at_s + 1e-6 >= self._next_s:
            self._next_s += SIGNAL_STEP_S
            self._speed = 0.9 * self._speed - 0.0006 * self._value_mw + self._gauss(0, 2.0)
            self._value_mw += self._speed
        return round(self._value_mw)


class MeritOrder:
    """A unit's aFRR signal, as a fraction of its rating. The unit is activated only by the part of
    the national setpoint beyond `depth_mw`, its position in the merit order."""

    def __init__(self, nation: SignalSource, depth_mw: float, rating_kw: float) -> None:
        self._nation, self._depth_mw, self._rating_kw = nation, depth_mw, rating_kw

    def signal(self, at_s: float) -> float | None:
        if (nation_mw := self._nation.signal(at_s)) is None:
            return None
        beyond_mw = nation_mw - clamp(nation_mw, -self._depth_mw, self._depth_mw)
        return clamp(1000 * beyond_mw / self._rating_kw, -1.0, 1.0)
