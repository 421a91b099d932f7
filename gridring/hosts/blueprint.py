"""All that a host needs to know to run one actor."""

from importlib import import_module
from typing import Any

import msgspec
from msgspec import Struct

from gridring.core.actor import Actor, Host
from gridring.core.chargers import CentralSystem
from gridring.devices.profiles.schema import Device


class Blueprint(Struct, frozen=True, kw_only=True):
    name: str
    kind: str
    node: str
    process: str
    actor_class: str
    """As "module:name", so that a process imports only the actor that it runs."""
    settings: Any
    address: str
    phase: float = 0.0
    """Where in each period its ticks fall on the live host, from 0 to 1."""
    peers: dict[str, str] = {}
    """The address of each actor that this one sends to."""
    accepts: dict[str, tuple[str, ...]] = {}
    """The types of message that each sender may send here."""
    group: dict[str, str] = {}
    """More peers, any of which may also send `group_messages` here. All of a ring share one."""
    group_messages: tuple[str, ...] = ()
    devices: dict[str, Device] = {}
    server: str | None = None
    """Where it answers Modbus requests."""
    allowed: tuple[str, ...] = ()
    """The networks that may ask there. With none, only loopback."""
    is_read_only: bool = False
    """Nothing may be written there."""
    central_system: CentralSystem | None = None
    more_modules: tuple[str, ...] = ()

    @property
    def modules(self) -> list[str]:
        """A process loads these before it is watched, as that may take longer than a hang."""
        modules = [self.actor_class.partition(":")[0], *self.more_modules]
        if self.devices:
            modules.append("gridring.hosts.live.device_queue")
        if self.central_system:
            modules.append("gridring.devices.ocpp.server")
        if self.kind == "ems" and self.server:
            modules.append("gridring.hosts.live.modbus_server")
        return modules

    def address_of(self, peer: str) -> str | None:
        return self.peers.get(peer) or self.group.get(peer)

    def allows(self, sender: str, kind: str) -> bool:
        if kind in self.accepts.get(sender, ()):
            return True
        return kind in self.group_messages and sender in self.group

    def build(self, host: Host) -> Actor:
        module, name = self.actor_class.split(":")
        cls = getattr(import_module(module), name)
        actor: Actor = cls(host, msgspec.convert(self.settings, cls.Settings))
        return actor
