"""Faults done to a site in virtual time."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from actors.config.load import Config
from actors.plant.device import Fault as DeviceFault
from actors.plant.world import Plant
from actors.runtime.virtual.host import Computer
from actors.studies.chaos.faults import BETWEEN_NODES, ORDERS, WEATHER, Fault
from actors.studies.chaos.scene import Scene
from actors.studies.chaos.senders import Senders
from actors.studies.simulation import Simulation

_HUNG_S = 1.0
"""After this a supervisor kills a frozen actor."""
_DEVICE_FAULTS: dict[str, DeviceFault] = {"garbage": "garbage", "deaf": "deaf", "stuck": "frozen"}
"""Of several, the first holds. Garbage is timed from its start, so nothing may hide it."""
_SETTINGS = dict(zip(WEATHER, ("delay_s", "loss", "duplication", "jitter_s"), strict=True))
_CHARGERS_STRUCK = 5
"""One in this many."""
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


def break_devices(plant: Plant, active: Sequence[Fault], now_s: float | None = None) -> None:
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
    """By name. Where the table has no value, it is the fault's size."""
    chosen = ((habits[kind], size) for kind, size in sizes.items() if kind in habits)
    return {name: size if value is None else value for (name, value), size in chosen}


class Saboteur:
    """It books every fault with the simulation's clock."""

    def __init__(self, config: Config, simulation: Simulation, scene: Scene) -> None:
        self._topology, self._scene = config.topology, scene
        self._plant, self._fleet = simulation.plant, simulation.fleet
        self._homes = {it.name: it.node for it in config.layout.actors}
        self._start_utc_s = next(iter(self._fleet.computers.values())).utc_origin_s
        self._senders = Senders(config, self._fleet, scene, self._start_utc_s)
        for fault in scene.faults:
            self._at(fault.at_s, partial(self._strike, fault))
            self._at(fault.at_s, self._settle)
            self._at(fault.end_s, self._settle)

    def _at(self, at_s: float, event: Callable[[], None]) -> None:
        self._fleet.clock.call_at(at_s, self._fleet, event)

    def _active(self) -> list[Fault]:
        now_s = self._fleet.clock.now_s
        return [it for it in self._scene.faults if it.at_s <= now_s < it.end_s]

    def _strike(self, fault: Fault) -> None:
        if fault.kind == "freeze" and fault.for_s > _HUNG_S:
            self._at(fault.at_s + _HUNG_S, partial(self._fleet.crash, fault.targets[0]))
            self._at(fault.at_s + _HUNG_S, self._settle)
        elif fault.kind in ORDERS:
            self._senders.give(fault)

    def _settle(self) -> None:
        """Make all as the faults in force have it, so that any may overlap."""
        fleet, active, now_s = self._fleet, self._active(), self._fleet.clock.now_s
        frozen = [
            it.targets[0] for it in active if it.kind == "freeze" and now_s < it.at_s + _HUNG_S
        ]
        for node, computer in fleet.computers.items():
            sizes = {it.kind: it.size for it in active if it.targets == (node,)}
            (fleet.power_off if "power" in sizes else fleet.power_on)(node)
            frozen += self._on(node) if "pause" in sizes else ()
            computer.utc_origin_s = self._start_utc_s + sizes.get("step", 0.0)
            computer.drift(sizes.get("drift", 1.0), now_s)
            computer.save_s = sizes.get("disk", Computer.save_s)
            computer.disk_error = "No space left on device" if "full" in sizes else None
        fleet.hold_down([it.targets[0] for it in active if it.kind == "crash"])
        fleet.freeze(frozen)
        self._break_network(active)
        break_devices(self._plant, active, now_s)

    def _break_network(self, active: Sequence[Fault]) -> None:
        network, homes = self._fleet.network, self._homes
        network.heal()
        weather = [it for it in active if it.kind in WEATHER]
        for fault in weather:
            setattr(network, _SETTINGS[fault.kind], fault.size)
        if weather and all(it.targets == (BETWEEN_NODES,) for it in weather):
            network.spared = lambda sender, to: homes.get(sender) == homes.get(to)
        for fault in active:
            if fault.kind in ("link", "cut"):
                is_one_way = fault.kind == "link"
                network.partition(fault.targets[:1], fault.targets[1:], one_way=is_one_way)
            elif fault.kind in ("partition", "one-way"):
                side = self._on(*fault.targets)
                network.partition(side, homes.keys() - side, one_way=fault.kind == "one-way")

    def _on(self, *nodes: str) -> list[str]:
        return [name for name, node in self._homes.items() if node in nodes]
