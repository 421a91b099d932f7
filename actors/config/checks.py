"""What can be wrong with a topology whose every value has the right type."""

from collections.abc import Iterable, Iterator, Mapping

from actors.config import addresses, area_checks, battery_checks, fleet_checks
from actors.config.area import Area
from actors.config.layout import Layout, server_key
from actors.config.schema import GRID, Topology
from actors.config.typed import Fault
from actors.config.units import Battery, Generator
from actors.devices import requests
from actors.devices.profile import Profile
from actors.errors import not_a_zone


def zone_faults(topology: Topology) -> Iterator[Fault]:
    try:
        _ = topology.site.zone
    except (LookupError, ValueError, OSError):
        yield "site.timezone", not_a_zone(topology.site.timezone, "Asia/Taipei")


def faults(topology: Topology, layout: Layout, profiles: Mapping[str, Profile]) -> Iterator[Fault]:
    timing = topology.timing
    if timing.timeout_s < 2 * timing.poll_s:
        yield "timing.poll_s", f"is too slow: data lapses after {timing.timeout_s:g} s. Halve that."
    for name, unit in topology.units.items():
        key = f"units.{name}"
        if name == GRID:
            yield key, "this name is kept for the grid connection. Rename the unit."
            return
        if topology.nodes:
            yield from fleet_checks.unknown(f"{key}.node", [unit.node], topology.nodes, "a node")
        for below, text in _unit_faults(unit):
            yield f"{key}.{below}", text
        for role in unit.devices:
            for text in _profile_faults(role, profiles[f"{name}.{role}"], unit, timing.timeout_s):
                yield f"{key}.{role}.profile", text
    if topology.grid:
        for text in _lacking(profiles[f"{GRID}.meter"], ["import_kw"], "grid meter"):
            yield f"{GRID}.meter.profile", text
    yield from _console_faults(topology, layout)
    yield from battery_checks.service_faults(topology)
    yield from fleet_checks.plant_faults(topology)
    fleet_faults = list(fleet_checks.dispatch_faults(topology))
    yield from fleet_faults
    # An actor that is there twice, or a misspelt node, would only add misleading clashes.
    if not fleet_faults and layout.nodes.keys() == (topology.nodes or layout.nodes).keys():
        yield from _port_faults(topology, layout)


def warnings(topology: Topology, profiles: Mapping[str, Profile]) -> Iterator[str]:
    """What will run, but may not do what its owner hopes."""
    console = topology.console
    if console.address and not addresses.is_loopback(console.address) and not console.certificate:
        yield "operators' passwords cross the network in the clear. Add console.certificate"
    for name, unit in topology.units.items():
        if isinstance(unit, Area):
            yield from (f"{name}: {text}" for text in area_checks.warnings(unit))
            continue
        profile = profiles[f"{name}.pcs"]
        if not profile.has_watchdog:
            yield (
                f"{name}: the PCS profile has no heartbeat or watchdog_s point, so if the "
                "computer dies the PCS keeps its last setpoint"
            )
        if unit.safe_power_kw:
            limit = "SoC" if isinstance(unit, Battery) else "load"
            yield f"{name}: a safe output of {unit.safe_power_kw:g} kW is held whatever the {limit}"


def _console_faults(topology: Topology, layout: Layout) -> Iterator[Fault]:
    console, units = topology.console, topology.units.values()
    if node := topology.console_node:
        nodes = dict.fromkeys(topology.nodes or [unit.node for unit in units])
        yield from fleet_checks.unknown("console.node", [console.node], nodes, "a node")
        is_exposed = not addresses.is_loopback(layout.servers[f"{node}.console"])
        if is_exposed and console.address and not topology.operators:
            yield "console.address", "is beyond loopback, where all need a login. Add operators."
        if console.key and not console.certificate:
            yield "console.certificate", "is missing, and the key needs it. Add it."


def _unit_faults(unit: Battery | Generator | Area) -> Iterator[Fault]:
    if isinstance(unit, Area):
        yield from area_checks.faults(unit)
        return
    lowest_kw, highest_kw = unit.range_kw
    if not lowest_kw <= unit.safe_power_kw <= highest_kw:
        yield "safe_power_kw", f"is beyond {lowest_kw:g} to {highest_kw:g} kW. It is usually 0."
    if isinstance(unit, Generator):
        yield from fleet_checks.generator_faults(unit)
        return
    if unit.charge_kw and unit.charge_kw < unit.power_kw:
        yield "charge_kw", f"is below power_kw, {unit.power_kw:g}. Give that the lower of the two."
    if unit.soc_min_pct >= unit.soc_max_pct:
        yield "soc_min_pct", f"is not below soc_max_pct, {unit.soc_max_pct:g}. Lower it."


def _profile_faults(
    role: str, profile: Profile, unit: Battery | Generator | Area, timeout_s: float
) -> Iterator[str]:
    yield from _lacking(profile, unit.needs[role], role)
    if role == "pcs" and not isinstance(unit, Area):
        for point, value in (
            *(("setpoint_kw", power_kw) for power_kw in reversed(unit.range_kw)),
            ("setpoint_kvar", -unit.most_kvar),
            ("fallback_kw", unit.safe_power_kw),
            ("watchdog_s", timeout_s),
        ):
            if not requests.holds(profile, point, value):
                yield f"its {point} register cannot hold {value:g}. Check its type and scale."


def _lacking(profile: Profile, points: Iterable[str], what: str) -> Iterator[str]:
    for point in points:
        if point not in profile.read and point not in profile.write:
            yield f"has no {point} point, which this {what} needs. Add it, or name another profile."


def _port_faults(topology: Topology, layout: Layout) -> Iterator[Fault]:
    claims = [
        (address, f"nodes.{node}.address", f"node {node}") for node, address in layout.nodes.items()
    ]
    claims += [(a.address, f"nodes.{a.node}.address", f"actor {a.name}") for a in layout.actors]
    served = [(at, server_key(name), f"actor {name}") for name, at in layout.servers.items()]
    claims += served
    with_no_password = [claim for claim in served if claim[1].endswith(".ems.address")]
    for address, key, _ in claims[: len(layout.nodes)] + with_no_password:
        if not addresses.is_loopback(address):
            yield (
                key,
                f"{address} is beyond loopback, where anyone could send it setpoints. "
                "Use an address in 127.0.0.0/8.",
            )
    owners: dict[tuple[str, int], str] = {}
    for address, key, owner in claims:
        yield from _claim(owners, addresses.split(address), key, owner)
    behind: dict[tuple[str, int, int], str] = {}
    gateways = set()
    for name, (table, device) in topology.device_refs().items():
        key, where = f"{table}.address", addresses.split(device.address)
        owner = "the {1} of {0}".format(*name.split("."))
        if where not in gateways:
            yield from _claim(owners, where, key, owner)
        elif (*where, device.unit_id) in behind:
            yield (
                key,
                f"{device.address} is also {behind[*where, device.unit_id]}. Give each device "
                "its own port, or behind a gateway its own unit_id.",
            )
        gateways.add(where)
        behind.setdefault((*where, device.unit_id), owner)


def _claim(
    owners: dict[tuple[str, int], str], where: tuple[str, int], key: str, owner: str
) -> Iterator[Fault]:
    if not 1 <= where[1] <= 65535:
        yield key, f"puts {owner} on port {where[1]}. Ports run from 1 to 65535."
    elif where in owners:
        yield (
            key,
            f"{owner} and {owners[where]} both want port {where[1]}. Move one of them; "
            "a node takes its own port and one more for each actor.",
        )
    owners.setdefault(where, owner)
