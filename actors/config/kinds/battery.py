"""A battery in a topology."""

from typing import Annotated

from msgspec import Meta

from actors.access.directory import Rest
from actors.config.realism import BatteryFigures
from actors.config.tables import DeviceRef, Efficiency, EmsLink, Name, Site, Size, Table
from actors.laws.catalogue import AnyService
from actors.laws.quantities import Percent, Positive
from actors.laws.service import Unit
from actors.laws.storage import Storage

_AT_REST, _SLOWEST_FALL = 0.01, 0.0025
"""Of the rating, and of that in a second."""


class SimulatedBattery(BatteryFigures, frozen=True, kw_only=True):
    soc_pct: Percent = 50.0
    ramp_pct_per_s: Positive = 1000.0
    voltage_v: Size = 13_164.0


class Battery(Table, frozen=True, kw_only=True, tag_field="kind", tag="battery"):
    node: Name
    power_kw: Size
    charge_kw: Size | None = None
    energy_kwh: Size
    soc_min_pct: Percent = 5.0
    soc_max_pct: Percent = 95.0
    charge_efficiency_pct: Efficiency = 95.0
    discharge_efficiency_pct: Efficiency = 95.0
    safe_power_kw: float = 0.0
    trim_pct: Annotated[float, Meta(ge=0, le=20)] = 5.0
    ramp_kw_per_s: Size | None = None
    reconnect_s: Annotated[float, Meta(ge=0, le=86_400)] = 0.0
    meter: DeviceRef
    standby_meter: DeviceRef | None = None
    pcs: DeviceRef
    bms: DeviceRef | None = None
    ems: EmsLink | None = None
    service: AnyService | None = None
    """With none, it shares that of `dispatch`."""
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
        devices = {"meter": self.meter, "pcs": self.pcs}
        return devices | {"bms": self.bms} if self.bms else devices

    @property
    def range_kw(self) -> tuple[float, float]:
        return -(self.charge_kw or self.power_kw), self.power_kw

    @property
    def most_kvar(self) -> float:
        return 0.0

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        """The points that each device must have. The first is the one that the law lives on."""
        if self.bms:
            return {"meter": ("frequency_hz",), "pcs": ("setpoint_kw",), "bms": ("soc_pct",)}
        return {"meter": ("frequency_hz",), "pcs": ("soc_pct", "setpoint_kw")}

    @property
    def rest(self) -> Rest:
        """Its meter shows the auxiliaries, and with no trim it may see other loads too."""
        meter_kw = max(self.trim_pct, 5.0) / 100 * self.power_kw if self.trim_pct else None
        return Rest(_AT_REST * self.power_kw, meter_kw, _SLOWEST_FALL * self.power_kw)

    def facts(self, site: Site) -> Unit:
        return Unit(site.nominal_hz, site.zone, self.power_kw, self.storage, self.charge_kw)
