"""Turns a checked topology into the blueprints that either host runs."""

from collections import defaultdict
from collections.abc import Mapping

from msgspec import Struct, structs

from actors.config.devices import watchdog_s
from actors.config.kinds.area import Area
from actors.config.kinds.battery import Battery
from actors.config.kinds.generator import Generator
from actors.config.layout import OBSERVERS, RING_MESSAGES, Place, driver, masters
from actors.config.load import Config
from actors.config.schema import STANDBY
from actors.controller.actor import Controller, ControllerSettings
from actors.controller.battery import BatterySettings
from actors.controller.generator import GeneratorSettings
from actors.controller.member import Membership
from actors.coordinator.actor import Coordinator, CoordinatorSettings
from actors.coordinator.scheduler import Scheduler, SchedulerSettings
from actors.devices.profile import COURSES, Device, Profile
from actors.ems.actor import Ems, EmsSettings
from actors.laws.pjm.services import SIGNAL_LIFE_S
from actors.laws.quantities import plausible_hz
from actors.laws.timetable import Part
from actors.links.ems_map import QUANTITIES
from actors.meter.actor import Meter, MeterSettings
from actors.meter.source import SourceSettings
from actors.parking.actor import Parking, ParkingSettings
from actors.parking.bay import Terms
from actors.pcs.actor import Pcs, PcsSettings
from actors.pcs.bms import BmsSettings
from actors.pcs.life import Courses, Step
from actors.ring.actor import RingPeer, RingSettings
from actors.runtime.actor import Actor
from actors.runtime.blueprint import Blueprint
from actors.runtime.pace import Pace

_LARGEST = 1e9
_PHASES = {"meter": 0.0, "pcs": 0.5}
"""Units take turns, and a PCS is read between two setpoints, so that none waits for a read."""
_PLAUSIBLE_RATINGS = 2.0
"""A unit's measured power beyond this many times its rating is taken for bad data."""
_PLAUSIBLE_FLEETS = 10.0
"""The same for a load or the grid exchange, against all the units' ratings together."""


def assemble(config: Config, parts: Mapping[str, Part] = {}) -> list[Blueprint]:
    """All but the observers. `parts` are those of the topology's own plan."""
    addresses = {place.name: place.address for place in config.layout.actors}
    peers: dict[str, dict[str, str]] = defaultdict(dict)
    accepts: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)
    for link in config.layout.links:
        peers[link.source][link.target] = addresses[link.target]
        accepts[link.target][link.source] = link.messages
    ring, cast = {peer: addresses[peer] for peer in config.layout.ring}, _Cast(config, parts)
    devices: dict[str, dict[str, Device]] = defaultdict(dict)
    for name, device in config.devices.items():
        devices[driver(name)][name] = device
    allowed = {f"{name}.ems": link.allow for name, link in config.topology.linked.items()}
    turns = {name: at / len(config.topology.units) for at, name in enumerate(config.topology.units)}
    blueprints = []
    for place in (it for it in config.layout.actors if it.kind not in OBSERVERS):
        cls, settings = cast.actor(place, tuple(peers[place.name]))
        blueprints.append(
            Blueprint(
                name=place.name,
                kind=place.kind,
                node=place.node,
                actor_class=f"{cls.__module__}:{cls.__name__}",
                settings=settings,
                address=place.address,
                phase=turns.get(place.unit or "", 0.0) + _PHASES.get(place.kind, 0.25),
                peers=peers[place.name],
                accepts=accepts[place.name],
                group=ring if place.name in ring else {},
                group_messages=RING_MESSAGES if place.name in ring else (),
                devices=devices[place.name],
                process=place.process,
                server=config.layout.servers.get(place.name),
                allowed=allowed.get(place.name, ()),
                central_system=config.central_systems.get(place.name),
            )
        )
    return blueprints


def _courses(profile: Profile) -> Courses:
    steps: dict[str, list[Step]] = {course: [] for course in COURSES}
    for number, (course, it) in enumerate(profile.steps):
        steps[course].append(Step(number, it.awaited, it.within_s, it.wait_s))
    start, stop, reset = (tuple(steps[course]) for course in COURSES)
    return Courses(start, stop, reset, profile.tries, profile.auto_reset_s, profile.is_switched)


