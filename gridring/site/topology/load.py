"""Loads a topology by name or path into a checked `Config`, or reports all of its errors."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import get_args
from zoneinfo import ZoneInfo

import msgspec
from msgspec import structs

from gridring.core import addresses
from gridring.core.chargers import Backend, CentralSystem
from gridring.core.errors import Fault, InputError, suggest
from gridring.core.kinds import likely_kind
from gridring.data.series.options import ReadOptions
from gridring.devices.profiles.schema import Device, Profile
from gridring.hosts.access.keyring import PUBLIC_FILE, read_keyring
from gridring.hosts.access.site_directory import ActorEntry, SiteDirectory
from gridring.markets.own_law.loader import LawCode
from gridring.site.topology import own_laws, state_folders, toml_files
from gridring.site.topology.actor_layout import ActorLayout, lay_out
from gridring.site.topology.autopilot_table import AutopilotTable, read_token
from gridring.site.topology.checks import devices as device_checks
from gridring.site.topology.checks import (
    likely_mistakes,
    plant_controller,
    price_dispatch,
    whole_topology,
)
from gridring.site.topology.checks import links as link_checks
from gridring.site.topology.checks.autopilot import why_unused
from gridring.site.topology.checks.certificates import authority_fault, certificate_fault
from gridring.site.topology.devices import devices_of, fitted
from gridring.site.topology.layers import Layers, given_inputs
from gridring.site.topology.operator_links import OperatorLink, completed, operator_links
from gridring.site.topology.plant_settings import PlantSettings
from gridring.site.topology.reactive_defaults import with_reactive_defaults
from gridring.site.topology.safe_outputs import with_safe_outputs
from gridring.site.topology.schema import ConsoleTable, InputName, Keys, Topology
from gridring.site.topology.shared_tables import AlarmTarget, Ocpp

_INPUTS = get_args(InputName)


@dataclass(frozen=True)
class Config:
    path: Path
    topology: Topology
    layout: ActorLayout
    devices: dict[str, Device]
    """The devices, by names of the form "unit.role", such as "bess1.pcs"."""
    central_systems: dict[str, CentralSystem]
    console_tls: tuple[str | None, str | None]
    inputs: dict[str, ReadOptions]
    warnings: tuple[str, ...]
    keys: Path | None
    """The folder for the site's authentication keys, which may not have been made yet."""
    links: dict[str, OperatorLink] = field(default_factory=dict)
    alarm_targets: tuple[AlarmTarget, ...] = ()
    """The recipients of alarm notifications, with absolute `url_file` paths."""
    is_demo: bool = False
    states_zone: bool = True
    """Whether the topology sets `site.timezone`. If not, input timestamps need a UTC offset."""
    states_realism: bool = True
    autopilot: AutopilotTable | None = None
    """The topology's table, with absolute paths."""
    forecaster: tuple[str, LawCode] | None = None

    @property
    def name(self) -> str:
        return self.topology.site.name or self.path.stem

    @property
    def stated_zone(self) -> ZoneInfo | None:
        return self.topology.site.zone if self.states_zone else None

    def equipment_of(self, unit: str) -> list[Profile]:
        devices = (self.devices.get(f"{unit}.{role}") for role in ("pcs", "bms"))
        return [device.profile for device in devices if device]

    def check_certificates(self, node: str | None = None) -> None:
        """Raise if a console or OCPP certificate is unusable, on `node` or else on any node."""
        pairs = {"console": (self.topology.console_node, self.console_tls)}
        for name in self.topology.charging:
            home: str | None = self.topology.units[name].node
            system = self.central_systems[self.topology.head(name)]
            pairs[f"units.{name}.ocpp"] = home, (system.certificate, system.key)
            authority = system.backend and system.backend.authority
            if authority and node in (None, home) and (fault := authority_fault(authority)):
                raise InputError(f"{self.path}: units.{name}.ocpp.backend_authority: {fault}")
        for key, (home, pair) in pairs.items():
            if home and node in (None, home) and (fault := certificate_fault(*pair)):
                raise InputError(f"{self.path}: {key}.certificate: {fault}")

    def check_safety(self) -> None:
        """Raise if the settings are unsafe for real devices. Simulations skip this check."""
        self.refuse(whole_topology.unsafe_faults(self.topology, self.devices))

    def check_watchdogs(self, node: str) -> None:
        self.refuse(
            (f"units.{name}.{key}", text)
            for name, unit in self.topology.units.items()
            if unit.node == node and "pcs" in unit.devices and not self.topology.site.shadow
            for key, text in device_checks.watchdog_faults(unit, self.devices[f"{name}.pcs"])
        )

    def check_node(self, node: str) -> None:
        if node not in (nodes := self.layout.nodes):
            raise InputError(f'{self.path}: --node "{node}" is not a node. {suggest(node, nodes)}')

    def check_links(self, node: str | None = None) -> None:
        """Raise if an operator link lacks its library or files, on `node` or else on any node."""
        own = (it for it in self.links.values() if node in (None, it.node))
        self.refuse(fault for link in own for fault in link_checks.machine_faults(link))

    def refuse(self, faults: Iterable[Fault]) -> None:
        if problems := [f"{self.path}: {key}: {text}" for key, text in faults]:
            raise InputError(*problems)

    @property
    def has_recorded_load(self) -> bool:
        return bool(self.inputs.keys() & {"loads", "load"})

    def check_tokens(self, node: str | None = None) -> None:
        """Raise if a feed's token cannot be read. A running node only raises an alarm."""
        feeds = self.autopilot.feeds if self.autopilot else {}
        for name, feed in feeds.items() if node in (None, *self.topology.autopilot_nodes) else ():
            try:
                if feed.token_file:
                    read_token(feed.token_file)
            except InputError as error:
                self.refuse([(f"autopilot.feeds.{name}.token_file", str(error))])

    def refuse_unused_inputs(self) -> None:
        """Raise if an input that only an autopilot reads would not be read."""
        for name, it in self.inputs.items():
            if name.endswith(("_prices", "_forecast", "features")):
                why = why_unused(self.topology, name) if self.autopilot else "there is no autopilot"
                if why:
                    raise InputError(f"{it.file}: has no use as {name}, as {why}. Leave it out.")

    def check_laws(self, node: str | None = None) -> None:
        """Raise if a custom control law is missing or invalid, on `node` or else on any node."""
        problems = [
            problem
            for name, service in own_laws.own_laws(self.topology).items()
            if node in (None, self.topology.units[name].node)
            for problem in own_laws.faults(service.law_name, service.code)
        ]
        if self.forecaster and node in (None, *self.topology.autopilot_nodes):
            problems += own_laws.faults(*self.forecaster, "forecaster")
        if problems:
            raise InputError(*dict.fromkeys(problems))

    def code_warnings(self) -> list[str]:
        laws = [it.law_name for it in own_laws.own_laws(self.topology).values()]
        laws += self.forecaster[:1] if self.forecaster else ()
        return [
            f"this topology runs code, {law}, with all of Gridring's rights. Run only code "
            "that you trust"
            for law in dict.fromkeys(laws)
        ]

    @property
    def keys_in_use(self) -> Path | None:
        return self.keys if self.keys and (self.keys / PUBLIC_FILE).exists() else None

    def check_keys(self) -> None:
        if folder := self.keys_in_use:
            read_keyring(folder)
            return
        for node, address in self.layout.nodes.items():
            if not addresses.is_loopback(address):
                raise InputError(
                    f"{self.path}: nodes.{node}.address: {address} is beyond loopback, where "
                    f"anyone could send it orders, and {self.keys} has no keys. Run gridring keys."
                )

    def fingerprint(self) -> str:
        """Return a hash of the settings that all nodes must share, ignoring simulation ones."""
        site = structs.replace(self.topology.site, shadow=False)
        real = structs.replace(
            own_laws.without_paths(self.topology),
            site=site,
            inputs={},
            plant=PlantSettings(),
            keys=Keys(),
        )
        profiles = [device.profile for device in self.devices.values()]
        return hashlib.sha256(msgspec.json.encode([real, profiles])).hexdigest()[:8]

    def directory(self, caller: str | None = None) -> SiteDirectory:
        """Return the site's addresses, for a client that authenticates as `caller`."""
        topology, layout, url = self.topology, self.layout, None
        if node := topology.console_node:
            scheme = "https" if self.console_tls[0] else "http"
            address = layout.servers[f"{node}.console"].replace(
                "0.0.0.0", layout.nodes[node].split(":")[0]
            )
            url = f"{scheme}://{address}/"
        return SiteDirectory(
            site=self.name,
            nodes=layout.nodes,
            actors={it.name: ActorEntry(it.kind, it.node, it.address) for it in layout.actors},
            heads={name: topology.head(name) for name in topology.units},
            timeout_s=topology.timing.timeout_s,
            console_url=url,
            fingerprint=self.fingerprint(),
            keys=str(self.keys_in_use) if self.keys_in_use else None,
            caller=caller,
            rests={name: unit.rest for name, unit in topology.units.items()},
            points={
                n: tuple(self.central_systems[topology.head(n)].points) for n in topology.charging
            },
            sites=tuple(topology.sites),
            is_demo=self.is_demo,
        )

    def with_step(self, step_s: float) -> "Config":
        """Return a copy that polls every `step_s`, with timeouts of at least two polls."""
        timing = self.topology.timing
        timeout_s = max(timing.timeout_s, 2 * step_s)
        timing = structs.replace(timing, poll_s=step_s, timeout_s=timeout_s)
        return replace(self, topology=structs.replace(self.topology, timing=timing))


