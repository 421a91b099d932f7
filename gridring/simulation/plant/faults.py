"""Applies the active faults to the simulated devices, chargers and cars."""

import math
from collections.abc import Mapping, Sequence

from gridring.simulation.plant.devices.device import DeviceFault
from gridring.simulation.plant.site import Plant
from gridring.simulation.plant.units.slow_response import SlowResponse
from gridring.site.topology.fault_kinds import OF_THE_PLANT, PlantFault
from gridring.site.topology.load import Config

_DEVICE_FAULTS: dict[str, DeviceFault] = {"garbage": "garbage", "deaf": "deaf", "stuck": "frozen"}
"""The simulated device's failure mode for each fault kind, in order of precedence."""
_CHARGERS_STRUCK = 5
"""A charger fault affects one charger in this many."""
_OF_CARS: dict[str, tuple[str, object]] = {
    "one-phase": ("is_single_phase", True),
    "asleep": ("start_s", None),
    "tapering": ("taper_pct", 100.0),
    "sated": ("is_full", True),
}
_OF_CHARGERS: dict[str, tuple[str, object]] = {
    "skewed": ("clock_s", None),
    "sluggish": ("reply_s", None),
    "coarse": ("step_wh", None),
    "rigid": ("refuses", True),
}


def scripted(config: Config) -> list[PlantFault]:
    """Return the topology's scripted faults, repeated for every node that reads a faulty meter."""
    faults = [it.fault for it in config.topology.plant.faults]
    places = {name: (it.address, it.unit_id, it.measures) for name, it in config.devices.items()}
    return faults + [
        fault._replace(targets=(name, *fault.targets[1:]))
        for fault in faults
        for name, place in places.items()
        if fault.kind in OF_THE_PLANT and fault.targets[:1] != (name,)
        if fault.targets and places.get(fault.targets[0]) == place
    ]


def break_devices(plant: Plant, active: Sequence[PlantFault], now_s: float) -> None:
    for name, device in plant.devices.items():
        own = [it for it in active if it.targets[0] == name]
        kinds = [it.kind for it in own]
        device.silent, device.refuses = "silent" in kinds, "refuse" in kinds
        sizes = {it.kind: it.size for it in own}
        device.busy_share, device.accept_s = sizes.get("busy", 0.0), sizes.get("slow", 0.0)
        device.refuses_charging, device.refuses_settings = "one-sided" in kinds, "picky" in kinds
        for fault in (it for it in own if it.kind in ("picky", "forget", "remap")):
            device.restart(fault.at_s, moves_map=fault.kind == "remap", now_s=now_s)
        device.stuck_points = {it.targets[1] for it in own if it.kind == "register"}
        device.missing_points = {it.targets[1] for it in own if it.kind in ("missing", "limit")}
        device.fault = next((does for it, does in _DEVICE_FAULTS.items() if it in kinds), None)
        device.distortion.follow(sizes)
    for name, unit in plant.units.items():
        sizes = {it.kind: it.size for it in active if it.targets == (f"{name}.pcs",)}
        rating_kw = plant.config.topology.units[name].power_kw
        unit.slow_down(now_s, SlowResponse.of(sizes, rating_kw))
        if equipment := plant.equipment.get(f"{name}.pcs"):
            equipment.set_by_hand(now_s, is_off="panel" in sizes)
    for name, battery in plant.stores.items():
        own = [it for it in active if it.kind == "derate" and it.targets == (f"{name}.pcs",)]
        battery.allowed_kw = min((it.size for it in own), default=math.inf)
    outages = [(it.at_s, it.end_s) for it in active if it.kind == "outage"]
    plant.mains.outages += [it for it in outages if it not in plant.mains.outages]
    for name, park in plant.car_parks.items():
        kinds = [it.kind for it in active if it.targets == (f"{name}.chargers",)]
        online, obeys = "silent" not in kinds, "deaf" not in kinds
        for point, charger in list(park.chargers.items())[::_CHARGERS_STRUCK]:
            if (charger.online, charger.obeys) != (online, obeys):
                park.change(point, online=online, obeys=obeys)
        sizes = {it.kind: it.size for it in active if it.targets == (f"{name}.chargers",)}
        for point in list(park.chargers)[1::_CHARGERS_STRUCK]:
            park.impose(point, _given(sizes, _OF_CARS), _given(sizes, _OF_CHARGERS))


def _given(
    sizes: Mapping[str, float], habits: Mapping[str, tuple[str, object]]
) -> dict[str, object]:
    chosen = ((habits[kind], size) for kind, size in sizes.items() if kind in habits)
    return {name: size if value is None else value for (name, value), size in chosen}
