"""How a command finds a running site: a demo of the topology, or else its own nodes."""

import fcntl
import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec
from msgspec import structs

from actors.access.directory import Directory
from actors.access.keyring import CONSOLE, read_keyring, read_secret, secret_file
from actors.config.load import Config
from actors.errors import InputError


@contextmanager
def announce(config: Config, history: Path) -> Iterator[None]:
    """Leave a note of the demo's addresses. It counts only while locked, so none goes stale."""
    directory = structs.replace(config.directory(), history_file=str(history))
    with ExitStack() as stack:
        with suppress(OSError):  # With no note, commands still look at the topology's addresses.
            note = stack.enter_context(
                tempfile.NamedTemporaryFile(dir=demos_folder(), prefix=_prefix(config))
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
            demos_folder().glob(f"{_prefix(config)}*"), key=lambda note: -note.stat().st_mtime
        )
        for note in notes:
            with note.open("rb") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                except BlockingIOError:
                    return msgspec.json.decode(file.read(), type=Directory)
    return None


def _prefix(config: Config) -> str:
    return hashlib.sha256(os.fsencode(config.path.resolve())).hexdigest()[:16] + "-"


def demos_folder() -> Path:
    """Where this user's demos leave their notes and locks."""
    folder = Path(tempfile.gettempdir()) / f"gridring-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if folder.lstat().st_uid != os.getuid():
        raise PermissionError(folder)
    return folder
