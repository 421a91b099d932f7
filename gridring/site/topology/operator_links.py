"""Finds the units and data points that each link to a grid operator or aggregator serves."""

import re
from typing import NamedTuple

from msgspec import structs

from gridring.links.catalogue import AnyLink
from gridring.links.point_addresses import AddressedPoint, placed
from gridring.links.points import Need
from gridring.site.topology.layers import Layers
from gridring.site.topology.schema import GRID, PORTFOLIO, Topology

KIND = "link"
SITE, GROUP = "site", "group"


class OperatorLink(NamedTuple):
    name: str
    serves: str
    """The name of the unit that the operator link serves, or "portfolio", "group" or "site"."""
    key: str
    node: str
    units: tuple[str, ...]
    table: AnyLink

    @property
    def is_own(self) -> bool:
        return self.key.startswith("units.")

    @property
    def is_the_sites(self) -> bool:
        return self.serves == SITE and not self.is_own

    @property
    def actor(self) -> str:
        if self.is_own:
            return f"{self.serves}.{KIND}-{self.name}"
        return f"{self.node}.{self.serves}-{KIND}-{self.name}"


def key_of(actor: str) -> str | None:
    """Return the topology key that defines an operator link's actor, or None for other actors."""
    owner, _, role = actor.partition(".")
    if match := re.match(f"({SITE}-|{PORTFOLIO}-|{GROUP}-)?{KIND}-(.*)", role):
        return f"links.{match[2]}" if match[1] else f"units.{owner}.links.{match[2]}"
    return None


def operator_links(topology: Topology) -> dict[str, OperatorLink]:
    found = [
        OperatorLink(name, owner, f"units.{owner}.links.{name}", unit.node, (owner,), table)
        for owner, unit in topology.units.items()
        for name, table in unit.links.items()
    ]
    for name, table in topology.links.items():
        units = tuple(topology.served_by(table))
        serves = GROUP if isinstance(table.serves, tuple) else table.serves or SITE
        usual = topology.units[next(iter(units or topology.units))].node
        usual = topology.grid.node if topology.grid and serves == SITE else usual
        found.append(OperatorLink(name, serves, f"links.{name}", table.node or usual, units, table))
    return {it.actor: it for it in found}


def with_ems_actor(topology: Topology) -> list[str]:
    served = {unit for it in operator_links(topology).values() for unit in it.units}
    return [name for name, unit in topology.units.items() if unit.ems or name in served]


def grid_meters(topology: Topology, link: OperatorLink) -> tuple[str, ...]:
    meters = topology.grid_meters().items() if link.is_the_sites else ()
    return tuple(name for name, it in meters if it.key.startswith(f"{GRID}."))


def takes_signal(topology: Topology, name: str) -> bool:
    unit = topology.units[name]
    is_member = topology.dispatch and name in topology.members
    service = topology.dispatch.service if topology.dispatch and is_member else unit.service
    return bool(service and service.signal_lasts_s) or bool(unit.engine and unit.follows_a_plan)


def has(topology: Topology, link: OperatorLink) -> set[Need]:
    units = [topology.units[name] for name in link.units]
    found: dict[Need, object] = {
        "": True,
        "storage": any(it.storage or (it.ocpp and len(units) == 1) for it in units),
        "grid": grid_meters(topology, link),
        "signal": link.table.commands and any(takes_signal(topology, it) for it in link.units),
        "commands": link.table.commands,
        "caps": link.table.caps,
        "reactive": link.table.caps and link.is_the_sites and topology.reactive,
    }
    return {need for need, is_there in found.items() if is_there}


def steers_reactive(topology: Topology, link: OperatorLink) -> bool:
    return "reactive" in has(topology, link) and link.table.has_input("reactive")


def may_be_capped(topology: Topology) -> list[str]:
    """Return the units that a link or a contact may cap."""
    served = {
        it for link in operator_links(topology).values() if link.table.may_cap for it in link.units
    }
    served |= {it for table in topology.contacts.values() for it in topology.listening_to(table)}
    return [name for name in topology.units if name in served]


def points_of(topology: Topology, link: OperatorLink) -> dict[str, AddressedPoint]:
    rating_kw = sum(topology.units[name].power_kw for name in link.units)
    return placed(link.table, has(topology, link), rating_kw)


def completed(link: OperatorLink, layers: Layers, site: str) -> OperatorLink:
    """Return the operator link with absolute paths, and default ids based on the site's name."""
    table = link.table
    paths = {it: layers.whole_path(f"{link.key}.{it}", getattr(table, it)) for it in table.files}
    table = structs.replace(table, **paths)
    return link._replace(table=table.completed(site, link.serves, link.name))
