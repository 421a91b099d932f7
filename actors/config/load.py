"""From a name on the command line to a checked site, or to every reason why not."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import get_args

import msgspec
from msgspec import structs

from actors.charging import CentralSystem
from actors.config import addresses, area_checks, checks, files
from actors.config.layers import Layers, given_inputs
from actors.config.layout import Layout, lay_out
from actors.config.schema import InputName, Topology
from actors.config.typed import mismatches
from actors.devices import requests
from actors.devices.profile import Device, Profile
from actors.errors import InputError
from actors.series.options import Options

_PROFILE_FORMAT = 1
_INPUTS = get_args(InputName)


@dataclass(frozen=True)
class Config:
    path: Path
    topology: Topology
    layout: Layout
    devices: dict[str, Device]
    """By the name of the actor that drives it."""
    central_systems: dict[str, CentralSystem]
    """Likewise."""
    inputs: dict[str, Options]
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.topology.site.name or self.path.stem

    def check_certificates(self, node: str | None = None) -> None:
        """Those that one node needs, or all."""
        for name, area in self.topology.areas.items():
            system = self.central_systems[self.topology.head(name)]
            if node in (None, area.node) and (fault := area_checks.certificate_fault(system)):
                raise InputError(f"{self.path}: units.{name}.ocpp.certificate: {fault}")

    def with_step(self, step_s: float) -> "Config":
        """The same site polled each `step_s`. Timeouts stretch if they must, to two polls."""
        timing = self.topology.timing
        timeout_s = max(timing.timeout_s, 2 * step_s)
        timing = structs.replace(timing, poll_s=step_s, timeout_s=timeout_s)
        return replace(self, topology=structs.replace(self.topology, timing=timing))


def load(name: str, overrides: Sequence[str] = (), inputs: Sequence[str] = ()) -> Config:
    """`overrides` are as for `--set`, and `inputs` as for `--input`."""
    try:
        path = files.locate(name, Path(), files.TOPOLOGIES)
    except LookupError as error:
        raise InputError(f"{name}: {error}") from None
    layers = Layers(path, overrides)
    refuse = layers.refuse
    if "buses" in layers.merged:
        raise InputError(f"{path}: is a site for gridring plan, and no topology. Try that command.")
    units = layers.merged.get("units")
    for unit in units.values() if isinstance(units, dict) else ():
        if isinstance(unit, dict):
            kind = "generator" if "efficiency" in unit else "battery"
            unit.setdefault("kind", "parking" if "chargers" in unit else kind)
    refuse(mismatches(layers.merged, Topology))
    topology = msgspec.convert(layers.merged, Topology)
    if topology.dispatch and not topology.dispatch.enabled:
        topology = structs.replace(topology, dispatch=None)
    refuse(checks.zone_faults(topology))
    layout, devices = lay_out(topology), _devices(topology, layers)
    profiles = {name: device.profile for name, device in devices.items()}
    refuse(checks.faults(topology, layout, profiles))
    sources = layers.inputs(topology.inputs, dict(given_inputs(inputs, _INPUTS)))
    warnings = tuple(checks.warnings(topology, profiles))
    return Config(
        path, topology, layout, devices, _central_systems(topology, layers), sources, warnings
    )


def load_profile(path: Path) -> Profile:
    table = files.parse(path, _PROFILE_FORMAT)
    if not (faults := mismatches(table, Profile)):
        profile = msgspec.convert(table, Profile)
        if not (faults := list(requests.faults(profile))):
            return profile
    raise InputError(*(f"{path}: {key}: {text}" for key, text in faults))


def _devices(topology: Topology, layers: Layers) -> dict[str, Device]:
    devices = {}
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
        host, port = addresses.split(ref.address)
        devices[name] = Device(host, port, ref.unit_id, ref.timeout_s, profiles[source])
    return devices


def _central_systems(topology: Topology, layers: Layers) -> dict[str, CentralSystem]:
    systems = {}
    for name, area in topology.areas.items():
        ocpp = area.ocpp
        certificate, key = (
            file and str((layers.folder(f"units.{name}.ocpp.{role}") / file).absolute())
            for role, file in (("certificate", ocpp.certificate), ("key", ocpp.key))
        )
        systems[topology.head(name)] = CentralSystem(
            addresses.plus(ocpp.address, 0), area.stations(), ocpp.report_s, certificate, key
        )
    return systems