def load(name: str, overrides: Sequence[str] = (), inputs: Sequence[str] = ()) -> Config:
    """Load and check a topology, applying the `--set` (`overrides`) and `--input` arguments."""
    try:
        path = toml_files.locate(name, Path(), toml_files.TOPOLOGIES)
    except LookupError as error:
        if name not in toml_files.shipped(toml_files.SITES):
            raise InputError(f"{name}: {error}") from None
        raise _site_file_error(name) from None
    layers = Layers(path, overrides)
    refuse = layers.refuse
    if "buses" in layers.merged and "units" not in layers.merged:
        raise _site_file_error(name)
    units = layers.merged.get("units")
    for unit in units.values() if isinstance(units, dict) else ():
        if isinstance(unit, dict):
            unit.setdefault("kind", likely_kind(unit))
    sites = layers.merged.get("sites")
    for lower in sites.values() if isinstance(sites, dict) else ():
        if isinstance(lower, dict) and isinstance(lower.get("dispatch"), dict):
            lower["dispatch"].setdefault("rule", "price")
    own_laws.fill_in(layers.merged)
    layers.check(Topology)
    topology = msgspec.convert(layers.merged, Topology)
    if topology.dispatch and not topology.dispatch.enabled:
        topology = structs.replace(topology, dispatch=None)
    if topology.autopilot and not topology.autopilot.enabled:
        topology = structs.replace(topology, autopilot=None)
    if (grid := topology.grid) and grid.demand_charge and not grid.demand_charge.per_kw:
        topology = structs.replace(topology, grid=structs.replace(grid, demand_charge=None))
    refuse(whole_topology.zone_faults(topology))
    refuse([*price_dispatch.name_faults(topology), *plant_controller.name_faults(topology)])
    devices = devices_of(topology, layers)
    topology = with_reactive_defaults(topology, devices)
    topology = with_safe_outputs(own_laws.with_code(fitted(topology, devices), layers))
    layout = lay_out(topology, devices)
    suspected = [*likely_mistakes.of_units(topology), *likely_mistakes.of_the_grid(topology)]
    if faults := list(whole_topology.faults(topology, layout, devices)):
        refuse([*suspected, *faults])
    if not (states_zone := "timezone" in layers.merged["site"]):
        suspected += likely_mistakes.with_no_zone(topology)
    sources = layers.inputs(topology.inputs, dict(given_inputs(inputs, _INPUTS)))
    texts = [f"{key}: {text.removesuffix('.')}" for key, text in suspected]
    warnings = tuple(dict.fromkeys([*texts, *whole_topology.warnings(topology, devices)]))
    folder, site = topology.keys.folder, topology.site.name or path.stem
    keys = layers.folder("keys.folder") / folder if folder else state_folders.of_keys(path)
    return Config(
        path,
        topology,
        layout,
        devices,
        _central_systems(topology, layers),
        _tls(layers, "console", topology.console),
        sources,
        warnings,
        keys.absolute(),
        {name: completed(it, layers, site) for name, it in operator_links(topology).items()},
        _alarm_targets(topology, layers),
        states_zone=states_zone,
        states_realism="realism" in layers.merged.get("plant", ()),
        autopilot=topology.autopilot and _with_whole_paths(topology.autopilot, layers),
        forecaster=(own, own_laws.read_code(layers, "autopilot", "forecaster", own))
        if (own := topology.autopilot and topology.autopilot.forecaster)
        else None,
    )


