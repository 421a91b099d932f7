"""The topology keys of a parking area and its chargers, and their checks."""

import math
import re
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from msgspec import Meta, structs

from gridring.core import addresses
from gridring.core.bid_curve import Price
from gridring.core.chargers import HASHED, LEAST_AC_A, ChargingPointSettings, Station
from gridring.core.errors import Fault
from gridring.core.quantities import Percent
from gridring.data.trace import Section
from gridring.devices.profiles.schema import CURRENTS, Device
from gridring.dispatch.v2g.car_forecast import HABITS, AreaType, ArrivalPattern
from gridring.dispatch.v2g.charging_need import Amps
from gridring.dispatch.v2g.droop import SocWindow, SupportSettings
from gridring.dispatch.v2g.site_limits import AreaHeadroom
from gridring.hosts.access.site_directory import StoppedOutput
from gridring.links.catalogue import AnyLink
from gridring.site.topology.plant_realism import AreaFigures
from gridring.site.topology.shared_tables import DeviceRef, Efficiency, Name, Ocpp, SettingsTable
from gridring.site.topology.type_check import unknown
from gridring.site.topology.unit_table import UnitTable

_SHORTEST_PASSWORD = 16
_PUBLIC = "demo-"
_AT_REST = 0.005
"""The fraction of its power limit below which a parking area counts as stopped."""

ChargerId = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z0-9_][A-Za-z0-9_*=+@:.|-]{0,47}\Z",
        description='a charger\'s id of up to 48 letters, digits and "_*=+@:.|-"',
    ),
]
_Hour = Annotated[float, Meta(ge=0, le=24)]
Kwh = Annotated[float, Meta(ge=1, le=2000)]
_Current = Annotated[float, Meta(ge=LEAST_AC_A, le=100_000)]
_Currents = _Current | Annotated[tuple[_Current, ...], Meta(min_length=3, max_length=3)]
"""One current for all phases, or one per phase. A fixed-length tuple here crashes msgspec 0.23."""


class Charger(SettingsTable, frozen=True, kw_only=True):
    power_kw: Annotated[float, Meta(ge=0.5, le=5000)]
    password: str = ""
    weak_password: bool = False
    backend_password: Annotated[str, Meta(min_length=1)] | None = None
    connectors: Annotated[int, Meta(ge=1, le=16)] = 1
    phases: Literal[1, 2, 3] | None = None
    voltage_v: Annotated[float, Meta(ge=100, le=500)] = 230.0
    first_phase: Annotated[int, Meta(ge=1)] = 1
    """The site phase that is wired to the charger's L1. Values wrap around, so 4 means phase 1."""
    unit: Literal["W", "A"] | None = None
    simulated: Literal["2.1", "2.0.1", "1.6", "no"] = "2.1"

    @property
    def min_kw(self) -> float:
        return LEAST_AC_A * self.voltage_v * (self.phases or 0) / 1000

    def point(self, ordinary_kw: float) -> ChargingPointSettings:
        """Return a charging point's settings, with `ordinary_kw` as its default power limit."""
        first = (self.first_phase - 1) % 3
        return ChargingPointSettings(
            self.power_kw, self.min_kw, ordinary_kw, self.phases, self.voltage_v, first
        )


class AssumedCar(SettingsTable, frozen=True, kw_only=True):
    battery_kwh: Kwh = 50.0
    energy_kwh: Kwh = 30.0
    stay_h: Annotated[float, Meta(ge=0, le=1000)] = 4.0


class ParkingPlantTable(AreaFigures, frozen=True, kw_only=True):
    type: Literal["parked", AreaType] = "parked"
    cars: Annotated[int, Meta(ge=0, le=100_000)] | None = None
    arrive_h: _Hour | None = None
    leave_h: _Hour | None = None
    spread_h: Annotated[float, Meta(ge=0.01, le=12)] | None = None
    """The standard deviation of the simulated cars' arrival and departure times."""
    battery_kwh: Kwh = 50.0
    soc_pct: Percent = 70.0
    target_pct: Annotated[int, Meta(ge=0, le=100)] = 40

    @property
    def habits(self) -> ArrivalPattern | None:
        keys = self.cars, self.arrive_h, self.leave_h, self.spread_h
        given = {
            name: it
            for name, it in zip(ArrivalPattern._fields, keys, strict=True)
            if it is not None
        }
        usual: Any = HABITS.get(self.type)
        return usual._replace(**given) if usual else None


