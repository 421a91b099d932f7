"""The table of the kinds of unit (battery, generator and so on), and the classes for each.

Other code looks a class up here instead of testing a unit's kind. The classes are named as strings,
so that each is imported only where it is needed.
"""

from collections.abc import Collection
from functools import reduce
from operator import or_
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple

Column = Literal["table", "factory", "control", "simulator", "summary", "group", "planned"]


class Kind(NamedTuple):
    table: str
    """The `UnitTable` subclass that parses this kind of unit's section of the topology file."""
    factory: str
    """The `ActorFactory` subclass that builds the settings of the unit's actors."""
    control: str | None
    """The settings class for this kind of unit's controller. None if it has a special actor."""
    simulator: str
    """The `UnitSimulator` subclass that simulates the unit."""
    summary: str
    """The `UnitSummary` subclass that reports on one unit."""
    group: str | None = None
    """The `GroupSummary` subclass that reports on all units of this kind together."""
    planned: str | None = None
    """The function that adds the unit to a planner's site."""
    telling_key: str | None = None
    """A topology key whose presence implies this kind of unit, when `kind` is left out."""


KINDS = {
    "battery": Kind(
        table="gridring.site.topology.kinds.battery:Battery",
        factory="gridring.site.assembly.kinds.battery:BatteryFactory",
        control="actors.controller.battery.control:BatterySettings",
        simulator="gridring.simulation.plant.kinds.battery:BatterySimulator",
        summary="gridring.reports.kinds.battery:BatterySummary",
        planned="gridring.planner.kinds.battery:add_battery",
    ),
    "generator": Kind(
        table="gridring.site.topology.kinds.generator:Generator",
        factory="gridring.site.assembly.kinds.generator:GeneratorFactory",
        control="actors.controller.generator.control:GeneratorSettings",
        simulator="gridring.simulation.plant.kinds.generator:GeneratorSimulator",
        summary="gridring.reports.kinds.generator:GeneratorSummary",
        group="gridring.reports.kinds.generator_fleet:FleetSummary",
        telling_key="efficiency",
        planned="gridring.planner.kinds.generator:add_generator",
    ),
    "parking": Kind(
        table="gridring.site.topology.kinds.parking:Area",
        factory="gridring.site.assembly.kinds.parking:ParkingFactory",
        control=None,
        simulator="gridring.simulation.plant.kinds.parking:ParkingSimulator",
        summary="gridring.reports.kinds.parking:AreaSummary",
        group="gridring.reports.kinds.parking_fleet:SupportSummary",
        telling_key="chargers",
        planned="gridring.planner.kinds.curtailable:add_demand",
    ),
    "pv": Kind(
        table="gridring.site.topology.kinds.curtailable:Pv",
        factory="gridring.site.assembly.kinds.curtailable:CurtailableFactory",
        control="actors.controller.curtailable:CurtailableSettings",
        simulator="gridring.simulation.plant.kinds.curtailable:CurtailableSimulator",
        summary="gridring.reports.kinds.curtailable:RenewableSummary",
        planned="gridring.planner.kinds.curtailable:add_renewable",
    ),
    "wind": Kind(
        table="gridring.site.topology.kinds.curtailable:Wind",
        factory="gridring.site.assembly.kinds.curtailable:CurtailableFactory",
        control="actors.controller.curtailable:CurtailableSettings",
        simulator="gridring.simulation.plant.kinds.curtailable:CurtailableSimulator",
        summary="gridring.reports.kinds.curtailable:RenewableSummary",
        planned="gridring.planner.kinds.curtailable:add_renewable",
    ),
    "load": Kind(
        table="gridring.site.topology.kinds.curtailable:FlexibleLoad",
        factory="gridring.site.assembly.kinds.curtailable:CurtailableFactory",
        control="actors.controller.curtailable:CurtailableSettings",
        simulator="gridring.simulation.plant.kinds.curtailable:CurtailableSimulator",
        summary="gridring.reports.kinds.curtailable:LoadSummary",
        planned="gridring.planner.kinds.curtailable:add_flexible_load",
    ),
    "supply": Kind(
        table="gridring.site.topology.kinds.thermal:Supply",
        factory="gridring.site.assembly.kinds.thermal:ThermalFactory",
        control="actors.controller.thermal:ThermalSettings",
        simulator="gridring.simulation.plant.kinds.thermal:ThermalSimulator",
        summary="gridring.reports.kinds.thermal:ThermalSummary",
        planned="gridring.planner.kinds.thermal:add_supply",
    ),
    "converter": Kind(
        table="gridring.site.topology.kinds.thermal:ConverterUnit",
        factory="gridring.site.assembly.kinds.thermal:ThermalFactory",
        control="actors.controller.thermal:ThermalSettings",
        simulator="gridring.simulation.plant.kinds.thermal:ThermalSimulator",
        summary="gridring.reports.kinds.thermal:ThermalSummary",
        planned="gridring.planner.kinds.thermal:add_converter",
    ),
    "heat_store": Kind(
        table="gridring.site.topology.kinds.thermal:HeatStore",
        factory="gridring.site.assembly.kinds.thermal:ThermalFactory",
        control="actors.controller.thermal:ThermalSettings",
        simulator="gridring.simulation.plant.kinds.thermal:ThermalSimulator",
        summary="gridring.reports.kinds.thermal:ThermalSummary",
        planned="gridring.planner.kinds.thermal:add_heat_store",
    ),
}


def class_of(kind: str, column: Column) -> Any:
    name = getattr(KINDS[kind], column)
    return resolve_name(name) if name else None


def union_of(column: Column) -> Any:
    """Return the union of the classes in one column of `KINDS`, as a type for msgspec to decode."""
    classes = (class_of(kind, column) for kind in KINDS)
    return reduce(or_, (it for it in classes if it))


def likely_kind(keys: Collection[str]) -> str:
    told = [kind for kind, row in KINDS.items() if row.telling_key in keys]
    return told[-1] if told else next(iter(KINDS))
