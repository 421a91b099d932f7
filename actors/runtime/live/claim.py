"""One copy of a node at a time."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from actors.errors import InputError


@contextmanager
def claim(state_dir: Path) -> Iterator[None]:
    """Hold a node's state folder, so that no second copy of the node starts on it.

    The folder is closed to other users: it has cards, sessions and the history.
    """
    with ExitStack() as stack:
        try:
            state_dir.parent.mkdir(0o700, parents=True, exist_ok=True)
            state_dir.mkdir(exist_ok=True)
            state_dir.chmod(0o700)
            lock = stack.enter_context((state_dir / "lock").open("a"))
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
