"""The topology keys of units on a heat, cooling or gas bus: supply, converter and heat store.

Each unit's `power_kw` is what it delivers to that bus.
"""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from msgspec import Meta, field, structs

from gridring.core.errors import Fault
from gridring.core.quantities import Percent
from gridring.core.storage import Storage
from gridring.devices.profiles.schema import Role
from gridring.hosts.access.site_directory import StoppedOutput
from gridring.site.topology.plant_realism import MachineFigures
from gridring.site.topology.shared_tables import DeviceRef, Efficiency, Name, Size, Yield
from gridring.site.topology.unit_table import ELECTRICITY, UnitTable

_AT_REST, _SLOWEST_FALL = 0.01, 0.0025
"""Fractions of the rating that confirm a stop: the most output, and the least fall per second."""


class ThermalPlantTable(MachineFigures, frozen=True, kw_only=True):
    ramp_pct_per_s: Annotated[float, Meta(ge=0.01, le=1000)] = 2.0


class TankPlantTable(ThermalPlantTable, frozen=True, kw_only=True):
    soc_pct: Percent = 50.0


class Thermal(UnitTable, frozen=True, kw_only=True):
    pcs: DeviceRef
    law: Literal["demand", "plan"] = "demand"
    given_safe_kw: float | None = field(name="safe_power_kw", default=None)
    plant: ThermalPlantTable = ThermalPlantTable()

    @property
    def devices(self) -> dict[str, DeviceRef]:
        return {"pcs": self.pcs}

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        return {"pcs": ("level_pct", "power_kw", "setpoint_kw")}

    @property
    def range_kw(self) -> tuple[float, float]:
        return 0.0, self.power_kw

    @property
    def rest(self) -> StoppedOutput:
        return StoppedOutput(_AT_REST * self.power_kw, None, _SLOWEST_FALL * self.power_kw)

    @property
    def follows_a_plan(self) -> bool:
        return self.law == "plan"

    @property
    def traverse_s(self) -> float:
        lowest_kw, highest_kw = self.range_kw
        return (highest_kw - lowest_kw) / self.power_kw * 100 / self.plant.ramp_pct_per_s

    @property
    def safe_power_kw(self) -> float:
        return self.given_safe_kw or 0.0

    def unsafe_faults(self) -> Iterator[Fault]:
        """Yield an error if `safe_power_kw` is missing, unless the unit is a heat store."""
        if self.given_safe_kw is None and not self.tank:
            yield (
                "safe_power_kw",
                f"is missing. Add what the unit is to deliver to {self.outlet} if its computer "
                "dies: 0 to go off, or its rating if its own thermostat or regulator then "
                "limits it.",
            )

    def _outlet_faults(self, key: str, other_kind: str) -> Iterator[Fault]:
        if self.outlet == ELECTRICITY:
            yield key, f'cannot feed {ELECTRICITY}. Name another bus, or make it a "{other_kind}".'


class Supply(Thermal, frozen=True, kw_only=True, tag="supply"):
    bus: Name
    fuel_per_kwh: Annotated[float, Meta(ge=0, le=1e4)] | None = None
    """The price of a kWh that it supplies, which a plan of the topology needs."""

    @property
    def outlet(self) -> str:
        return self.bus

    def faults(self) -> Iterator[Fault]:
        return self._outlet_faults("bus", "generator")


class ConverterUnit(Thermal, frozen=True, kw_only=True, tag="converter"):
    source: Name = field(name="from")
    to_pct: Annotated[dict[Name, Yield], Meta(min_length=1)]
    """The efficiency towards each output bus. `power_kw` is the output to the first bus."""

    @property
    def outlet(self) -> str:
        return next(iter(self.to_pct))

    def flows_kw(self, power_kw: float) -> dict[str, float]:
        drawn_kw = 100 * power_kw / self.to_pct[self.outlet]
        given_kw = {bus: drawn_kw * pct / 100 for bus, pct in self.to_pct.items()}
        return given_kw | {self.source: -drawn_kw}

    def faults(self) -> Iterator[Fault]:
        if self.source in self.to_pct:
            yield "to_pct", "feeds the bus that it draws from. Name another."
        else:
            yield from self._outlet_faults("to_pct", "generator")


class HeatStore(Thermal, frozen=True, kw_only=True, tag="heat_store"):
    bus: Name
    charge_kw: Size | None = None
    energy_kwh: Size
    soc_min_pct: Percent = 0.0
    soc_max_pct: Percent = 100.0
    charge_efficiency_pct: Efficiency = 95.0
    discharge_efficiency_pct: Efficiency = 95.0
    loss_pct_per_h: Annotated[float, Meta(ge=0, le=99)] = 0.0
    draws_pct: dict[Name, Percent] = {}
    plant: TankPlantTable = TankPlantTable()

    @property
    def outlet(self) -> str:
        return self.bus

    @property
    def tank(self) -> Storage:
        efficiencies = self.charge_efficiency_pct / 100, self.discharge_efficiency_pct / 100
        return Storage(self.energy_kwh, self.soc_min_pct, self.soc_max_pct, *efficiencies)

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        return {"pcs": ("soc_pct", "level_pct", "power_kw", "setpoint_kw")}

    @property
    def range_kw(self) -> tuple[float, float]:
        return -(self.charge_kw or self.power_kw), self.power_kw

    @property
    def pcs_role(self) -> Role:
        return "storage"

    @property
    def soc_range_pct(self) -> tuple[float, float]:
        return self.soc_min_pct, self.soc_max_pct

    def flows_kw(self, power_kw: float) -> dict[str, float]:
        drawn_kw = {bus: -abs(power_kw) * pct / 100 for bus, pct in self.draws_pct.items()}
        return drawn_kw | {self.bus: power_kw}

    def faults(self) -> Iterator[Fault]:
        yield from self._outlet_faults("bus", "battery")
        if self.soc_min_pct >= self.soc_max_pct:
            yield "soc_min_pct", f"is not below soc_max_pct, {self.soc_max_pct:g}. Lower it."
        if self.bus in self.draws_pct:
            yield "draws_pct", "names its own bus. Lower its efficiencies instead."

    def starting_at(self, soc_pct: float) -> Self:
        return structs.replace(self, plant=structs.replace(self.plant, soc_pct=soc_pct))
