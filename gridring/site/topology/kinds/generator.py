"""The topology keys of a generator, and their checks."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from msgspec import Meta, field, structs

from gridring.control.volt_var import VoltVar
from gridring.core.bid_curve import MOST_PRICE
from gridring.core.engine import Engine
from gridring.core.errors import Fault
from gridring.core.quantities import NotNegative, Percent
from gridring.core.storage import FUEL
from gridring.devices.profiles.schema import Device, Profile, ReadName
from gridring.hosts.access.site_directory import StoppedOutput
from gridring.links.catalogue import AnyLink
from gridring.markets.catalogue import GeneratorService
from gridring.markets.law import Unit
from gridring.site.topology.grid_forming import FormingUnit
from gridring.site.topology.plant_realism import MachineFigures
from gridring.site.topology.shared_tables import DeviceRef, EmsLink, Name, Site, Size, Yield
from gridring.site.topology.unit_table import ELECTRICITY

_AT_REST = 0.01
"""The fraction of the rating below which a stopped generator counts as at rest."""
_LEAST_EFFICIENCY_PCT = 1.0
_USUAL_DOWN_S = 120.0


class GeneratorPlantTable(MachineFigures, frozen=True, kw_only=True):
    load: Name | None = None
    bus: Name | None = None


class Generator(FormingUnit, frozen=True, kw_only=True, tag="generator"):
    apparent_kva: Size | None = None
    max_kvar: NotNegative | None = None
    efficiency: Annotated[tuple[tuple[Percent, Percent], ...], Meta(min_length=2, max_length=200)]
    min_power_kw: Size | None = None
    start_s: NotNegative = 3.0
    ramp_pct_per_s: Annotated[float, Meta(ge=0.001)] = 20.0
    min_up_s: NotNegative = 300.0
    given_down_s: NotNegative | None = field(name="min_down_s", default=None)
    safe_power_kw: float = 0.0
    law: Literal["own-load", "full", "plan"] = "own-load"
    fuel_per_kwh: Annotated[float, Meta(ge=0, le=1e4)] | None = None
    source: Name | None = field(name="from", default=None)
    to_pct: dict[Name, Yield] = {}
    """The percentage of the fuel's energy that is recovered as heat, by the heat bus it feeds."""
    volt_var: VoltVar | None = None
    meter: DeviceRef | None = None
    standby_meter: DeviceRef | None = None
    pcs: DeviceRef
    ems: EmsLink | None = None
    links: dict[Name, AnyLink] = {}
    service: GeneratorService | None = None
    plant: GeneratorPlantTable = GeneratorPlantTable()

    measures: ClassVar[ReadName] = "demand_kw"
    usual_kvar_share: ClassVar[float] = 0.3
    """A synchronous machine can absorb little more than this before it loses stability."""

    @property
    def engine(self) -> Engine:
        lowest_pct = next((output for output, pct in self.efficiency if output and pct), 100.0)
        min_kw = self.min_power_kw or self.power_kw * lowest_pct / 100
        return Engine(self.power_kw, min_kw, self.efficiency)

    @property
    def min_down_s(self) -> float:
        """The minimum down time. It defaults to 0 for a generator that sells reserve."""
        usual_s = 0.0 if self.service else _USUAL_DOWN_S
        return usual_s if self.given_down_s is None else self.given_down_s

    def facts(self, site: Site) -> Unit:
        return Unit(site.nominal_hz, site.zone, self.power_kw, FUEL)

    @property
    def award_kw(self) -> float:
        if not self.service:
            return 0.0
        return self.power_kw if self.service.award_kw is None else self.service.award_kw

    @property
    def award_range_kw(self) -> tuple[float, float]:
        min_kw, response_s = self.engine.min_kw, self.service.response_s if self.service else 0.0
        ramps_s = response_s - self.min_down_s - self.start_s
        return min_kw, min(self.power_kw, min_kw + ramps_s * self.ramp_kw_per_s)

    def flows_kw(self, power_kw: float) -> dict[str, float]:
        flows_kw = {ELECTRICITY: power_kw}
        if self.source or self.to_pct:
            is_running = power_kw > 0 and self.engine.efficiency_pct(power_kw)
            fuel_kw = self.engine.fuel_kw(power_kw) if is_running else 0.0
            flows_kw |= {bus: fuel_kw * pct / 100 for bus, pct in self.to_pct.items()}
            flows_kw |= {self.source: -fuel_kw} if self.source else {}
        return flows_kw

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
    def rest(self) -> StoppedOutput:
        return StoppedOutput(
            min(_AT_REST * self.power_kw, self.engine.min_kw / 2), None, self.ramp_kw_per_s / 2
        )

    @property
    def most_kvar(self) -> float:
        return self.rating_kva if self.volt_var else self.max_kvar or 0.0

    @property
    def takes_reactive_share(self) -> bool:
        return not self.volt_var

    @property
    def needs(self) -> dict[str, tuple[str, ...]]:
        meter, pcs = (("voltage_v",), ("setpoint_kvar",)) if self.volt_var else ((), ())
        return {"meter": ("demand_kw", *meter), "pcs": ("power_kw", "setpoint_kw", *pcs)}

    @property
    def follows_a_plan(self) -> bool:
        return self.law == "plan"

    @property
    def holds_s(self) -> tuple[float, float]:
        return self.min_down_s, self.min_up_s

    @property
    def traverse_s(self) -> float:
        return self.start_s + self.longest_hold_s + self.power_kw / self.ramp_kw_per_s

    @property
    def load_name(self) -> str | None:
        return self.plant.load

    @property
    def bus_name(self) -> str | None:
        return self.plant.bus

    def faults(self) -> Iterator[Fault]:
        yield from self.forming_faults(max(0.0, self.power_kw - self.engine.min_kw))
        yield from generator_faults(self)
        if self.service:
            yield from _reserve_faults(self, self.service.response_s)

    def price_faults(self) -> Iterator[Fault]:
        if self.fuel_per_kwh is None:
            yield (
                "fuel_per_kwh",
                "is missing, and dispatch by price needs it. Add what a kWh of fuel costs.",
            )
        elif (
            self.engine.fuel_kw(self.engine.min_kw) / self.engine.min_kw * self.fuel_per_kwh
            > MOST_PRICE
        ):
            yield (
                "fuel_per_kwh",
                f"makes a kWh cost over {MOST_PRICE:,.0f}. Give all prices in thousands.",
            )

    def profile_faults(self, pcs: Profile) -> Iterator[Fault]:
        why = "its controller only starts and stops it"
        if pcs.is_switched and self.min_power_kw != self.power_kw:
            yield (
                "min_power_kw",
                f"cannot be set, as {why}. Remove it, and give its load as power_kw.",
            )
        if pcs.is_switched and self.safe_power_kw:
            yield "safe_power_kw", f"cannot be set, as {why}. Remove it."

    def warnings(self, meter: Device | None) -> Iterator[str]:
        if self.safe_power_kw:
            yield f"a safe output of {self.safe_power_kw:g} kW is held whatever the load"

    def fitted_to(self, pcs: Profile) -> Self:
        """Return a copy. If the genset is on/off only, its minimum power defaults to its rating."""
        if pcs.is_switched and self.min_power_kw is None:
            return structs.replace(self, min_power_kw=self.power_kw)
        return self

    def with_link(self, link: EmsLink) -> Self:
        return structs.replace(self, ems=self.ems or link)


