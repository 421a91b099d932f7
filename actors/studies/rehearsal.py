"""Where a demo listens, and how other commands find it there.

A demo never connects to an address that it does not serve itself, so it cannot drive a real
device, or another demo's, whatever the topology says.
"""

import fcntl
import hashlib
import logging
import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from secrets import token_hex

import msgspec
from msgspec import structs

from actors.charging import HASHED, CentralSystem
from actors.config import addresses
from actors.config.load import Config
from actors.directory import Directory
from actors.errors import InputError
from actors.keyring import CONSOLE, read_keyring, read_secret, secret_file
from actors.plant.servers import bind_error

log = logging.getLogger(__name__)


def relocate(config: Config, reservations: ExitStack | None = None) -> Config:
    """The same site, with every address that is taken or not on loopback moved to a free port.

    Until `reservations` is closed, other demos keep off the addresses that this one kept. A port
    is also free before its actor has started and while it is dead, and a demo that took it then
    would drive this one's plant.
    """
    layout = config.layout
    wanted = {
        **{address: node for node, address in layout.nodes.items()},
        **{place.address: place.name for place in layout.actors},
        **{address: f"{name}, for its clients" for name, address in layout.servers.items()},
        **{device.address: name for name, device in config.devices.items()},
    }
    moved = {}
    with ExitStack() as held:
        for address, owner in wanted.items():
            why = "it is not on loopback"
            if (
                address.startswith("/")
                or not addresses.is_loopback(address)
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
    # It uses the site's keys only where it has them all.
    keys, holders = (
        config.keys_in_use,
        [*layout.nodes, *[CONSOLE] * bool(config.topology.console_node)],
    )
    keys = keys if keys and all(secret_file(keys, name).exists() for name in holders) else None
    return replace(config, layout=layout, devices=devices, central_systems=systems, keys=keys)


def _rehearsed(system: CentralSystem, address: str) -> CentralSystem:
    """A simulated charger cannot know a password that is given as a digest, so gets a new one."""
    stations = {
        name: structs.replace(it, password=token_hex()) if it.password.startswith(HASHED) else it
        for name, it in system.stations.items()
    }
    return structs.replace(system, address=address, stations=stations)


@contextmanager
def announce(config: Config, history: Path) -> Iterator[None]:
    """Leave a note of the demo's addresses. It counts only while locked, so none goes stale."""
    directory = structs.replace(config.directory(), history_file=str(history))
    with ExitStack() as stack:
        with suppress(OSError):  # With no note, commands still look at the topology's addresses.
            note = stack.enter_context(
                tempfile.NamedTemporaryFile(dir=_folder(), prefix=_prefix(config))
            )
            note.write(msgspec.json.encode(directory))
            note.flush()
            fcntl.flock(note, fcntl.LOCK_EX)
        yield


def running(config: Config, caller: str | None = None, *, to_order: bool = False) -> Directory:
    """That of the newest running demo of this topology, or else its own, with a key to ask by."""
    if not (directory := demo_of(config)):
        config.check_keys()
        directory = config.directory()
    if not directory.keys:
        return directory
    keyring = read_keyring(folder := Path(directory.keys))
    operators = [name for name in keyring.operators if name != CONSOLE]
    names = operators if to_order else [*operators, *keyring.nodes]
    held = [name for name in names if os.access(secret_file(folder, name), os.R_OK)]
    if caller not in (held if caller else ()):
        if caller or not held:
            whose = (
                f"no key of {caller}" if caller else "no operator's key" if to_order else "no key"
            )
            raise InputError(f"{folder}: has {whose} that this user can read. Copy one here.")
        if to_order and len(held) > 1:
            raise InputError(
                f"{folder}: has several operators' keys. Add --as {' or --as '.join(held)}."
            )
    read_secret(folder, caller := caller or held[0])
    return structs.replace(directory, caller=caller)


def demo_of(config: Config) -> Directory | None:
    with suppress(OSError, ValueError):
        notes = sorted(
            _folder().glob(f"{_prefix(config)}*"), key=lambda note: -note.stat().st_mtime
        )
        for note in notes:
            with note.open("rb") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return msgspec.json.decode(file.read(), type=Directory)
    return None


def _reserve(address: str, reservations: ExitStack) -> str | None:
    """Why the address could not be reserved, if it could not."""
    try:
        name = "port-{1}-{0}".format(*addresses.split(address))
        lock = reservations.enter_context((_folder() / name).open("a"))
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return "another demo has it"
    except OSError:
        pass  # With nowhere to keep a lock, that the port is free is all that can be known.
    return None


def _prefix(config: Config) -> str:
    return hashlib.sha256(os.fsencode(config.path.resolve())).hexdigest()[:16] + "-"


def _folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"gridring-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(folder)
    return folder
