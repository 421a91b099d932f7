"""The file lock that prevents two copies of a node from running at once."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gridring.core.errors import InputError

LOCK_FILE = "lock"


@contextmanager
def claim(state_dir: Path) -> Iterator[None]:
    """Lock a node's state folder, so that no second copy of the node starts on it.

    Also make the folder private, as it holds EV drivers' card ids and charging sessions.
    """
    with ExitStack() as stack:
        try:
            state_dir.parent.mkdir(0o700, parents=True, exist_ok=True)
            state_dir.mkdir(exist_ok=True)
            state_dir.chmod(0o700)
            lock = stack.enter_context((state_dir / LOCK_FILE).open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{state_dir}: this node is already running. Stop that copy first."
            ) from None
        except OSError as error:
            raise InputError(
                f"{state_dir}: cannot keep state here: {error.strerror}. "
                "Name another folder with --state-dir."
            ) from None
        yield


def is_claimed(state_dir: Path) -> bool:
    with suppress(FileNotFoundError, PermissionError), (state_dir / LOCK_FILE).open("rb") as lock:
        return is_locked(lock)
    return False


def is_locked(file: BinaryIO) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    return False
