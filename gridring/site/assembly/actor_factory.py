"""The base class that builds a unit's actor settings, and the site-wide facts that it uses."""

from collections.abc import Mapping

from msgspec import Struct

from actors.controller.actor import Controller, ControllerSettings
from actors.controller.reactive_share import ReactiveRating
from actors.controller.unit_control import UnitControlSettings
from gridring.control.contact_listener import ContactTerms
from gridring.control.fleet_timing import FleetTiming
from gridring.control.unit_actor import LinkSettings
from gridring.core.actor import Actor
from gridring.core.awards import Book
from gridring.core.unit_schedule import UnitSchedule
from gridring.links.points import QUANTITIES
from gridring.site.assembly.price_fleets import PriceFleets
from gridring.site.topology.actor_layout import masters
from gridring.site.topology.contacts_table import CONTACTS, ContactsTable
from gridring.site.topology.load import Config
from gridring.site.topology.operator_links import OperatorLink
from gridring.site.topology.schema import PORTFOLIO, Topology

LARGEST = 1e9
_PLAUSIBLE_RATINGS = 2.0
"""The multiple of a unit's rating above which its measured power counts as bad data."""
_PLAUSIBLE_FLEETS = 10.0
"""A load or grid meter reading above this multiple of the units' total rating is bad data."""

Ranges = Mapping[str, tuple[float, float]]


def most_plausible_kw(topology: Topology) -> float:
    ratings_kw = sum(unit.power_kw for unit in topology.units.values())
    return topology.site.max_power_kw or _PLAUSIBLE_FLEETS * ratings_kw


def _contact_terms(topology: Topology, table: ContactsTable) -> dict[str, ContactTerms]:
    capped, stopped = topology.served_by(table) if table.steps else [], topology.stopped_by(table)
    ratings_kw = {it: topology.units[it].range_kw[1] for it in capped}
    is_of_the_site = topology.fleet_keeps_caps and table.serves == "site"
    lowest_pct = min(table.steps.values(), default=0.0)
    return {
        unit: ContactTerms(
            timeout_s=topology.timing.timeout_s,
            rating_kw=ratings_kw.get(unit, 0.0),
            lost_pct=lowest_pct if table.lost_pct is None else table.lost_pct,
            has_stop=unit in stopped,
            site_kw=sum(ratings_kw.values()) if is_of_the_site and unit in capped else None,
            is_pooled=topology.fleet_keeps_caps and not is_of_the_site,
        )
        for unit in topology.listening_to(table)
    }


class WholeSite:
    """Site-wide data that every unit's `ActorFactory` needs, computed once for speed."""

    def __init__(
        self, config: Config, books: Mapping[str, Book], parts: Mapping[str, UnitSchedule] = {}
    ) -> None:
        self.config, self.parts = config, parts
        self.books = dict(books)
        self.books |= dict.fromkeys(config.topology.members, books.get(PORTFOLIO, ()))
        topology = self.topology = config.topology
        self.timing = FleetTiming(topology.timing.poll_s, topology.timing.timeout_s)
        self.planned = topology.planned
        self.services = topology.services()
        self.portfolio = topology.portfolio()
        self.trades = PriceFleets(topology, self.timing)
        self._actors = {place.name for place in config.layout.actors}
        self._links: dict[str, list[OperatorLink]] = {}
        for link in config.links.values():
            for unit in link.units:
                self._links.setdefault(unit, []).append(link)
        self._contacts: dict[str, dict[str, ContactTerms]] = {}
        for name, table in topology.contacts.items():
            for unit, terms in _contact_terms(topology, table).items():
                self._contacts.setdefault(unit, {})[f"{name}.{CONTACTS}"] = terms
        self._most_kw = most_plausible_kw(topology)

    def masters(self, unit: str) -> tuple[str, ...]:
        """Return the coordinators or ring peer that dispatch a unit, unless it follows a plan."""
        return () if self.planned else masters(self.topology, unit)

    def links(self, unit: str) -> list[OperatorLink]:
        return self._links.get(unit, [])

    def ems(self, unit: str) -> str | None:
        return f"{unit}.ems" if f"{unit}.ems" in self._actors else None

    def linking(self, unit: str) -> LinkSettings | None:
        links, contacts = self.links(unit), self._contacts.get(unit, {})
        capping = tuple(it.actor for it in links if it.table.may_cap)
        return LinkSettings(capping, contacts) if links or contacts else None

    def plausible(self, power: str) -> Ranges:
        """Return the plausible ranges of a load meter's or grid meter's readings."""
        return {power: (-self._most_kw, self._most_kw), "voltage_v": (0.0, LARGEST)}


class ActorFactory:
    """A builder of one unit's actor settings. Each kind of unit has a subclass."""

    def __init__(self, name: str, site: WholeSite) -> None:
        self.name, self.site = name, site
        self.range_kw = site.topology.units[name].range_kw

    @property
    def plausible_kw(self) -> float:
        return _PLAUSIBLE_RATINGS * max(map(abs, self.range_kw))

    def plausible(self) -> Ranges:
        others = (it for it in QUANTITIES if it != "frequency_hz")
        ranges = dict.fromkeys(others, (-LARGEST, LARGEST))
        return ranges | {"power_kw": (-self.plausible_kw, self.plausible_kw)}

    def head(self) -> tuple[type[Actor], Struct]:
        name, site = self.name, self.site
        return Controller, ControllerSettings(
            pcs=f"{name}.pcs",
            timeout_s=site.timing.timeout_s,
            range_kw=self.range_kw,
            shared_range_kw=site.topology.order_range_kw(name),
            ems=site.ems(name),
            schedulers=masters(site.topology, name) if name in site.planned else (),
            control=self.control(),
            gives_permits=self.needs_permits(),
            safe_power_kw=site.topology.units[name].safe_power_kw,
            awards=site.books.get(name, ()),
            linking=site.linking(name),
            own_plan=site.parts.get(name) if site.topology.is_priced else None,
            has_autopilot=site.topology.autopilot is not None,
            reactive=self._reactive_rating(),
        )

    def _reactive_rating(self) -> ReactiveRating | None:
        unit, table = self.site.topology.units[self.name], self.site.topology.reactive
        if not (table and unit.max_kvar):
            return None
        # An engine's active power falls too slowly to make room.
        gives_way = table.priority == "reactive" and not unit.engine
        return ReactiveRating(unit.rating_kva, unit.max_kvar, gives_way, unit.runs_by_itself)

    def control(self) -> UnitControlSettings:
        raise NotImplementedError

    def needs_permits(self) -> bool:
        """Whether the unit's PCS actor needs run and stop commands as well as setpoints."""
        return False
