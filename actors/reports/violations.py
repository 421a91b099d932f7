"""Safety rules that a trace can show broken. Each checker judges one unit, a second at a time."""

import math
from collections.abc import Callable
from typing import NamedTuple

from actors.config.area import Area
from actors.config.schema import Topology
from actors.config.units import Battery, Generator
from actors.laws.quantities import plausible_hz, within
from actors.laws.service import Second

Checker = Callable[[Second], str | None]

_SOC_ROUNDING_PCT = 0.01
_POWER_ROUNDING = 1e-3
_MORE_LAGS = 3
"""After so many more, what is left of a step is within the rounding."""


class Output(NamedTuple):
    power_kw: float
    reactive_kvar: float


class AreaSecond(NamedTuple):
    power_kw: float
    drained: float


def area_checkers(area: Area) -> dict[str, Callable[[AreaSecond], str | None]]:
    """Chargers lapse one by one, so after an actor's death the limit holds only once all have."""
    beyond_s = 0

    def limit(second: AreaSecond) -> str | None:
        nonlocal beyond_s
        is_beyond = abs(second.power_kw) > area.power_kw * (1 + _POWER_ROUNDING)
        beyond_s = beyond_s + 1 if is_beyond else 0
        return f"was beyond its limit for {beyond_s} s" if beyond_s > area.ocpp.life_s else None

    def floor(second: AreaSecond) -> str | None:
        return f"discharged {second.drained:g} cars below its floor" if second.drained else None

    return {"Site limit": limit, "SoC limits": floor}


def generator_checkers(unit: Generator) -> dict[str, Callable[[Output], str | None]]:
    """There is none for the minimum up time, which a stop, a fault or silence may cut short."""
    rested_s, ran = 0, False

    def rating(output: Output) -> str | None:
        if (apparent_kva := math.hypot(*output)) > unit.rating_kva * (1 + _POWER_ROUNDING):
            return f"gave {apparent_kva:.1f} kVA, above its rating"
        return None

    def rest(output: Output) -> str | None:
        nonlocal rested_s, ran
        early = output.power_kw and ran and 0 < rested_s < unit.min_down_s - 1
        what = f"started again after only {rested_s} s" if early else None
        rested_s, ran = (0, True) if output.power_kw else (rested_s + 1, ran)
        return what

    return {"Rating": rating, "Minimum down time": rest}


def battery_checkers(
    topology: Topology, unit: Battery, drawn_kw: float = 0.0
) -> dict[str, Checker]:
    """`drawn_kw` is what auxiliaries may draw, where only the power at the meter is known."""
    return {
        "SoC limits": _soc_limits(unit, drawn_kw),
        "Silence is safe": _silence(topology, unit, drawn_kw),
    }


def _soc_limits(unit: Battery, drawn_kw: float) -> Checker:
    floor_pct = unit.soc_min_pct - _SOC_ROUNDING_PCT
    ceiling_pct = unit.soc_max_pct + _SOC_ROUNDING_PCT

    def check(second: Second) -> str | None:
        # A unit that starts outside its limits may stay there, or come back.
        if second.end_soc_pct < floor_pct and second.end_power_kw > 0:
            return f"discharged at {second.end_soc_pct:g} %, below its floor"
        if second.end_soc_pct > ceiling_pct and second.end_power_kw < -drawn_kw:
            return f"charged at {second.end_soc_pct:g} %, above its ceiling"
        return None

    return check


def _silence(topology: Topology, unit: Battery, drawn_kw: float) -> Checker:
    lowest_hz, highest_hz = plausible_hz(topology.site.nominal_hz)
    timing, ramp_s = topology.timing, 200 / unit.plant.ramp_pct_per_s
    # The frequency may have lasted to the end of its second, and the row is taken a second later.
    realism = unit.plant.realism(topology.plant.realism)
    allowed_s = math.ceil(timing.timeout_s + ramp_s + realism.late_s + _MORE_LAGS * realism.lag_s)
    blind_s, rounding_kw = 0, _POWER_ROUNDING * unit.power_kw

    def check(second: Second) -> str | None:
        nonlocal blind_s
        blind_s = 0 if within(second.frequency_hz, lowest_hz, highest_hz) else blind_s + 1
        off_kw = second.end_power_kw - unit.safe_power_kw
        if blind_s > allowed_s and not -rounding_kw - drawn_kw <= off_kw <= rounding_kw:
            return f"gave {second.end_power_kw:g} kW after {blind_s} s with no frequency"
        return None

    return check
