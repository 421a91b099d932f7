"""The supervisor of one node: runs its actors, records their history and answers status queries."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import msgspec
from msgspec import structs

from gridring.core.awards import Book, awarded
from gridring.core.caps import Cap
from gridring.core.errors import InputError, printable
from gridring.core.messages.base import OPERATOR, Message
from gridring.core.messages.history import SITE, AwardsSample, BatchStored, EventKind
from gridring.core.messages.orders import (
    Answer,
    AwardsHeld,
    AwardsQuery,
    HoldStops,
    PlanPrices,
    Reload,
)
from gridring.core.messages.status import NodeStatus, StatusQuery
from gridring.core.version import VERSION
from gridring.hosts.access.keyring import read_keyring, read_secret
from gridring.hosts.access.site_directory import SiteDirectory
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.log_limiter import LogLimiter
from gridring.hosts.live.node.child_process import ChildProcess
from gridring.hosts.live.node.held_stops import HeldStops, kept_file
from gridring.hosts.live.node.history_buffer import HistoryBuffer
from gridring.hosts.live.node.history_sender import HistorySender, SpoolInterface
from gridring.hosts.live.node.process_group import ProcessGroup
from gridring.hosts.live.node.reloader import NodeSetup, NodeTerms, Reloader
from gridring.hosts.live.socket_authentication import Authenticator, held_id
from gridring.hosts.live.sockets import Inbox, Outbox
from gridring.hosts.live.supervisor_channel import Heartbeat, Rekey, StartActors

_KEYS_S = 1.0

log = logging.getLogger(__name__)


class Supervisor:
    def __init__(
        self,
        directory: SiteDirectory,
        node: str,
        blueprints: Sequence[Blueprint],
        state_dir: Path,
        buffer_s: int,
        terms: NodeTerms,
        spool: SpoolInterface | None,
        reread: Callable[[], NodeSetup] | None,
    ) -> None:
        """Set up a node's supervisor. `spool` is the disk queue for history rows, if any are kept.
        `reread` loads the topology again, on a thread, and may raise InputError."""
        self.on_awards: Callable[[str, Book], None] = lambda unit, book: None
        directory = self._directory = structs.replace(directory, caller=node)
        self._node = node
        self._state_dir = state_dir
        self._terms = terms
        self._books: dict[str, Book] = {}
        own = [blueprint for blueprint in blueprints if blueprint.node == node]
        self._history_buffer = HistoryBuffer(node, _recorded(own), directory.timeout_s, buffer_s)
        self._processes = ProcessGroup(own, self._brief, self._hear, self._note)
        self._reloader = Reloader(self._processes, reread, self._switch, partial(self._note, node))
        self._guard = None
        if keys := directory.keys:
            self._guard = Authenticator(
                read_secret(Path(keys), node), read_keyring(Path(keys)), directory.homes()
            )
        self._sender = spool and HistorySender(
            self._history_buffer, spool, self._to_historian, lambda: self._utc_s, self.tell
        )
        self._historian = directory.historian
        self._held_stops = HeldStops(kept_file(state_dir, node), directory)
        self._released = asyncio.Event()
        self._site_offset_s: float | None = None

    @property
    def children(self) -> dict[str, ChildProcess]:
        return self._processes.children

    @property
    def _utc_s(self) -> float:
        offset_s = self._site_offset_s
        return time.time() if offset_s is None else time.monotonic() + offset_s

    async def loaded(self) -> None:
        """Wait until every process has imported its modules and is ready to start its actors."""
        for child in self.children.values():
            await child.loaded.wait()

    def release(self, site_offset_s: float | None = None) -> None:
        """Let the actors start. In a demo, their UTC time is monotonic time + `site_offset_s`."""
        self._site_offset_s = site_offset_s
        self._released.set()
        self._note(self._node, "restart", "the node started")
        self._note_terms(self._terms)
        if self._held_stops.damage:
            log.error(
                "%s: %s. Repeat any stop order that it held", self._node, self._held_stops.damage
            )

    def tell(self, text: str, level: int = logging.ERROR) -> None:
        log.log(level, "%s: %s", self._node, printable(text))
        self._note(self._node, "note", text)

    def cap_of(self, unit: str) -> Cap:
        return self._history_buffer.cap_of(unit)

    def is_ready(self, unit: str) -> bool:
        return self._history_buffer.is_ready(unit, time.monotonic())

    def status(self) -> NodeStatus:
        children = self.children
        actors = tuple(children[it.name].status(it) for it in self._processes.blueprints)
        now_s, kept = time.monotonic(), tuple(self._held_stops.stops)
        return NodeStatus(
            self._directory.site,
            self._node,
            now_s,
            actors,
            self._utc_s,
            kept,
            self._directory.fingerprint,
            VERSION,
            {head: held_id(stop) for head, stop in self._held_stops.stops.items()},
            self._directory.is_demo,
        )

    async def run(self, stop: asyncio.Event) -> None:
        accepts = {
            OPERATOR: (
                StatusQuery.__name__,
                HoldStops.__name__,
                Reload.__name__,
                AwardsQuery.__name__,
                PlanPrices.__name__,
            ),
            self._historian or "": (BatchStored.__name__,),
        }
        inbox = self._inbox = Inbox(
            self._node,
            lambda sender, kind: kind in accepts.get(sender, ()),
            self._receive,
            self.tell,
            self._guard,
        )
        try:
            async with asyncio.TaskGroup() as group:
                work = [self._listen(), self._held_stops.run(), self._watch_keys()]
                work += [self._sender.run(self._released)] if self._sender else []
                chores = [*map(group.create_task, work)]
                self._processes.start(group)
                await stop.wait()
                self._reloader.close()
                await self._finish()
                for chore in chores:
                    chore.cancel()
        finally:
            inbox.close()

    async def _finish(self) -> None:
        """Stop every process. The historian stops last, so that it records the others' shutdown."""
        historian = self.children.get(self._historian or "")
        await self._processes.stop([it for it in self._processes.processes if it is not historian])
        if self._sender and self._released.is_set():
            self._note(self._node, "restart", "the node stopped")
            await self._sender.finish()
        if historian:
            historian.stop()

    async def _listen(self) -> None:
        await self._inbox.bind(self._directory.nodes[self._node])
        self._inbox.open()

    def _receive(self, sender: str, message: Message) -> None:
        if isinstance(message, BatchStored):
            if self._sender:
                self._sender.on_stored(message.id)
        elif isinstance(message, AwardsQuery):
            self._inbox.answer(sender, AwardsHeld(awarded(self._books.get(message.unit, ()))))
        elif isinstance(message, PlanPrices):
            self._history_buffer.terms.note(SITE, "plan", self._utc_s, message.text)
            self._inbox.answer(sender, Answer(""))
        elif isinstance(message, HoldStops):
            reply = self._inbox.replier(sender)
            if heads := [head for head, stop in message.stops.items() if stop]:
                self._note(self._node, "order", f"holds a stop for {', '.join(heads)}", message.by)
            self._held_stops.keep(message.stops, lambda error: reply(Answer("", error)))
        elif isinstance(message, Reload) and self._released.is_set():
            self._reloader.take(message, self._directory, self._inbox.replier(sender))
        else:
            self._inbox.answer(sender, self.status())

    def _hear(self, beat: Heartbeat) -> None:
        self._history_buffer.hear(beat)
        if isinstance(beat.sample, AwardsSample):
            unit, book = beat.actor.partition(".")[0], beat.sample.book
            self._history_buffer.terms.note(
                unit, "book", self._utc_s, msgspec.json.encode(book).decode()
            )
            self._books[unit] = book
            self.on_awards(unit, book)

    def _note_terms(self, terms: NodeTerms) -> None:
        """Record new contract terms in the history, and blank those of units that were removed."""
        note, utc_s = self._history_buffer.terms.note, self._utc_s
        for owner, text in (dict.fromkeys(self._terms.sellers, "") | dict(terms.sellers)).items():
            note(owner, "seller", utc_s, text)
        for kind, text in terms.of_site:
            note(SITE, kind, utc_s, text)
        self._terms = terms

    def _switch(self, setup: NodeSetup) -> None:
        directory = self._directory = structs.replace(setup.directory, caller=self._node)
        self._history_buffer.arrange(
            _recorded(self._processes.blueprints), directory.timeout_s, setup.buffer_s
        )
        self._note_terms(setup.terms)
        self._held_stops.follow(directory)
        self._hang_up()
        if self._guard:
            self._guard.homes = directory.homes()

    def _hang_up(self) -> None:
        if self._sender:
            self._sender.hang_up()

    def _to_historian(self) -> Outbox:
        assert self._historian
        address = self._directory.actors[self._historian].address
        return Outbox(f"{self._node}.supervisor", address, self._guard, self._historian)

    async def _watch_keys(self) -> None:
        """Reread the public keys every second, so that a revocation applies without a restart."""
        complain = LogLimiter(self.tell)
        while (guard := self._guard) and (keys := self._directory.keys):
            await asyncio.sleep(_KEYS_S)
            try:
                keyring = await asyncio.to_thread(read_keyring, Path(keys))
            except InputError as error:
                complain(f"{error} Until then the keys stay as they were")
                continue
            if keyring != guard.keyring:
                guard.keyring = keyring
                self._hang_up()
                for child in self._processes.processes:
                    child.tell(Rekey(keyring))
                log.info("%s: loaded new keys", self._node)
                self._note(self._node, "note", "loaded new keys")

    def _note(self, source: str, kind: EventKind, text: str, by: str = "") -> None:
        self._history_buffer.note(self._utc_s, source, kind, text, by)

    async def _brief(self, blueprints: Sequence[Blueprint]) -> StartActors:
        await self._released.wait()
        brief = StartActors(tuple(blueprints), str(self._state_dir), self._site_offset_s)
        if guard := self._guard:
            brief.secret, brief.keyring, brief.homes = (
                guard.secret,
                guard.keyring,
                self._directory.homes(),
            )
        return brief


def _recorded(blueprints: Sequence[Blueprint]) -> list[str]:
    """Return the names of the units and grid connections to record in the history."""
    recorded = (it for it in blueprints if it.kind in ("meter", "controller"))
    return list(dict.fromkeys(it.name.partition(".")[0] for it in recorded))
