"""Resolves a topology's device references, and loads their profiles."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from pathlib import Path

import msgspec
from msgspec import structs

from gridring.core import addresses
from gridring.core.errors import InputError
from gridring.devices.modbus import request_plan
from gridring.devices.profiles.schema import Device, Profile, ReadName
from gridring.site.topology import toml_files
from gridring.site.topology.contacts_table import CONTACTS
from gridring.site.topology.layers import Layers
from gridring.site.topology.schema import GRID, Topology
from gridring.site.topology.shared_tables import DeviceRef
from gridring.site.topology.type_check import mismatches
from gridring.site.topology.unit_table import UnitTable

_PROFILE_FORMAT = 1
_OVERRIDDEN = (
    *("transport", "baud", "parity", "stop_bits"),
    *("watchdog_s", "connect_wait_s", "request_gap_s", "one_connection"),
)


def load_profile(path: Path) -> Profile:
    table = toml_files.parse(path, _PROFILE_FORMAT)
    if not (faults := mismatches(table, Profile)):
        profile = msgspec.convert(table, Profile)
        if not (faults := list(request_plan.faults(profile))):
            return profile
    raise InputError(*(f"{path}: {key}: {text}" for key, text in faults))


def devices_of(topology: Topology, layers: Layers) -> dict[str, Device]:
    devices = {}
    profiles: dict[tuple[Path, str], Profile] = {}
    for name, (table, ref) in topology.device_refs().items():
        key = f"{table}.profile"
        source = layers.folder(key), ref.profile
        if source not in profiles:
            try:
                path = toml_files.locate(ref.profile, source[0], toml_files.PROFILES)
            except LookupError as error:
                raise InputError(layers.problem(key, f'"{ref.profile}" {error}')) from None
            profiles[source] = load_profile(path)
        profile = profiles[source]
        if profile.unit_id is not None and not _is_given(layers, f"{table}.unit_id"):
            ref = structs.replace(ref, unit_id=profile.unit_id)
        devices[name] = _in_its_role(topology, name, ref, profile)
    shared = {it.address for it in devices.values() if it.profile.one_connection}
    shared |= _gateways(topology, devices)
    for name, device in (it for it in devices.items() if it[1].address in shared):
        profile = structs.replace(device.profile, one_connection=True)
        devices[name] = structs.replace(device, profile=profile)
    return devices


def _gateways(topology: Topology, devices: Mapping[str, Device]) -> set[str]:
    """Return each address at which one node reaches several units, unless a key says otherwise.

    A gateway often takes only a few connections, so its devices share one by default.
    """
    behind, refs = defaultdict[str, list[str]](list), topology.device_refs()
    for name, device in devices.items():
        behind[device.address].append(name)
    homes = {name: it.node for name, it in topology.grid_meters().items()}
    homes |= {f"{name}.{CONTACTS}": it.node for name, it in topology.contacts.items()}
    homes |= {
        name: topology.units[name.partition(".")[0]].node for name in devices.keys() - homes.keys()
    }
    return {
        address
        for address, names in behind.items()
        if len({devices[it].unit_id for it in names}) > 1
        and len({it.partition(".")[0] for it in names}) > 1
        and len({homes[it] for it in names}) == 1
        and all(refs[it][1].one_connection is None for it in names)
    }


def fitted(topology: Topology, devices: Mapping[str, Device]) -> Topology:
    units = {
        name: unit.fitted_to(pcs.profile) if (pcs := devices.get(f"{name}.pcs")) else unit
        for name, unit in topology.units.items()
    }
    return structs.replace(topology, units=units)


def needs_watchdog(unit: UnitTable) -> bool:
    """Whether a unit's PCS needs a watchdog. It does not if the owner waives it, or if the unit is
    PV, wind or a load that may safely run with no power cap."""
    runs_free = unit.runs_by_itself and abs(unit.safe_power_kw) >= unit.power_kw
    return not (runs_free or unit.devices["pcs"].no_watchdog)


def watchdog_s(device: Device, timeout_s: float) -> float:
    """Return a device's watchdog timeout, rounded up to the resolution of its register."""
    profile = device.profile
    wanted_s = profile.watchdog_s or timeout_s
    if point := profile.write.get("watchdog_s"):
        step_s = abs(point.scale) if "int" in point.type and not point.factor_register else 0
    else:
        step_s = 1 if profile.sunspec and not profile.lists_setpoint else 0
    return round(step_s * math.ceil(wanted_s / step_s - 1e-9), 9) if step_s else wanted_s


def _is_given(layers: Layers, key: str) -> bool:
    *tables, name = key.split(".")
    return name in reduce(getitem, tables, layers.merged)


def _in_its_role(topology: Topology, name: str, ref: DeviceRef, profile: Profile) -> Device:
    owner, role = name.split(".")
    if role == CONTACTS:
        return structs.replace(device_of(ref, profile, None), read_only=True)
    if role not in ("pcs", "bms"):
        unit = topology.units.get(owner)
        measures = unit.measures if unit and owner != GRID else "import_kw"
        return structs.replace(device_of(ref, profile, measures), read_only=True)
    if role == "pcs":
        role = topology.units[owner].pcs_role
    return structs.replace(device_of(ref, profile, None), read_only=topology.site.shadow, role=role)


def device_of(ref: DeviceRef, profile: Profile, measures: ReadName | None) -> Device:
    changes = {key: value for key in _OVERRIDDEN if (value := getattr(ref, key)) is not None}
    profile = structs.replace(profile, sign=profile.sign * ref.sign, **changes)
    host, port = (ref.address, 0) if ref.is_serial else addresses.split(ref.address)
    return Device(
        host, port, ref.unit_id, ref.timeout_s, profile.measuring(measures or "power_kw"), measures
    )
