"""The base class for the settings of every kind of unit in a topology.

Each property's default suits a unit without that feature, such as None for `storage`. A subclass
overrides it with a field or property of the same name.
"""

from collections.abc import Iterator
from typing import ClassVar, Self

from gridring.core.ageing import AgeingModel
from gridring.core.chargers import Station
from gridring.core.engine import Engine
from gridring.core.errors import Fault
from gridring.core.storage import Storage
from gridring.data.trace import Section
from gridring.devices.profiles.schema import Device, Profile, ReadName, Role
from gridring.dispatch.v2g.droop import SupportSettings
from gridring.hosts.access.site_directory import StoppedOutput
from gridring.links.catalogue import AnyLink
from gridring.markets.law import Unit
from gridring.markets.seller import NO_LIMIT_KW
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
INVERTER_KVAR_SHARE = 0.6
"""An inverter's usual reactive power, which is that of a power factor of 0.8 at its rating."""


class UnitTable(SettingsTable, frozen=True, kw_only=True, tag_field="kind"):
    node: Name
    power_kw: Size
    site: Name | None = None

    head_role: ClassVar[str] = "controller"
    """The name suffix of the actor that decides the unit's output, as in "bess1.controller"."""
    measures: ClassVar[ReadName] = "power_kw"
    """What the unit's meter measures: the unit's own power, or the demand of a load."""
    section: ClassVar[Section] = Section.SUPPLY
    needs_sun: ClassVar[bool] = False
    usual_kvar_share: ClassVar[float] = 0.0
    """The default `max_kvar`, as a fraction of the unit's kVA."""

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)

    # Every kind must define these.

    @property
    def devices(self) -> dict[str, DeviceRef]:
        """The unit's devices by role, such as "meter" or "pcs". A standby meter is left out."""
        raise NotImplementedError

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        """The data points that each device must provide, by device role, the main one first."""
        raise NotImplementedError

    @property
    def range_kw(self) -> tuple[float, float]:
        raise NotImplementedError

    @property
    def rest(self) -> StoppedOutput:
        """How near to zero the measured power must be for an operator's stop to count as done."""
        raise NotImplementedError

    @property
    def plant(self) -> MeterFigures:
        raise NotImplementedError

    # Connections.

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
        return {}

    @property
    def ocpp(self) -> Ocpp | None:
        """The settings of the OCPP server for the unit's EV chargers, if it has any."""
        return None

    def stations(self) -> dict[str, Station]:
        return {}

    @property
    def phases_a(self) -> tuple[float, float, float] | None:
        """The current limit on each phase of the unit's own supply."""
        return None

    @property
    def fuse_a(self) -> tuple[float, float, float] | None:
        """The current limit on each phase of the building, enforced using the grid meter."""
        return None

    @property
    def outlet(self) -> str:
        """The bus that the unit feeds: "electricity", or a heat, cooling or gas bus."""
        return ELECTRICITY

    def flows_kw(self, power_kw: float) -> dict[str, float]:
        """Return the power into each bus at this output. Power drawn from a bus is negative."""
        return {self.outlet: power_kw}

    # Capabilities.

    @property
    def storage(self) -> Storage | None:
        """The unit's battery capacity, SoC limits and efficiencies, if it is a battery."""
        return None

    @property
    def ageing(self) -> AgeingModel:
        """How the unit's cells age. Only a unit with `storage` has any."""
        raise NotImplementedError

    @property
    def tank(self) -> Storage | None:
        """The unit's storage on a non-electric bus, such as heat."""
        return None

    @property
    def service(self) -> AnyService | None:
        return None

    @property
    def award_range_kw(self) -> tuple[float, float]:
        """The smallest and largest market award that the unit can deliver."""
        return 0.0, NO_LIMIT_KW

    @property
    def wear_per_mwh(self) -> float:
        return 0.0

    def facts(self, site: Site) -> Unit:
        """Return the unit's ratings with the site's nominal frequency and time zone."""
        raise NotImplementedError

    @property
    def engine(self) -> Engine | None:
        """The genset's power limits and efficiency curve, or None for other kinds of unit."""
        return None

    @property
    def fuel_per_kwh(self) -> float | None:
        return None

    @property
    def support(self) -> SupportSettings | None:
        """A parking area's frequency droop settings, or None for other kinds of unit."""
        return None

    @property
    def follows_a_plan(self) -> bool:
        return False

    def forming_kw_per_hz(self, nominal_hz: float) -> float:
        """Return the unit's grid-forming droop gain, or 0 if it is not grid-forming."""
        return 0.0

    @property
    def reserve_kw(self) -> float:
        """The power that the unit keeps free for grid forming."""
        return 0.0

    def price_faults(self) -> Iterator[Fault]:
        yield from ()

    @property
    def runs_by_itself(self) -> bool:
        """Whether weather or demand sets the unit's power, so that its setpoint is only a limit."""
        return False

    @property
    def answers_frequency(self) -> bool:
        """Whether the unit responds to grid frequency, on top of any power that it is ordered."""
        return "frequency_hz" in self.needs.get("meter", ())

    @property
    def soc_range_pct(self) -> tuple[float, float] | None:
        return None

    @property
    def safe_power_kw(self) -> float:
        return 0.0

    @property
    def fallback_kw(self) -> float | None:
        """The most power that the unit's EV chargers may draw while control is lost."""
        return None

    @property
    def apparent_kva(self) -> float | None:
        return None

    @property
    def rating_kva(self) -> float:
        return self.apparent_kva or max(map(abs, self.range_kw))

    @property
    def max_kvar(self) -> float | None:
        """The most reactive power that the unit gives for its site, in either direction."""
        return None

    @property
    def takes_reactive_share(self) -> bool:
        return bool(self.usual_kvar_share)

    @property
    def most_kvar(self) -> float:
        """The largest reactive setpoint that the unit's pcs actor takes."""
        return self.max_kvar or 0.0

    @property
    def most_trim_kw(self) -> float:
        """The most that loss compensation may add to the setpoint, in either direction."""
        return 0.0

    # Timing.

    @property
    def holds_s(self) -> tuple[float, float]:
        """The least time for which the unit stays off, and for which it stays on."""
        return 0.0, 0.0

    @property
    def longest_hold_s(self) -> float:
        return max(self.holds_s)

    @property
    def return_ramp_s(self) -> float:
        """The time to ramp back to full output after an interruption, on top of `traverse_s`."""
        return 0.0

    @property
    def reconnection_s(self) -> float:
        """The extra delay before the unit resumes output after a grid or computer outage."""
        return 0.0

    @property
    def traverse_s(self) -> float:
        """The longest time that the simulated unit takes to move between any two outputs."""
        return 1.0

    # The unit's place in the simulated plant.

    @property
    def load_name(self) -> str | None:
        """The name of the load in `plant.loads` that the unit's meter measures."""
        return None

    @property
    def backup_load_name(self) -> str | None:
        """The name of the load in `plant.loads` that is fed through the unit's inverter."""
        return None

    @property
    def simulated_potential(self) -> Load | None:
        """The simulated power that PV, wind or a flexible load would have if not curtailed."""
        return None

    @property
    def has_made_up_weather(self) -> bool:
        """Whether PV or wind is simulated on a usual day, unless an input gives its power."""
        return False

    @property
    def simulated_soc_pct(self) -> float | None:
        return None

    @property
    def bus_name(self) -> str | None:
        return None

    # Checks and modified copies.

    def faults(self) -> Iterator[Fault]:
        """Yield (key, message) for each inconsistent setting, with keys relative to this unit."""
        yield from ()

    def unsafe_faults(self) -> Iterator[Fault]:
        """Yield (key, message) for each missing setting that a real device needs to be safe."""
        yield from ()

    def behind(self, export_share: float | None, *, limits_import: bool) -> Self:
        """Return a copy whose default safe output respects the grid connection's limits."""
        return self

    def profile_faults(self, pcs: Profile) -> Iterator[Fault]:
        yield from ()

    def warnings(self, meter: Device | None) -> Iterator[str]:
        yield from ()

    def fitted_to(self, pcs: Profile) -> Self:
        """Return a copy with any defaults that the PCS's device profile implies."""
        return self

    def with_link(self, link: EmsLink) -> Self:
        return self

    def starting_at(self, soc_pct: float) -> Self:
        return self