class Area(UnitTable, frozen=True, kw_only=True, tag="parking"):
    soc_min_pct: Percent = 30.0
    soc_max_pct: Percent = 100.0
    efficiency_pct: Efficiency = 95.0
    support: SupportSettings = SupportSettings(gain=0)
    meter: DeviceRef
    standby_meter: DeviceRef | None = None
    ocpp: Ocpp
    links: dict[Name, AnyLink] = {}
    chargers: Annotated[dict[ChargerId, Charger], Meta(min_length=1)]
    phase_limit_a: _Currents | None = None
    building_limit_a: _Currents | None = None
    fallback_kw: Annotated[float, Meta(ge=0, le=1e9)] | None = None
    assumed: AssumedCar = AssumedCar()
    defer_above_per_kwh: Price | None = None
    plant: ParkingPlantTable = ParkingPlantTable()

    head_role: ClassVar[str] = "parking"
    section: ClassVar[Section] = Section.DEMAND

    @property
    def devices(self) -> dict[str, DeviceRef]:
        return {"meter": self.meter}

    @property
    def range_kw(self) -> tuple[float, float]:
        return -self.power_kw, self.power_kw

    @property
    def rest(self) -> StoppedOutput:
        return StoppedOutput(None, _AT_REST * self.power_kw)

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        return {"meter": ("frequency_hz", *(CURRENTS if self.fuse_a else ()))}

    @property
    def phases_a(self) -> Amps | None:
        return _on_each_phase(self.phase_limit_a)

    @property
    def fuse_a(self) -> Amps | None:
        return _on_each_phase(self.building_limit_a)

    @property
    def window(self) -> SocWindow:
        turns_pct = self.support.discharge_turn_pct, self.support.charge_turn_pct
        return SocWindow(self.soc_min_pct, *turns_pct, self.soc_max_pct)

    @property
    def _fair_share(self) -> float:
        all_kw = sum(charger.power_kw * charger.connectors for charger in self.chargers.values())
        shares = [1.0, self._most_unsteered_kw / all_kw]
        for limits_a in filter(None, (self.phases_a, self.fuse_a)):
            for phase, limit_a in enumerate(limits_a):
                all_a = sum(
                    it.power_kw * it.connectors * it.point(0).amps_per_kw()[phase]
                    for it in self.chargers.values()
                )
                shares += [limit_a / all_a] if all_a else []
        return min(shares)

    @property
    def _most_unsteered_kw(self) -> float:
        return self.power_kw if self.fallback_kw is None else min(self.power_kw, self.fallback_kw)

    def _defaults_kw(self) -> dict[str, float]:
        """Return each charger's default power limit: an equal fraction of its rating. If that is
        below the 6 A minimum, chargers get 6 A while capacity lasts, and the rest get 0."""
        share, chargers = self._fair_share, self.chargers.items()
        defaults_kw = {name: max(share * it.power_kw, it.min_kw) for name, it in chargers}
        if all(share * it.power_kw >= it.min_kw for _, it in chargers):
            return defaults_kw
        limits_a = filter(None, (self.phases_a, self.fuse_a))
        one, two, three = map(min, zip((math.inf,) * 3, *limits_a, strict=True))
        room = AreaHeadroom(self._most_unsteered_kw, (one, two, three))
        for name, it in chargers:
            size_kw, amps_per_kw = defaults_kw[name] * it.connectors, it.point(0).amps_per_kw()
            if size_kw <= room.most_kw(amps_per_kw) + 1e-9:
                room.take(size_kw, amps_per_kw)
            else:
                defaults_kw[name] = 0.0
        return defaults_kw

    def behind(self, export_share: float | None, *, limits_import: bool) -> Self:
        """Return a copy whose `fallback_kw` defaults to 0 under a site import or current limit."""
        is_shared = limits_import or self.fuse_a
        return (
            structs.replace(self, fallback_kw=0.0)
            if is_shared and self.fallback_kw is None
            else self
        )

    def stations(self) -> dict[str, Station]:
        stations, defaults_kw = {}, self._defaults_kw()
        for name, it in self.chargers.items():
            names = (
                [f"{name}/{n + 1}" for n in range(it.connectors)] if it.connectors > 1 else [name]
            )
            points = dict.fromkeys(names, it.point(defaults_kw[name]))
            stations[name] = Station(
                it.password, points, it.unit, it.phases, it.voltage_v, it.backend_password
            )
        return stations

    @property
    def soc_range_pct(self) -> tuple[float, float]:
        return self.soc_min_pct, self.soc_max_pct

    def faults(self) -> Iterator[Fault]:
        return faults(self)

    def warnings(self, meter: Device | None) -> Iterator[str]:
        return warnings(self)


def _on_each_phase(given: float | tuple[float, ...] | None) -> Amps | None:
    if given is None:
        return None
    one, two, three = given if isinstance(given, tuple) else (given,) * 3
    return one, two, three


