"""Turns a checked topology into blueprints: each actor's class, settings and addresses."""

from collections import defaultdict
from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import asdict

from actors.aggregator.actor import AggregatorSettings, SiteAggregator
from actors.contacts.actor import Contacts, ContactsSettings
from actors.coordinator.actor import Coordinator, CoordinatorSettings
from actors.ems.actor import Ems
from actors.ems.settings import EmsSettings
from actors.meter.actor import Meter, MeterSettings
from actors.meter.billing_meter import BillingMeter, BillingMeterSettings
from actors.meter.meter_source import MeterSourceSettings
from actors.pcs.actor import Pcs, PcsSettings
from actors.pcs.bms import BmsSettings
from actors.pcs.lifecycle import LifecycleStep, Sequences
from actors.ring.peer import RingPeer, RingSettings
from actors.ring.plan_peer import PlanPeer, PlanPeerSettings
from gridring.control.plan_distributor import PlanDistributor, PlanDistributorSettings
from gridring.core.actor import Actor
from gridring.core.awards import Book
from gridring.core.kinds import class_of
from gridring.core.quantities import plausible_hz
from gridring.core.unit_schedule import UnitSchedule
from gridring.devices.profiles.schema import CURRENTS, SEQUENCES, Device, Profile
from gridring.dispatch.fleets import AnyFleet
from gridring.hosts.blueprint import Blueprint
from gridring.links.points import MODBUS
from gridring.markets.law import SIGNAL_LIFE_S
from gridring.site.assembly.actor_factory import LARGEST, ActorFactory, WholeSite
from gridring.site.topology.actor_layout import (
    AUTOPILOT,
    LIVE_ONLY,
    PlacedActor,
    autopilots,
    billing_meters,
    driver,
    ring_messages,
)
from gridring.site.topology.contacts_table import CONTACTS
from gridring.site.topology.devices import needs_watchdog, watchdog_s
from gridring.site.topology.fleet_levels import FleetLevel, aggregator_name, tariff_of
from gridring.site.topology.load import Config
from gridring.site.topology.operator_links import takes_signal
from gridring.site.topology.schema import GRID, STANDBY

_PHASES = {"meter": 0.0, "pcs": 0.5}
"""When each kind of actor polls, as a fraction of the poll period. A PCS is read midway between
setpoint writes, so that it delays none of them."""


def assemble(
    config: Config,
    parts: Mapping[str, UnitSchedule] = {},
    books: Mapping[str, Book] = {},
    history: Mapping[str, str] = {},
) -> list[Blueprint]:
    """Return the blueprints of the actors that run both live and in simulation. `parts` holds each
    unit's planned schedule, and `books` the awards of each unit or portfolio. The grid's book
    has spot prices and planned peaks. `history` is what a simulated autopilot knows at first."""
    addresses = {place.name: place.address for place in config.layout.actors}
    peers: dict[str, dict[str, str]] = defaultdict(dict)
    accepts: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)
    for link in config.layout.links:
        peers[link.source][link.target] = addresses[link.target]
        accepts[link.target][link.source] = link.messages
    factory = _ActorBuilder(config, parts, books)
    groups: dict[str, dict[str, str]] = {}
    for ring in (config.layout.ring, *config.layout.site_rings):
        group = {peer: addresses[peer] for peer in ring}
        groups |= dict.fromkeys(ring, group)
    devices: dict[str, dict[str, Device]] = defaultdict(dict)
    for name, device in config.devices.items():
        devices[driver(name)][name] = device
    maps = {f"{name}.ems": link for name, link in config.topology.linked.items()}
    turns = {name: at / len(config.topology.units) for at, name in enumerate(config.topology.units)}
    blueprints, of_rings = [], ring_messages(config.topology)
    pilots = autopilots(config.topology)
    for place in (it for it in config.layout.actors if it.kind not in LIVE_ONLY):
        if is_autopilot := place.kind == AUTOPILOT:
            # Imported late, and the actor by its name alone, as a supervisor needs no planner.
            from gridring.site.assembly.autopilot import autopilot_settings

            settings: Struct = autopilot_settings(config, place.name, history)
            actor_class = "actors.autopilot.actor:Autopilot"
        else:
            listeners = tuple(it for it in peers[place.name] if it not in pilots)
            cls, settings = factory.actor(place, listeners)
            actor_class = f"{cls.__module__}:{cls.__name__}"
        blueprints.append(
            Blueprint(
                name=place.name,
                kind=place.kind,
                node=place.node,
                actor_class=actor_class,
                settings=settings,
                address=place.address,
                phase=turns.get(place.unit or "", 0.0) + _PHASES.get(place.kind, 0.25),
                peers=peers[place.name],
                accepts=accepts[place.name],
                group=groups.get(place.name, {}),
                group_messages=of_rings if place.name in groups else (),
                devices=devices[place.name],
                process=place.process,
                server=config.layout.servers.get(place.name),
                allowed=maps[place.name].allow if place.name in maps else (),
                is_read_only=place.name in maps and not maps[place.name].commands,
                central_system=config.central_systems.get(place.name),
                market_access="gridring.autopilot.feeds.live:LiveMarkets" if is_autopilot else None,
            )
        )
    return blueprints


