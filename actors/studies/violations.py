"""Safety rules that a trace can show broken. Each checker judges one unit, a second at a time."""

import math
from collections.abc import Callable

from actors.config.schema import Battery, Topology
from actors.laws.quantities import plausible_hz, within
from actors.laws.service import Second

Checker = Callable[[Second], str | None]

_SOC_ROUNDING_PCT = 0.01
_POWER_ROUNDING = 1e-3


def checkers(topology: Topology, unit: Battery) -> dict[str, Checker]:
    return {"SoC limits": _soc_limits(unit), "Silence is safe": _silence(topology, unit)}


def _soc_limits(unit: Battery) -> Checker:
    floor_pct = unit.soc_min_pct - _SOC_ROUNDING_PCT
    ceiling_pct = unit.soc_max_pct + _SOC_ROUNDING_PCT

    def check(second: Second) -> str | None:
        # A unit that starts outside its limits may stay there, or come back.
        if second.end_soc_pct < floor_pct and second.end_power_kw > 0:
            return f"discharged at {second.end_soc_pct:g} %, below its floor"
        if second.end_soc_pct > ceiling_pct and second.end_power_kw < 0:
            return f"charged at {second.end_soc_pct:g} %, above its ceiling"
        return None

    return check


def _silence(topology: Topology, unit: Battery) -> Checker:
    lowest_hz, highest_hz = plausible_hz(topology.site.nominal_hz)
    timing, ramp_s = topology.timing, 200 / unit.plant.ramp_pct_per_s
    # The frequency may have lasted to the end of its second, and the row is taken a second later.
    allowed_s = math.ceil(timing.timeout_s + ramp_s)
    blind_s = 0

    def check(second: Second) -> str | None:
        nonlocal blind_s
        blind_s = 0 if within(second.frequency_hz, lowest_hz, highest_hz) else blind_s + 1
        if blind_s > allowed_s and (
            abs(second.end_power_kw - unit.safe_power_kw) > _POWER_ROUNDING * unit.power_kw
        ):
            return f"gave {second.end_power_kw:g} kW after {blind_s} s with no frequency"
        return None

    return check
