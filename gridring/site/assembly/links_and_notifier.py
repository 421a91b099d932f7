"""Builds the blueprints of the operator links and the alarm notifier."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec import structs

from actors.notifier.settings import NotificationTarget, NotifierSettings
from actors.telecontrol.settings import (
    CommandTarget,
    ReactiveRights,
    ServedUnit,
    TelecontrolSettings,
)
from gridring.core.errors import Fault, InputError
from gridring.data.text_file import read_text
from gridring.hosts.blueprint import Blueprint
from gridring.site.assembly.actor_factory import most_plausible_kw
from gridring.site.topology.actor_layout import PlacedActor
from gridring.site.topology.checks import links as link_checks
from gridring.site.topology.load import Config
from gridring.site.topology.operator_links import (
    GROUP,
    OperatorLink,
    grid_meters,
    points_of,
    steers_reactive,
    takes_signal,
)
from gridring.site.topology.reactive_defaults import most_kvar, possible_modes
from gridring.site.topology.schema import Topology

_LONGEST_URL = 10_000


def links(config: Config) -> list[Blueprint]:
    places = (it for it in config.layout.actors if it.name in config.links)
    return [_link(config, place, config.links[place.name]) for place in places]


def _link(config: Config, place: PlacedActor, link: OperatorLink) -> Blueprint:
    topology, table = config.topology, link.table
    if table.listens_at:
        keys: dict[str, Any] = {"address": config.layout.servers[place.name]}
        table = structs.replace(table, **keys)
    settings = TelecontrolSettings(
        name=place.name,
        table=table,
        points=points_of(topology, link),
        parties=_parties(topology, link),
        grid_meters=grid_meters(topology, link),
        site_import_kw=_site_import_kw(topology) if link.is_the_sites else None,
        is_pooled=topology.fleet_keeps_caps and link.serves == GROUP and not link.is_own,
        reactive=ReactiveRights(possible_modes(topology, config.devices), most_kvar(topology))
        if steers_reactive(topology, link)
        else None,
    )
    blueprint = _blueprint(config, place, "actors.telecontrol.actor:Telecontrol", settings)
    return structs.replace(blueprint, more_modules=(table.server_module,))


def _site_import_kw(topology: Topology) -> float | None:
    if not (topology.grid and topology.fleet_keeps_caps):
        return None
    limit_kw = topology.grid.import_limit_kw
    return most_plausible_kw(topology) if limit_kw is None else limit_kw


def _parties(topology: Topology, link: OperatorLink) -> tuple[CommandTarget, ...]:
    def party(names: list[str]) -> CommandTarget:
        members = {}
        for name, unit in ((it, topology.units[it]) for it in names):
            energy_kwh = unit.storage.energy_kwh if unit.storage else 0.0
            members[f"{name}.ems"] = ServedUnit(
                unit.range_kw, energy_kwh, takes_signal(topology, name)
            )
        return CommandTarget(members, topology.order_range_kw(names[0]))

    members = topology.members
    together = [it for it in link.units if it in members]
    alone = ([it] for it in link.units if it not in members)
    return tuple(party(names) for names in (together, *alone) if names)


def notifier(config: Config, node: str) -> list[Blueprint]:
    """Return the alarm notifier's blueprint if it runs on `node`, or else an empty list."""
    if node != config.topology.notifier_node:
        return []
    place = next(it for it in config.layout.actors if it.kind == "notifier")
    blueprint = _blueprint(
        config, place, "actors.notifier.actor:Notifier", notifier_settings(config, node)
    )
    modules = ("actors.notifier.apprise_sender",) if config.alarm_targets else ()
    return [structs.replace(blueprint, more_modules=modules)]


def notifier_settings(config: Config, node: str) -> NotifierSettings:
    alarms, urls = config.topology.alarms, list(_urls(config))
    faults = [it for it in urls if isinstance(it, tuple)]
    if urls and (fault := link_checks.missing_extra("apprise", "alarms")):
        faults.append(("alarms.targets", fault))
    config.refuse(faults)
    return NotifierSettings(
        directory=config.directory(node),
        timezone=config.topology.site.timezone,
        targets=tuple(it for it in urls if isinstance(it, NotificationTarget)),
        after_s=alarms.after_s,
        clear_after_s=alarms.clear_after_s,
        per_hour=alarms.per_hour,
        heartbeat_url=alarms.heartbeat_url,
        heartbeat_s=alarms.heartbeat_s,
    )


def _urls(config: Config) -> Iterator[NotificationTarget | Fault]:
    for index, target in enumerate(config.alarm_targets):
        key, url = f"alarms.targets[{index}]", target.url or ""
        if file := target.url_file:
            try:
                url = read_text(Path(file), _LONGEST_URL).strip()
            except InputError as error:
                yield f"{key}.url_file", str(error)
                continue
            if len(url.split()) != 1:
                yield f"{key}.url_file", f"{file} must hold one URL, and nothing else."
                continue
        yield NotificationTarget(key, url, target.severity)


def _blueprint(config: Config, place: PlacedActor, actor_class: str, settings: object) -> Blueprint:
    addresses = {it.name: it.address for it in config.layout.actors}
    wires = config.layout.links
    return Blueprint(
        name=place.name,
        kind=place.kind,
        node=place.node,
        process=place.process,
        actor_class=actor_class,
        settings=settings,
        address=place.address,
        peers={it.target: addresses[it.target] for it in wires if it.source == place.name},
        accepts={it.source: it.messages for it in wires if it.target == place.name},
    )
