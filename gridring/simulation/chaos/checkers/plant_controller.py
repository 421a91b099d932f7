"""Chaos checkers for a grid operator's caps, and for the reactive power at the connection."""

from collections.abc import Iterator

from actors.controller.reactive_share import LIMIT_FIRST_S
from gridring.simulation.chaos.checkers.connection import is_near_a_limit, may_lack_grid_readings
from gridring.simulation.chaos.expected_health import ExpectedHealth, health
from gridring.simulation.chaos.observations import Observations
from gridring.simulation.chaos.plant_samples import PlantSample
from gridring.site.topology.contacts_table import CONTACTS, ContactsTable
from gridring.site.topology.fault_kinds import OF_GRID_METERS, STOPS
from gridring.site.topology.schema import GRID

_TOLERANCE = 0.03
"""The error that the checkers ignore, as a fraction of the rating."""
_ANSWERS_S = 3.0
_SETTLES_S = 15.0
_UNRULY = ("deaf", "stuck", "register", "picky", "forget", "remap")
_MISLEADING = (*_UNRULY, *OF_GRID_METERS)


def caps_hold(observed: Observations) -> Iterator[str]:
    """Yield a violation if export stays above a contact's step, or a lost module does not narrow.

    No failure of computers or links is an excuse, as a unit that hears nothing narrows.
    """
    topology, now = observed.topology, observed.now
    for own, table in (it for it in topology.contacts.items() if it[1].steps):
        names = topology.served_by(table)
        wait_s = _ANSWERS_S + max(map(observed.grace_s, names)) + observed.slowness_s()
        wait_s += max(topology.units[it].traverse_s for it in names)
        if now.at_s <= wait_s or observed.struck(_MISLEADING, within_s=wait_s):
            continue
        rating_kw = sum(topology.units[it].range_kw[1] for it in names)
        recent = [it for it, _ in observed.last(wait_s)]
        cap_pct = max(_step_pct(observed, own, table, it.at_s) for it in recent)
        most_kw = (cap_pct / 100 + _TOLERANCE) * rating_kw
        latest = observed.last(_ANSWERS_S + observed.slack_s + observed.slowness_s())
        if all(_held_kw(observed, table, names, it) > most_kw for it, _ in latest):
            export_kw = _held_kw(observed, table, names, now)
            yield f"{own} caps at {cap_pct:g} %, and export is {export_kw:.0f} kW"


def _step_pct(observed: Observations, name: str, table: ContactsTable, at_s: float) -> float:
    lost = (
        it
        for it in observed.faults
        if it.kind in ("silent", "crash") and it.targets == (f"{name}.{CONTACTS}",)
    )
    if any(it.is_active(at_s) for it in lost):
        return min(table.steps.values()) if table.lost_pct is None else table.lost_pct
    return min((pct for it, pct in table.steps.items() if table.counts(it, at_s)), default=100.0)


def _held_kw(
    observed: Observations, table: ContactsTable, names: list[str], taken: PlantSample
) -> float:
    """Return the export that the cap is on, less that of units that it has not reached.

    A unit whose own actors or device were out of reach as a cap came goes on at its safe output.
    """
    topology = observed.topology
    is_at_the_meter = table.serves == "site" and topology.fleet_keeps_caps
    export_kw = (
        -taken.imports_kw[GRID] if is_at_the_meter else sum(taken.powers_kw[it] for it in names)
    )
    away = (it for it in names if health(observed, it) is not ExpectedHealth.SOUND)
    return export_kw - sum(
        max(0.0, min(taken.powers_kw[it], topology.units[it].safe_power_kw)) for it in away
    )


def reactive_is_safe(observed: Observations) -> Iterator[str]:
    """Yield a violation for reactive power beyond a rating, or from a stopped or silent unit."""
    for name, setpoint_kvar in observed.now.setpoints_kvar.items():
        unit, now_s = observed.topology.units[name], observed.now.at_s
        if abs(setpoint_kvar) > 1.001 * unit.most_kvar:
            yield f"{name} is set to {setpoint_kvar:g} kvar, beyond its {unit.most_kvar:g}"
        if not setpoint_kvar or observed.struck(_UNRULY, (f"{name}.pcs",), observed.grace_s(name)):
            continue
        own = observed.topology.head(name), f"{name}.pcs", unit.node
        starts_s = [it.at_s for it in observed.struck(("crash", "power", "pause"), own)]
        stops = (it for it in observed.struck(STOPS, (name,)) if it in observed.acknowledged_s)
        starts_s += [observed.acknowledged_s[it] + observed.timeout_s for it in stops]
        if any(now_s > it + observed.grace_s(name) for it in starts_s):
            yield f"{name} is still set to {setpoint_kvar:g} kvar, though it is stopped or silent"


def reactive_is_given(observed: Observations) -> Iterator[str]:
    """Yield a violation if the healthy units fail to make up for those that are out."""
    table, wait_s = observed.topology.reactive, _SETTLES_S + observed.slowness_s()
    if not (table and observed.is_whole_second and (gap := reactive_gap(observed, _ANSWERS_S))):
        return
    if may_lack_grid_readings(observed, wait_s) or observed.struck(_MISLEADING, within_s=wait_s):
        return
    if observed.struck(("outage",), within_s=wait_s) or is_near_a_limit(observed, LIMIT_FIRST_S):
        return
    able_kvar = 0.0
    for name in observed.now.setpoints_kvar:
        unit, state = observed.topology.units[name], health(observed, name, _ANSWERS_S)
        if state is ExpectedHealth.UNKNOWN:
            return
        orders = (observed.expected_orders.of(name, it.at_s) for it, _ in observed.last(wait_s))
        is_free = all(it.is_known and not it.is_stopped for it in orders)
        is_awake = unit.storage or observed.now.potentials_kw.get(name, 0) > 0.1 * unit.power_kw
        able_kvar += unit.most_kvar if is_free and is_awake and state is ExpectedHealth.SOUND else 0
    due_kvar = max(abs(sum(due.setpoints_kvar.values())) for _, due in observed.last(_ANSWERS_S))
    if able_kvar > due_kvar and table.priority == "reactive" and table.mode in ("q-u", "setpoint"):
        yield f"the site gives {gap}"


def reactive_gap(observed: Observations, span_s: float) -> str | None:
    """Describe how reactive power differs from the fault-free run's, if it does throughout."""
    if not ((table := observed.topology.reactive) and table.base_kw):
        return None
    most_kvar = _TOLERANCE * table.base_kw
    if not all(abs(it.grid_kvar - due.grid_kvar) > most_kvar for it, due in observed.last(span_s)):
        return None
    now, due = next(observed.last(0))
    return f"{now.grid_kvar:.0f} kvar, where {due.grid_kvar:.0f} are due"