def _with_whole_paths(table: AutopilotTable, layers: Layers) -> AutopilotTable:
    feeds = {
        name: structs.replace(
            feed,
            **{
                key: layers.whole_path(f"autopilot.feeds.{name}.{key}", getattr(feed, key))
                for key in ("file", "folder", "token_file")
            },
        )
        for name, feed in table.feeds.items()
    }
    return structs.replace(table, feeds=feeds, bids=layers.whole_path("autopilot.bids", table.bids))


def _alarm_targets(topology: Topology, layers: Layers) -> tuple[AlarmTarget, ...]:
    return tuple(
        structs.replace(it, url_file=layers.whole_path("alarms.targets", it.url_file))
        for it in topology.alarms.targets
    )


def _site_file_error(name: str) -> InputError:
    return InputError(f"{name}: is a site for gridring plan, not a topology. Try that command.")


def _tls(layers: Layers, key: str, server: ConsoleTable | Ocpp) -> tuple[str | None, str | None]:
    certificate = layers.whole_path(f"{key}.certificate", server.certificate)
    return certificate, layers.whole_path(f"{key}.key", server.key)


def _central_systems(topology: Topology, layers: Layers) -> dict[str, CentralSystem]:
    systems = {}
    for name, ocpp in topology.charging.items():
        key, backend = f"units.{name}.ocpp", None
        if ocpp.backend:
            authority = layers.whole_path(f"{key}.backend_authority", ocpp.backend_authority)
            backend = Backend(ocpp.backend, authority, ocpp.admit_unknown_cards)
        systems[topology.head(name)] = CentralSystem(
            addresses.plus(ocpp.address, 0),
            topology.units[name].stations(),
            ocpp.report_s,
            *_tls(layers, key, ocpp),
            backend=backend,
            cards=ocpp.cards,
            autostart=ocpp.autostart,
            logged=ocpp.log_frames,
        )
    return systems
