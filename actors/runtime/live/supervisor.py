"""One node: its actors' processes, its part of the history, and the port that tells how it is."""

import asyncio
import fcntl
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from actors.directory import Directory
from actors.errors import InputError
from actors.messages import (
    OPERATOR,
    Answer,
    EventKind,
    Keep,
    Message,
    NodeStatus,
    StatusQuery,
    Stored,
)
from actors.runtime.blueprint import Blueprint
from actors.runtime.live.child import Child
from actors.runtime.live.chronicle import Chronicle
from actors.runtime.live.keeper import Keeper, kept_file
from actors.runtime.live.lifeline import Brief
from actors.runtime.live.sockets import Inbox, Outbox

_SEND_S = 0.5
_LAST_ROWS_S = 1.0

log = logging.getLogger(__name__)


@contextmanager
def claim(state_dir: Path) -> Iterator[None]:
    """Hold a node's state folder, so that no second copy of the node starts on it."""
    with ExitStack() as stack:
        try:
            state_dir.mkdir(parents=True, exist_ok=True)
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


class Supervisor:
    def __init__(
        self,
        directory: Directory,
        node: str,
        blueprints: Sequence[Blueprint],
        state_dir: Path,
        buffer_s: int,
    ) -> None:
        self._directory = directory
        self._node = node
        self._state_dir = state_dir
        own = [blueprint for blueprint in blueprints if blueprint.node == node]
        units = {it.name.partition(".")[0]: 0 for it in own if it.kind in ("meter", "controller")}
        self._chronicle = Chronicle(node, units, directory.timeout_s, buffer_s)
        self.children = {
            it.name: Child(it, self._brief, self._chronicle.hear, self._note) for it in own
        }
        self._historian = next(
            (n for n, it in directory.actors.items() if it.kind == "historian"), None
        )
        self._keeper = Keeper(kept_file(state_dir, node), directory)
        self._released, self._stored = asyncio.Event(), asyncio.Event()
        self._site_offset_s: float | None = None

    @property
    def _utc_s(self) -> float:
        offset_s = self._site_offset_s
        return time.time() if offset_s is None else time.monotonic() + offset_s

    async def loaded(self) -> None:
        """Wait until every process could start its actor at once."""
        for child in self.children.values():
            await child.loaded.wait()

    def release(self, site_offset_s: float | None = None) -> None:
        """Let the actors start: on the wall clock, or at this offset from the monotonic one."""
        self._site_offset_s = site_offset_s
        self._released.set()
        self._note(self._node, "restart", "the node started")
        if self._keeper.damage:
            log.error("%s: %s. Give again any stop that it held", self._node, self._keeper.damage)

    def status(self) -> NodeStatus:
        actors = tuple(child.status() for child in self.children.values())
        now_s, kept = time.monotonic(), tuple(self._keeper.stops)
        return NodeStatus(self._directory.site, self._node, now_s, actors, self._utc_s, kept)

    async def run(self, stop: asyncio.Event) -> None:
        """Returns once `stop` is set and every process has ended."""
        accepts = {
            OPERATOR: (StatusQuery.__name__, Keep.__name__),
            self._historian or "": (Stored.__name__,),
        }
        inbox = self._inbox = Inbox(
            self._node,
            lambda sender, kind: kind in accepts.get(sender, ()),
            self._receive,
            lambda text: log.error("%s: %s", self._node, text),
        )
        try:
            async with asyncio.TaskGroup() as group:
                chores = [
                    *map(group.create_task, (self._listen(), self._record(), self._keeper.run()))
                ]
                lives = {n: group.create_task(it.keep_alive()) for n, it in self.children.items()}
                await stop.wait()
                await self._finish(lives)
                for chore in chores:
                    chore.cancel()
        finally:
            inbox.close()

    async def _finish(self, lives: dict[str, asyncio.Task[None]]) -> None:
        """The historian goes last, to write what the others did as they stopped."""
        others = [name for name in lives if name != self._historian]
        for name in others:
            self.children[name].stop()
        await asyncio.gather(*(lives[name] for name in others))
        if self._historian and self._released.is_set():
            self._note(self._node, "restart", "the node stopped")
            self._chronicle.close_seconds(time.monotonic(), self._utc_s, is_last=True)
            self._stored.set()
            with suppress(TimeoutError):
                async with asyncio.timeout(_LAST_ROWS_S):
                    while not self._chronicle.is_stored:
                        await asyncio.sleep(0.01)
        if self._historian in self.children:
            self.children[self._historian].stop()

    async def _listen(self) -> None:
        await self._inbox.bind(self._directory.nodes[self._node])
        self._inbox.open()

    def _receive(self, sender: str, message: Message) -> None:
        if isinstance(message, Stored):
            self._chronicle.on_stored(message.id)
            self._stored.set()
        elif isinstance(message, Keep):
            reply = self._inbox.replier(sender)
            if heads := [head for head, stop in message.stops.items() if stop]:
                self._note(self._node, "order", f"holds a stop for {', '.join(heads)}", message.by)
            self._keeper.keep(message.stops, lambda error: reply(Answer("", error)))
        else:
            self._inbox.answer(sender, self.status())

    async def _record(self) -> None:
        if not self._historian:
            return
        await self._released.wait()
        outbox = Outbox(f"{self._node}.supervisor", self._directory.actors[self._historian].address)
        try:
            while True:
                self._chronicle.close_seconds(time.monotonic(), self._utc_s)
                if batch := self._chronicle.batch():
                    outbox.send(batch)
                self._stored.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_SEND_S):
                        await self._stored.wait()
        finally:
            outbox.close()

    def _note(self, source: str, kind: EventKind, text: str, by: str = "") -> None:
        self._chronicle.note(self._utc_s, source, kind, text, by)

    async def _brief(self, blueprint: Blueprint) -> Brief:
        await self._released.wait()
        state_file = self._state_dir / f"{blueprint.name}.json"
        return Brief(blueprint, str(state_file), self._site_offset_s)