def generator_faults(unit: Generator) -> Iterator[Fault]:
    engine = unit.engine
    if any(first[0] >= second[0] for first, second in pairwise(unit.efficiency)):
        yield "efficiency", "outputs must rise from point to point. Sort the points."
    elif engine.min_kw > engine.power_kw:
        yield "min_power_kw", f"is above the unit's {unit.power_kw:g} kW. Lower it."
    elif engine.min_kw < 1e-4 * engine.power_kw or any(
        engine.efficiency_pct(power_kw) < _LEAST_EFFICIENCY_PCT
        for power_kw in engine.knees_kw(engine.min_kw, engine.power_kw)
    ):
        yield (
            "efficiency",
            "is almost zero where the unit may run. Write each point as [output %, "
            "efficiency %], such as [75, 38.5], or raise min_power_kw.",
        )
    if unit.source == ELECTRICITY:
        yield "from", "cannot be electricity, which it generates. Name the bus of its fuel."
    if {ELECTRICITY, unit.source} & {*unit.to_pct}:
        yield "to_pct", "is only for its heat, as efficiency gives its power. Name other buses."
    if 0 < unit.safe_power_kw < engine.min_kw:
        yield (
            "safe_power_kw",
            f"is below the unit's minimum, {engine.min_kw:g} kW. It is usually 0.",
        )
    if unit.volt_var:
        yield from ((f"volt_var.{key}", text) for key, text in unit.volt_var.faults())
        if not unit.meter:
            yield "volt_var", "needs a voltage. Give the unit a meter."


def _reserve_faults(unit: Generator, response_s: float) -> Iterator[Fault]:
    award_kw, min_kw = unit.award_kw, unit.engine.min_kw
    takes_s = unit.min_down_s + unit.start_s + max(0.0, award_kw - min_kw) / unit.ramp_kw_per_s
    if award_kw > unit.power_kw:
        yield (
            "service.award_kw",
            f"{award_kw:g} is above the unit's {unit.power_kw:g} kW. Lower it.",
        )
    elif 0 < award_kw < min_kw:
        yield "service.award_kw", f"is below the unit's minimum, {min_kw:g} kW. Raise it."
    elif takes_s > response_s:
        yield (
            "service.award_kw",
            f"takes {takes_s:,.0f} s with its down time, its start and its ramp, and is due in "
            f"{response_s:g}. Lower it, or offer a slower reserve.",
        )
    if unit.follows_a_plan:
        yield "service", "cannot be given beside a plan, which keeps no room for it. Remove one."
