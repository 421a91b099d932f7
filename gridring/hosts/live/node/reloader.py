"""Reloads a running node's topology. If the new topology is unusable, the node keeps the old."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from gridring.control.standing_orders import staleness
from gridring.core.errors import InputError, printable
from gridring.core.messages.base import OPERATOR, Message
from gridring.core.messages.history import EventKind, TermsKind
from gridring.core.messages.orders import Answer, Reload
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.node.process_group import ProcessGroup

log = logging.getLogger(__name__)


class NodeTerms(NamedTuple):
    """The contract terms, topology and prices that a node records in the history, as text."""

    sellers: Mapping[str, str]
    """The contract terms of the service that each unit or portfolio sells, by its name."""
    of_site: Sequence[tuple[TermsKind, str]] = ()


class NodeSetup(NamedTuple):
    directory: SiteDirectory
    blueprints: Sequence[Blueprint]
    buffer_s: int
    terms: NodeTerms


class Reloader:
    def __init__(
        self,
        processes: ProcessGroup,
        reread: Callable[[], NodeSetup] | None,
        switch: Callable[[NodeSetup], None],
        note: Callable[[EventKind, str, str], None],
    ) -> None:
        """Set up reloads. `switch` runs after old processes end and before new actors start."""
        self._processes, self._reread, self._switch, self._note = processes, reread, switch, note
        self._task: asyncio.Task[None] | None = None

    def take(self, order: Reload, old: SiteDirectory, reply: Callable[[Message], None]) -> None:
        """Start a reload, or reply with a refusal. `old` is the site directory now in use."""
        if answer := staleness(order, time.monotonic()):
            reply(answer)
        elif not self._reread:
            reply(Answer(order.id, "it is stopping, or has no file to read"))
        elif self._task and not self._task.done():
            reply(Answer(order.id, "another reload is under way. Try again"))
        else:
            self._task = asyncio.create_task(self._reload(order, old, self._reread, reply))

    def close(self) -> None:
        self._reread = None
        if self._task:
            self._task.cancel()

    async def _reload(
        self,
        order: Reload,
        old: SiteDirectory,
        reread: Callable[[], NodeSetup],
        reply: Callable[[Message], None],
    ) -> None:
        by = order.by or OPERATOR
        try:
            setup = await asyncio.to_thread(reread)
            _check(old, setup.directory, order.fingerprint)
            own = [it for it in setup.blueprints if it.node == old.caller]
            self._processes.check_saved(own)
            if order.is_trial:
                reply(Answer(order.id))
                return
            started = await self._processes.replace(own, lambda: self._switch(setup))
        except Exception as error:  # A bad topology file must never end a running node.
            why = str(error).removesuffix(".") if isinstance(error, InputError) else repr(error)
            self._note("order", f"refused a reload: {why}", by)
            reply(Answer(order.id, why))
            return
        what = f"restarted {', '.join(started) or 'nothing'}"
        log.info("%s: loaded a new topology from %s, and %s", old.caller, printable(by), what)
        self._note("order", f"loaded a new topology, and {what}", by)
        if late := await self._processes.not_running(started):
            reply(Answer(order.id, f"it loaded the topology, but {', '.join(late)} did not start"))
        else:
            reply(Answer(order.id, notice=what))


def _check(old: SiteDirectory, new: SiteDirectory, fingerprint: str) -> None:
    if new.fingerprint != fingerprint:
        raise InputError(
            f"its topology ({new.fingerprint}) is not this one ({fingerprint}). Copy the same "
            "files to every node, and use the --set options that it runs with."
        )
    node = old.caller or ""
    lasting = {
        "the site's name": (old.site, new.site),
        "its own address": (old.nodes[node], new.nodes.get(node)),
        "the keys": (old.keys, new.keys),
        "the console's node": (old.historian, new.historian),
    }
    for unit, head in old.heads.items():
        if head in new.actors:  # A unit's stops and awards are saved on its node's disk.
            lasting[f"the node of {unit}"] = old.actors[head].node, new.actors[head].node
    for what, (before, after) in lasting.items():
        if before != after:
            raise InputError(f"a reload cannot change {what}. Restart the node.")
