"""Runs the consistency checks on a topology whose values all have the right types."""

from collections.abc import Iterator, Mapping

from gridring.core import addresses
from gridring.core.errors import Fault, not_a_zone
from gridring.devices.modbus import request_plan
from gridring.devices.profiles.schema import CURRENTS, Device
from gridring.site.topology import buses, fault_targets
from gridring.site.topology.actor_layout import AUTOPILOT, ActorLayout
from gridring.site.topology.checks import (
    autopilot,
    dispatch,
    links,
    plant,
    plant_controller,
    ports,
    price_dispatch,
    services,
)
from gridring.site.topology.checks import devices as device_checks
from gridring.site.topology.schema import GRID, SECOND, STANDBY, Topology, connection_key
from gridring.site.topology.type_check import unknown
from gridring.site.topology.unit_table import UnitTable


def zone_faults(topology: Topology) -> Iterator[Fault]:
    try:
        _ = topology.site.zone
    except (LookupError, ValueError, OSError):
        yield "site.timezone", not_a_zone(topology.site.timezone, "Asia/Taipei")


def faults(
    topology: Topology, layout: ActorLayout, devices: Mapping[str, Device]
) -> Iterator[Fault]:
    timing = topology.timing
    if timing.timeout_s < 2 * timing.poll_s:
        yield (
            "timing.poll_s",
            f"is too slow: data lapses after {timing.timeout_s:g} s. Use at most half of that.",
        )
    for name, unit in topology.units.items():
        key = f"units.{name}"
        if name == GRID:
            yield key, "this name is kept for the grid connection. Rename the unit."
            return
        if topology.nodes:
            yield from unknown(f"{key}.node", [unit.node], topology.nodes, "a node")
        for below, text in _unit_faults(unit):
            yield f"{key}.{below}", text
        if unit.standby_meter and not unit.meter:
            yield f"{key}.{STANDBY}", "has no meter to stand by for. Rename it to meter."
        for below, text in device_checks.faults(name, unit, devices, timing):
            yield f"{key}.{below}", text
    if topology.site.shadow and topology.charging:
        yield "site.shadow", "cannot watch chargers without serving them. Leave the areas out."
    for name, meter in topology.grid_meters().items():
        for text in device_checks.lacking(devices[name].profile, ["import_kw"], "grid meter"):
            yield f"{meter.key}.profile", text
    yield from _fuse_faults(topology, devices)
    yield from plant_controller.faults(topology, devices)
    yield from _console_faults(topology, layout)
    yield from services.service_faults(topology)
    yield from buses.faults(topology)
    yield from plant.plant_faults(topology)
    yield from fault_targets.script_faults(topology, layout, devices)
    fleet_faults = [*dispatch.dispatch_faults(topology), *links.faults(topology)]
    nodes = [*topology.nodes] or [it.node for it in layout.actors if it.kind != AUTOPILOT]
    fleet_faults += autopilot.faults(topology, dict.fromkeys(nodes))
    yield from fleet_faults
    # A duplicate actor or a misspelt node would only add misleading port clashes.
    if not fleet_faults and layout.nodes.keys() == (topology.nodes or layout.nodes).keys():
        yield from ports.faults(topology, layout, devices)


def unsafe_faults(topology: Topology, devices: Mapping[str, Device]) -> Iterator[Fault]:
    """Yield the configuration errors that matter only when real devices are controlled."""
    for name, unit in topology.units.items():
        found = (*unit.unsafe_faults(), *device_checks.rating_faults(name, unit, devices))
        yield from ((f"units.{name}.{key}", text) for key, text in found)
    for name, meter in topology.grid_meters().items():
        profile, key = devices[name].profile, f"{meter.key}.profile"
        grid = topology.connections[name.removesuffix(".meter").removesuffix(SECOND)]
        limit_kw = max(grid.import_limit_kw or 0.0, grid.export_limit_kw or 0.0)
        if not request_plan.shows(profile, "import_kw", limit_kw):
            yield key, f"its import_kw register cannot show {limit_kw:g} kW. Name another."
        if topology.formers and not (profile.gives("breaker_open") or topology.breaker_contacts):
            yield (
                key,
                "has no breaker_open point, so an island cannot be told from a meter that has lost "
                "its voltage. Wire the breaker's contact to the meter and add that point, or "
                "give it in contacts.",
            )
    yield from price_dispatch.fallback_faults(topology)
    yield from plant_controller.unsafe_faults(topology)


def warnings(topology: Topology, devices: Mapping[str, Device]) -> Iterator[str]:
    console = topology.console
    if topology.site.shadow:
        yield "this is a shadow run: no device is written to"
    if console.address and not addresses.is_loopback(console.address) and not console.certificate:
        yield "operators' passwords cross the network in the clear. Add console.certificate"
    yield from dispatch.dispatch_warnings(topology)
    yield from links.warnings(topology)
    yield from plant_controller.warnings(topology)
    for name, unit in topology.units.items():
        texts = list(unit.warnings(devices.get(f"{name}.meter")))
        if "pcs" in unit.devices:
            texts[:0] = device_checks.warnings(name, unit, devices, topology.timing)
        yield from (f"{name}: {text}" for text in texts)


def _fuse_faults(topology: Topology, devices: Mapping[str, Device]) -> Iterator[Fault]:
    keepers: dict[str, str] = {}
    for name, unit in (it for it in topology.units.items() if it[1].fuse_a):
        key, place = f"units.{name}.building_limit_a", unit.site or GRID
        if not (grid := topology.connections.get(place)):
            yield key, "needs the building's meter. Add a grid table, with a node and a meter."
        elif grid.node != unit.node:
            yield key, f"needs the grid meter on its own node. Set both to {unit.node}."
        elif (first := keepers.setdefault(place, name)) != name:
            yield (
                key,
                f"is also set on {first}, and both would use the same headroom. Merge the areas.",
            )
        else:
            for text in device_checks.lacking(
                devices[f"{place}.meter"].profile, CURRENTS, "grid meter"
            ):
                yield f"{connection_key(place)}.meter.profile", text


def _console_faults(topology: Topology, layout: ActorLayout) -> Iterator[Fault]:
    console, units = topology.console, topology.units.values()
    if node := topology.console_node:
        nodes = dict.fromkeys(topology.nodes or [unit.node for unit in units])
        yield from unknown("console.node", [console.node], nodes, "a node")
        is_exposed = not addresses.is_loopback(layout.servers[f"{node}.console"])
        if is_exposed and console.address and not topology.operators:
            yield (
                "console.address",
                "is beyond loopback, where every user needs a login. Add operators.",
            )
        if console.key and not console.certificate:
            yield "console.certificate", "is missing, and the key needs it. Add it."


def _unit_faults(unit: UnitTable) -> Iterator[Fault]:
    lowest_kw, highest_kw = unit.range_kw
    if not lowest_kw <= unit.safe_power_kw <= highest_kw:
        yield "safe_power_kw", f"is beyond {lowest_kw:g} to {highest_kw:g} kW. It is usually 0."
    yield from unit.faults()
