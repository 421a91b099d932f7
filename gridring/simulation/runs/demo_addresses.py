"""Chooses the addresses that a demo listens on.

A demo connects only to devices that it serves itself. Whatever the topology says, it cannot drive a
real device or another demo's.
"""

import fcntl
import logging
import os
import socket
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import replace
from secrets import token_hex
from urllib.parse import urlsplit

from msgspec import structs

from gridring.core import addresses
from gridring.core.chargers import HASHED, CentralSystem
from gridring.hosts.access.keyring import CONSOLE, secret_file
from gridring.simulation.plant.devices.modbus_servers import bind_error
from gridring.site.discovery import demos_folder, is_real
from gridring.site.topology.load import Config
from gridring.site.topology.operator_links import OperatorLink

log = logging.getLogger(__name__)


def relocate(config: Config, reservations: ExitStack | None = None) -> Config:
    """Return the config with a free loopback port in place of each busy or non-loopback address.

    Addresses that are kept stay reserved until `reservations` is closed. Otherwise another demo
    could take a port while its actor is down, and then control this demo's simulated devices.
    """
    config = _without_alarms(config)
    layout = config.layout
    wanted = {
        **{address: node for node, address in layout.nodes.items()},
        **{place.address: place.name for place in layout.actors},
        **{address: f"{name}, for its clients" for name, address in layout.servers.items()},
        **{device.address: name for name, device in config.devices.items()},
    }
    moved, wanted_nodes = {}, set(layout.nodes.values())
    # The real site may be down for now, and must find its addresses free when it starts.
    is_taken = reservations is not None and is_real(config)
    with ExitStack() as held:
        for address, owner in wanted.items():
            why = "it is not on loopback"
            if (
                address.startswith("/")
                or not addresses.is_loopback(address)
                or (why := "the real site uses it" * is_taken)
                or (why := bind_error(*addresses.split(address)) or "")
                or (why := _reserve(address, reservations or held) or "")
            ):
                free = held.enter_context(socket.create_server(("127.0.0.1", 0)))
                moved[address] = f"127.0.0.1:{free.getsockname()[1]}"
                log.warning(
                    "%s: cannot use %s (%s), so this demo uses %s",
                    owner,
                    address,
                    why,
                    moved[address],
                )
    devices = {}
    for name, device in config.devices.items():
        host, port = addresses.split(moved.get(device.address, device.address))
        profile = (
            device.profile if device.port else structs.replace(device.profile, transport="rtu")
        )
        devices[name] = structs.replace(device, host=host, port=port, profile=profile)
    layout = layout._replace(
        nodes={node: moved.get(address, address) for node, address in layout.nodes.items()},
        actors=[p._replace(address=moved.get(p.address, p.address)) for p in layout.actors],
        servers={name: moved.get(address, address) for name, address in layout.servers.items()},
    )
    systems = {
        name: _rehearsed(system, layout.servers[name])
        for name, system in config.central_systems.items()
    }
    # Use the site's keys only if all of them are readable.
    keys, holders = config.keys_in_use, [*layout.nodes]
    if config.topology.console_node:
        holders.append(CONSOLE)
    if keys and not all(os.access(secret_file(keys, name), os.R_OK) for name in holders):
        keys = None
    config = replace(config, layout=layout, devices=devices, central_systems=systems, keys=keys)
    is_at_home = not moved.keys() & wanted_nodes
    links = {name: _rehearsed_link(it, is_at_home) for name, it in config.links.items()}
    config = replace(config, links={name: it for name, it in links.items() if it})
    return _without(config, {name for name, it in links.items() if not it})


def without_outside_feeds(config: Config) -> Config:
    """Return the config with only the feeds on loopback. A demo leaves the real folders alone."""
    if not (table := config.autopilot):
        return config
    feeds = {}
    for name, feed in table.feeds.items():
        host = urlsplit(feed.url or "").hostname
        if feed.kind == "file" or (host and addresses.is_loopback(f"{host}:1")):
            feeds[name] = feed
        else:
            log.warning(
                "autopilot.feeds.%s: a demo uses no feed beyond loopback, and no folder", name
            )
    return replace(config, autopilot=structs.replace(table, feeds=feeds, bids=None))


def _without_alarms(config: Config) -> Config:
    if node := config.topology.notifier_node:
        log.warning("a demo sends no alarms and no heartbeat. To try them: gridring notify")
    return _without(config, {f"{node}.notifier"})


def _rehearsed_link(link: OperatorLink, is_at_home: bool) -> OperatorLink | None:
    """Return a demo's copy of an operator link, or None if it could disturb the real site."""
    table = link.table
    if table.dials and not (is_at_home and all(map(addresses.is_loopback, table.dials))):
        log.warning("%s: this demo does not dial out, as the real site may do so", link.actor)
        return None
    return link._replace(table=structs.replace(table, allow=()))


def _without(config: Config, actors: Collection[str]) -> Config:
    layout = config.layout
    layout = layout._replace(
        actors=[it for it in layout.actors if it.name not in actors],
        links=[it for it in layout.links if it.source not in actors and it.target not in actors],
    )
    return replace(config, layout=layout)


def _rehearsed(system: CentralSystem, address: str) -> CentralSystem:
    """Return a demo's copy of the OCPP central system, with no billing backend or RFID card list.

    Hashed passwords are replaced, because a simulated charger needs the plain text.
    """
    stations = {
        name: structs.replace(it, password=token_hex()) if it.password.startswith(HASHED) else it
        for name, it in system.stations.items()
    }
    return structs.replace(system, address=address, stations=stations, backend=None, cards=None)


def _reserve(address: str, reservations: ExitStack) -> str | None:
    """Lock the address against other demos. Return an error text if one holds it, or else None."""
    try:
        name = "port-{1}-{0}".format(*addresses.split(address))
        lock = reservations.enter_context((demos_folder() / name).open("a"))
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return "another demo uses it"
    except OSError:
        pass  # With nowhere to keep a lock file, rely on the port being free.
    return None
