"""One node: its actors' processes, and the port on which it tells how they are."""

import asyncio
import fcntl
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from actors.errors import InputError
from actors.messages import OPERATOR, Message, NodeStatus, StatusQuery
from actors.runtime.blueprint import Blueprint
from actors.runtime.live.child import Child
from actors.runtime.live.lifeline import Brief
from actors.runtime.live.sockets import Inbox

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
        self, site: str, node: str, address: str, blueprints: Sequence[Blueprint], state_dir: Path
    ) -> None:
        self._site = site
        self._node = node
        self._address = address
        self._state_dir = state_dir
        self._children = [Child(b, self._brief) for b in blueprints if b.node == node]
        self._released = asyncio.Event()
        self._site_offset_s: float | None = None

    async def loaded(self) -> None:
        """Wait until every process could start its actor at once."""
        for child in self._children:
            await child.loaded.wait()

    def release(self, site_offset_s: float | None = None) -> None:
        """Let the actors start: on the wall clock, or at this offset from the monotonic one."""
        self._site_offset_s = site_offset_s
        self._released.set()

    def status(self) -> NodeStatus:
        actors = tuple(child.status() for child in self._children)
        return NodeStatus(self._site, self._node, time.monotonic(), actors)

    async def run(self, stop: asyncio.Event) -> None:
        """Returns once `stop` is set and every process has ended."""

        def answer(sender: str, _: Message) -> None:
            inbox.answer(sender, self.status())

        async def listen() -> None:
            await inbox.bind(self._address)
            inbox.open()

        accepts = {OPERATOR: (StatusQuery.__name__,)}
        inbox = Inbox(
            self._node, accepts, answer, lambda text: log.error("%s: %s", self._node, text)
        )
        try:
            async with asyncio.TaskGroup() as group:
                listening = group.create_task(listen())
                for child in self._children:
                    group.create_task(child.keep_alive())
                await stop.wait()
                listening.cancel()
                for child in self._children:
                    child.stop()
        finally:
            inbox.close()

    async def _brief(self, blueprint: Blueprint) -> Brief:
        await self._released.wait()
        state_file = self._state_dir / f"{blueprint.name}.json"
        return Brief(blueprint, str(state_file), self._site_offset_s)
