"""The units of a topology: batteries and generators."""

from typing import Annotated, Literal

from msgspec import Meta

from actors.access.directory import Rest
from actors.config.realism import BatteryFigures, MachineFigures
from actors.config.tables import Address, DeviceRef, Efficiency, Name, Site, Size, Table
from actors.laws.catalogue import AnyService
from actors.laws.engine import Engine
from actors.laws.quantities import NotNegative, Percent, Positive
from actors.laws.service import Unit
from actors.laws.storage import Storage
from actors.laws.volt_var import VoltVar

_AT_REST, _SLOWEST_FALL = 0.01, 0.0025
"""Of the rating, and of that in a second."""


class EmsLink(Table, frozen=True, kw_only=True):
    address: Address
    allow: tuple[str, ...] = ()
    """Addresses and networks. With none, only loopback."""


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


class SimulatedGenerator(MachineFigures, frozen=True, kw_only=True):
    load: Name | None = None
    bus: Name | None = None


class Generator(Table, frozen=True, kw_only=True, tag_field="kind", tag="generator"):
    node: Name
    power_kw: Size
    apparent_kva: Size | None = None
    efficiency: Annotated[tuple[tuple[Percent, Percent], ...], Meta(min_length=2, max_length=200)]
    min_power_kw: Size | None = None
    start_s: NotNegative = 3.0
    ramp_pct_per_s: Annotated[float, Meta(ge=0.001)] = 20.0
    min_up_s: NotNegative = 0.0
    min_down_s: NotNegative = 0.0
    safe_power_kw: float = 0.0
    law: Literal["own-load", "full", "plan"] = "own-load"
    volt_var: VoltVar | None = None
    meter: DeviceRef | None = None
    standby_meter: DeviceRef | None = None
    pcs: DeviceRef
    ems: EmsLink | None = None
    plant: SimulatedGenerator = SimulatedGenerator()

    @property
    def engine(self) -> Engine:
        lowest_pct = next((output for output, pct in self.efficiency if output and pct), 100.0)
        min_kw = self.min_power_kw or self.power_kw * lowest_pct / 100
        return Engine(self.power_kw, min_kw, self.efficiency)

    @property
    def rating_kva(self) -> float:
        return self.apparent_kva or self.power_kw

    @property
    def ramp_kw_per_s(self) -> float:
        return self.power_kw * self.ramp_pct_per_s / 100

    @property
    def devices(self) -> dict[str, DeviceRef]:
        return {"meter": self.meter, "pcs": self.pcs} if self.meter else {"pcs": self.pcs}

    @property
    def range_kw(self) -> tuple[float, float]:
        return 0.0, self.power_kw

    @property
    def rest(self) -> Rest:
        return Rest(
            min(_AT_REST * self.power_kw, self.engine.min_kw / 2), None, self.ramp_kw_per_s / 2
        )

    @property
    def most_kvar(self) -> float:
        return self.rating_kva if self.volt_var else 0.0

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        meter, pcs = (("voltage_v",), ("setpoint_kvar",)) if self.volt_var else ((), ())
        return {"meter": ("demand_kw", *meter), "pcs": ("power_kw", "setpoint_kw", *pcs)}
