"""Turns a checked topology into the blueprints that either host runs."""

from collections import defaultdict

from msgspec import Struct

from actors.config.layout import Place
from actors.config.load import Config
from actors.controller.actor import Controller, ControllerSettings
from actors.meter.actor import Meter, MeterSettings
from actors.pcs.actor import Pcs, PcsSettings
from actors.runtime.actor import Actor
from actors.runtime.blueprint import Blueprint

_PLAUSIBLE_RATINGS = 2.0
"""A measured power beyond this many times the unit's rating is taken for bad data."""


def assemble(config: Config) -> list[Blueprint]:
    addresses = {place.name: place.address for place in config.layout.actors}
    peers: dict[str, dict[str, str]] = defaultdict(dict)
    accepts: dict[str, dict[str, tuple[str, ...]]] = defaultdict(dict)
    for link in config.layout.links:
        peers[link.source][link.target] = addresses[link.target]
        accepts[link.target][link.source] = link.messages
    blueprints = []
    for place in config.layout.actors:
        cls, settings = _actor(config, place, tuple(peers[place.name]))
        device = config.devices.get(place.name)
        blueprints.append(
            Blueprint(
                name=place.name,
                kind=place.kind,
                node=place.node,
                actor_class=f"{cls.__module__}:{cls.__name__}",
                settings=settings,
                address=place.address,
                peers=peers[place.name],
                accepts=accepts[place.name],
                devices={place.name: device} if device else {},
            )
        )
    return blueprints


def _actor(config: Config, place: Place, peers: tuple[str, ...]) -> tuple[type[Actor], Struct]:
    topology = config.topology
    site, timing, unit = topology.site, topology.timing, topology.units[place.unit]
    plausible_kw = _PLAUSIBLE_RATINGS * unit.power_kw
    if place.kind == "meter":
        return Meter, MeterSettings(
            device=place.name,
            listeners=peers,
            poll_s=timing.poll_s,
            nominal_hz=site.nominal_hz,
            plausible_kw=plausible_kw,
        )
    if place.kind == "pcs":
        return Pcs, PcsSettings(
            device=place.name,
            listeners=peers,
            poll_s=timing.poll_s,
            timeout_s=timing.timeout_s,
            power_kw=unit.power_kw,
            plausible_kw=plausible_kw,
            safe_power_kw=unit.safe_power_kw,
        )
    return Controller, ControllerSettings(
        pcs=f"{place.unit}.pcs",
        timeout_s=timing.timeout_s,
        nominal_hz=site.nominal_hz,
        timezone=site.timezone,
        power_kw=unit.power_kw,
        storage=unit.storage,
        service=unit.service,
    )
