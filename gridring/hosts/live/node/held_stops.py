"""Stop orders that a node stores for unreachable units, and resends until each unit answers."""

import asyncio
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from gridring.core.messages.base import KEEPER
from gridring.core.messages.orders import Answer, RelayedStop
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.hosts.live.query import UNREADABLE, ask
from gridring.hosts.live.state_file import StateFile

_TRY_S = 0.25


def kept_file(state_dir: Path, node: str) -> Path:
    return state_dir / f"{node}.stops.json"


class HeldStops:
    def __init__(self, file: Path, directory: SiteDirectory) -> None:
        self.stops: dict[str, bytes] = {}
        self.follow(directory)
        self._store = StateFile(file)
        self._work = asyncio.Event()
        self.damage = self._store.restore(self._restore)

    def follow(self, directory: SiteDirectory) -> None:
        self._directory, self._heads = directory, set(directory.heads.values())
        self.stops = {head: stop for head, stop in self.stops.items() if head in self._heads}

    def keep(self, stops: Mapping[str, bytes], done: Callable[[str | None], None]) -> None:
        """Save stop orders to relay, keyed by recipient. b"" withdraws a recipient's order."""
        merged = {**self.stops, **stops}
        self.stops = {head: it for head, it in merged.items() if it and head in self._heads}
        self._store.save(msgspec.to_builtins(self.stops), done)
        self._work.set()

    async def run(self) -> None:
        while True:
            if not (held := self.stops):
                self._work.clear()
                await self._work.wait()
                continue
            relays = {head: RelayedStop(stop) for head, stop in held.items()}
            heard = await asyncio.to_thread(ask, self._directory, relays, _TRY_S, KEEPER)
            taken = (
                head for head, it in heard.items() if isinstance(it, Answer) and it.id != UNREADABLE
            )
            if done := [head for head in taken if self.stops.get(head) == held[head]]:
                self.keep(dict.fromkeys(done, b""), lambda _: None)
            await asyncio.sleep(_TRY_S / 10)

    def _restore(self, state: dict[str, Any]) -> None:
        saved = msgspec.convert(state, dict[str, bytes])
        self.stops = {head: stop for head, stop in saved.items() if head in self._heads}
