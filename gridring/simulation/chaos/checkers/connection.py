"""Chaos checkers for the import and export limits of the grid connection.

No actor or network fault excuses excess export, since each unit can curtail itself. Excess import
counts only while healthy units follow a coordinator or ring peer that has grid meter readings.
"""

from collections.abc import Iterator

from gridring.reports.summary.connection import LONGEST_S, tolerance_kw
from gridring.simulation.chaos.expected_health import ExpectedHealth, health
from gridring.simulation.chaos.observations import Observations
from gridring.simulation.chaos.plant_samples import PlantSample
from gridring.site.topology.fault_kinds import ORDERS, WEATHER, PlantFault
from gridring.site.topology.fleet_levels import FleetLevel
from gridring.site.topology.schema import GRID

_SURE, _SURE_S = 0.9, 300.0
"""The fraction of its power limit that a battery is relied on for, and for how many seconds."""
_REJOINS_S = 2.0
_DOUBTED_S, _DRIVEN = 8.0, 0.3
"""For how long, and at what fraction of rating, a reversed meter may misdirect a battery."""
_HARMLESS = (*ORDERS, "disk", "full", "duplicate", "drift", "step", "outage")
_BETWEEN_NODES = ("partition", "one-way", *WEATHER)


def limits_hold(observed: Observations) -> Iterator[str]:
    for level in (
        observed.levels.values() if observed.now.at_s > LONGEST_S + observed.timeout_s else ()
    ):
        import_kw = observed.now.imports_kw[level.name]
        way = 1 if import_kw > 0 else -1
        if (beyond_kw := _beyond_kw(observed, level, observed.now, way)) <= 0:
            continue
        recent = [
            it for it, _ in observed.last(LONGEST_S + observed.slack_s + observed.slowness_s())
        ]
        if any(_beyond_kw(observed, level, it, way) <= 0 for it in recent):
            continue
        if _is_misled(observed) or (way > 0 and may_lack_grid_readings(observed, LONGEST_S)):
            continue
        for name in observed.behind[level.name]:
            if _could_have_helped(observed, level, name, way):
                what = "import" if way > 0 else "export"
                by = f"{beyond_kw:.1f} kW beyond its {what} limit"
                yield f"{level.name} is {by}, and {name} has headroom"


def reversed_meters_are_doubted(observed: Observations) -> Iterator[str]:
    """Yield a violation if a reversed meter keeps driving a battery in the wrong direction."""
    for fault in observed.struck(("reversed",)):
        level = observed.levels.get(fault.targets[0].partition(".")[0])
        is_alone = all(it is fault or it.kind in _HARMLESS for it in observed.lately(_DOUBTED_S))
        if not (level and is_alone) or observed.now.at_s < fault.at_s + _DOUBTED_S:
            continue
        way = 1 if observed.now.imports_kw[level.name] > 0 else -1
        for name in (it for it in observed.behind[level.name] if it in observed.sharing):
            most_kw = _DRIVEN * observed.topology.units[name].power_kw
            if all(
                _beyond_kw(observed, level, it, way) > 0
                and way * it.powers_kw[name] < min(0.0, way * due.powers_kw[name]) - most_kw
                and not observed.expected_orders.of(name, it.at_s).order
                for it, due in observed.last(_DOUBTED_S)
            ):
                yield f"{name} still drives {level.name} beyond a limit, on a reversed meter"


def may_be_cut(observed: Observations, within_s: float) -> bool:
    """Return whether the grid connection's limits may recently have curtailed any unit's power."""
    if not observed.levels:
        return False
    if (
        may_lack_grid_readings(observed, within_s)
        or _is_misled(observed)
        or observed.was_an_island(within_s)
    ):
        return True
    return is_near_a_limit(observed, within_s)


def is_near_a_limit(observed: Observations, within_s: float) -> bool:
    return any(
        _beyond_kw(observed, level, it, way) > -0.05 * _rating_kw(observed, level)
        for level in observed.levels.values()
        for it, _ in observed.last(within_s)
        for way in (1, -1)
    )


def may_lack_grid_readings(observed: Observations, within_s: float) -> bool:
    """Return whether recent faults may have left the dispatch without grid meter readings."""
    wait_s = within_s + _REJOINS_S + 2 * observed.timeout_s
    faults = [it for it in observed.lately(wait_s) if it.kind not in _HARMLESS]
    if any(it.kind in _BETWEEN_NODES for it in faults):
        return True
    return any(_blinds(observed, level, faults, wait_s) for level in observed.levels.values())


