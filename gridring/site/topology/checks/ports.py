"""Checks for addresses that clash, or that would be open to anyone."""

from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address

from gridring.core import addresses
from gridring.core.errors import Fault
from gridring.devices.profiles.schema import Device
from gridring.site.topology.actor_layout import ActorLayout, driver, server_key
from gridring.site.topology.checks.links import network_faults
from gridring.site.topology.schema import SECOND, STANDBY, Topology

Owners = dict[tuple[str, int], str]


def faults(
    topology: Topology, layout: ActorLayout, devices: Mapping[str, Device]
) -> Iterator[Fault]:
    yield from _exposure_faults(topology, layout)
    claims = [(at, f"nodes.{node}.address", f"node {node}") for node, at in layout.nodes.items()]
    claims += [(a.address, f"nodes.{a.node}.address", f"actor {a.name}") for a in layout.actors]
    homes = {place.name: place.node for place in layout.actors}
    for name, address in layout.servers.items():
        # 0.0.0.0 is a different address on each computer.
        address = address.replace("0.0.0.0:", f"{addresses.split(layout.nodes[homes[name]])[0]}:")
        claims.append((address, server_key(name), f"actor {name}"))
    owners: Owners = {}
    for address, key, owner in claims:
        yield from _claim(owners, addresses.split(address), key, owner)
    # Serial lines clash only between nodes on the same computer.
    computers = {node: addresses.split(address)[0] for node, address in layout.nodes.items()}
    neighbours: dict[tuple[str, str], list[str]] = {}
    for name, (table, _) in topology.device_refs().items():
        device, node = devices[name], homes.get(driver(name), "")
        others = neighbours.setdefault(
            (device.address, "" if device.port else computers.get(node, "")), []
        )
        if device.port and not others:
            yield from _claim(owners, (device.host, device.port), f"{table}.address", _called(name))
        clashes = (_clash(name, it, devices, homes.get(driver(it)) == node) for it in others)
        if clash := next(filter(None, clashes), None):
            yield f"{table}.address", clash
        others.append(name)


def _exposure_faults(topology: Topology, layout: ActorLayout) -> Iterator[Fault]:
    for node, address in layout.nodes.items():
        try:
            is_usable = not IPv4Address(addresses.split(address)[0]).is_unspecified
        except ValueError:
            is_usable = False
        if not is_usable:
            yield (
                f"nodes.{node}.address",
                "must be the IP address at which others reach it. Write that.",
            )
    if len({addresses.is_loopback(address) for address in layout.nodes.values()}) > 1:
        yield (
            "nodes",
            "mixes loopback and network addresses, which cannot reach each other. "
            "Give each node a network address.",
        )
    for name, link in topology.linked.items():
        if not link.allow and not addresses.is_loopback(link.address):
            text = "is beyond loopback, where anyone could send it orders"
            yield f"units.{name}.ems.address", f"{link.address} {text}. List its clients in allow."
        yield from ((f"units.{name}.ems.{key}", text) for key, text in network_faults(link.allow))


def _clash(name: str, other: str, devices: Mapping[str, Device], same_node: bool) -> str | None:
    """Return why two Modbus devices cannot share their address, or None if they can.

    They may share a Modbus id only if they belong to one unit, or are one grid meter read twice.
    """
    ours, theirs = devices[name], devices[other]
    also = f"{ours.address} is also {_called(other)}"
    is_read_twice = name == other.replace(".", f"{SECOND}.")
    if (
        ours.unit_id == theirs.unit_id
        and not is_read_twice
        and (
            name.split(".")[0] != other.split(".")[0]
            or {name[-3:], other[-3:]}.isdisjoint(("pcs", "bms"))
        )
    ):
        return f"{also}. Give each device its own port, or behind a gateway its own unit_id."
    if (ours.is_rtu or ours.profile.one_connection) and not same_node:
        line = "an RTU line has one master" if ours.is_rtu else "it takes one connection"
        cure = (
            "Give the standby node a meter of its own" if is_read_twice else "Put both on one node"
        )
        return f"{also}, on another node, and {line}. {cure}."
    keys = ("transport",) if ours.port else ("baud", "parity", "stop_bits")
    for key in (it for it in keys if getattr(ours.profile, it) != getattr(theirs.profile, it)):
        return f"{also}, which has another {key}. Give both the same."
    return None


def _called(device: str) -> str:
    return "the {1} of {0}".format(*device.replace(STANDBY, "standby meter").split("."))


def _claim(owners: Owners, where: tuple[str, int], key: str, owner: str) -> Iterator[Fault]:
    if not 1 <= where[1] <= 65535:
        yield key, f"puts {owner} on port {where[1]}. Ports run from 1 to 65535."
    elif where in owners:
        yield (
            key,
            f"{owner} and {owners[where]} both want port {where[1]}. Move one of them; "
            "a node takes its own port and one more for each actor.",
        )
    owners.setdefault(where, owner)
