"""Lays out a topology's actors: their nodes, their addresses, and the messages between them."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from gridring.core import addresses
from gridring.core.messages.autopilot import (
    AutopilotPlan,
    BidsMade,
    GridReport,
    ReportQuery,
    UnitReport,
)
from gridring.core.messages.base import KEEPER, OPERATOR, Message
from gridring.core.messages.billing import BillingRecord
from gridring.core.messages.fleet import (
    AwardShare,
    DroopShare,
    Hello,
    HelloReply,
    Offer,
    OutputShare,
    PlanAssignment,
    PlanHandover,
    PlansHeld,
    PoolShare,
    PriceShare,
    RingPlan,
    Share,
    Token,
)
from gridring.core.messages.history import HistoryBatch
from gridring.core.messages.links import (
    PointValues,
    ReactiveOrder,
    RemoteCommands,
    RemoteSetpoint,
    Signal,
    Telemetry,
)
from gridring.core.messages.orders import (
    Answer,
    AwardsOrder,
    Cancel,
    Curtail,
    Dispatch,
    PlanOrder,
    Reset,
    Resume,
    Stop,
    SwitchSession,
)
from gridring.core.messages.status import ScoreAlarms
from gridring.core.messages.unit import ContactState, PcsState, Reading, RunPermit, Setpoint
from gridring.devices.profiles.schema import Device
from gridring.site.topology.contacts_table import CONTACTS
from gridring.site.topology.fleet_levels import FleetLevel, levels
from gridring.site.topology.operator_links import KIND as LINK
from gridring.site.topology.operator_links import (
    grid_meters,
    key_of,
    operator_links,
    steers_reactive,
    with_ems_actor,
)
from gridring.site.topology.schema import (
    GRID,
    SECOND,
    STANDBY,
    CentralDispatch,
    RingDispatch,
    Topology,
)

_FIRST_NODE = "127.0.0.1:16000"
_PORT_BLOCK = 10

AUTOPILOT = "autopilot"
OBSERVERS = ("historian", "console", "notifier")
LIVE_ONLY = (*OBSERVERS, LINK)
"""The kinds of actor that do their own I/O, and so do not run in virtual time."""
RING_MESSAGES = tuple(kind.__name__ for kind in (Token, RingPlan, Hello, HelloReply))
PLAN_MESSAGES = tuple(kind.__name__ for kind in (PlansHeld, PlanHandover))


class PlacedActor(NamedTuple):
    name: str
    kind: str
    node: str
    address: str
    unit: str | None
    process: str


class Route(NamedTuple):
    source: str
    target: str
    messages: tuple[str, ...]


class ActorLayout(NamedTuple):
    nodes: dict[str, str]
    """The address of each node's supervisor. The node's actors take the ports that follow."""
    actors: list[PlacedActor]
    links: list[Route]
    ring: tuple[str, ...]
    """The names of the ring's peer actors, in ring order."""
    servers: dict[str, str]
    """The address of each actor that serves Modbus, OCPP, HTTP or an operator link's protocol."""
    site_rings: tuple[tuple[str, ...], ...] = ()


