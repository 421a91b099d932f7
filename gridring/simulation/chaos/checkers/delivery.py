"""Chaos checkers for delivery: units must deliver the power that they owe, or raise an alarm."""

import math
from collections.abc import Iterator, Sequence

from gridring.simulation.chaos.checkers.connection import may_be_cut
from gridring.simulation.chaos.expected_health import (
    ExpectedHealth,
    health,
    is_connected,
    own_faults,
)
from gridring.simulation.chaos.observations import Observations
from gridring.simulation.chaos.owed_power import Band, OwedPower
from gridring.simulation.chaos.plant_samples import PlantSample
from gridring.simulation.chaos.random_faults import HEALED_S
from gridring.site.topology.fault_kinds import LIMITS, WEATHER

_TOLERANCE = 0.05
"""The allowed error in delivered power, as a fraction of the unit's rating."""
_IN_A_ROW = 2
_UNTOLD_S = 6
"""The longest time that a shortfall in delivered power may last without an alarm."""
_HEADROOM_S = 40.0
_DEFERS_S = 5.0
"""The extra time that a fleet of generators may need to cover a load, compared with one genset."""


def orders_are_carried_out(observed: Observations) -> Iterator[str]:
    """Yield a violation for each unit that sells no grid service and misses its dispatch order."""
    topology = observed.topology
    for name, unit in topology.units.items() if observed.is_whole_second else ():
        order = observed.expected_orders.of(name, observed.now.at_s).order
        is_alone = name in topology.members and order and order.kind == "dispatch"
        if not order or (unit.service or (name in topology.members and not is_alone)):
            continue
        takes_s = _takes_s(observed, name)
        recent = [it for it, _ in observed.last(takes_s + _IN_A_ROW)]
        if any(observed.expected_orders.of(name, it.at_s).order != order for it in recent):
            continue
        if own_faults(observed, name, takes_s + 3 * observed.timeout_s + _IN_A_ROW):
            continue
        if may_be_cut(observed, takes_s + _IN_A_ROW) or observed.may_be_capped(
            name, takes_s + _IN_A_ROW
        ):
            continue
        if all(_misses(observed, name, order.size, it) for it, _ in observed.last(_IN_A_ROW - 1)):
            given_kw = observed.now.metered_kw[name]
            yield f"{name} delivers {given_kw:.1f} kW, on an order of {order.size:g} kW"


def _misses(observed: Observations, name: str, ordered_kw: float, taken: PlantSample) -> bool:
    unit = observed.topology.units[name]
    if unit.ocpp and (taken.alarms is None or name in taken.alarms):
        return False  # Drivers' needs take priority, and the area has raised an alarm.
    if unit.engine:
        ordered_kw = ordered_kw if ordered_kw >= unit.engine.min_kw else 0.0
    lowest_kw, highest_kw = _ability_kw(observed, name, taken)
    band = min(ordered_kw, highest_kw), max(ordered_kw, lowest_kw)
    return _is_outside(taken.metered_kw[name], band, _tolerance_kw(observed, [name]))


def awards_are_given(observed: Observations) -> Iterator[str]:
    """Yield a violation for each market award that healthy batteries could have met but missed."""
    for due in observed.dues if observed.is_whole_second else ():
        if len(due.bands) < _IN_A_ROW + (span := _answers_within(observed, due)) + 2:
            continue
        tolerance_kw, bands = _tolerance_kw(observed, due.members), []
        for back in range(_IN_A_ROW):
            bands.append(_hull(due.bands[len(due.bands) - back - span :][:span]))
        given = zip(reversed(due.given_kw), bands, strict=False)
        if not all(band and _is_outside(kw, band, tolerance_kw) for kw, band in given):
            continue
        if (able := _able_kw(observed, due)) is None or may_be_cut(observed, span + _IN_A_ROW):
            continue
        if any(observed.may_be_capped(it, span + _IN_A_ROW) for it in due.members):
            continue
        owed = [(min(it[0], able[1]), max(it[1], able[0])) for it in bands if it]
        given = zip(reversed(due.given_kw), owed, strict=False)
        if all(band and _is_outside(kw, band, tolerance_kw) for kw, band in given):
            yield (
                f"{', '.join(due.members)} at {due.given_kw[-1]:.0f} kW, where "
                f"{owed[0][0]:.0f} to {owed[0][1]:.0f} are due and can be delivered"
            )


