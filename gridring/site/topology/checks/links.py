"""Checks the operator links and the `alarms` table."""

from collections.abc import Collection, Iterator
from importlib.util import find_spec
from ipaddress import IPv4Address, IPv4Network
from urllib.parse import urlsplit

from gridring.core import addresses
from gridring.core.errors import Fault
from gridring.links.catalogue import AnyLink
from gridring.links.points import POINTS
from gridring.links.settings import NumberedTable
from gridring.site.topology.checks.certificates import authority_fault, certificate_fault
from gridring.site.topology.operator_links import OperatorLink, has, operator_links, points_of
from gridring.site.topology.schema import Topology
from gridring.site.topology.shared_tables import AlarmsTable
from gridring.site.topology.type_check import unknown

_LACKS = {
    "storage": "the link serves no storage",
    "grid": "only a link for the whole site has it, and only with a grid meter",
    "signal": "no unit of the link follows a signal, or it has commands = false",
    "commands": "the link has commands = false",
    "caps": "the link has caps = false",
    "reactive": "only a link for the whole site steers reactive power. It needs a grid meter, "
    "and not caps = false",
}


def faults(topology: Topology) -> Iterator[Fault]:
    nodes = dict.fromkeys(topology.nodes or [it.node for it in topology.units.values()])
    owners: dict[tuple[str, object], str] = {}
    for link in operator_links(topology).values():
        table = link.table
        found = [*_place_faults(link, nodes), *_protocol_faults(table), *_trust_faults(table)]
        found += _point_faults(topology, link)
        for key, value in table.exclusive(link.serves).items():
            if (other := owners.setdefault((key, value), link.key)) != link.key:
                found.append((key, f"is also that of {other}. Give each its own."))
        yield from ((f"{link.key}.{below}", text) for below, text in found)
    yield from ((f"alarms.{key}", text) for key, text in _alarm_faults(topology.alarms, nodes))


def warnings(topology: Topology) -> Iterator[str]:
    commanders = {name: ["ems"] for name, link in topology.linked.items() if link.commands}
    for link in (it for it in operator_links(topology).values() if it.table.may_command):
        for unit in link.units:
            commanders.setdefault(unit, []).append(link.name)
    for unit, names in commanders.items():
        if names[1:]:
            yield (
                f"{unit}: {' and '.join(names)} may all command it, and while one's commands are "
                "in force, the others' are refused. Give all but one commands = false"
            )


def network_faults(networks: Collection[str]) -> Iterator[Fault]:
    for index, network in enumerate(networks):
        try:
            IPv4Network(network)
        except ValueError:
            cure = 'Write one such as "192.0.2.7" or "192.0.2.0/28".'
            yield f"allow[{index}]", f"is not an address or network. {cure}"


def machine_faults(link: OperatorLink) -> Iterator[Fault]:
    table = link.table
    if fault := missing_extra(table.library, table.protocol):
        yield f"{link.key}.protocol", fault
    if fault := certificate_fault(table.certificate, table.key):
        yield f"{link.key}.certificate", fault
    if table.authority and (fault := authority_fault(table.authority)):
        yield f"{link.key}.authority", fault
    yield from ((f"{link.key}.{key}", text) for key, text in table.file_faults())


def missing_extra(library: str, extra: str) -> str | None:
    try:
        if find_spec(library):
            return None
    except ModuleNotFoundError:
        pass
    return f"needs the extra {extra}, which is missing. In a checkout: pip install '.[{extra}]'"


def _place_faults(link: OperatorLink, nodes: Collection[str]) -> Iterator[Fault]:
    for key in ("serves", "node") if link.is_own else ():
        if getattr(link.table, key):
            yield (
                key,
                f"is not for a unit's own link. Remove it, or move it to [links.{link.name}].",
            )
    if not link.is_own:
        yield from unknown("node", [link.table.node], nodes, "a node")
    if not link.units:
        cure = "Share a service in dispatch.service, or serve a unit or the site."
        yield "serves", f"has no unit. {cure}"


def _protocol_faults(table: AnyLink) -> Iterator[Fault]:
    yield from table.faults()
    for address in table.dials:
        if not 1 <= addresses.split(address)[1] <= 65_535:
            yield table.dial_key, f"{address} has no such port. Ports run from 1 to 65535."


def _trust_faults(table: AnyLink) -> Iterator[Fault]:
    if bad := list(network_faults(table.allow)):
        yield from bad
        return
    if table.key and not table.certificate:
        yield "certificate", "is missing, and the key needs it. Add it."
    if table.names and not table.authority:
        yield "authority", "is missing, so names cannot be checked against a certificate. Add it."
    if own := table.listens_at:
        if table.authority and not table.certificate:
            yield "certificate", "is missing, and TLS needs one of our own. Add it, and its key."
        if not (table.allow or table.authority or addresses.is_loopback(own)):
            text = "is beyond loopback, where anyone could send it orders"
            yield "address", f"{own} {text}. List its masters in allow, or add an authority."
    elif table.certificate and not table.authority:
        yield "authority", "is missing, so the other end could be anyone. Name its authority."
    for address in () if table.authority else table.dials:
        if not (
            _is_listed(address, table.allow) if table.allow else addresses.is_loopback(address)
        ):
            yield (
                table.dial_key,
                f"{address} cannot be authenticated. Add an authority, for TLS, "
                "or give its IP address here and in allow.",
            )


def _is_listed(address: str, networks: Collection[str]) -> bool:
    try:
        return any(IPv4Address(addresses.split(address)[0]) in IPv4Network(it) for it in networks)
    except ValueError:
        return False


def _point_faults(topology: Topology, link: OperatorLink) -> Iterator[Fault]:
    table = link.table
    if not (isinstance(table, NumberedTable) and table.points):
        return
    needs, points = has(topology, link), points_of(topology, link)
    for name in table.points:
        yield from unknown(f"points.{name}", [name], POINTS, "a point")
    taken: dict[tuple[str, int], str] = {}
    for name, place in points.items():
        key, space = f"points.{name}", table.address_space(name)
        if (other := taken.setdefault((space, place.address), name)) != name:
            yield key, f"{place.address} is also the address of {other}. Give each its own."
        if POINTS[name].needs not in needs:
            yield key, f"is not available, as {_LACKS[POINTS[name].needs]}. Remove it."
        if fault := table.address_fault(place.address):
            yield key, fault
        if POINTS[name].is_binary and place.factor != 1:
            yield key, "is on or off, and has no scale or sign. Give only its address."
    for name in ("order_kw", "order_length_s") if "order" in points else ():
        if name not in points:
            yield f"points.{name}", "is missing, and an order needs it. Add it."


def _alarm_faults(alarms: AlarmsTable, nodes: Collection[str]) -> Iterator[Fault]:
    """Yield the errors in the `alarms` table. No URL is quoted, as it may hold a secret."""
    yield from unknown("node", [alarms.node], nodes, "a node")
    for index, target in enumerate(alarms.targets):
        if bool(target.url) == bool(target.url_file):
            yield f"targets[{index}]", "needs one of url and url_file. Give just one."
        elif "://" in (target.url_file or ""):
            yield f"targets[{index}].url_file", "is a URL. Give it as url, or name a file with it."
    if url := alarms.heartbeat_url:
        try:
            parts = urlsplit(url)
            is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_usable = False
        if not (is_usable and url.isascii() and url.isprintable() and " " not in url):
            yield (
                "heartbeat_url",
                'is not a web address. Write one such as "https://example.com/ping".',
            )
        elif parts.username:
            yield "heartbeat_url", "cannot hold a login. Put its secret in the path."
