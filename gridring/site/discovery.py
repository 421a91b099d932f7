"""Finds the running site that a command addresses. A real site takes priority over its demo."""

import fcntl
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec
from msgspec import structs

from gridring.core import addresses
from gridring.core.errors import InputError
from gridring.data.history.schema import FILE_NAME
from gridring.hosts.access.keyring import CONSOLE, read_keyring, read_secret, secret_file
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.hosts.live.client.send_orders import statuses_of
from gridring.hosts.live.node.lock import is_locked
from gridring.site.keys import users_key_name
from gridring.site.state_paths import node_folder
from gridring.site.topology import state_folders
from gridring.site.topology.load import Config

Tell = Callable[[str], None]

_A_DEMO = "This is a demo, with simulated devices. It says nothing of any real site."
_NOT_THE_DEMO = "This is the real site. A demo of it is running too: add --demo for that."


@contextmanager
def announce(config: Config, history: Path) -> Iterator[None]:
    """Publish a running demo's addresses in a locked temporary file, for commands to find."""
    directory = structs.replace(config.directory(), history_file=str(history))
    with ExitStack() as stack:
        with suppress(OSError):  # Without the file, only the console can reach the demo.
            note = stack.enter_context(
                tempfile.NamedTemporaryFile(dir=demos_folder(), prefix=_prefix(config))
            )
            note.write(msgspec.json.encode(directory))
            note.flush()
            fcntl.flock(note, fcntl.LOCK_EX)
        yield


def running(
    config: Config,
    caller: str | None = None,
    *,
    to_order: bool = False,
    demo: bool = False,
    state_dir: Path | None = None,
    tell: Tell = lambda _: None,
) -> SiteDirectory:
    """Return the addresses of the running site or its demo, and the key to authenticate with."""
    if not (directory := _chosen_demo(config, demo, state_dir, tell)):
        config.check_keys()
        directory = config.directory()
    return with_key(config, directory, caller, to_order=to_order)


def history_file(
    config: Config, given: Path | None, state_dir: Path | None, demo: bool, tell: Tell
) -> Path:
    if given:
        return given / FILE_NAME if given.is_dir() else given
    if (demo or not state_dir) and (found := _chosen_demo(config, demo, state_dir, tell)):
        return Path(found.history_file or "")
    if not (node := config.topology.console_node):
        raise InputError(f"{config.path}: console.enabled: is false, so no history is kept.")
    return node_folder(config, state_dir, node) / FILE_NAME


def _chosen_demo(
    config: Config, is_wanted: bool, state_dir: Path | None, tell: Tell
) -> SiteDirectory | None:
    demo = next(demos_of(config), None)
    if is_wanted and not demo:
        raise InputError(f"{config.path}: this user runs no demo of it. Leave out --demo.")
    if demo and not is_wanted and is_real(config, state_dir):
        tell(_NOT_THE_DEMO)
        return None
    if demo:
        tell(_A_DEMO)
    return demo


def is_real(config: Config, state_dir: Path | None = None) -> bool:
    """Whether the topology appears to be deployed on real devices, even if its nodes are down."""
    nodes = config.layout.nodes
    if any(os.path.isdir(node_folder(config, state_dir, node)) for node in nodes):
        return True
    if not all(map(addresses.is_loopback, nodes.values())):
        return bool(config.keys_in_use)
    try:
        return bool(statuses_of(with_key(config, config.directory()), nodes))
    except InputError:  # The keys belong to another user, who has run the site.
        return True


def with_key(
    config: Config, directory: SiteDirectory, caller: str | None = None, *, to_order: bool = False
) -> SiteDirectory:
    if not directory.keys:
        return directory
    keyring = read_keyring(folder := Path(directory.keys))
    operators = [name for name in keyring.operators if name != CONSOLE]
    names = operators if to_order else [*operators, *keyring.nodes]
    held = [name for name in names if os.access(secret_file(folder, name), os.R_OK)]
    if not caller and (own := users_key_name(config)) in held:
        caller = own
    if caller not in (held if caller else ()):
        if caller or not held:
            whose = (
                f"no key of {caller}" if caller else "no operator's key" if to_order else "no key"
            )
            raise InputError(
                f"{folder}: has {whose} that this user can read. Give the command as the site's "
                "owner, or have a key made with gridring keys --operator and copied here."
            )
        if to_order and len(held) > 1:
            raise InputError(
                f"{folder}: has several operators' keys. Add --as {' or --as '.join(held)}."
            )
    read_secret(folder, caller := caller or held[0])
    return structs.replace(directory, caller=caller)


def demos_of(config: Config) -> Iterator[SiteDirectory]:
    """Yield this user's running demos of a topology, the newest first."""
    with suppress(OSError, ValueError):
        notes = sorted(
            demos_folder().glob(f"{_prefix(config)}*"), key=lambda note: -note.stat().st_mtime
        )
        for note in notes:
            with note.open("rb") as file:
                if is_locked(file):
                    yield msgspec.json.decode(file.read(), type=SiteDirectory)


def _prefix(config: Config) -> str:
    return f"{state_folders.digest(config.path)}-"


def demos_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / f"gridring-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(folder)
    return folder
