"""Chaos checkers for parking areas: the site's limits, and the charge promised to drivers.

The checkers use the true state of the simulated cars and chargers, not what the actors believe.
"""

from collections.abc import Iterator

from actors.parking.stepped_limit import HOLDS_S
from gridring.simulation.chaos.checkers.connection import may_be_cut, may_lack_grid_readings
from gridring.simulation.chaos.observations import Observations
from gridring.simulation.chaos.plant_samples import ParkingSample
from gridring.site.topology.fault_kinds import KINDS, STOPS

_TOLERANCE = 1.01
_LIMIT_S, _PROMISE_S = 3.0, 10.0
"""How long a power limit and a charging promise may be broken, beyond the chargers' reply time."""
_SHOWS_S = 30.0
"""The time for a change in a charger's or a car's behaviour to show in its reports."""
_TRIED_S = 120.0
"""How long a car that stopped charging waits to be offered power again, when power is scarce."""
_RELAXED_S = 3 * 3600
_DOWN = ("crash", "freeze", "power", "pause")
_UNRULY = ("deaf", "rigid", "one-phase", "skewed")


def limits_hold(observed: Observations) -> Iterator[str]:
    for name in observed.topology.charging:
        span_s = _LIMIT_S + 2 * observed.reply_s(name) + observed.slack_s
        if (
            not (what := _excess(observed, name, observed.now.parks[name]))
            or observed.now.at_s <= span_s
        ):
            continue
        if not all(_excess(observed, name, it.parks[name]) for it, _ in observed.last(span_s)):
            continue
        is_disobedient = observed.struck(_UNRULY, (f"{name}.chargers",), _SHOWS_S)
        if not (is_disobedient or _was_down(observed, name, span_s)):
            yield f"{name} {what}"


def promises_are_kept(observed: Observations) -> Iterator[str]:
    """Yield a violation if a car at risk of missing its target SoC is throttled for no reason."""
    for name in observed.topology.charging if observed.is_whole_second else ():
        span_s = _PROMISE_S + 2 * observed.reply_s(name)
        if not (wronged := observed.now.parks[name].hurried) or observed.now.at_s <= span_s:
            continue
        for it, _ in observed.last(span_s):
            park = it.parks[name]
            has_room = park.has_room or park.most_spare_s > _RELAXED_S
            wronged = wronged & park.hurried if has_room else frozenset()
        if wronged and not _is_excused(observed, name, span_s):
            yield f"{name} holds back the car at {min(wronged)}, which has no time to spare"


def _excess(observed: Observations, name: str, park: ParkingSample) -> str | None:
    """Describe the power or current limit that the parking area's cars break, or return None."""
    unit = observed.topology.units[name]
    if abs(park.power_kw) > _TOLERANCE * unit.power_kw:
        return f"is at {park.power_kw:.1f} kW, beyond its limit"
    for amps, limit_a in zip(park.phases_a, unit.phases_a or (), strict=False):
        if abs(amps) > _TOLERANCE * limit_a:
            return f"has {abs(amps):.1f} A on a phase, beyond its limit"
    if _is_misinformed(observed, name, HOLDS_S) or park.power_kw > -0.01 * unit.power_kw:
        return None
    for amps, limit_a in zip(park.building_a, unit.fuse_a or (), strict=False):
        if amps > _TOLERANCE * limit_a:
            return f"charges, with {amps:.1f} A on a phase of the building"
    limit_kw = observed.topology.grid and observed.topology.grid.import_limit_kw
    is_alone = len(observed.topology.units) == 1 and not may_lack_grid_readings(observed, _SHOWS_S)
    if limit_kw and is_alone and park.import_kw > _TOLERANCE * limit_kw:
        return f"charges, with {park.import_kw:.1f} kW at the grid connection"
    return None


def _is_misinformed(observed: Observations, name: str, within_s: float) -> bool:
    """Return whether a recent fault hid the building's load or cut a charger's OCPP connection."""
    sources = "grid.meter", f"{name}.meter", f"{name}.chargers"
    kinds = ("stuck", "register", "silent", "delay", "loss", "reorder", "cut", "link")
    return any(
        it.kind in kinds and (it.targets[0] in sources or "." not in it.targets[0])
        for it in observed.lately(within_s)
    )


def _was_down(observed: Observations, name: str, within_s: float) -> bool:
    own = observed.topology.head(name), observed.topology.units[name].node
    return bool(observed.struck(_DOWN, own, within_s + 2 * observed.timeout_s))


def _is_excused(observed: Observations, name: str, span_s: float) -> bool:
    if observed.struck(STOPS, (name,), span_s + _SHOWS_S) or _was_down(observed, name, span_s):
        return True
    is_resting = observed.struck(("asleep", "sated"), (f"{name}.chargers",), span_s + _TRIED_S)
    if is_resting or observed.struck(KINDS, (f"{name}.chargers",), span_s + _SHOWS_S):
        return bool(observed.topology.units[name].fuse_a or not observed.now.parks[name].has_room)
    # Capacity that the building used, or that could not be measured, is released after a delay.
    if observed.topology.units[name].fuse_a and observed.lately(
        span_s + HOLDS_S + observed.timeout_s
    ):
        return True
    return may_be_cut(observed, span_s + HOLDS_S) and observed.topology.units[name].fuse_a is None