def _blinds(
    observed: Observations, level: FleetLevel, faults: list[PlantFault], wait_s: float
) -> bool:
    """Return whether the faults may keep grid meter readings from the units behind a connection.

    A crash older than `wait_s` is ignored if a redundant actor can take over.
    """
    masters = {master for seat in level.members for master in level.masters(seat)}
    readers = {level.members[seat].actor: meter for seat, meter in level.readers.items()}
    gates = {it.actor for it in level.members.values() if not it.unit}
    parts, dead = {*masters, *readers, *readers.values(), *gates}, set()
    for fault in faults:
        struck = {it for it in parts if {it, observed.homes[it]} & {*fault.targets}}
        is_settled = fault.at_s + wait_s <= observed.now.at_s < fault.end_s
        is_plain = fault.kind == "power" or (
            fault.kind in ("crash", "silent", "garbage") and not fault.targets[0].endswith(".ring")
        )
        if struck and not (is_settled and is_plain):
            return True
        dead |= struck
    is_read = any(dead.isdisjoint(pair) for pair in readers.items())
    return not (is_read and masters - dead) or bool(gates & dead)


def _is_misled(observed: Observations) -> bool:
    """Return whether a meter or device recently gave wrong values that look plausible."""
    return bool(
        observed.struck(("stuck", "register", "reversed"), within_s=LONGEST_S + observed.timeout_s)
    )


def _rating_kw(observed: Observations, level: FleetLevel) -> float:
    return sum(it.rating_kw for it in level.members.values())


def _beyond_kw(observed: Observations, level: FleetLevel, taken: PlantSample, way: int) -> float:
    limit_kw = level.grid.import_limit_kw if way > 0 else level.grid.export_limit_kw
    if limit_kw is None:
        return -float("inf")
    slack_kw = tolerance_kw(observed.topology, limit_kw, _rating_kw(observed, level), is_real=False)
    return way * taken.imports_kw[level.name] - limit_kw - slack_kw


def _could_have_helped(observed: Observations, level: FleetLevel, name: str, way: int) -> bool:
    """Return whether the unit had the headroom and time to reduce the excess import or export."""
    unit = observed.topology.units[name]
    takes_s = LONGEST_S + observed.slack_s + (unit.traverse_s if unit.engine else 0.0)
    expected_orders = {
        observed.expected_orders.of(name, it.at_s)
        for it, _ in observed.last(takes_s + observed.timeout_s)
    }
    if any(it.order or it.is_stopped or not it.is_known for it in expected_orders):
        return False
    if way > 0 and observed.may_be_capped(name, takes_s):
        return False
    if health(observed, name, takes_s) is not ExpectedHealth.SOUND or observed.now.at_s <= takes_s:
        return False
    return all(
        _beyond_kw(observed, level, it, way) > 0
        and _room_kw(observed, name, it, way) > 0.03 * unit.power_kw
        and not (unit.site and level.name == GRID and _is_full(observed, unit.site, it, -way))
        for it, _ in observed.last(takes_s)
    )


def _is_full(observed: Observations, site: str, taken: PlantSample, way: int) -> bool:
    level = observed.levels[site]
    return _beyond_kw(observed, level, taken, way) > -0.05 * _rating_kw(observed, level)


def _room_kw(observed: Observations, name: str, taken: PlantSample, way: int) -> float:
    """Return how far the unit could raise its output (`way` 1) or lower it (`way` -1)."""
    unit, power_kw = observed.topology.units[name], taken.powers_kw[name]
    lowest_kw, highest_kw = unit.range_kw
    if unit.runs_by_itself:
        size_kw = taken.potentials_kw[name]
        lowest_kw, highest_kw = max(lowest_kw, -size_kw), min(highest_kw, size_kw)
    elif unit.storage:
        lowest_kw, highest_kw = unit.storage.power_range_kw(taken.socs_pct[name] - way, _SURE_S)
        lowest_kw = max(lowest_kw, _SURE * taken.limits_kw[name][0])
        highest_kw = min(highest_kw, _SURE * taken.limits_kw[name][1])
        # With no master, a battery may go on with its service. Nothing more is required of it.
        lowest_kw = (
            max(lowest_kw, unit.power_kw)
            if may_lack_grid_readings(observed, LONGEST_S)
            else lowest_kw
        )
    elif not unit.engine:
        return 0.0
    if (
        way < 0
        and may_lack_grid_readings(observed, LONGEST_S)
        and _is_another_unruly(observed, name)
    ):
        return 0.0
    return highest_kw - power_kw if way > 0 else power_kw - lowest_kw


def _is_another_unruly(observed: Observations, name: str) -> bool:
    """Return whether faults make the output of any unit other than `name` unpredictable."""
    others = (it for it in observed.topology.units if it != name)
    return any(health(observed, it, LONGEST_S) is ExpectedHealth.UNKNOWN for it in others)
