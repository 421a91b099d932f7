"""A generator's spinning or supplemental reserve.

The generator keeps the awarded power free as headroom. When the market activates the reserve, the
ordered power is added to the generator's baseline output, which is frozen until the order ends.
"""

import math

import msgspec
from msgspec import Struct

from gridring.core.quantities import Real
from gridring.markets.generator_baseline import BASELINE_S, Baseline
from gridring.markets.law import Memory


class _Remembered(Struct, frozen=True):
    baseline_kw: Real | None = None


class GeneratorReserve:
    def __init__(self, award_kw: float) -> None:
        self.award_kw = award_kw
        self.baseline_kw: float | None = None
        """The baseline output while the reserve is activated, and otherwise None."""
        self._baseline = Baseline()
        self._second: int | None = None

    @property
    def memory(self) -> Memory:
        memory: Memory = msgspec.to_builtins(_Remembered(self.baseline_kw))
        return memory

    def restore(self, memory: Memory) -> None:
        self.baseline_kw = msgspec.convert(memory, _Remembered).baseline_kw

    def observe(self, power_kw: float, now_s: float) -> None:
        """Add the output to the baseline's average, once for each second since the last call."""
        second = math.floor(now_s + 1e-6)
        seconds, self._second = 1 if self._second is None else second - self._second, second
        for _ in range(min(seconds, BASELINE_S)) if self.baseline_kw is None else ():
            self._baseline.add(power_kw)

    def called_kw(self, ordered_kw: float) -> float:
        if self.baseline_kw is None:
            self.baseline_kw = self._baseline.kw
        return self.baseline_kw + ordered_kw

    def stand_down(self) -> None:
        self.baseline_kw = None