def lay_out(topology: Topology, devices: Mapping[str, Device]) -> ActorLayout:
    trading = levels(topology)
    wanted = list(_actors(topology, trading))
    nodes = {name: addresses.plus(node.address, 0) for name, node in topology.nodes.items()}
    taken = 0
    for node, count in Counter(node for _, _, node, _ in wanted).items():
        nodes.setdefault(node, addresses.plus(_FIRST_NODE, taken))
        taken += ((count + (node == topology.console_node)) // _PORT_BLOCK + 1) * _PORT_BLOCK
    actors, used, sharing = [], Counter[str](), _sharing(devices)
    for owner, role, node, unit in wanted:
        used[node] += 1
        address = addresses.plus(nodes[node], used[node])
        process = sharing.get(name := f"{owner}.{role}", name)
        kind = LINK if key_of(name) else role
        if (
            node in topology.nodes
            and topology.nodes[node].one_process
            and kind not in (LINK, AUTOPILOT)
        ):
            process = f"{node}.{'observers' if kind in OBSERVERS else 'control'}"
        actors.append(PlacedActor(name, kind, node, address, unit, process))
    rings = {
        n: tuple(f"{it}.ring" for it in level.members)
        for n, level in trading.items()
        if not level.leaders
    }
    ring = rings.pop(GRID, tuple(f"{name}.ring" for name in _ring_units(topology)))
    servers = {
        f"{name}.ems": addresses.plus(link.address, 0) for name, link in topology.linked.items()
    }
    for actor, link in operator_links(topology).items():
        if link.table.listens_at:
            servers[actor] = addresses.plus(link.table.listens_at, 0)
    for name, ocpp in topology.charging.items():
        servers[topology.head(name)] = addresses.plus(ocpp.address, 0)
    links = [
        *_links(topology),
        *(it for level in trading.values() for it in _trading_links(level, topology.members)),
    ]
    links = list(dict.fromkeys(links))
    for peers in (ring, *rings.values()):
        pairs = zip(peers, peers[1:] + peers[:1], strict=True)
        links += [Route(*pair, ring_messages(topology)) for pair in pairs if peers[1:]]
    if home := topology.console_node:
        # The console defaults to loopback, even if its node listens on the network.
        host, port = addresses.split(addresses.plus(nodes[home], used[home] + 1))
        usual = f"{host if addresses.is_loopback(nodes[home]) else '127.0.0.1'}:{port}"
        servers[f"{home}.console"] = addresses.plus(topology.console.address or usual, 0)
        links += [_link(f"{it}.supervisor", f"{home}.historian", HistoryBatch) for it in nodes]
        if notifier := topology.notifier_node:
            links.append(_link(f"{home}.console", f"{notifier}.notifier", ScoreAlarms))
    return ActorLayout(nodes, actors, links, ring, servers, tuple(rings.values()))


def ring_messages(topology: Topology) -> tuple[str, ...]:
    return PLAN_MESSAGES if topology.planned else RING_MESSAGES


def _ring_units(topology: Topology) -> list[str]:
    if not isinstance(topology.dispatch, RingDispatch) or topology.is_priced:
        return []
    first = [name for name in topology.dispatch.order if name in topology.planned]
    return list(dict.fromkeys([*first, *topology.planned])) or topology.dispatched


def server_key(actor: str) -> str:
    if actor.endswith(".console"):
        return "console.address"
    if key := key_of(actor):
        return f"{key}.address"
    unit, role = actor.split(".")
    return f"units.{unit}.{'ems' if role == 'ems' else 'ocpp'}.address"


def driver(device: str) -> str:
    """Return the name of the actor that communicates with a device."""
    owner, role = device.split(".")
    drivers = {STANDBY: "meter", "bms": "pcs"}
    return f"{owner}.{drivers.get(role, role)}"


def _sharing(devices: Mapping[str, Device]) -> dict[str, str]:
    """Map each device's actor to a process. Actors that share a Modbus line share a process."""
    leaders: dict[str, str] = {}
    owners: dict[object, str] = {}
    for name, device in devices.items():
        own = leaders.setdefault(driver(name), driver(name))
        if (first := leaders[owners.setdefault(device.line, own)]) != own:
            leaders = {actor: first if it == own else it for actor, it in leaders.items()}
    return leaders


def masters(topology: Topology, unit: str) -> tuple[str, ...]:
    """Return the coordinators or ring peer that may dispatch a unit, the preferred one first."""
    if topology.is_priced:
        return ()
    if isinstance(topology.dispatch, CentralDispatch):
        return tuple(f"{node}.coordinator" for node in topology.dispatch.coordinators)
    return (f"{unit}.ring",) if topology.dispatch else ()


def billing_meters(topology: Topology) -> list[str]:
    """Return the grid meters' actors that keep spot prices and the billing period's peak."""
    is_piloted = topology.autopilot and topology.is_priced
    if not (topology.grid and (topology.grid.has_dated_terms or is_piloted)):
        return []
    return [f"{GRID}.meter", *[f"{GRID}{SECOND}.meter"] * bool(topology.grid.standby_node)]


def grid_reader(topology: Topology) -> str | None:
    """Return the first generator on the grid meter's node, which relays that meter's readings."""
    node = topology.grid and topology.grid.node
    return next((name for name in topology.engines if topology.units[name].node == node), None)


def _actors(
    topology: Topology, trading: Mapping[str, FleetLevel]
) -> Iterator[tuple[str, str, str, str | None]]:
    """Yield each actor's (owner, role, node, unit). The order lets a simulation act on a reading in
    the instant that it is polled."""
    for name, meter in topology.grid_meters().items():
        yield name.partition(".")[0], "meter", meter.node, None
    for name, unit in topology.units.items():
        for kind in ("pcs", unit.head_role, "meter"):
            if kind in unit.devices or kind == unit.head_role:
                yield name, kind, unit.node, name
    yield from ((name, "ems", topology.units[name].node, name) for name in with_ems_actor(topology))
    yield from ((name, "gate", site.grid.node, None) for name, site in topology.sites.items())
    if isinstance(topology.dispatch, CentralDispatch) and not topology.is_priced:
        for node in topology.dispatch.coordinators:
            yield node, "coordinator", node, None
    yield from ((name, "ring", topology.units[name].node, name) for name in _ring_units(topology))
    for level in trading.values():
        for leader, node in level.leaders.items():
            owner, _, kind = leader.partition(".")
            yield owner, kind, node, None
        if not level.leaders:
            yield from ((seat, "ring", it.node, it.unit) for seat, it in level.members.items())
    for actor, link in operator_links(topology).items():
        owner, _, role = actor.partition(".")
        yield owner, role, link.node, owner if link.is_own else None
    if notifier := topology.notifier_node:
        yield notifier, "notifier", notifier, None
    if observer := topology.console_node:
        yield observer, "historian", observer, None
        yield observer, "console", observer, None
    # Last, so that adding one of these moves no other actor's port.
    yield from ((node, AUTOPILOT, node, None) for node in topology.autopilot_nodes)
    yield from ((name, CONTACTS, it.node, None) for name, it in topology.contacts.items())


def _links(topology: Topology) -> Iterator[Route]:
    services = topology.services()
    for name, unit in topology.units.items():
        head = topology.head(name)
        if unit.meter:
            yield _link(f"{name}.meter", head, Reading)
        if "pcs" in unit.devices:
            yield _link(head, f"{name}.pcs", Setpoint, RunPermit)
            yield _link(OPERATOR, f"{name}.pcs", Reset)
            yield _link(f"{name}.pcs", head, PcsState)
        orders = Stop, Resume, Dispatch, Cancel
        more: list[type[Message]]
        more = [AwardsOrder] if name in services else [SwitchSession] if unit.ocpp else []
        more += [PlanOrder] if topology.is_priced and unit.storage else []
        yield _link(OPERATOR, head, *orders, *more)
        if unit.fuse_a and (unit.site or GRID) in topology.connections:
            yield _link(f"{unit.site or GRID}.meter", head, Reading)
        yield _link(KEEPER, head, Stop)
    yield from _operator_routes(topology)
    yield from _contact_routes(topology)
    yield from _autopilot_routes(topology)
    for meter in (meters := billing_meters(topology)):
        yield _link(OPERATOR, meter, AwardsOrder)
        yield from (_link(meter, other, BillingRecord) for other in meters if other != meter)
    if topology.dispatch and not topology.is_priced and (reader := grid_reader(topology)):
        yield _link(f"{GRID}.meter", f"{reader}.controller", Reading)
    share = AwardShare if topology.members else OutputShare if topology.engines else DroopShare
    for name in topology.dispatched:
        for master in masters(topology, name):
            yield _link(topology.head(name), master, Offer)
            yield _link(master, topology.head(name), Share, share)
    for number, name in enumerate(topology.planned):
        for master in masters(topology, name):
            yield _link(f"{name}.controller", master, PlansHeld)
            yield _link(master, f"{name}.controller", PlanAssignment)
            if not number or isinstance(topology.dispatch, RingDispatch):
                yield _link(OPERATOR, master, PlanOrder)


def autopilots(topology: Topology) -> list[str]:
    return [f"{node}.{AUTOPILOT}" for node in topology.autopilot_nodes]


def reporting(topology: Topology) -> list[str]:
    """Return the units that report to an autopilot. All others count as the site's load."""
    if not topology.is_priced:
        return list(topology.services())
    return [
        name
        for name, it in topology.units.items()
        if it.storage or it.engine or (it.runs_by_itself and it.range_kw[1])
    ]


def _autopilot_routes(topology: Topology) -> Iterator[Route]:
    for pilot in (pilots := autopilots(topology)):
        for head in map(topology.head, reporting(topology)):
            yield _link(pilot, head, ReportQuery, AutopilotPlan, AwardsOrder)
            yield _link(head, pilot, UnitReport, Answer)
        for meter in billing_meters(topology) if topology.is_priced else ():
            yield _link(pilot, meter, ReportQuery, AutopilotPlan, AwardsOrder)
            yield _link(meter, pilot, GridReport, Answer)
        yield from (_link(pilot, other, BidsMade) for other in pilots if other != pilot)


def _operator_routes(topology: Topology) -> Iterator[Route]:
    links = operator_links(topology)
    served = {unit for link in links.values() for unit in link.units}
    for name in with_ems_actor(topology):
        more = (RemoteSetpoint, Curtail) if name in served else ()
        yield _link(f"{name}.ems", topology.head(name), Dispatch, Cancel, Signal, *more)
        yield _link(topology.head(name), f"{name}.ems", Answer, Telemetry)
    for actor, link in links.items():
        for name in link.units:
            yield _link(actor, f"{name}.ems", RemoteCommands)
            yield _link(f"{name}.ems", actor, PointValues)
        yield from (_link(meter, actor, Reading) for meter in grid_meters(topology, link))
        if steers_reactive(topology, link):
            yield from (_link(actor, it, ReactiveOrder) for it in grid_meters(topology, link))


def _contact_routes(topology: Topology) -> Iterator[Route]:
    for name, table in topology.contacts.items():
        heads = map(topology.head, topology.listening_to(table))
        meters = topology.grid_meters().items() if table.breaker_open else ()
        listeners = *heads, *(it for it, meter in meters if meter.key.startswith(f"{GRID}."))
        yield from (_link(f"{name}.{CONTACTS}", it, ContactState) for it in listeners)


def _trading_links(level: FleetLevel, pooled: Collection[str]) -> Iterator[Route]:
    for seat, member in level.members.items():
        if seat in level.readers:
            yield _link(level.readers[seat], member.actor, Reading)
        for master in level.masters(seat):
            yield _link(member.actor, master, Offer)
            more = [PoolShare] if level.dispatch and seat in pooled else []
            yield _link(master, member.actor, Share, PriceShare, *more)


def _link(source: str, target: str, *messages: type[Message]) -> Route:
    return Route(source, target, tuple(message.__name__ for message in messages))
