"""The topology keys of a battery, and their checks."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

from msgspec import Meta, structs

from gridring.core.ageing import AgeingModel, Lfp
from gridring.core.bid_curve import Price
from gridring.core.errors import Fault
from gridring.core.quantities import NotNegative, Percent, Positive
from gridring.core.storage import RETURNS_IN_S, Storage
from gridring.data.trace import Section
from gridring.devices.profiles.schema import Device, Role
from gridring.hosts.access.site_directory import StoppedOutput
from gridring.links.catalogue import AnyLink
from gridring.markets.law import Unit
from gridring.markets.services import AnyService
from gridring.site.topology.grid_forming import FormingUnit
from gridring.site.topology.plant_realism import BatteryFigures
from gridring.site.topology.shared_tables import DeviceRef, Efficiency, EmsLink, Name, Site, Size
from gridring.site.topology.unit_table import INVERTER_KVAR_SHARE

_AT_REST, _SLOWEST_FALL = 0.01, 0.0025
"""Fractions of the rating that confirm a stop: the most output, and the least fall per second."""


class BatteryPlantTable(BatteryFigures, frozen=True, kw_only=True):
    soc_pct: Percent = 50.0
    ramp_pct_per_s: Positive = 1000.0
    voltage_v: Size = 13_164.0
    backup_load: Name | None = None


class Battery(FormingUnit, frozen=True, kw_only=True, tag="battery"):
    charge_kw: Size | None = None
    apparent_kva: Size | None = None
    max_kvar: NotNegative | None = None
    energy_kwh: Size
    soc_min_pct: Percent = 5.0
    soc_max_pct: Percent = 95.0
    charge_efficiency_pct: Efficiency = 95.0
    discharge_efficiency_pct: Efficiency = 95.0
    safe_power_kw: float = 0.0
    trim_pct: Annotated[float, Meta(ge=0, le=20)] = 5.0
    ramp_kw_per_s: Size | None = None
    reconnect_s: Annotated[float, Meta(ge=0, le=86_400)] = 60.0
    min_power_kw: Size | None = None
    """The smallest setpoint that the PCS follows. If omitted, the controller learns it."""
    meter: DeviceRef
    standby_meter: DeviceRef | None = None
    pcs: DeviceRef
    bms: DeviceRef | None = None
    ems: EmsLink | None = None
    links: dict[Name, AnyLink] = {}
    service: AnyService | None = None
    """The grid service that this battery sells alone, and not as part of a portfolio."""
    charge_below_per_kwh: Price | None = None
    discharge_above_per_kwh: Price | None = None
    ready_soc_pct: Percent | None = None
    wear_per_mwh: Annotated[float, Meta(ge=0, le=1e7)] = 0.0
    ageing: AgeingModel = Lfp()
    plant: BatteryPlantTable = BatteryPlantTable()

    section: ClassVar[Section] = Section.SERVICES
    usual_kvar_share: ClassVar[float] = INVERTER_KVAR_SHARE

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
        devices = {"meter": self.meter, "pcs": self.pcs}
        return devices | {"bms": self.bms} if self.bms else devices

    @property
    def range_kw(self) -> tuple[float, float]:
        return -(self.charge_kw or self.power_kw), self.power_kw

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        if self.bms:
            return {"meter": ("frequency_hz",), "pcs": ("setpoint_kw",), "bms": ("soc_pct",)}
        return {"meter": ("frequency_hz",), "pcs": ("soc_pct", "setpoint_kw")}

    @property
    def rest(self) -> StoppedOutput:
        """The thresholds that confirm a stop. The meter's is wider, as it sees auxiliary loads.
        With `trim_pct` at 0 the meter may see other loads too, and is ignored."""
        meter_kw = max(self.trim_pct, 5.0) / 100 * self.power_kw if self.trim_pct else None
        return StoppedOutput(_AT_REST * self.power_kw, meter_kw, _SLOWEST_FALL * self.power_kw)

    def facts(self, site: Site) -> Unit:
        return Unit(site.nominal_hz, site.zone, self.power_kw, self.storage, self.charge_kw)

    @property
    def pcs_role(self) -> Role:
        return "inverter" if self.bms else "storage"

    @property
    def follows_a_plan(self) -> bool:
        return bool(self.service and self.service.follows_a_plan)

    @property
    def soc_range_pct(self) -> tuple[float, float]:
        return self.soc_min_pct, self.soc_max_pct

    @property
    def most_trim_kw(self) -> float:
        return self.trim_pct / 100 * self.power_kw

    @property
    def simulated_soc_pct(self) -> float:
        return self.plant.soc_pct

    @property
    def return_ramp_s(self) -> float:
        return self.power_kw / self.ramp_kw_per_s if self.ramp_kw_per_s else 0.0

    @property
    def reconnection_s(self) -> float:
        return self.reconnect_s and self.reconnect_s + (0 if self.ramp_kw_per_s else RETURNS_IN_S)

    @property
    def traverse_s(self) -> float:
        return 200 / self.plant.ramp_pct_per_s

    def faults(self) -> Iterator[Fault]:
        yield from self.forming_faults(self.power_kw)
        if self.charge_kw and self.charge_kw < self.power_kw:
            cure = "Set power_kw to the lower of the two ratings."
            yield "charge_kw", f"is below power_kw, {self.power_kw:g}. {cure}"
        if self.min_power_kw and self.min_power_kw > self.power_kw / 2:
            yield "min_power_kw", f"is over half of power_kw, {self.power_kw:g}. Check both."
        if self.soc_min_pct >= self.soc_max_pct:
            yield "soc_min_pct", f"is not below soc_max_pct, {self.soc_max_pct:g}. Lower it."
        below, above = self.charge_below_per_kwh, self.discharge_above_per_kwh
        if below is not None and above is not None and below > above:
            yield "charge_below_per_kwh", f"is above discharge_above_per_kwh, {above:g}. Lower it."
        ready_pct = self.ready_soc_pct
        if ready_pct is not None and not self.soc_min_pct <= ready_pct <= self.soc_max_pct:
            yield (
                "ready_soc_pct",
                f"is beyond {self.soc_min_pct:g} to {self.soc_max_pct:g} %. Move it.",
            )

    def warnings(self, meter: Device | None) -> Iterator[str]:
        gives_power = meter and (meter.profile.sunspec or "power_kw" in meter.profile.read)
        if self.trim_pct and not gives_power:
            yield "the meter's profile has no power_kw point, so the unit's losses are not trimmed"
        if self.safe_power_kw:
            yield f"a safe output of {self.safe_power_kw:g} kW is held whatever the SoC"

    @property
    def backup_load_name(self) -> str | None:
        return self.plant.backup_load

    def with_link(self, link: EmsLink) -> Self:
        return structs.replace(self, ems=self.ems or link)

    def starting_at(self, soc_pct: float) -> Self:
        return structs.replace(self, plant=structs.replace(self.plant, soc_pct=soc_pct))
