"""Volt-var control: reactive power from voltage, by a gain or by a curve as in IEEE 1547."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct

from gridring.core.quantities import NotNegative, clamp, interpolate
from gridring.core.reactive import room_beside

_WEAKEST_GRID = 0.15
"""The per-unit voltage change caused by full reactive power, on the weakest grid supported."""
_STRIDE = 0.35
"""The fraction of the kvar error corrected per reading on the weakest grid. More oscillates."""

CurvePoints = Annotated[
    tuple[tuple[float, Annotated[float, Meta(ge=-100, le=100)]], ...],
    Meta(min_length=2, max_length=100),
]
Curve = tuple[tuple[float, float], ...]


def voltage_curve_faults(curve: Curve) -> Iterator[tuple[str, str]]:
    if curve[0][0] <= 0 or any(b[0] <= a[0] or b[1] > a[1] for a, b in pairwise(curve)):
        yield "curve", "must fall as voltage rises. Sort it; positive kvar raises voltage."


def scaled(curve: Curve, whole_x: float, whole_y: float) -> Curve:
    """Return a curve of percentages in the units of the two wholes."""
    return tuple((whole_x * x_pct / 100, whole_y * y_pct / 100) for x_pct, y_pct in curve)


def stride_of(elapsed_s: float, response_s: float, left: float = 0.1) -> float:
    """Return the part of its gap that a lag closes, if it leaves `left` after `response_s`."""
    return 1 - math.pow(left, elapsed_s / response_s) if response_s else 1.0


class VoltVar(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    reference_v: Annotated[float, Meta(ge=1)]
    gain_kvar_per_v: NotNegative | None = None
    curve: CurvePoints | None = None
    """Points of (voltage in % of the reference, reactive power in % of the unit's kVA)."""
    response_s: NotNegative = 5.0
    """The open-loop response time: the time to make 90 % of a change."""

    def faults(self) -> Iterator[tuple[str, str]]:
        if (self.gain_kvar_per_v is None) == (self.curve is None):
            yield "gain_kvar_per_v", "or curve is needed, but not both. Give one of the two."
        if self.curve:
            yield from voltage_curve_faults(self.curve)


class VoltVarLaw:
    def __init__(self, settings: VoltVar, rating_kva: float) -> None:
        self.reactive_kvar = 0.0
        self._settings = settings
        self._rating_kva = rating_kva
        self._curve = scaled(settings.curve or (), settings.reference_v, rating_kva)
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
        stride = stride_of(elapsed_s, settings.response_s)
        self.reactive_kvar += min(stride, self._longest_stride) * (wanted_kvar - self.reactive_kvar)

    def limit(self, power_kw: float) -> float:
        """Return the kvar that fit beside `power_kw`. Clamp the state too, to prevent windup."""
        room_kvar = room_beside(power_kw, self._rating_kva)
        self.reactive_kvar = clamp(self.reactive_kvar, -room_kvar, room_kvar)
        return self.reactive_kvar