def faults(area: Area) -> Iterator[Fault]:
    support, ocpp = area.support, area.ocpp
    if support.release_pu > support.engage_pu:
        yield "support.release_pu", f"is above engage_pu, {support.engage_pu:g}. Lower it."
    if support.discharge_turn_pct <= area.soc_min_pct:
        yield "support.discharge_turn_pct", f"is not above {area.soc_min_pct:g} %. Raise it."
    if support.charge_turn_pct >= area.soc_max_pct:
        yield "support.charge_turn_pct", f"is not below {area.soc_max_pct:g} %. Lower it."
    if ocpp.key and not ocpp.certificate:
        yield "ocpp.certificate", "is missing, and the key needs it. Add it."
    yield from _backend_faults(area)
    if ocpp.autostart and ocpp.cards is not None and not ocpp.backend:
        yield (
            "ocpp.autostart",
            "starts any car, so that ocpp.cards would count for nothing. Remove one.",
        )
    if ocpp.log_frames is not None:
        yield from unknown("ocpp.log_frames", [ocpp.log_frames], area.chargers, "a charger")
    yield from _habit_faults(area.plant)
    is_exposed = not addresses.is_loopback(ocpp.address)
    for name, charger in area.chargers.items():
        for key, text in _charger_faults(charger, is_exposed):
            yield f"chargers.{name}.{key}", text


def warnings(area: Area) -> Iterator[str]:
    if not addresses.is_loopback(area.ocpp.address) and not area.ocpp.certificate:
        yield "chargers' passwords cross the network in the clear. Add ocpp.certificate"
    backend = urlsplit(area.ocpp.backend or "")
    if backend.scheme == "ws" and not addresses.is_loopback(f"{backend.hostname}:0"):
        yield "passwords and cards reach ocpp.backend in the clear. Write wss://, if it has that"
    weak = [name for name, it in area.chargers.items() if _is_weak(it.password)]
    if weak:
        more = f" and {len(weak) - 1} more" if weak[1:] else ""
        yield (
            f"anyone who reaches ocpp.address can impersonate {weak[0]}{more}, with a weak password"
        )
    if area.fallback_kw == 0:
        yield (
            "if its computer dies, no car charges. Set fallback_kw to the power that is spare at "
            "the site's peak"
        )
    unsure = [name for name, it in area.chargers.items() if not it.phases and it.power_kw <= 22]
    if unsure and (area.phases_a or area.fuse_a):
        yield f"{unsure[0]} is taken to draw evenly on three phases. If it is AC, add its phases"


def _backend_faults(area: Area) -> Iterator[Fault]:
    ocpp = area.ocpp
    if not ocpp.backend:
        needing = {
            f"ocpp.{it}": getattr(ocpp, it) for it in ("backend_authority", "admit_unknown_cards")
        }
        needing |= {
            f"chargers.{n}.backend_password": it.backend_password for n, it in area.chargers.items()
        }
        for key in (key for key, value in needing.items() if value):
            yield key, "is for a backend. Add ocpp.backend, or remove it."
        return
    for key, is_given in (("cards", ocpp.cards is not None), ("autostart", ocpp.autostart)):
        if is_given:
            yield f"ocpp.{key}", "has no use beside a backend, which says who charges. Remove it."
    place = urlsplit(ocpp.backend).netloc
    if ":" in place and not 0 < addresses.split(place)[1] < 65_536:
        yield "ocpp.backend", "has no such port. Write one from 1 to 65535."
    elif ":" in place and addresses.split(place) == addresses.split(ocpp.address):
        yield "ocpp.backend", "is this area's own address. Write that of the billing system."
    if ocpp.backend_authority and not ocpp.backend.startswith("wss:"):
        yield "ocpp.backend_authority", "is for TLS. Write the backend as wss://, or remove it."


def _is_weak(password: str) -> bool:
    return len(password) < _SHORTEST_PASSWORD


def _habit_faults(plant: ParkingPlantTable) -> Iterator[Fault]:
    if not (habits := plant.habits):
        for key in ("arrive_h", "leave_h", "spread_h"):
            if getattr(plant, key) is not None:
                yield f"plant.{key}", 'is for cars that come and go. Add a type, such as "office".'
    elif habits.leave_h is not None and habits.leave_h <= habits.arrive_h:
        yield "plant.leave_h", f"is not after arrive_h, {habits.arrive_h:g}. Change one."


def _charger_faults(charger: Charger, is_exposed: bool) -> Iterator[Fault]:
    password = charger.password
    if password.startswith(HASHED) and not re.fullmatch("[0-9a-f]{64}", password[len(HASHED) :]):
        yield (
            "password",
            f"is not a digest. Write {HASHED} and the 64 digits that sha256sum prints.",
        )
    elif _is_weak(password) and not charger.weak_password:
        cure = f"Write {_SHORTEST_PASSWORD} characters or more, or else add weak_password = true."
        yield "password", f"is {'too short' if password else 'missing'}. {cure}"
    elif is_exposed and password.startswith(_PUBLIC):
        yield "password", "is the demo's, which anyone can read. Give each charger its own."
    if charger.unit == "A" and not charger.phases:
        yield "phases", "is missing, and limits in amperes need it. Add it."
    if charger.min_kw > charger.power_kw:
        yield "power_kw", f"is below 6 A, {charger.min_kw:g} kW. Check it and phases."
