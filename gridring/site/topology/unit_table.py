"""What every unit of a topology can be asked, whatever its kind.

Each default is that of a unit which cannot do the thing. A kind gives the rest as keys or
properties of the same names.
"""

from collections.abc import Iterator
from typing import ClassVar, Self

from gridring.core.chargers import Station
from gridring.core.engine import Engine
from gridring.core.errors import Fault
from gridring.core.storage import Storage
from gridring.data.trace import Section
from gridring.devices.profiles.schema import Device, Profile, ReadName, Role
from gridring.dispatch.v2g.droop import SupportSettings
from gridring.hosts.access.site_directory import StoppedOutput
from gridring.links.catalogue import AnyLink
from gridring.markets.seller import NO_LIMIT_KW
from gridring.markets.service import Unit
from gridring.markets.services import AnyService
from gridring.site.topology.plant_realism import MeterFigures
from gridring.site.topology.plant_settings import Load
from gridring.site.topology.shared_tables import (
    DeviceRef,
    EmsLink,
    Name,
    Ocpp,
    SettingsTable,
    Site,
    Size,
)

ELECTRICITY = "electricity"
"""The bus that the grid is on."""


class UnitTable(SettingsTable, frozen=True, kw_only=True, tag_field="kind"):
    node: Name
    power_kw: Size
    site: Name | None = None

    head_role: ClassVar[str] = "controller"
    """Of the actor that decides its output."""
    measures: ClassVar[ReadName] = "power_kw"
    """What the active power at its meter stands for."""
    section: ClassVar[Section] = Section.SUPPLY
    needs_sun: ClassVar[bool] = False

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    # What every kind must say.

    @property
    def devices(self) -> dict[str, DeviceRef]:
        """By role, apart from any standby meter."""
        raise NotImplementedError

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        """The points that each device must have. The first is the one that the law lives on."""
        raise NotImplementedError

    @property
    def range_kw(self) -> tuple[float, float]:
        raise NotImplementedError

    @property
    def rest(self) -> StoppedOutput:
        """When a stop counts as having made it safe."""
        raise NotImplementedError

    @property
    def plant(self) -> MeterFigures:
        raise NotImplementedError

    # How it is connected.

    @property
    def meter(self) -> DeviceRef | None:
        return None

    @property
    def standby_meter(self) -> DeviceRef | None:
        return None

    @property
    def pcs_role(self) -> Role:
        return "source"

    @property
    def ems(self) -> EmsLink | None:
        return None

    @property
    def links(self) -> dict[str, AnyLink]:
        """Its own, to operators and aggregators."""
        return {}

    @property
    def ocpp(self) -> Ocpp | None:
        """The server for its chargers, which it steers in the place of a PCS."""
        return None

    def stations(self) -> dict[str, Station]:
        return {}

    @property
    def phases_a(self) -> tuple[float, float, float] | None:
        """A limit on each of its own phases."""
        return None

    @property
    def fuse_a(self) -> tuple[float, float, float] | None:
        """A limit on each phase of its connection, which it keeps by watching the grid meter."""
        return None

    @property
    def outlet(self) -> str:
        """The bus that its power goes into."""
        return ELECTRICITY

    def flows_kw(self, power_kw: float) -> dict[str, float]:
        """What goes into each bus while it gives this power. What it draws is below zero."""
        return {self.outlet: power_kw}

    # What it can do.

    @property
    def storage(self) -> Storage | None:
        """Energy that is its own to use. A unit that has some runs a service."""
        return None

    @property
    def tank(self) -> Storage | None:
        """Energy that it stores for a bus other than electricity."""
        return None

    @property
    def service(self) -> AnyService | None:
        return None

    @property
    def award_range_kw(self) -> tuple[float, float]:
        """Of a dated award, apart from what its service says."""
        return 0.0, NO_LIMIT_KW

    @property
    def wear_per_mwh(self) -> float:
        """What each MWh in or out costs it."""
        return 0.0

    def facts(self, site: Site) -> Unit:
        """What its service may know of it."""
        raise NotImplementedError

    @property
    def engine(self) -> Engine | None:
        """How it burns fuel. A unit that has one can be dispatched to serve loads."""
        return None

    @property
    def fuel_per_kwh(self) -> float | None:
        """The price of what its engine burns."""
        return None

    @property
    def support(self) -> SupportSettings | None:
        """A droop that it can share with others."""
        return None

    @property
    def follows_a_plan(self) -> bool:
        return False

    def forming_kw_per_hz(self, nominal_hz: float) -> float:
        """The droop with which its device forms an island's grid."""
        return 0.0

    @property
    def reserve_kw(self) -> float:
        """What it keeps free for that."""
        return 0.0

    def price_faults(self) -> Iterator[Fault]:
        """The keys that it lacks, to be dispatched by price."""
        yield from ()

    @property
    def runs_by_itself(self) -> bool:
        """Its setpoint is only a cap, and the weather or its users decide the rest."""
        return False

    @property
    def answers_frequency(self) -> bool:
        """Such a unit is blind without its meter, and adds its response to an order."""
        return "frequency_hz" in self.needs.get("meter", ())

    @property
    def soc_range_pct(self) -> tuple[float, float] | None:
        return None

    @property
    def safe_power_kw(self) -> float:
        return 0.0

    @property
    def fallback_kw(self) -> float | None:
        """The most that its chargers draw with no actor to steer them."""
        return None

    @property
    def most_kvar(self) -> float:
        return 0.0

    @property
    def most_trim_kw(self) -> float:
        """How far its setpoint may be from what is wanted at its meter."""
        return 0.0

    # How long it takes.

    @property
    def longest_hold_s(self) -> float:
        """The longest that it must stay on, or off."""
        return 0.0

    @property
    def comeback_s(self) -> float:
        """From the end of an interruption to its full output, beyond `traverse_s`."""
        return 0.0

    @property
    def reconnection_s(self) -> float:
        """The unit's wait beyond `comeback_s`, after an outage or a power cut of its computer."""
        return 0.0

    @property
    def traverse_s(self) -> float:
        """From any output to any other, in the simulated plant."""
        return 1.0

    # Where the simulated plant has it.

    @property
    def load_name(self) -> str | None:
        """The one of `plant.loads` that its meter sees."""
        return None

    @property
    def backup_load_name(self) -> str | None:
        """The one of `plant.loads` that is fed through its inverter."""
        return None

    @property
    def simulated_potential(self) -> Load | None:
        """The size of what it would do with no cap, if it runs by itself."""
        return None

    @property
    def simulated_soc_pct(self) -> float | None:
        return None

    @property
    def bus_name(self) -> str | None:
        return None

    # Checks, and changed copies.

    def faults(self) -> Iterator[Fault]:
        """Values that cannot work together, by their keys below the unit's."""
        yield from ()

    def unsafe_faults(self) -> Iterator[Fault]:
        """The keys that it lacks to drive a real device safely."""
        yield from ()

    def behind(self, export_share: float | None, *, limits_import: bool) -> Self:
        """A copy with the safe output that fits its connection, if it states none."""
        return self

    def profile_faults(self, pcs: Profile) -> Iterator[Fault]:
        yield from ()

    def warnings(self, meter: Device | None) -> Iterator[str]:
        yield from ()

    def fitted_to(self, pcs: Profile) -> Self:
        """A copy with the keys that follow from the profile of its PCS."""
        return self

    def with_link(self, link: EmsLink) -> Self:
        """A copy with this EMS link, if it has none and can have one."""
        return self

    def starting_at(self, soc_pct: float) -> Self:
        """A copy whose simulated storage starts there."""
        return self