def _able_kw(observed: Observations, due: OwedPower) -> Band | None:
    """Return the total power range of the healthy batteries serving an award, or None if unsure."""
    topology, now = observed.topology, observed.now
    late_s = _IN_A_ROW - 1
    healths = {name: health(observed, name, late_s) for name in due.members}
    sound = [name for name, it in healths.items() if it is ExpectedHealth.SOUND]
    ratings_kw = {name: topology.units[name].power_kw for name in due.members}
    is_majority = 2 * sum(ratings_kw[name] for name in sound) > sum(ratings_kw.values())
    if ExpectedHealth.UNKNOWN in healths.values() or not is_majority:
        return None
    if due.shared and not is_connected(observed, due.members, late_s):
        return None
    free = []
    for name in due.members:
        expected_orders = {
            observed.expected_orders.of(name, it.at_s)
            for it, _ in observed.last(2 * observed.timeout_s)
        }
        expected_order = observed.expected_orders.of(name, now.at_s)
        is_alone = expected_order.is_stopped or (
            expected_order.order and expected_order.order.kind == "dispatch"
        )
        if due.shared and len(expected_orders) > 1:
            return None
        if name in sound and not (due.shared and is_alone):
            free.append(_ability_kw(observed, name, now))
    return sum(it[0] for it in free), sum(it[1] for it in free)


def loads_are_served(observed: Observations) -> Iterator[str]:
    """Yield a violation if the generators fail to cover load that the healthy ones could cover."""
    topology, fleet = observed.topology, observed.fleet
    if not (fleet and observed.is_whole_second) or fleet.rule == "priority":
        return
    names = list(fleet.engines)
    settle_s = max(_takes_s(observed, name) for name in names) + _DEFERS_S
    recent = [it for it, _ in observed.last(settle_s)]
    due_kw = min(it.load_kw - fleet.target_kw(it.utc_s) for it in recent)
    tolerance_kw = _tolerance_kw(observed, names) + max(it.min_kw for it in fleet.engines.values())
    given_kw = max(sum(it.powers_kw[name] for name in names) for it, _ in observed.last(_IN_A_ROW))
    if observed.now.at_s <= settle_s or given_kw >= due_kw - tolerance_kw:
        return
    able_kw = 0.0
    for name in names:
        faults = own_faults(observed, name, settle_s + 3 * observed.timeout_s)
        # A load is measured only through its own unit's meter and controller.
        if any(it.kind != "refuse" and it.targets[0] != f"{name}.pcs" for it in faults):
            return
        expected_orders = {observed.expected_orders.of(name, it.at_s) for it in recent}
        state, expected_order = health(observed, name, settle_s), expected_orders.pop()
        if expected_orders or not expected_order.is_known or state is ExpectedHealth.UNKNOWN:
            return
        is_free = state is ExpectedHealth.SOUND and not (
            expected_order.order or expected_order.is_stopped
        )
        able_kw += topology.units[name].power_kw if is_free else observed.now.powers_kw[name]
    if given_kw < min(due_kw, able_kw) - tolerance_kw and is_connected(observed, names, settle_s):
        yield f"the generators deliver {given_kw:.1f} kW of the {min(due_kw, able_kw):.1f} kW due"


def shortfalls_are_told(observed: Observations) -> Iterator[str]:
    """Yield a violation for each market award missed with no alarm, unless faults hid the miss."""
    for due in (
        observed.dues if observed.is_whole_second and observed.now.alarms is not None else ()
    ):
        tolerance_kw = 2 * _tolerance_kw(observed, due.members)
        seconds = list(zip(due.given_kw, due.bands, strict=True))[-_UNTOLD_S:]
        is_under = all(band and kw < band[0] - tolerance_kw for kw, band in seconds)
        is_over = all(band and kw > band[1] + tolerance_kw for kw, band in seconds)
        if len(seconds) < _UNTOLD_S or not (is_under or is_over):
            continue
        if any(it.alarms for it, _ in observed.last(_UNTOLD_S)) or _is_unknowable(observed, due):
            continue
        yield f"{', '.join(due.members)} missed what is due for {_UNTOLD_S} s, with no alarm"


def _is_unknowable(observed: Observations, due: OwedPower) -> bool:
    """Return whether a fault, such as a stuck meter, excuses a shortfall that raised no alarm."""
    for name in due.members:
        own = [observed.topology.head(name), observed.topology.units[name].node]
        own += [f"{name}.ems"] if name in observed.sharing else []
        if observed.struck(("crash", "freeze", "power", "pause", "step"), own, 2 * _UNTOLD_S):
            return True
        if observed.struck(("stuck", "register"), (f"{name}.meter",), _UNTOLD_S):
            return True
    return bool(observed.struck(WEATHER, within_s=_UNTOLD_S))


