"""Saves and restores an actor's state file. A thread does the writing, so control never waits."""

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
"""Linux's FS_IOC_GETVERSION ioctl, which reads the generation number of a file's inode."""
_MAX_WAITING = 100
"""The most save callbacks kept while the disk hangs. Older callbacks are never called."""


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
            # Copy, do not move: a restart must see the damage too, until new state is saved.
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
        # Use a daemon thread, so that a hung disk cannot keep the process from exiting.
        threading.Thread(target=self._write, args=work, daemon=True).start()

    def _write(self, state: msgspec.Raw, waiting: list[Done]) -> None:
        failure = None
        try:
            write_state(self._path, state)
        except OSError as error:
            failure = f"{self._path}: {error.strerror}"
        with suppress(RuntimeError):  # The event loop has already closed.
            self._loop.call_soon_threadsafe(self._finish, waiting, failure)

    def _finish(self, waiting: list[Done], failure: str | None) -> None:
        if self._waiting:
            self._begin()
        else:
            self.idle.set()
        for done in waiting:
            done(failure)


def identity(path: Path) -> str:
    """Return a file's inode number and generation, to tell it from a copy, or "" if unavailable."""
    with suppress(OSError), path.open("rb") as file:
        return f"{path.stat().st_ino} {fcntl.ioctl(file, _GET_GENERATION, bytes(8)).hex()}"
    return ""


def write_state(path: Path, state: saved_state.State | msgspec.Raw) -> None:
    """Write the state atomically, so that a power cut leaves either the old state or the new."""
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
