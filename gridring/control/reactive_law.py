"""The grid codes' laws for the reactive power at a connection point. Positive is injected."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct

from gridring.control.volt_var import Curve, CurvePoints, scaled, stride_of, voltage_curve_faults
from gridring.core.errors import Fault
from gridring.core.quantities import interpolate
from gridring.core.reactive import LEAST_POWER_FACTOR, ReactiveMode, ReactiveTerms

LOW_VOLTAGE_V = 230.0
BELIEVED_PU = 0.8, 1.2
"""A voltage beyond these is a fault in the grid, or shows that the reference is wrong."""


class GridCode(NamedTuple):
    curves: dict[ReactiveMode, Curve]
    response_s: float
    left: float
    """The part of a step that is left after `response_s`."""
    is_of_kva: bool = False


_OF_POWER_FACTOR: Curve = (50, 1.0), (100, -0.9)
CODES = {
    "vde-4110": GridCode(
        {
            "q-u": ((96, 33), (104, -33)),
            "q-p": ((50, 0), (60, -5), (90, -33)),
            "power-factor-p": _OF_POWER_FACTOR,
        },
        response_s=10.0,
        left=0.05,
    ),
    "ieee-1547-b": GridCode(
        {
            "q-u": ((92, 44), (98, 0), (102, 0), (108, -44)),
            "q-p": ((-100, 44), (-50, 0), (50, 0), (100, -44)),
            "power-factor-p": _OF_POWER_FACTOR,
        },
        response_s=5.0,
        left=0.1,
        is_of_kva=True,
    ),
}


class ReactiveTable(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    mode: ReactiveMode
    code: Literal["vde-4110", "ieee-1547-b"] | None = None
    base_kw: Annotated[float, Meta(ge=0.001, le=1e9)] | None = None
    """A loaded topology has both `code` and `base_kw`, as its site's defaults are filled in."""
    curve: CurvePoints | None = None
    response_s: Annotated[float, Meta(ge=1, le=600)] | None = None
    reference_v: Annotated[float, Meta(ge=1, le=1e6)] | None = None
    setpoint_kvar: Annotated[float, Meta(ge=-1e9, le=1e9)] = 0.0
    power_factor: Annotated[float, Meta(ge=-1, le=1)] = 1.0
    priority: Literal["reactive", "active"] = "reactive"

    @property
    def terms(self) -> ReactiveTerms:
        return ReactiveTerms(self.mode, self.setpoint_kvar, self.power_factor)

    def faults(self) -> Iterator[Fault]:
        cure = f"Write {LEAST_POWER_FACTOR:g} to 1, with a minus to absorb while exporting."
        if abs(self.power_factor) < LEAST_POWER_FACTOR:
            yield "power_factor", f"is too low. {cure}"
        if not (curve := self.curve):
            return
        if self.mode not in CODES["vde-4110"].curves:
            yield "curve", f'has no use in the mode "{self.mode}". Remove it.'
        elif max(abs(x) for x, _ in curve) < 2 or (
            self.mode != "power-factor-p" and 0 < max(abs(y) for _, y in curve) <= 1
        ):
            yield "curve", "seems to be in per unit. Write per cent, as [[96, 33], [104, -33]]."
        elif self.mode == "q-u" and not all(50 <= x <= 150 for x, _ in curve):
            yield "curve", "has a voltage that is no percentage. Write one from 50 to 150."
        elif self.mode == "q-u":
            yield from voltage_curve_faults(curve)
        elif any(b[0] <= a[0] for a, b in pairwise(curve)):
            yield "curve", "must go from low power to high. Sort it."
        elif self.mode != "q-p" and not all(LEAST_POWER_FACTOR <= abs(y) <= 1 for _, y in curve):
            yield "curve", f"has a point that is no power factor. {cure}"


class ReactiveLaw:
    def __init__(self, table: ReactiveTable) -> None:
        assert table.code and table.base_kw
        code = self._code = CODES[table.code]
        self.base_kw, self.reference_v = table.base_kw, table.reference_v or LOW_VOLTAGE_V
        self._response_s = table.response_s or code.response_s
        curves = code.curves | ({table.mode: table.curve} if table.curve else {})
        self._of_voltage = scaled(curves["q-u"], self.reference_v, self.base_kw)
        self._of_power = scaled(curves["q-p"], self.base_kw, self.base_kw)
        # A power factor passes through 1 as its sign turns, so its gap to 1 is interpolated.
        gaps = tuple((x, math.copysign(1 - abs(y), y)) for x, y in curves["power-factor-p"])
        self._gaps = scaled(gaps, self.base_kw, 100)

    def wanted_kvar(
        self, terms: ReactiveTerms, export_kw: float, voltage_v: float | None
    ) -> float | None:
        """Return the settled reactive power, or None if the mode is off or lacks its voltage."""
        match terms.mode:
            case "setpoint":
                return terms.setpoint_kvar
            case "q-u" if voltage_v is not None:
                return interpolate(self._of_voltage, voltage_v)
            case "q-p":
                return interpolate(self._of_power, export_kw)
            case "power-factor":
                return _at_power_factor(export_kw, terms.power_factor)
            case "power-factor-p":
                gap = interpolate(self._gaps, export_kw)
                return _at_power_factor(export_kw, math.copysign(1 - abs(gap), gap))
        return None

    def most_kvar(self, terms: ReactiveTerms, most_export_kw: float) -> float:
        """Return the most that the terms ask for at any voltage, and any export up to this."""
        exports_kw = [most_export_kw * step / 20 for step in range(21)]
        wanted = (self.wanted_kvar(terms, kw, v) for kw in exports_kw for v, _ in self._of_voltage)
        return max(abs(it or 0.0) for it in wanted)

    def stride(self, elapsed_s: float) -> float:
        return stride_of(elapsed_s, self._response_s, self._code.left)


def _at_power_factor(export_kw: float, power_factor: float) -> float:
    return export_kw * math.sqrt(1 - power_factor**2) / power_factor
