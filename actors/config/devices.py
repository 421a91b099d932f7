"""A topology's devices, each with its profile."""

from pathlib import Path

import msgspec
from msgspec import structs

from actors.config import addresses, files
from actors.config.layers import Layers
from actors.config.schema import GRID, Topology
from actors.config.tables import DeviceRef
from actors.config.typed import mismatches
from actors.devices import requests
from actors.devices.profile import Device, Profile, ReadName
from actors.errors import InputError

_PROFILE_FORMAT = 1
_OF_THE_LINE = ("transport", "baud", "parity", "stop_bits")


def load_profile(path: Path) -> Profile:
    table = files.parse(path, _PROFILE_FORMAT)
    if not (faults := mismatches(table, Profile)):
        profile = msgspec.convert(table, Profile)
        if not (faults := list(requests.faults(profile))):
            return profile
    raise InputError(*(f"{path}: {key}: {text}" for key, text in faults))


def devices_of(topology: Topology, layers: Layers) -> dict[str, Device]:
    devices, generators = {}, topology.generators
    profiles: dict[tuple[Path, str], Profile] = {}
    for name, (table, ref) in topology.device_refs().items():
        key = f"{table}.profile"
        source = layers.folder(key), ref.profile
        if source not in profiles:
            try:
                path = files.locate(ref.profile, source[0], files.PROFILES)
            except LookupError as error:
                raise InputError(layers.problem(key, f'"{ref.profile}" {error}')) from None
            profiles[source] = load_profile(path)
        owner, role = name.split(".")
        measures: ReadName = (
            "import_kw" if owner == GRID else "demand_kw" if owner in generators else "power_kw"
        )
        device = device_of(ref, profiles[source], None if role == "pcs" else measures)
        devices[name] = structs.replace(device, read_only=topology.site.shadow or role != "pcs")
    return devices


def device_of(ref: DeviceRef, profile: Profile, measures: ReadName | None) -> Device:
    changes = {key: value for key in _OF_THE_LINE if (value := getattr(ref, key))}
    profile = structs.replace(profile, sign=profile.sign * ref.sign, **changes)
    host, port = (ref.address, 0) if ref.is_serial else addresses.split(ref.address)
    return Device(
        host, port, ref.unit_id, ref.timeout_s, profile.measuring(measures or "power_kw"), measures
    )
