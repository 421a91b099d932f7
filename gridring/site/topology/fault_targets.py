"""Lists the possible targets of each kind of fault, and checks a topology's fault script."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence

from gridring.core.errors import Fault, suggest
from gridring.devices.profiles.schema import Device
from gridring.site.topology.actor_layout import LIVE_ONLY, ActorLayout
from gridring.site.topology.fault_kinds import (
    BETWEEN_NODES,
    BY_EMS,
    BY_OPERATOR,
    EVERYWHERE,
    HABITS,
    KINDS,
    LIMITS,
    OF_FEEDS,
    OF_GRID_METERS,
    ORDERS,
    STOPS,
    WEATHER,
    PlantFault,
)
from gridring.site.topology.schema import Topology

_SIZES = "Write a number above 0, and for a share at most 1."


def targets_of(
    topology: Topology, layout: ActorLayout, devices: Mapping[str, Device], *, live: bool = False
) -> dict[str, list[tuple[str, ...]]]:
    units, grid_meters = topology.units.items(), list(topology.grid_meters())
    followers = [f"{name}.pcs" for name, it in units if it.storage or it.runs_by_itself]
    machines = [*followers, *(f"{name}.pcs" for name in topology.engines)]
    actors = [it.name for it in layout.actors if live or it.kind not in LIVE_ONLY]
    chargers = [] if live else [f"{name}.chargers" for name in topology.charging]
    has_lan = len(layout.nodes) > 1
    single: dict[tuple[str, ...], Sequence[str]] = {
        ("crash", "freeze"): actors,
        ("power", "pause", "step", "drift", "disk", "full"): list(layout.nodes),
        WEATHER: [EVERYWHERE, BETWEEN_NODES, BETWEEN_NODES] if has_lan else [EVERYWHERE],
        ("silent",): [*devices, *chargers],
        ("stuck", "garbage", "busy", "slow"): list(devices),
        ("picky", "forget"): [name for name in devices if name.endswith(".pcs")],
        ("remap",): [name for name, it in devices.items() if it.profile.sunspec],
        ("deaf",): [*(name for name in devices if name.endswith(".pcs")), *chargers],
        HABITS: chargers,
        ("refuse",): [name for name in devices if name.endswith(".pcs")],
        ("late", "panel"): machines,
        ("lag", "ramp"): followers,
        tuple(it for it in OF_GRID_METERS if it != "phase"): grid_meters,
        ("phase",): [it for it in grid_meters if _has_three_phases(devices[it])],
        ("derate", "one-sided", "sleep", "deadband"): [f"{name}.pcs" for name in topology.stores],
        ("outage",): ["the site"],
        OF_FEEDS: list(topology.autopilot.feeds) if topology.autopilot and not live else [],
        (*STOPS, "dispatch"): list(topology.units),
        ("order",): list(topology.linked),
    }
    choices: dict[str, list[tuple[str, ...]]] = {
        kind: [(it,) for it in names] for kinds, names in single.items() for kind in kinds
    }
    choices["link"] = [it[:2] for it in layout.links if {it.source, it.target} <= {*actors}]
    homes = {it.name: it.node for it in layout.actors}
    inside = {tuple(sorted(it)) for it in choices["link"] if homes[it[0]] == homes[it[1]]}
    choices["cut"] = sorted(inside)
    points = choices["register"] = list(_points(devices))
    choices["missing"] = [it for it in points if it[1] not in LIMITS]
    choices["limit"] = [it for it in points if it[1] in LIMITS]
    senders: list[tuple[str, ...]] = [(name, BY_OPERATOR) for name in topology.units]
    choices["booking"] = choices["cancel"] = senders + [(name, BY_EMS) for name in topology.linked]
    choices["partition"] = choices["one-way"] = [tuple(layout.nodes)] if has_lan else []
    return choices


def _has_three_phases(meter: Device) -> bool:
    return meter.profile.sunspec or meter.profile.gives("voltage3_v")


def _points(devices: Mapping[str, Device]) -> Iterator[tuple[str, ...]]:
    for name, device in devices.items():
        limit = {"source": LIMITS[1], "capped": LIMITS[1], "sink": LIMITS[0]}.get(device.role)
        if device.measures == "power_kw":
            points = ["power_kw", "frequency_hz"]
        elif device.measures:
            points = [device.measures]
        else:
            points = ["power_kw", limit] if limit else ["power_kw", "soc_pct", *LIMITS]
        if device.role == "inverter":  # The SoC comes from the BMS.
            points.remove("soc_pct")
        listed = device.profile.read
        is_standard = device.profile.sunspec and not device.profile.lists_setpoint
        yield from ((name, it) for it in points if is_standard or it in listed)


def script_faults(
    topology: Topology, layout: ActorLayout, devices: Mapping[str, Device]
) -> Iterator[Fault]:
    choices = targets_of(topology, layout, devices) if topology.plant.faults else {}
    kinds = [kind for kind in KINDS if kind not in ORDERS]
    for number, entry in enumerate(topology.plant.faults):
        key, fault = f"plant.faults[{number}]", entry.fault
        if fault.kind in ORDERS:
            yield f"{key}.kind", f'"{fault.kind}" is an order, which cannot be scripted. Remove it.'
            continue
        if fault.kind not in kinds:
            yield f"{key}.kind", f'"{fault.kind}" is not a fault. {suggest(fault.kind, kinds)}'
            continue
        able, is_split = choices[fault.kind], fault.kind in ("partition", "one-way")
        if not able:
            yield f"{key}.kind", f'"{fault.kind}" has no possible target in this site. Remove it.'
        elif is_split and not (fault.targets and {*fault.targets} < {*able[0]}):
            yield f"{key}.target", f"must be some of the nodes {', '.join(able[0])}, and not all."
        elif not is_split and fault.targets not in able:
            named = {" ".join(it): it for it in able}
            cure = suggest(" ".join(fault.targets), named)
            if len(able[0]) > 1:
                example = named.get(" ".join(fault.targets), able[0])
                cure = f"Write a list, such as {json.dumps(example)}."
            yield f"{key}.target", f'is not a possible target of "{fault.kind}". {cure}'
        if ("{size" in KINDS[fault.kind]) != (entry.size is not None):
            what = KINDS[fault.kind].replace("{size:.0%}", "a share SIZE")
            what = re.sub(r"{size[^}]*}", "SIZE", re.sub(r"{(\d|all)}", "TARGET", what))
            cure = "is missing" if entry.size is None else "has no use"
            yield f"{key}.size", f'{cure}: "{fault.kind}" means that {what}.'
        elif entry.size is not None and not _is_possible(fault):
            yield f"{key}.size", f'cannot be {entry.size:g} for "{fault.kind}". {_SIZES}'


def _is_possible(fault: PlantFault) -> bool:
    if fault.kind in ("step", "skewed"):
        return True
    is_share = "{size:.0%}" in KINDS[fault.kind]
    return (fault.size > 0 or (fault.kind, fault.size) == ("derate", 0)) and not (
        is_share and fault.size > 1
    )
