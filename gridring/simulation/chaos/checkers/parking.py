"""The checkers of parking areas: the site's limits, and the promises to drivers.

They go by the plant's own cars, and by what the chargers really offer.
"""

from collections.abc import Iterator

from actors.parking.stepped_limit import HOLDS_S
from gridring.simulation.chaos.checkers.connection import may_be_blind, may_be_cut
from gridring.simulation.chaos.observations import Scene
from gridring.simulation.chaos.plant_samples import Parked
from gridring.site.topology.fault_kinds import KINDS, STOPS

_TOLERANCE = 1.01
_LIMIT_S, _PROMISE_S = 3.0, 10.0
"""Beyond the time that the slowest charger takes for two answers."""
_SHOWS_S = 30.0
"""A charger or a car that changes its ways shows it only in its next reports."""
_TRIED_S = 120.0
"""On a full site, a car that has stopped by itself waits this long for its next offer."""
_RELAXED_S = 3 * 3600
_DOWN = ("crash", "freeze", "power", "pause")
_UNRULY = ("deaf", "rigid", "one-phase", "skewed")


def limits_hold(scene: Scene) -> Iterator[str]:
    for name in scene.topology.charging:
        span_s = _LIMIT_S + 2 * scene.reply_s(name) + scene.slack_s
        if not (what := _excess(scene, name, scene.now.parks[name])) or scene.now.at_s <= span_s:
            continue
        if not all(_excess(scene, name, it.parks[name]) for it, _ in scene.last(span_s)):
            continue
        is_unruly = scene.struck(_UNRULY, (f"{name}.chargers",), _SHOWS_S)
        if not (is_unruly or _was_down(scene, name, span_s)):
            yield f"{name} {what}"


def promises_are_kept(scene: Scene) -> Iterator[str]:
    """No car without time to spare is held back, unless a limit or a stop demands it."""
    for name in scene.topology.charging if scene.is_whole_second else ():
        span_s = _PROMISE_S + 2 * scene.reply_s(name)
        if not (wronged := scene.now.parks[name].hurried) or scene.now.at_s <= span_s:
            continue
        for it, _ in scene.last(span_s):
            park = it.parks[name]
            has_room = park.has_room or park.most_spare_s > _RELAXED_S
            wronged = wronged & park.hurried if has_room else frozenset()
        if wronged and not _is_excused(scene, name, span_s):
            yield f"{name} holds back the car at {min(wronged)}, which has no time to spare"


def _excess(scene: Scene, name: str, park: Parked) -> str | None:
    """The building's own load may be beyond a limit. Then the cars must draw nothing."""
    unit = scene.topology.units[name]
    if abs(park.power_kw) > _TOLERANCE * unit.power_kw:
        return f"is at {park.power_kw:.1f} kW, beyond its limit"
    for amps, limit_a in zip(park.phases_a, unit.phases_a or (), strict=False):
        if abs(amps) > _TOLERANCE * limit_a:
            return f"has {abs(amps):.1f} A on a phase, beyond its limit"
    if _is_misinformed(scene, name, HOLDS_S) or park.power_kw > -0.01 * unit.power_kw:
        return None
    for amps, limit_a in zip(park.building_a, unit.fuse_a or (), strict=False):
        if amps > _TOLERANCE * limit_a:
            return f"charges, with {amps:.1f} A on a phase of the building"
    limit_kw = scene.topology.grid and scene.topology.grid.import_limit_kw
    is_alone = len(scene.topology.units) == 1 and not may_be_blind(scene, _SHOWS_S)
    if limit_kw and is_alone and park.import_kw > _TOLERANCE * limit_kw:
        return f"charges, with {park.import_kw:.1f} kW at the grid connection"
    return None


def _is_misinformed(scene: Scene, name: str, within_s: float) -> bool:
    """Of the building's load. A charger with no link goes on as it was, too."""
    sources = "grid.meter", f"{name}.meter", f"{name}.chargers"
    kinds = ("stuck", "register", "silent", "delay", "loss", "reorder", "cut", "link")
    return any(
        it.kind in kinds and (it.targets[0] in sources or "." not in it.targets[0])
        for it in scene.lately(within_s)
    )


def _was_down(scene: Scene, name: str, within_s: float) -> bool:
    own = scene.topology.head(name), scene.topology.units[name].node
    return bool(scene.struck(_DOWN, own, within_s + 2 * scene.timeout_s))


def _is_excused(scene: Scene, name: str, span_s: float) -> bool:
    if scene.struck(STOPS, (name,), span_s + _SHOWS_S) or _was_down(scene, name, span_s):
        return True
    is_resting = scene.struck(("asleep", "sated"), (f"{name}.chargers",), span_s + _TRIED_S)
    if is_resting or scene.struck(KINDS, (f"{name}.chargers",), span_s + _SHOWS_S):
        return bool(scene.topology.units[name].fuse_a or not scene.now.parks[name].has_room)
    # Room that the building has taken, or that cannot be seen, is given back only after a while.
    if scene.topology.units[name].fuse_a and scene.lately(span_s + HOLDS_S + scene.timeout_s):
        return True
    return may_be_cut(scene, span_s + HOLDS_S) and scene.topology.units[name].fuse_a is None
