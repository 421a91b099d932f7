"""The topology file. `docs/topologies.md` describes every key."""

from datetime import datetime
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta, Struct

from actors.laws.catalogue import AnyService
from actors.laws.quantities import Percent, Positive
from actors.laws.service import Unit
from actors.laws.storage import Storage

FORMAT = 1

Name = Annotated[
    str,
    Meta(
        pattern=r"^\w[\w-]{0,39}\Z",
        description='a name of up to 40 letters, digits, "_" and "-"',
    ),
]
Address = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*:[0-9]{1,5}\Z",
        description='a host and a port, such as "127.0.0.1:15020"',
    ),
]
Efficiency = Annotated[float, Meta(ge=10, le=100)]
Size = Annotated[float, Meta(ge=0.001, le=1e9)]


class Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table of the file."""


class Site(Table, frozen=True, kw_only=True):
    name: Annotated[str, Meta(max_length=200)] = ""
    nominal_hz: Literal[50, 60]
    timezone: str = "UTC"

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class Timing(Table, frozen=True, kw_only=True):
    poll_s: Annotated[float, Meta(ge=0.005, le=60)] = 0.1
    timeout_s: Annotated[float, Meta(ge=0.5, le=120)] = 2.0


class Node(Table, frozen=True, kw_only=True):
    address: Address


class DeviceRef(Table, frozen=True, kw_only=True):
    profile: str
    address: Address
    unit_id: Annotated[int, Meta(ge=0, le=255)] = 1
    timeout_s: Annotated[float, Meta(ge=0.01, le=10)] = 0.5


class SimulatedBattery(Table, frozen=True, kw_only=True):
    soc_pct: Percent = 50.0
    ramp_pct_per_s: Positive = 1000.0


class Battery(Table, frozen=True, kw_only=True):
    node: Name
    power_kw: Size
    energy_kwh: Size
    soc_min_pct: Percent = 5.0
    soc_max_pct: Percent = 95.0
    charge_efficiency_pct: Efficiency = 95.0
    discharge_efficiency_pct: Efficiency = 95.0
    safe_power_kw: float = 0.0
    meter: DeviceRef
    pcs: DeviceRef
    service: AnyService
    plant: SimulatedBattery = SimulatedBattery()

    @property
    def storage(self) -> Storage:
        return Storage(
            self.energy_kwh,
            self.soc_min_pct,
            self.soc_max_pct,
            self.charge_efficiency_pct / 100,
            self.discharge_efficiency_pct / 100,
        )

    @property
    def devices(self) -> dict[str, DeviceRef]:
        return {"meter": self.meter, "pcs": self.pcs}

    def facts(self, site: Site) -> Unit:
        return Unit(site.nominal_hz, site.zone, self.power_kw, self.storage)


class PlantSettings(Table, frozen=True, kw_only=True):
    start: datetime = datetime(2025, 1, 1)
    duration_s: Annotated[int, Meta(ge=1)] = 86_400
    frequency_sd_hz: Annotated[float, Meta(ge=0, le=1)] = 0.03


class Topology(Table, frozen=True, kw_only=True):
    format: int
    site: Site
    timing: Timing = Timing()
    nodes: dict[Name, Node] = {}
    units: Annotated[dict[Name, Battery], Meta(min_length=1)]
    inputs: dict[Literal["frequency"], str] = {}
    plant: PlantSettings = PlantSettings()

    def start_utc_s(self) -> int:
        """Where the simulated clock starts when no input says."""
        start = self.plant.start
        return int((start if start.tzinfo else start.replace(tzinfo=self.site.zone)).timestamp())
