"""The description of one actor that a host needs in order to build and run it."""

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
    """The class as "module:name", so that a process imports only the actor that it runs."""
    settings: Any
    address: str
    phase: float = 0.0
    """The offset of the actor's periodic timers in a live run, as a fraction of their period."""
    peers: dict[str, str] = {}
    accepts: dict[str, tuple[str, ...]] = {}
    """The names of the message types that each sender may send to this actor."""
    group: dict[str, str] = {}
    """The addresses of the actor's peer group, whose members may send it `group_messages`."""
    group_messages: tuple[str, ...] = ()
    devices: dict[str, Device] = {}
    server: str | None = None
    """The address at which the actor answers Modbus requests."""
    allowed: tuple[str, ...] = ()
    """The networks that may connect to `server`. If empty, only loopback may."""
    is_read_only: bool = False
    central_system: CentralSystem | None = None
    more_modules: tuple[str, ...] = ()
    market_access: str | None = None
    """For an autopilot, the class that reaches its markets in a live run, as "module:name"."""

    @property
    def modules(self) -> list[str]:
        """Return the modules to import at start-up. A slow import later would look like a hang."""
        modules = [self.actor_class.partition(":")[0], *self.more_modules]
        if self.market_access:
            modules.append(self.market_access.partition(":")[0])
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
