"""Which actors a topology has, where each listens, and who may say what to whom."""

from collections import Counter
from typing import NamedTuple

from actors.config import addresses
from actors.config.schema import Topology
from actors.messages import OPERATOR, Dispatch, Message, PcsState, Reading, Resume, Setpoint, Stop

_FIRST_NODE = "127.0.0.1:16000"
_PORTS_A_NODE = 100


class Place(NamedTuple):
    name: str
    kind: str
    node: str
    address: str
    unit: str


class Link(NamedTuple):
    source: str
    target: str
    messages: tuple[str, ...]


class Layout(NamedTuple):
    nodes: dict[str, str]
    """Each supervisor's address. Its actors take the ports that follow."""
    actors: list[Place]
    links: list[Link]


def lay_out(topology: Topology) -> Layout:
    nodes = {name: addresses.plus(node.address, 0) for name, node in topology.nodes.items()}
    layout, used = Layout(nodes, [], []), Counter[str]()
    for name, unit in topology.units.items():
        nodes.setdefault(unit.node, addresses.plus(_FIRST_NODE, _PORTS_A_NODE * len(nodes)))
        # In this order, an actor that starts or ticks finds the one downstream of it ready.
        for kind in ("pcs", "controller", "meter"):
            used[unit.node] += 1
            address = addresses.plus(nodes[unit.node], used[unit.node])
            layout.actors.append(Place(f"{name}.{kind}", kind, unit.node, address, name))
        layout.links.extend(
            [
                _link(f"{name}.meter", f"{name}.controller", Reading),
                _link(f"{name}.controller", f"{name}.pcs", Setpoint),
                _link(f"{name}.pcs", f"{name}.controller", PcsState),
                _link(OPERATOR, f"{name}.controller", Stop, Resume, Dispatch),
            ]
        )
    return layout


def _link(source: str, target: str, *messages: type[Message]) -> Link:
    return Link(source, target, tuple(message.__name__ for message in messages))
