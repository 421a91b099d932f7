"""The kinds of unit: one row each, which names its class in every layer that needs one.

No other code asks which kind a unit is. It asks what the unit can do, through the interface of its
own layer. The classes are named in text, so that a layer loads only its own column.
"""

from collections.abc import Collection
from functools import reduce
from operator import or_
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple

Column = Literal["table", "factory", "control", "simulator", "summary", "group"]


class Kind(NamedTuple):
    table: str
    """Its keys in a topology: a `config.unit.UnitTable`, whose tag is the name of the kind."""
    factory: str
    """The settings of its actors: a `site.factory.Cast`."""
    control: str | None
    """The settings of its `controller.control.Machine`. None if another actor is its head."""
    simulator: str
    """Its simulation: a `plant.simulator.Rig`."""
    summary: str
    """What a report says of one: a `reports.unit_summary.UnitSummary`."""
    group: str | None = None
    """What a report says of all of them together: a `reports.unit_summary.Group`."""
    telling_key: str | None = None
    """A unit that gives no `kind` and has this key is of this kind. Any other is of the first."""


KINDS = {
    "battery": Kind(
        table="gridring.site.topology.kinds.battery:Battery",
        factory="gridring.site.assembly.kinds.battery:BatteryFactory",
        control="actors.controller.battery.control:BatterySettings",
        simulator="gridring.simulation.plant.kinds.battery:BatterySimulator",
        summary="gridring.reports.kinds.battery:BatterySummary",
    ),
    "generator": Kind(
        table="gridring.site.topology.kinds.generator:Generator",
        factory="gridring.site.assembly.kinds.generator:GeneratorFactory",
        control="actors.controller.generator.control:GeneratorSettings",
        simulator="gridring.simulation.plant.kinds.generator:GeneratorSimulator",
        summary="gridring.reports.kinds.generator:GeneratorSummary",
        group="gridring.reports.kinds.generator_fleet:FleetSummary",
        telling_key="efficiency",
    ),
    "parking": Kind(
        table="gridring.site.topology.kinds.parking:Area",
        factory="gridring.site.assembly.kinds.parking:ParkingFactory",
        control=None,
        simulator="gridring.simulation.plant.kinds.parking:ParkingSimulator",
        summary="gridring.reports.kinds.parking:AreaSummary",
        group="gridring.reports.kinds.parking_fleet:SupportSummary",
        telling_key="chargers",
    ),
    "pv": Kind(
        table="gridring.site.topology.kinds.curtailable:Pv",
        factory="gridring.site.assembly.kinds.curtailable:CurtailableFactory",
        control="actors.controller.curtailable:CurtailableSettings",
        simulator="gridring.simulation.plant.kinds.curtailable:CurtailableSimulator",
        summary="gridring.reports.kinds.curtailable:RenewableSummary",
    ),
    "wind": Kind(
        table="gridring.site.topology.kinds.curtailable:Wind",
        factory="gridring.site.assembly.kinds.curtailable:CurtailableFactory",
        control="actors.controller.curtailable:CurtailableSettings",
        simulator="gridring.simulation.plant.kinds.curtailable:CurtailableSimulator",
        summary="gridring.reports.kinds.curtailable:RenewableSummary",
    ),
    "load": Kind(
        table="gridring.site.topology.kinds.curtailable:FlexibleLoad",
        factory="gridring.site.assembly.kinds.curtailable:CurtailableFactory",
        control="actors.controller.curtailable:CurtailableSettings",
        simulator="gridring.simulation.plant.kinds.curtailable:CurtailableSimulator",
        summary="gridring.reports.kinds.curtailable:LoadSummary",
    ),
    "supply": Kind(
        table="gridring.site.topology.kinds.thermal:Supply",
        factory="gridring.site.assembly.kinds.thermal:ThermalFactory",
        control="actors.controller.thermal:ThermalSettings",
        simulator="gridring.simulation.plant.kinds.thermal:ThermalSimulator",
        summary="gridring.reports.kinds.thermal:ThermalSummary",
    ),
    "converter": Kind(
        table="gridring.site.topology.kinds.thermal:ConverterUnit",
        factory="gridring.site.assembly.kinds.thermal:ThermalFactory",
        control="actors.controller.thermal:ThermalSettings",
        simulator="gridring.simulation.plant.kinds.thermal:ThermalSimulator",
        summary="gridring.reports.kinds.thermal:ThermalSummary",
    ),
    "heat_store": Kind(
        table="gridring.site.topology.kinds.thermal:HeatStore",
        factory="gridring.site.assembly.kinds.thermal:ThermalFactory",
        control="actors.controller.thermal:ThermalSettings",
        simulator="gridring.simulation.plant.kinds.thermal:ThermalSimulator",
        summary="gridring.reports.kinds.thermal:ThermalSummary",
    ),
}


def class_of(kind: str, column: Column) -> Any:
    """The class in that column of the kind's row, or None if it has none."""
    name = getattr(KINDS[kind], column)
    return resolve_name(name) if name else None


def union_of(column: Column) -> Any:
    """A whole column, as a type that msgspec can decode."""
    classes = (class_of(kind, column) for kind in KINDS)
    return reduce(or_, (it for it in classes if it))


def likely_kind(keys: Collection[str]) -> str:
    """The kind of a unit that has these keys, and no `kind`."""
    told = [kind for kind, row in KINDS.items() if row.telling_key in keys]
    return told[-1] if told else next(iter(KINDS))
