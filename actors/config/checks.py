"""What can be wrong with a topology whose every value has the right type."""

from collections.abc import Iterator, Mapping
from zoneinfo import available_timezones

from actors.config import addresses
from actors.config.layout import Layout
from actors.config.schema import Battery, Topology
from actors.config.typed import Fault
from actors.devices import requests
from actors.devices.profile import Profile
from actors.errors import suggest

_NEEDED = {"meter": ("frequency_hz",), "pcs": ("soc_pct", "setpoint_kw")}
_RESERVED = ("grid",)


def zone_faults(topology: Topology) -> Iterator[Fault]:
    try:
        _ = topology.site.zone
    except (LookupError, ValueError, OSError):
        name = topology.site.timezone
        cure = suggest(name, sorted(available_timezones()))
        cure = cure if cure.startswith("Did") else 'Write one such as "Asia/Taipei".'
        yield "site.timezone", f'"{name}" is not a time zone. {cure}'


def faults(topology: Topology, layout: Layout, profiles: Mapping[str, Profile]) -> Iterator[Fault]:
    timing = topology.timing
    if timing.timeout_s < 2 * timing.poll_s:
        yield "timing.poll_s", f"is too slow: data lapses after {timing.timeout_s:g} s. Halve that."
    for name, unit in topology.units.items():
        key = f"units.{name}"
        if name in _RESERVED:
            yield key, "this name is kept for the grid connection. Rename the unit."
        if topology.nodes and unit.node not in topology.nodes:
            yield (
                f"{key}.node",
                f'"{unit.node}" is not a node. {suggest(unit.node, topology.nodes)}',
            )
        for below, text in _unit_faults(unit):
            yield f"{key}.{below}", text
        for below, text in unit.service.faults(unit.facts(topology.site)):
            yield f"{key}.service.{below}", text
        for role in unit.devices:
            for text in _profile_faults(role, profiles[f"{name}.{role}"], unit, timing.timeout_s):
                yield f"{key}.{role}.profile", text
    yield from _port_faults(topology, layout)


def warnings(topology: Topology, profiles: Mapping[str, Profile]) -> Iterator[str]:
    """What will run, but may not do what its owner hopes."""
    for name, unit in topology.units.items():
        profile = profiles[f"{name}.pcs"]
        if not profile.has_watchdog:
            yield (
                f"{name}: the PCS profile has no heartbeat or watchdog_s point, so if the "
                "computer dies the PCS keeps its last setpoint"
            )
        if unit.safe_power_kw:
            yield f"{name}: a safe output of {unit.safe_power_kw:g} kW is held whatever the SoC"


def _unit_faults(unit: Battery) -> Iterator[Fault]:
    if unit.soc_min_pct >= unit.soc_max_pct:
        yield "soc_min_pct", f"is not below soc_max_pct, {unit.soc_max_pct:g}. Lower it."
    if abs(unit.safe_power_kw) > unit.power_kw:
        yield "safe_power_kw", f"is beyond the unit's {unit.power_kw:g} kW. It is usually 0."


def _profile_faults(role: str, profile: Profile, unit: Battery, timeout_s: float) -> Iterator[str]:
    for point in _NEEDED[role]:
        if point not in profile.read and point not in profile.write:
            yield f"has no {point} point, which a {role} needs. Add it, or name another profile."
    if role == "pcs":
        for point, value in (
            ("setpoint_kw", unit.power_kw),
            ("setpoint_kw", -unit.power_kw),
            ("fallback_kw", unit.safe_power_kw),
            ("watchdog_s", timeout_s),
        ):
            if not requests.holds(profile, point, value):
                yield f"its {point} register cannot hold {value:g}. Check its type and scale."


def _port_faults(topology: Topology, layout: Layout) -> Iterator[Fault]:
    claims = [
        (address, f"nodes.{node}.address", f"node {node}") for node, address in layout.nodes.items()
    ]
    claims += [(a.address, f"nodes.{a.node}.address", f"actor {a.name}") for a in layout.actors]
    for node, address in layout.nodes.items():
        if not addresses.is_loopback(address):
            yield (
                f"nodes.{node}.address",
                f"{address} is beyond loopback, where anyone could send it setpoints. "
                "Use an address in 127.0.0.0/8.",
            )
    owners: dict[tuple[str, int], str] = {}
    for address, key, owner in claims:
        yield from _claim(owners, addresses.split(address), key, owner)
    behind: dict[tuple[str, int, int], str] = {}
    gateways = set()
    for name, unit in topology.units.items():
        for role, device in unit.devices.items():
            key, where = f"units.{name}.{role}.address", addresses.split(device.address)
            if where not in gateways:
                yield from _claim(owners, where, key, f"the {role} of {name}")
            elif (*where, device.unit_id) in behind:
                yield (
                    key,
                    f"{device.address} is also {behind[*where, device.unit_id]}. Give each device "
                    "its own port, or behind a gateway its own unit_id.",
                )
            gateways.add(where)
            behind.setdefault((*where, device.unit_id), f"the {role} of {name}")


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
