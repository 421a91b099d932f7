"""Volt-var control: reactive power from voltage, by a gain or by a curve as in IEEE 1547."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct

from gridring.core.quantities import NotNegative, Positive, clamp, interpolate

_WEAKEST_GRID = 0.15
"""The per-unit voltage change caused by full reactive power, on the weakest grid supported."""
_STRIDE = 0.35
"""The fraction of the kvar error corrected per reading on the weakest grid. More oscillates."""

_Points = Annotated[
    tuple[tuple[Positive, Annotated[float, Meta(ge=-100, le=100)]], ...], Meta(min_length=2)
]


class VoltVar(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    reference_v: Annotated[float, Meta(ge=1)]
    gain_kvar_per_v: NotNegative | None = None
    curve: _Points | None = None
    """Points of (voltage in % of the reference, reactive power in % of the unit's kVA)."""
    response_s: NotNegative = 5.0
    """The open-loop response time: the time to make 90 % of a change."""

    def faults(self) -> Iterator[tuple[str, str]]:
        if (self.gain_kvar_per_v is None) == (self.curve is None):
            yield "gain_kvar_per_v", "or curve is needed, but not both. Give one of the two."
        for (from_pct, first), (to_pct, second) in pairwise(self.curve or ()):
            if to_pct <= from_pct or second > first:
                yield "curve", "must fall as voltage rises. Sort it; positive kvar raises voltage."
                return


class VoltVarLaw:
    def __init__(self, settings: VoltVar, rating_kva: float) -> None:
        self.reactive_kvar = 0.0
        self._settings = settings
        self._rating_kva = rating_kva
        self._curve = tuple(
            (settings.reference_v * voltage_pct / 100, rating_kva * reactive_pct / 100)
            for voltage_pct, reactive_pct in settings.curve or ()
        )
        slopes = ((a[1] - b[1]) / (b[0] - a[0]) for a, b in pairwise(self._curve))
        steepest = max(slopes, default=settings.gain_kvar_per_v or 0.0)
        loop_gain = steepest * _WEAKEST_GRID * settings.reference_v / rating_kva
        self._longest_stride = _STRIDE / (1 + loop_gain)

    def observe(self, voltage_v: float, elapsed_s: float) -> None:
        settings = self._settings
        if self._curve:
            wanted_kvar = interpolate(self._curve, voltage_v)
        else:
            wanted_kvar = (settings.gain_kvar_per_v or 0.0) * (settings.reference_v - voltage_v)
        stride = 1 - 0.1 ** (elapsed_s / settings.response_s) if settings.response_s else 1.0
        self.reactive_kvar += min(stride, self._longest_stride) * (wanted_kvar - self.reactive_kvar)

    def limit(self, power_kw: float) -> float:
        """Return the kvar that fit beside `power_kw`. Clamp the state too, to prevent windup."""
        room_kvar = math.sqrt(max(0.0, self._rating_kva**2 - power_kw**2))
        self.reactive_kvar = clamp(self.reactive_kvar, -room_kvar, room_kvar)
        return self.reactive_kvar