class _Cast:
    """Each actor's class and settings."""

    def __init__(self, config: Config, parts: Mapping[str, Part]) -> None:
        self._parts, self._planned = dict(parts), config.topology.planned
        topology = self._topology = config.topology
        self._ring = config.layout.ring
        self._ranks = {peer: rank for rank, peer in enumerate(self._ring)}
        self._services = topology.services()
        self._portfolio = topology.portfolio()
        self._fleet = self._portfolio or topology.fleet() or topology.pool()
        self._central_systems = config.central_systems
        self._devices, self._refs = config.devices, topology.device_refs()
        self._servers = config.layout.servers
        self._pace = Pace(topology.timing.poll_s, topology.timing.timeout_s)
        ratings_kw = sum(unit.power_kw for unit in topology.units.values())
        self._site_kw = topology.site.max_power_kw or _PLAUSIBLE_FLEETS * ratings_kw

    def actor(self, place: Place, peers: tuple[str, ...]) -> tuple[type[Actor], Struct]:
        fleet, pace = self._fleet, self._pace
        if place.kind == "meter":
            return Meter, self._meter(place, peers)
        if place.kind == "coordinator" and fleet:
            units = {self._topology.head(name): name for name in fleet.names}
            return Coordinator, CoordinatorSettings(
                name=place.name, units=units, fleet=fleet, pace=pace
            )
        if place.kind == "coordinator":
            units = {self._topology.head(name): name for name in self._planned}
            return Scheduler, SchedulerSettings(units=units, parts=self._parts)
        assert place.unit
        unit = self._topology.units[place.unit]
        if place.kind == "ring" and fleet:
            return RingPeer, RingSettings(
                unit=place.unit,
                controller=self._topology.head(place.unit),
                peers=self._ring,
                rank=self._ranks[place.name],
                fleet=fleet,
                pace=pace,
            )
        if isinstance(unit, Area):
            return Parking, self._parking(place.name, place.unit, unit)
        if place.kind == "ems":
            return Ems, self._ems(place.unit)
        if place.kind == "pcs":
            return Pcs, self._pcs(place.unit, unit, peers)
        return Controller, ControllerSettings(
            pcs=f"{place.unit}.pcs",
            timeout_s=pace.timeout_s,
            range_kw=unit.range_kw,
            shared_range_kw=self._topology.order_range_kw(place.unit),
            ems=f"{place.unit}.ems" if f"{place.unit}.ems" in self._servers else None,
            schedulers=masters(self._topology, place.unit) if place.unit in self._planned else (),
            machine=self._machine(place.unit, unit),
            gives_permits=isinstance(unit, Battery) and self._needs_permits(place.unit),
        )

    def _pcs(self, name: str, unit: Battery | Generator, peers: tuple[str, ...]) -> PcsSettings:
        pace, device, bms = self._pace, self._devices[f"{name}.pcs"], None
        if other := self._devices.get(f"{name}.bms"):
            is_written = bool(
                other.profile.sunspec or other.profile.write or other.profile.constants
            )
            bms = BmsSettings(
                device=f"{name}.bms", courses=_courses(other.profile), is_written=is_written
            )
        return PcsSettings(
            device=f"{name}.pcs",
            listeners=peers,
            poll_s=pace.poll_s,
            timeout_s=pace.timeout_s,
            range_kw=unit.range_kw,
            most_kvar=unit.most_kvar,
            needed=unit.needs["bms" if bms else "pcs"][0],
            plausible_kw=_PLAUSIBLE_RATINGS * max(map(abs, unit.range_kw)),
            safe_power_kw=unit.safe_power_kw,
            watchdog_s=watchdog_s(device, pace.timeout_s),
            shadow=self._topology.site.shadow,
            courses=_courses(device.profile),
            bms=bms,
        )

    def _needs_permits(self, name: str) -> bool:
        devices = (self._devices.get(f"{name}.{role}") for role in ("pcs", "bms"))
        profiles = [device.profile for device in devices if device]
        return any(it.start or it.stop or it.control_model == 123 for it in profiles)

    def _ems(self, name: str) -> EmsSettings:
        service = self._services[name][0] if name in self._services else None
        notice = service.notice if service else None
        return EmsSettings(
            controller=f"{name}.controller",
            block_s=notice.block_s if notice else 0,
            lead_s=notice.lead_s if notice else 0.0,
            range_kw=self._topology.order_range_kw(name),
            signal_lasts_s=(service.signal_lasts_s or 0.0) if service else SIGNAL_LIFE_S,
        )

    def _meter(self, place: Place, listeners: tuple[str, ...]) -> MeterSettings:
        unit = self._topology.units[place.unit] if place.unit else None
        plausible = {"frequency_hz": plausible_hz(self._topology.site.nominal_hz)}
        if isinstance(unit, Battery | Area):
            most_kw = _PLAUSIBLE_RATINGS * max(map(abs, unit.range_kw))
            plausible["power_kw"] = -most_kw, most_kw
            # These are only passed on.
            plausible = dict.fromkeys(QUANTITIES, (-_LARGEST, _LARGEST)) | plausible
        else:
            plausible["demand_kw" if unit else "import_kw"] = -self._site_kw, self._site_kw
            plausible["voltage_v"] = 0.0, _LARGEST
        if isinstance(unit, Generator) and unit.volt_var:
            plausible["voltage_v"] = (
                0.5 * unit.volt_var.reference_v,
                1.5 * unit.volt_var.reference_v,
            )
        titles = {place.name: "meter", f"{place.unit}.{STANDBY}": "standby meter"}
        refs = {device: self._refs[device][1] for device in titles if device in self._refs}
        return MeterSettings(
            sources=tuple(
                SourceSettings(n, titles[n], it.frozen_s, it.min_voltage_v)
                for n, it in refs.items()
            ),
            listeners=listeners,
            poll_s=self._pace.poll_s,
            plausible=plausible,
            needed=unit.needs["meter"] if unit else ("import_kw",),
        )

    def _parking(self, actor: str, name: str, area: Area) -> ParkingSettings:
        return ParkingSettings(
            nominal_hz=self._topology.site.nominal_hz,
            limit_kw=area.power_kw,
            support=area.support,
            terms=Terms(
                window=area.window,
                efficiency=area.efficiency_pct / 100,
                report_s=max(area.ocpp.report_s, self._pace.poll_s),
                **structs.asdict(area.assumed),
            ),
            points=self._central_systems[actor].points,
            life_s=area.ocpp.life_s,
            masters=() if self._planned else masters(self._topology, name),
            pace=self._pace,
        )

    def _membership(self, name: str) -> Membership | None:
        if not (portfolio := self._portfolio) or name not in portfolio.ratings_kw:
            return None
        whole, rating_kw = self._services[name][1], portfolio.ratings_kw[name]
        return Membership(
            power_kw=whole.power_kw,
            storage=whole.storage,
            award_kw=portfolio.award_kw,
            size=rating_kw / whole.power_kw,
            alone_kw=min(rating_kw, portfolio.owed_kw([name])),
            masters=masters(self._topology, name),
            pace=self._pace,
        )

    def _machine(self, name: str, unit: Battery | Generator) -> BatterySettings | GeneratorSettings:
        site = self._topology.site
        if isinstance(unit, Battery):
            return BatterySettings(
                nominal_hz=site.nominal_hz,
                timezone=site.timezone,
                power_kw=unit.power_kw,
                storage=unit.storage,
                service=self._services[name][0],
                charge_kw=unit.charge_kw,
                membership=self._membership(name),
                trim_pct=unit.trim_pct,
                ramp_kw_per_s=unit.ramp_kw_per_s,
                reconnect_s=unit.reconnect_s,
                watchdog_s=self._devices[f"{name}.pcs"].profile.watchdog_s or 0.0,
            )
        return GeneratorSettings(
            engine=unit.engine,
            rating_kva=unit.rating_kva,
            start_s=unit.start_s,
            ramp_kw_per_s=unit.ramp_kw_per_s,
            min_up_s=unit.min_up_s,
            min_down_s=unit.min_down_s,
            law=unit.law,
            volt_var=unit.volt_var,
            metered=unit.meter is not None,
            masters=() if self._planned else masters(self._topology, name),
            pace=self._pace,
        )