def _sequences(profile: Profile) -> Sequences:
    steps: dict[str, list[LifecycleStep]] = {course: [] for course in SEQUENCES}
    for number, (course, it) in enumerate(profile.steps):
        steps[course].append(LifecycleStep(number, it.awaited, it.within_s, it.wait_s))
    start, stop, reset = (tuple(steps[course]) for course in SEQUENCES)
    habits = profile.tries, profile.auto_reset_s, profile.is_switched, profile.reset_keeps_loads
    return Sequences(start, stop, reset, *habits)


class _ActorBuilder:
    def __init__(
        self, config: Config, parts: Mapping[str, UnitSchedule], books: Mapping[str, Book]
    ) -> None:
        site = self._site = WholeSite(config, books, parts)
        topology = self._topology = config.topology
        self._factories: dict[str, ActorFactory] = {
            name: class_of(unit.kind, "factory")(name, site)
            for name, unit in topology.units.items()
        }
        self._parts = dict(parts)
        rings = config.layout.ring, *config.layout.site_rings
        self._ring_places = {peer: (ring, rank) for ring in rings for rank, peer in enumerate(ring)}
        self._levels = {
            master: level
            for level in site.trades.levels.values()
            for master in level.leaders or (f"{seat}.ring" for seat in level.members)
        }
        self._fleet = site.portfolio or topology.fleet() or topology.pool()
        self._devices, self._refs = config.devices, topology.device_refs()
        self._timing, self._billing_meters = site.timing, billing_meters(topology)

    def actor(self, place: PlacedActor, peers: tuple[str, ...]) -> tuple[type[Actor], Struct]:
        fleet, timing = self._fleet, self._timing
        if place.name in self._billing_meters:
            return BillingMeter, self._billing_meter(place, peers)
        if place.kind == "meter":
            return Meter, self._meter(place, peers)
        if place.kind == CONTACTS:
            return Contacts, self._contacts(place, peers)
        if place.kind == "gate":
            return SiteAggregator, self._aggregator(place.name.partition(".")[0])
        if level := self._levels.get(place.name):
            return self._trading_master(place, level)
        if place.kind == "coordinator" and fleet:
            units = {self._topology.head(name): name for name in fleet.names}
            return Coordinator, CoordinatorSettings(
                name=place.name, units=units, fleet=fleet, timing=timing
            )
        if place.kind == "coordinator":
            units = {self._topology.head(name): name for name in self._site.planned}
            return PlanDistributor, PlanDistributorSettings(units=units, parts=self._parts)
        assert place.unit
        if place.kind == "ring" and self._site.planned:
            return PlanPeer, self._plan_peer(place.name, place.unit)
        if place.kind == "ring" and fleet:
            return RingPeer, self._peer(place, self._topology.head(place.unit), fleet)
        if place.kind == "ems":
            return Ems, self._ems(place.unit)
        if place.kind == "pcs":
            return Pcs, self._pcs(place.unit, peers)
        return self._factories[place.unit].head()

    def _contacts(self, place: PlacedActor, listeners: tuple[str, ...]) -> ContactsSettings:
        table = self._topology.contacts[place.name.partition(".")[0]]
        return ContactsSettings(
            device=place.name,
            listeners=listeners,
            poll_s=self._timing.poll_s,
            steps=table.steps,
            stop=table.stop,
            breaker_open=table.breaker_open,
        )

    def _peer(self, place: PlacedActor, controller: str, fleet: AnyFleet) -> RingSettings:
        seat, (peers, rank) = place.name.partition(".")[0], self._ring_places[place.name]
        return RingSettings(
            unit=seat,
            controller=controller,
            peers=peers,
            rank=rank,
            fleet=fleet,
            timing=self._timing,
        )

    def _plan_peer(self, peer: str, unit: str) -> PlanPeerSettings:
        (peers, rank), units = self._ring_places[peer], {self._topology.head(unit): unit}
        others = tuple(name for name in self._site.planned if name != unit)
        return PlanPeerSettings(
            units=units, parts=self._parts, others=others, peers=peers, rank=rank
        )

    def _trading_master(self, place: PlacedActor, level: FleetLevel) -> tuple[type[Actor], Struct]:
        fleet = self._site.trades.fleets[level.name]
        if not level.leaders:
            return RingPeer, self._peer(
                place, level.members[place.name.partition(".")[0]].actor, fleet
            )
        units = {it.actor: seat for seat, it in level.members.items()}
        return Coordinator, CoordinatorSettings(
            name=place.name, units=units, fleet=fleet, timing=self._timing
        )

    def _aggregator(self, site: str) -> AggregatorSettings:
        trades = self._site.trades
        return AggregatorSettings(
            below=trades.settings_of(trades.levels[site], aggregator_name(site)),
            above=trades.settings_of(trades.levels[GRID], site),
        )

    def _pcs(self, name: str, peers: tuple[str, ...]) -> PcsSettings:
        unit = self._topology.units[name]
        timing, device, bms = self._timing, self._devices[f"{name}.pcs"], None
        if other := self._devices.get(f"{name}.bms"):
            is_written = bool(
                other.profile.sunspec or other.profile.write or other.profile.constants
            )
            bms = BmsSettings(
                device=f"{name}.bms", sequences=_sequences(other.profile), is_written=is_written
            )
        return PcsSettings(
            device=f"{name}.pcs",
            listeners=peers,
            poll_s=timing.poll_s,
            timeout_s=timing.timeout_s,
            range_kw=unit.range_kw,
            most_kvar=unit.most_kvar,
            needed=unit.needs["bms" if bms else "pcs"][0],
            plausible_kw=self._factories[name].plausible_kw,
            safe_power_kw=unit.safe_power_kw,
            watchdog_s=watchdog_s(device, timing.timeout_s),
            shadow=self._topology.site.shadow,
            sequences=_sequences(device.profile),
            bms=bms,
            needs_watchdog=needs_watchdog(unit) and device.profile.watchdog_s is None,
            is_the_only_unit=len(self._topology.units) == 1,
        )

    def _ems(self, name: str) -> EmsSettings:
        service = self._site.services[name][0] if name in self._site.services else None
        notice = service.notice if service else None
        links, ems = self._site.links(name), self._topology.units[name].ems
        commanding = [MODBUS] if ems and ems.commands else []
        commanding += [it.actor for it in links if it.table.may_command]
        has_signal = not links or takes_signal(self._topology, name)
        return EmsSettings(
            controller=self._topology.head(name),
            block_s=notice.block_s if notice else 0,
            lead_s=notice.lead_s if notice else 0.0,
            range_kw=self._topology.order_range_kw(name),
            signal_lasts_s=(service.signal_lasts_s or 0.0)
            if service
            else SIGNAL_LIFE_S * has_signal,
            declares_share=self._topology.site_window(name) is not None,
            rating_kw=self._site.services[name][1].power_kw
            if service and service.takes_setpoint
            else None,
            holds_s={it.actor: it.table.hold_s for it in links},
            commanding=tuple(commanding),
            capping=tuple(it.actor for it in links if it.table.may_cap),
            has_market=self._topology.has_market(name),
        )

    def _billing_meter(self, place: PlacedActor, peers: tuple[str, ...]) -> BillingMeterSettings:
        other = next((it for it in self._billing_meters if it != place.name), None)
        return BillingMeterSettings(
            **asdict(self._meter(place, tuple(it for it in peers if it != other))),
            tariff=tariff_of(self._topology, GRID),
            book=self._site.books.get(GRID, ()),
            other=other,
            autopilots=tuple(autopilots(self._topology)),
        )

    def _meter(self, place: PlacedActor, listeners: tuple[str, ...]) -> MeterSettings:
        unit = self._topology.units[place.unit] if place.unit else None
        ranges = (
            self._factories[place.unit].plausible()
            if place.unit
            else self._site.plausible("import_kw")
        )
        plausible = {"frequency_hz": plausible_hz(self._topology.site.nominal_hz), **ranges}
        if not unit and any(it.fuse_a for it in self._topology.units.values()):
            plausible |= dict.fromkeys(CURRENTS, (-LARGEST, LARGEST))
        is_the_grids = not unit and self._refs[place.name][0].startswith(f"{GRID}.")
        reactive = self._topology.reactive if is_the_grids else None
        if is_the_grids and (reactive or self._topology.links):
            plausible |= self._site.plausible("reactive_kvar")
            plausible |= dict.fromkeys(("voltage2_v", "voltage3_v"), (0.0, LARGEST))
        has_breaker = is_the_grids and self._topology.breaker_contacts
        titles = {place.name: "meter", f"{place.unit}.{STANDBY}": "standby meter"}
        refs = {device: self._refs[device][1] for device in titles if device in self._refs}
        may_island = bool(self._site.trades.formers)
        # A battery that only enforces the connection's limits does not act on frequency.
        acts = not (unit and unit.storage) or place.unit in self._site.services or may_island
        return MeterSettings(
            sources=tuple(
                MeterSourceSettings(n, titles[n], it.frozen_s, it.min_voltage_v, may_island, acts)
                for n, it in refs.items()
            ),
            listeners=listeners,
            poll_s=self._timing.poll_s,
            plausible=plausible,
            needed=unit.needs["meter"] if unit else ("import_kw",),
            reactive=reactive,
            breaker_timeout_s=self._timing.timeout_s if has_breaker else None,
        )
