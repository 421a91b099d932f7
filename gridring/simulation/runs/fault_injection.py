"""Injects faults into a site that runs in virtual time."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from gridring.hosts.virtual.fleet import VirtualFleet
from gridring.hosts.virtual.host import VirtualComputer
from gridring.simulation.plant.faults import break_devices
from gridring.simulation.plant.site import Plant
from gridring.site.topology.fault_kinds import BETWEEN_NODES, WEATHER, PlantFault
from gridring.site.topology.load import Config

_HUNG_S = 1.0
"""The time after which a supervisor kills a frozen actor."""
_SETTINGS = dict(zip(WEATHER, ("delay_s", "loss", "duplication", "jitter_s"), strict=True))


class FaultInjector:
    """Schedules the start and end of every fault on the simulation's clock."""

    def __init__(
        self, config: Config, plant: Plant, fleet: VirtualFleet, faults: Sequence[PlantFault]
    ) -> None:
        self._plant, self._fleet, self._faults = plant, fleet, faults
        self._homes = {it.name: it.node for it in config.layout.actors}
        self._start_utc_s = next(iter(self._fleet.computers.values())).utc_origin_s
        for fault in faults:
            self._at(fault.at_s, partial(self._strike, fault))
            self._at(fault.at_s, self._settle)
            if fault.end_s < math.inf:
                self._at(fault.end_s, self._settle)

    def _at(self, at_s: float, event: Callable[[], None]) -> None:
        self._fleet.clock.call_at(at_s, self._fleet, event)

    def _active(self) -> list[PlantFault]:
        now_s = self._fleet.clock.now_s
        return [it for it in self._faults if it.is_active(now_s)]

    def _strike(self, fault: PlantFault) -> None:
        if fault.kind == "freeze" and fault.for_s > _HUNG_S:
            self._at(fault.at_s + _HUNG_S, partial(self._fleet.crash, fault.targets[0]))
            self._at(fault.at_s + _HUNG_S, self._settle)

    def _settle(self) -> None:
        """Reapply all active faults from scratch, so that any of them may overlap."""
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
            computer.save_s = sizes.get("disk", VirtualComputer.save_s)
            computer.disk_error = "No space left on device" if "full" in sizes else None
        fleet.hold_down([it.targets[0] for it in active if it.kind == "crash"])
        fleet.freeze(frozen)
        self._break_network(active)
        break_devices(self._plant, active, now_s)

    def _break_network(self, active: Sequence[PlantFault]) -> None:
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
