"""An actor's state on disk. Writing happens on a thread, so control never waits for it."""

import asyncio
import fcntl
import os
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from gridring.hosts import saved_state

Done = Callable[[str | None], None]

_GET_GENERATION = 0x80087601
"""Linux's FS_IOC_GETVERSION, which tells a new file from an old one of the same inode number."""
_MAX_WAITING = 100
"""While a disk hangs, older saves than these are never told their end."""


class StateFile:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._loop = asyncio.get_running_loop()
        self._newest = msgspec.Raw()
        self._waiting: list[Done] = []
        self.idle = asyncio.Event()
        self.idle.set()

    def restore(self, take: Callable[[dict[str, Any]], None]) -> str | None:
        try:
            data = self._path.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            return f"{self._path} cannot be read: {error.strerror}"
        try:
            take(saved_state.decode(data))
        except (ValueError, RecursionError) as error:
            # A copy, not a move: until something is saved over it, a restart sees the damage too.
            aside = self._path.with_suffix(f".damaged-{zlib.crc32(data):08x}")
            with suppress(OSError):
                aside.write_bytes(data)
            return f"{self._path} is damaged ({error}), and a copy is kept as {aside.name}"
        return None

    def save(self, state: dict[str, Any], done: Done) -> None:
        self._newest = msgspec.Raw(msgspec.json.encode(state))
        self._waiting = [*self._waiting[1 - _MAX_WAITING :], done]
        if self.idle.is_set():
            self._begin()

    def _begin(self) -> None:
        self.idle.clear()
        work, self._waiting = (self._newest, self._waiting), []
        # A daemon, so that a disk that hangs cannot keep the process from ending.
        threading.Thread(target=self._write, args=work, daemon=True).start()

    def _write(self, state: msgspec.Raw, waiting: list[Done]) -> None:
        failure = None
        try:
            write_state(self._path, state)
        except OSError as error:
            failure = f"{self._path}: {error.strerror}"
        with suppress(RuntimeError):  # The loop has closed, and nobody is left to tell.
            self._loop.call_soon_threadsafe(self._finish, waiting, failure)

    def _finish(self, waiting: list[Done], failure: str | None) -> None:
        if self._waiting:
            self._begin()
        else:
            self.idle.set()
        for done in waiting:
            done(failure)


def identity(path: Path) -> str:
    """Return what no copy of a file shares, or "" on a file system that cannot tell."""
    with suppress(OSError), path.open("rb") as file:
        return f"{path.stat().st_ino} {fcntl.ioctl(file, _GET_GENERATION, bytes(8)).hex()}"
    return ""


def write_state(path: Path, state: saved_state.State | msgspec.Raw) -> None:
    """After a power cut at any point, the file holds either the old state or the new."""
    fresh = path.with_suffix(".new")
    with fresh.open("wb") as file:
        file.write(saved_state.encode(state, identity(fresh)))
        file.flush()
        os.fsync(file.fileno())
    fresh.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
