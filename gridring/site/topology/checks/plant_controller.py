"""Checks the settings of reactive power, of contacts, and of the groups that caps serve."""

from collections.abc import Collection, Iterator, Mapping
from string import digits

from gridring.control.reactive_law import ReactiveLaw, ReactiveTable
from gridring.core.errors import Fault, suggest
from gridring.devices.profiles.schema import Device
from gridring.site.topology.checks.devices import lacking
from gridring.site.topology.contacts_table import CONTACTS, ContactsTable
from gridring.site.topology.reactive_defaults import lacks_reference, most_kvar
from gridring.site.topology.schema import GRID, Topology
from gridring.site.topology.type_check import unknown
from gridring.site.topology.unit_table import ELECTRICITY, UnitTable

_KEY = "grid.reactive"
_MOST_KVA_PER_KW = 100
_BETWEEN_PHASES_V = 400, 480, 690, 6000, 10_000, 11_000, 15_000, 20_000, 22_000, 30_000, 33_000


def name_faults(topology: Topology) -> Iterator[Fault]:
    """Yield the errors that must be fixed before actors can be placed."""
    nodes = dict.fromkeys(topology.nodes or [it.node for it in topology.units.values()])
    taken = {*topology.units, *topology.sites, *nodes, GRID}
    for name, table in topology.contacts.items():
        yield from unknown(f"{CONTACTS}.{name}.node", [table.node], nodes, "a node")
        if name in taken:
            yield f"{CONTACTS}.{name}", "has the name of a unit, a node or a site. Rename it."
    groups = {f"links.{name}.serves": it.serves for name, it in topology.links.items()}
    for name, table in topology.contacts.items():
        groups |= {
            f"{CONTACTS}.{name}.serves": table.serves,
            f"{CONTACTS}.{name}.stops": table.stops,
        }
    for key, names in groups.items():
        for name in names if isinstance(names, tuple) else ():
            if not (found := topology.named(name)):
                known = {*topology.units, *(it.rstrip(digits) for it in topology.units)}
                yield key, f'"{name}" is not a unit. {suggest(name.lower(), sorted(known))}'
            elif any(topology.units[it].outlet != ELECTRICITY for it in found):
                yield key, f'"{name}" is no unit of electricity. Remove it.'
    if topology.sites and any(it.reactive for it in topology.connections.values()):
        yield "sites", "cannot steer reactive power. Give each site a topology of its own."


def faults(topology: Topology, devices: Mapping[str, Device]) -> Iterator[Fault]:
    for name, table in topology.contacts.items():
        found = _contact_faults(topology, name, table, devices[f"{name}.{CONTACTS}"].profile.states)
        yield from ((f"{CONTACTS}.{name}{key}", text) for key, text in found)
    for name, unit in topology.units.items():
        found = _rating_faults(unit, devices.get(f"{name}.pcs"))
        yield from ((f"units.{name}.{key}", text) for key, text in found)
    if reactive := topology.reactive:
        yield from _reactive_faults(topology, reactive, devices)


def unsafe_faults(topology: Topology) -> Iterator[Fault]:
    if topology.reactive and topology.reactive.mode == "q-u" and lacks_reference(topology):
        yield f"{_KEY}.reference_v", "is missing. Give the meter's nominal voltage to neutral."


def warnings(topology: Topology) -> Iterator[str]:
    if (volts := (topology.reactive and topology.reactive.reference_v) or 0) in _BETWEEN_PHASES_V:
        yield (
            f"{_KEY}.reference_v: {volts:g} V is a usual voltage between phases. If the meter "
            f"shows voltage to neutral, as most do, write {volts / 3**0.5:.0f}"
        )


def _rating_faults(unit: UnitTable, pcs: Device | None) -> Iterator[Fault]:
    if unit.rating_kva < (size_kw := max(map(abs, unit.range_kw))):
        yield "apparent_kva", f"is below the unit's {size_kw:g} kW. Raise it."
    elif unit.rating_kva > _MOST_KVA_PER_KW * size_kw:
        yield "apparent_kva", f"is far above the unit's {size_kw:g} kW. Write kVA, and not VA."
    if not (unit.max_kvar and pcs):
        return
    if unit.max_kvar > unit.rating_kva:
        yield "max_kvar", f"is above the unit's {unit.rating_kva:g} kVA. Lower it."
    if not unit.takes_reactive_share:
        yield "max_kvar", "has no use beside volt_var. Remove one of them."
    elif not pcs.profile.takes_reactive:
        yield "max_kvar", "needs a pcs whose profile has setpoint_kvar. Add that, or remove this."


def _reactive_faults(
    topology: Topology, table: ReactiveTable, devices: Mapping[str, Device]
) -> Iterator[Fault]:
    if own := list(table.faults()):
        yield from ((f"{_KEY}.{key}", text) for key, text in own)
        return
    needed = ["reactive_kvar", *["voltage_v"] * (table.mode == "q-u")]
    for name, meter in topology.grid_meters().items():
        for text in lacking(devices[name].profile, needed, "site's reactive power"):
            yield f"{meter.key}.profile", text
    export_kw = sum(it.range_kw[1] for it in topology.units.values() if it.usual_kvar_share)
    if (table.base_kw or 0) < export_kw / 100:
        yield f"{_KEY}.base_kw", f"is far below the units' {export_kw:g} kW. Write kW, and not MW."
    if topology.grid and topology.grid.export_limit_kw is not None:
        export_kw = min(export_kw, topology.grid.export_limit_kw)
    due_kvar, able_kvar = ReactiveLaw(table).most_kvar(table.terms, export_kw), most_kvar(topology)
    if not able_kvar:
        cure = "Name a profile that has setpoint_kvar, or SunSpec's model 704."
        yield _KEY, f"has no unit that can give reactive power. {cure}"
    elif due_kvar > able_kvar * (1 + 1e-6):
        yield (
            _KEY,
            f"asks for up to {due_kvar:.0f} kvar, and the units can give {able_kvar:.0f}. "
            "Check base_kw, and each unit's max_kvar and profile.",
        )


def _contact_faults(
    topology: Topology, name: str, table: ContactsTable, inputs: Collection[str]
) -> Iterator[Fault]:
    if not table.inputs:
        yield "", "does nothing. Give it steps, a stop or a breaker_open."
    users: dict[str, str] = {}
    for key, text in table.inputs.items():
        own = text.removeprefix("not ")
        yield from unknown(f".{key}", [own], inputs, "one of the states of its module's profile")
        if (other := users.setdefault(own, key)) != key:
            yield f".{key}", f"has the same input as {other}. Give each its own."
    if users.keys() <= {*inputs}:
        yield from unknown(".plant", table.plant, users, "an input that these contacts use")
    if table.serves != "site" and not table.steps:
        yield ".serves", "is only for steps. List the units that the stop acts on in stops."
    if table.stops != "site" and not table.stop:
        yield ".stop", "is missing, and stops needs it. Name its input."
    if table.steps and 0 < max(table.steps.values()) <= 1:
        yield ".steps", "seem to be fractions. Write per cent, such as 60."
    if table.lost_pct is not None and not table.steps:
        yield ".lost_pct", "is only for steps. Remove it."
    if table.breaker_open and not topology.grid:
        yield ".breaker_open", "needs the site's meter. Add a grid table."
    elif table.breaker_open and topology.breaker_contacts != name:
        yield ".breaker_open", f"is also given by {topology.breaker_contacts}. Remove one."
