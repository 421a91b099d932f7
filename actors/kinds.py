"""The kinds of unit: one row each, which names its class in every layer that needs one.

No other code asks which kind a unit is. It asks what the unit can do, through the interface of its
own layer. The classes are named in text, so that a layer loads only its own column.
"""

from collections.abc import Collection
from functools import reduce
from operator import or_
from pkgutil import resolve_name
from typing import Any, Literal, NamedTuple

Column = Literal["table", "cast", "machine", "rig", "summary", "group"]


class Kind(NamedTuple):
    table: str
    """Its keys in a topology: a `config.unit.UnitTable`, whose tag is the name of the kind."""
    cast: str
    """The settings of its actors: a `site.cast.Cast`."""
    machine: str | None
    """The settings of its `controller.machine.Machine`. None if another actor is its head."""
    rig: str
    """Its simulation: a `plant.rig.Rig`."""
    summary: str
    """What a report says of one: a `reports.unit_summary.UnitSummary`."""
    group: str | None = None
    """What a report says of all of them together: a `reports.unit_summary.Group`."""
    telling_key: str | None = None
    """A unit that gives no `kind` and has this key is of this kind. Any other is of the first."""


KINDS = {
    "battery": Kind(
        table="actors.config.kinds.battery:Battery",
        cast="actors.site.kinds.battery:BatteryCast",
        machine="actors.controller.battery:BatterySettings",
        rig="actors.plant.kinds.battery:BatteryRig",
        summary="actors.reports.kinds.battery:BatterySummary",
    ),
    "generator": Kind(
        table="actors.config.kinds.generator:Generator",
        cast="actors.site.kinds.generator:GeneratorCast",
        machine="actors.controller.generator:GeneratorSettings",
        rig="actors.plant.kinds.generator:GeneratorRig",
        summary="actors.reports.kinds.generator:GeneratorSummary",
        group="actors.reports.kinds.generators:FleetSummary",
        telling_key="efficiency",
    ),
    "parking": Kind(
        table="actors.config.kinds.area:Area",
        cast="actors.site.kinds.area:AreaCast",
        machine=None,
        rig="actors.plant.kinds.area:AreaRig",
        summary="actors.reports.kinds.area:AreaSummary",
        group="actors.reports.kinds.areas:SupportSummary",
        telling_key="chargers",
    ),
    "pv": Kind(
        table="actors.config.kinds.capped:Pv",
        cast="actors.site.kinds.capped:CappedCast",
        machine="actors.controller.capped:CappedSettings",
        rig="actors.plant.kinds.capped:CappedRig",
        summary="actors.reports.kinds.capped:RenewableSummary",
    ),
    "wind": Kind(
        table="actors.config.kinds.capped:Wind",
        cast="actors.site.kinds.capped:CappedCast",
        machine="actors.controller.capped:CappedSettings",
        rig="actors.plant.kinds.capped:CappedRig",
        summary="actors.reports.kinds.capped:RenewableSummary",
    ),
    "load": Kind(
        table="actors.config.kinds.capped:FlexibleLoad",
        cast="actors.site.kinds.capped:CappedCast",
        machine="actors.controller.capped:CappedSettings",
        rig="actors.plant.kinds.capped:CappedRig",
        summary="actors.reports.kinds.capped:LoadSummary",
    ),
    "supply": Kind(
        table="actors.config.kinds.thermal:Supply",
        cast="actors.site.kinds.thermal:ThermalCast",
        machine="actors.controller.thermal:ThermalSettings",
        rig="actors.plant.kinds.thermal:ThermalRig",
        summary="actors.reports.kinds.thermal:ThermalSummary",
    ),
    "converter": Kind(
        table="actors.config.kinds.thermal:ConverterUnit",
        cast="actors.site.kinds.thermal:ThermalCast",
        machine="actors.controller.thermal:ThermalSettings",
        rig="actors.plant.kinds.thermal:ThermalRig",
        summary="actors.reports.kinds.thermal:ThermalSummary",
    ),
    "heat_store": Kind(
        table="actors.config.kinds.thermal:HeatStore",
        cast="actors.site.kinds.thermal:ThermalCast",
        machine="actors.controller.thermal:ThermalSettings",
        rig="actors.plant.kinds.thermal:ThermalRig",
        summary="actors.reports.kinds.thermal:ThermalSummary",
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
