"""Works out from the injected faults whether a unit can be expected to deliver."""

from collections.abc import Collection
from enum import Enum

from gridring.simulation.chaos.observations import Observations
from gridring.site.topology.actor_layout import masters
from gridring.site.topology.fault_kinds import BETWEEN_NODES, ORDERS, WEATHER, PlantFault
from gridring.site.topology.schema import GRID

_HARMLESS = (*ORDERS, "disk", "full", "duplicate", "drift")
_BETWEEN_NODES = ("partition", "one-way", *WEATHER)
_DISABLING = (
    "crash",
    "power",
    "silent",
    "garbage",
    "refuse",
    "cut",
    "link",
    "missing",
    "limit",
    "derate",
)
"""The fault kinds that a unit's actors detect at once, unlike ignored writes or frozen readings."""
_POWER_CUTS = ("power", "outage")
_PROBATION_S = 35.0
_RETURNS_S = 4.0


class ExpectedHealth(Enum):
    SOUND = "it must deliver"
    OUT = "it may give less than its part, and the others have had time to make up for that"
    UNKNOWN = "it may do anything"


def own_faults(
    observed: Observations, name: str, within_s: float, in_the_dark: bool = True
) -> list[PlantFault]:
    """Return the current and recent faults that can stop this unit from delivering.

    If `in_the_dark` is false, a grid outage does not count on a site that can form an island.
    """
    topology = observed.topology
    unit = topology.units[name]
    needs_link = observed.follows_a_signal(name) or (
        name in observed.sharing and bool(unit.service)
    )

    def is_own(fault: PlantFault) -> bool:
        if fault.kind == "outage" and topology.formers and not in_the_dark:
            return False
        if fault.kind in ("outage", *_BETWEEN_NODES):
            return fault.kind not in ("partition", "one-way") and fault.targets != (BETWEEN_NODES,)
        parts = [it.partition(".") for it in fault.targets[: 1 + (fault.kind in ("link", "cut"))]]
        if any(role == "ems" for _, _, role in parts) and not needs_link:
            return False
        is_of_node = fault.targets == (unit.node,)
        return is_of_node or all(it == name and role != "ring" for it, _, role in parts)

    faults = observed.lately(within_s)
    if unit.reconnection_s:
        cuts = observed.struck(_POWER_CUTS, within_s=within_s + unit.reconnection_s)
        faults += [it for it in cuts if it not in faults]
    return [it for it in faults if it.kind not in _HARMLESS and is_own(it)]


def health(
    observed: Observations, name: str, settle_s: float = 0.0, in_the_dark: bool = True
) -> ExpectedHealth:
    """Return whether the unit must deliver, is out of service or is unpredictable, given the
    faults. `settle_s` is the time that the unit needs to change its output."""
    unit, now_s = observed.topology.units[name], observed.now.at_s
    returns_s = _RETURNS_S + observed.timeout_s + settle_s + unit.return_ramp_s
    is_in_a_fleet = name in observed.dispatched or bool(observed.levels)
    faults = own_faults(observed, name, returns_s + _PROBATION_S * is_in_a_fleet, in_the_dark)
    found = ExpectedHealth.OUT if faults else ExpectedHealth.SOUND
    for fault in faults:
        if now_s >= fault.end_s + returns_s + unit.reconnection_s * (fault.kind in _POWER_CUTS):
            continue
        # A refused write is detected at once, and the device's watchdog then ends the output.
        noticed_s = observed.timeout_s * (1 if fault.kind == "refuse" else 2) + observed.slack_s
        is_disabling = fault.kind in _DISABLING or fault.targets[1:] == ("soc_pct",)
        if not (is_disabling and fault.at_s + noticed_s + settle_s <= now_s < fault.end_s):
            found = ExpectedHealth.UNKNOWN
    return found


def is_connected(observed: Observations, names: Collection[str], settle_s: float = 0.0) -> bool:
    """Return whether the units have had a live coordinator or ring peer long enough to settle."""
    topology, now_s = observed.topology, observed.now.at_s
    wait_s = _RETURNS_S + observed.timeout_s + settle_s
    leaders = {master for name in names for master in masters(topology, name)}
    lost = set()
    for fault in (it for it in observed.lately(wait_s) if it.kind not in _HARMLESS):
        struck = {it for it in leaders if {it, observed.homes[it]} & {*fault.targets}}
        is_settled = fault.at_s + wait_s <= now_s < fault.end_s
        if fault.kind in _BETWEEN_NODES or fault.targets[0].startswith(f"{GRID}."):
            return False
        # If only its ring peer is dead, a unit keeps running but serves no load of the fleet.
        is_plain = fault.kind == "power" or (
            fault.kind == "crash" and fault.targets[0].endswith(".coordinator")
        )
        if struck and not (is_settled and is_plain):
            return False
        lost |= struck
    return bool(leaders - lost)
