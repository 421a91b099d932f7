"""Makes and revokes the authentication keys of a site's nodes and operators."""

import fcntl
import getpass
import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import zmq

from gridring.core import addresses
from gridring.core.errors import InputError, suggest
from gridring.hosts.access.keyring import (
    CONSOLE,
    Keyring,
    read_keyring,
    secret_file,
    write_keyring,
    write_secret,
)
from gridring.site.topology.load import Config
from gridring.site.topology.shared_tables import check_name


def user() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


def users_key_name(config: Config) -> str:
    name = re.sub(r"[^\w-]", "-", user())[:30]
    return f"{name}-user" if name in (*config.layout.nodes, CONSOLE) else name


def keyring_of(config: Config) -> Keyring:
    return read_keyring(folder) if (folder := config.keys_in_use) else Keyring(format=1)


def make_keys(config: Config, people: Iterable[str], again: Collection[str] = ()) -> list[Path]:
    """Make the missing authentication keys, and return their files.

    A revoked node or person gets a new key only if named in `again`. If the site has no operator,
    the current user becomes one.
    """
    made = []
    with _edited(config) as (folder, keyring):
        nodes, operators = config.layout.nodes, list(people)
        if not operators and not keyring.operators.keys() - {CONSOLE}:
            operators = [users_key_name(config)]
        operators += [CONSOLE] * bool(config.topology.console_node)
        for name in operators:
            check_name(name)
        for table, names in ((keyring.nodes, nodes), (keyring.operators, operators)):
            for name in names:
                if name not in table and (name in again or name not in keyring.revoked.values()):
                    public, secret = zmq.curve_keypair()
                    write_secret(folder, name, secret.decode())
                    table[name] = public.decode()
                    write_keyring(folder, keyring)
                    made.append(secret_file(folder, name))
    return made


def make_first_keys(config: Config) -> list[Path]:
    """Make the keys of a single-computer site, so that other local users cannot give orders.

    A site on several computers needs one shared set, which `gridring keys` makes.
    """
    if not all(map(addresses.is_loopback, config.layout.nodes.values())):
        return []
    keyring = keyring_of(config)
    known = {*keyring.nodes, *keyring.operators, *keyring.revoked.values()}
    if known >= {*config.layout.nodes, *[CONSOLE] * bool(config.topology.console_node)}:
        return []
    return make_keys(config, ())


def revoke(config: Config, name: str) -> None:
    with _edited(config) as (folder, keyring):
        known = [*keyring.nodes, *keyring.operators, *config.topology.operators]
        if name not in known:
            raise InputError(f'{folder}: "{name}" has no key or login. {suggest(name, {*known})}')
        key = keyring.nodes.pop(name, None) or keyring.operators.pop(name, None)
        # Record a person who has a login but no key under a throwaway key.
        keyring.revoked[key or zmq.curve_keypair()[0].decode()] = name
        write_keyring(folder, keyring)
        secret_file(folder, name).unlink(missing_ok=True)


@contextmanager
def _edited(config: Config) -> Iterator[tuple[Path, Keyring]]:
    folder = config.keys
    assert folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield folder, keyring_of(config)
        finally:
            os.close(lock)
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot keep keys here: {error.strerror}. "
            "Move it, or set keys.folder."
        ) from None