def doubt_narrows(observed: Observations) -> Iterator[str]:
    """Yield a violation if a setpoint exceeds a device's limit. An unreadable limit counts as 0."""
    for fault in observed.struck(("limit", "derate")):
        name, now = fault.targets[0].partition(".")[0], observed.now
        if observed.struck(("deaf", "stuck", "register"), fault.targets[:1], HEALED_S):
            continue
        profiles = observed.config.equipment_of(name)
        if not any(it.sunspec or any(map(it.gives, LIMITS)) for it in profiles):
            continue  # The device does not report its limits.
        unit, setpoint_kw = observed.topology.units[name], now.setpoints_kw[name]
        beyond_kw = abs(setpoint_kw) - fault.size
        if fault.kind == "limit":
            beyond_kw = -setpoint_kw if fault.targets[1] == "max_charge_kw" else setpoint_kw
        is_late = now.at_s > fault.at_s + observed.timeout_s + observed.grace_s(name)
        is_safe = not unit.ocpp and observed.is_at_safe_output(name, 1e-3 * unit.power_kw)
        if is_late and beyond_kw > 1e-3 * unit.power_kw and not is_safe:
            yield f"{name} is set to {setpoint_kw:g} kW, though {fault.what}"


def _takes_s(observed: Observations, name: str) -> float:
    """Return the longest time that the unit needs to move between two outputs."""
    late_s = observed.slack_s + observed.topology.realism(name).late_s
    return late_s + observed.topology.units[name].traverse_s


def _answers_within(observed: Observations, due: OwedPower) -> int:
    """Return the seconds by which a unit's output may lag behind what it was asked for."""
    return 1 + math.ceil(max(_takes_s(observed, name) for name in due.members) - 1e-9)


def _ability_kw(observed: Observations, name: str, taken: PlantSample) -> Band:
    """Return the lowest and highest power that a healthy unit can certainly deliver."""
    unit = observed.topology.units[name]
    room_kw = math.sqrt(max(0.0, unit.rating_kva**2 - taken.setpoints_kvar.get(name, 0.0) ** 2))
    if unit.runs_by_itself:
        size_kw = min(taken.potentials_kw[name], room_kw)
        return max(unit.range_kw[0], -size_kw), min(unit.range_kw[1], size_kw)
    if not unit.storage:
        return unit.range_kw
    profiles, soc_pct = observed.config.equipment_of(name), taken.socs_pct[name]
    # The controller knows the SoC only to the register's resolution. It also reserves energy for a
    # device that holds its setpoint until the watchdog trips.
    point = profiles[-1].read.get("soc_pct")
    is_counted = point and "int" in point.type and point.factor_register is None
    step_pct = abs(point.scale) if point and is_counted else 0.0
    doubt_pct = max(observed.topology.realism(name).soc_step_pct, step_pct)
    held_s = _HEADROOM_S + (profiles[0].watchdog_s or 0.0)
    lowest_kw = unit.storage.power_range_kw(soc_pct + doubt_pct, held_s)[0]
    highest_kw = unit.storage.power_range_kw(soc_pct - doubt_pct, held_s)[1]
    least_kw, most_kw = taken.limits_kw[name]
    return max(lowest_kw, least_kw, -room_kw), min(highest_kw, most_kw, room_kw)


def _tolerance_kw(observed: Observations, names: Sequence[str]) -> float:
    """Return the named units' allowed power error, which covers a battery's full-load losses."""
    total_kw = 0.0
    for name in names:
        unit, it = observed.topology.units[name], observed.topology.realism(name)
        lost = abs(1 - it.gain) + (it.auxiliary_pct + it.transformer_loss_pct) / 100
        total_kw += unit.power_kw * max(_TOLERANCE, 1.2 * lost if unit.storage else 0.0)
    return total_kw


def _hull(bands: Sequence[Band | None]) -> Band | None:
    known = [it for it in bands if it]
    if len(known) < len(bands):
        return None
    return min(it[0] for it in known), max(it[1] for it in known)


def _is_outside(power_kw: float, band: Band, tolerance_kw: float) -> bool:
    return not band[0] - tolerance_kw <= power_kw <= band[1] + tolerance_kw
