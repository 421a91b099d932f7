"""The topology keys of PV, wind and flexible loads, whose setpoint is only a power cap."""

import math
from collections.abc import Iterator
from typing import ClassVar, Literal, Self

from msgspec import field, structs

from gridring.core.bid_curve import Price
from gridring.core.errors import Fault
from gridring.core.quantities import NotNegative
from gridring.data.trace import Section
from gridring.devices.profiles.schema import Role
from gridring.hosts.access.site_directory import StoppedOutput
from gridring.links.catalogue import AnyLink
from gridring.site.topology.plant_realism import MachineFigures
from gridring.site.topology.plant_settings import Load, Steps, step_faults
from gridring.site.topology.shared_tables import DeviceRef, Name, Size
from gridring.site.topology.unit_table import INVERTER_KVAR_SHARE, UnitTable

_AT_REST, _SLOWEST_FALL = 0.01, 0.0025
"""Fractions of the rating that confirm a stop: the most output, and the least fall per second."""
_CLEAR_DAY = [(900 * n, 0.85 * max(0.0, math.sin(math.pi * (n - 24) / 48))) for n in range(97)]
_BREEZY_DAY = [(3600 * n, 0.35 + 0.2 * math.cos(math.pi * n / 6)) for n in range(25)]
"""The default daily wind profile, as (second of the day, fraction of the rating) pairs."""


class _Simulated(MachineFigures, frozen=True, kw_only=True):
    linear: bool = False
    daily: bool = False
    bus: Name | None = None


class WeatherPlantTable(_Simulated, frozen=True, kw_only=True):
    available_kw: float | Steps | None = None


class LoadPlantTable(_Simulated, frozen=True, kw_only=True):
    demand_kw: float | Steps | None = None


class Curtailable(UnitTable, frozen=True, kw_only=True):
    pcs: DeviceRef
    given_safe_kw: float | None = field(name="safe_power_kw", default=None)
    links: dict[Name, AnyLink] = {}

    @property
    def devices(self) -> dict[str, DeviceRef]:
        return {"pcs": self.pcs}

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        return {"pcs": ("power_kw", "setpoint_kw")}

    @property
    def rest(self) -> StoppedOutput:
        return StoppedOutput(_AT_REST * self.power_kw, None, _SLOWEST_FALL * self.power_kw)

    @property
    def runs_by_itself(self) -> bool:
        return True

    @property
    def safe_power_kw(self) -> float:
        return sum(self.range_kw) if self.given_safe_kw is None else self.given_safe_kw


class _Renewable(Curtailable, frozen=True, kw_only=True):
    law: Literal["full", "plan"] = "full"
    apparent_kva: Size | None = None
    max_kvar: NotNegative | None = None
    plant: WeatherPlantTable = WeatherPlantTable()

    usual_kvar_share: ClassVar[float] = INVERTER_KVAR_SHARE
    usual_day: ClassVar[list[tuple[int, float]]]

    @property
    def simulated_potential(self) -> Load:
        if (plant := self.plant).available_kw is not None:
            return Load(demand_kw=plant.available_kw, linear=plant.linear, daily=plant.daily)
        steps = tuple((at_s, round(share * self.power_kw, 3)) for at_s, share in self.usual_day)
        return Load(demand_kw=steps, linear=True, daily=True)

    @property
    def has_made_up_weather(self) -> bool:
        return self.plant.available_kw is None

    @property
    def range_kw(self) -> tuple[float, float]:
        return 0.0, self.power_kw

    @property
    def pcs_role(self) -> Role:
        return "capped"

    @property
    def follows_a_plan(self) -> bool:
        return self.law == "plan"

    @property
    def bus_name(self) -> str | None:
        return self.plant.bus

    def faults(self) -> Iterator[Fault]:
        return step_faults("plant.available_kw", self.plant.available_kw or 0.0)

    def behind(self, export_share: float | None, *, limits_import: bool) -> Self:
        if self.given_safe_kw is not None or export_share is None:
            return self
        safe_kw = math.floor(1000 * min(export_share, 1.0) * self.power_kw) / 1000
        return structs.replace(self, given_safe_kw=safe_kw)


class Pv(_Renewable, frozen=True, kw_only=True, tag="pv"):
    usual_day = _CLEAR_DAY
    needs_sun = True


class Wind(_Renewable, frozen=True, kw_only=True, tag="wind"):
    usual_day = _BREEZY_DAY


class FlexibleLoad(Curtailable, frozen=True, kw_only=True, tag="load"):
    shed_above_per_kwh: Price | None = None
    plant: LoadPlantTable = LoadPlantTable()

    section: ClassVar[Section] = Section.DEMAND

    @property
    def simulated_potential(self) -> Load:
        plant = self.plant
        demand_kw = self.power_kw if plant.demand_kw is None else plant.demand_kw
        return Load(demand_kw=demand_kw, linear=plant.linear, daily=plant.daily)

    @property
    def range_kw(self) -> tuple[float, float]:
        return -self.power_kw, 0.0

    @property
    def pcs_role(self) -> Role:
        return "sink"

    @property
    def bus_name(self) -> str | None:
        return self.plant.bus

    def faults(self) -> Iterator[Fault]:
        return step_faults("plant.demand_kw", self.plant.demand_kw or 0.0)
