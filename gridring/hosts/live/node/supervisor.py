"""One node: its actors' processes, its part of the history, and the port that tells how it is."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import msgspec
from msgspec import structs

from gridring.core.awards import Book, awarded
from gridring.core.errors import InputError, printable
from gridring.core.messages.base import OPERATOR, Message
from gridring.core.messages.history import SITE, EventKind, Held, Stored
from gridring.core.messages.orders import Answer, AwardsHeld, AwardsQuery, Keep, PlanPrices, Reload
from gridring.core.messages.status import NodeStatus, StatusQuery
from gridring.core.version import VERSION
from gridring.hosts.access.keyring import read_keyring, read_secret
from gridring.hosts.access.site_directory import Directory
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.log_limiter import Sparing
from gridring.hosts.live.node.child_process import Child
from gridring.hosts.live.node.held_stops import Keeper, kept_file
from gridring.hosts.live.node.history_buffer import Chronicle
from gridring.hosts.live.node.history_sender import Courier, Spool
from gridring.hosts.live.node.process_group import Crew
from gridring.hosts.live.node.reloader import Reloader, Setup, Terms
from gridring.hosts.live.socket_authentication import Guard, held_id
from gridring.hosts.live.sockets import Inbox, Outbox
from gridring.hosts.live.supervisor_channel import Beat, Brief, Rekey

_KEYS_S = 1.0

log = logging.getLogger(__name__)


class Supervisor:
    def __init__(
        self,
        directory: Directory,
        node: str,
        blueprints: Sequence[Blueprint],
        state_dir: Path,
        buffer_s: int,
        terms: Terms,
        spool: Spool | None,
        reread: Callable[[], Setup] | None,
    ) -> None:
        """`spool` is None for a site with no history.

        `reread` loads the topology afresh, on a thread. It may raise InputError.
        """
        self.on_awards: Callable[[str, Book], None] = lambda unit, book: None
        directory = self._directory = structs.replace(directory, caller=node)
        self._node = node
        self._state_dir = state_dir
        self._terms = terms
        self._books: dict[str, Book] = {}
        own = [blueprint for blueprint in blueprints if blueprint.node == node]
        self._chronicle = Chronicle(node, _recorded(own), directory.timeout_s, buffer_s)
        self._crew = Crew(own, self._brief, self._hear, self._note)
        self._reloader = Reloader(self._crew, reread, self._switch, partial(self._note, node))
        self._guard = None
        if keys := directory.keys:
            self._guard = Guard(
                read_secret(Path(keys), node), read_keyring(Path(keys)), directory.homes()
            )
        self._courier = spool and Courier(
            self._chronicle, spool, self._to_historian, lambda: self._utc_s, self.tell
        )
        self._historian = directory.historian
        self._keeper = Keeper(kept_file(state_dir, node), directory)
        self._released = asyncio.Event()
        self._site_offset_s: float | None = None

    @property
    def children(self) -> dict[str, Child]:
        return self._crew.children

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
        self._note_terms(self._terms)
        if self._keeper.damage:
            log.error("%s: %s. Give again any stop that it held", self._node, self._keeper.damage)

    def tell(self, text: str, level: int = logging.ERROR) -> None:
        """Write to the log and the history."""
        log.log(level, "%s: %s", self._node, printable(text))
        self._note(self._node, "note", text)

    def is_ready(self, unit: str) -> bool:
        return self._chronicle.is_ready(unit, time.monotonic())

    def status(self) -> NodeStatus:
        children = self.children
        actors = tuple(children[it.name].status(it) for it in self._crew.blueprints)
        now_s, kept = time.monotonic(), tuple(self._keeper.stops)
        return NodeStatus(
            self._directory.site,
            self._node,
            now_s,
            actors,
            self._utc_s,
            kept,
            self._directory.fingerprint,
            VERSION,
            {head: held_id(stop) for head, stop in self._keeper.stops.items()},
            self._directory.is_demo,
        )

    async def run(self, stop: asyncio.Event) -> None:
        """Returns once `stop` is set and every process has ended."""
        accepts = {
            OPERATOR: (
                StatusQuery.__name__,
                Keep.__name__,
                Reload.__name__,
                AwardsQuery.__name__,
                PlanPrices.__name__,
            ),
            self._historian or "": (Stored.__name__,),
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
                work = [self._listen(), self._keeper.run(), self._watch_keys()]
                work += [self._courier.run(self._released)] if self._courier else []
                chores = [*map(group.create_task, work)]
                self._crew.start(group)
                await stop.wait()
                self._reloader.close()
                await self._finish()
                for chore in chores:
                    chore.cancel()
        finally:
            inbox.close()

    async def _finish(self) -> None:
        """The historian goes last, to write what the others did as they stopped."""
        historian = self.children.get(self._historian or "")
        await self._crew.stop([it for it in self._crew.processes if it is not historian])
        if self._courier and self._released.is_set():
            self._note(self._node, "restart", "the node stopped")
            await self._courier.finish()
        if historian:
            historian.stop()

    async def _listen(self) -> None:
        await self._inbox.bind(self._directory.nodes[self._node])
        self._inbox.open()

    def _receive(self, sender: str, message: Message) -> None:
        if isinstance(message, Stored):
            if self._courier:
                self._courier.on_stored(message.id)
        elif isinstance(message, AwardsQuery):
            self._inbox.answer(sender, AwardsHeld(awarded(self._books.get(message.unit, ()))))
        elif isinstance(message, PlanPrices):
            self._chronicle.terms.note(SITE, "plan", self._utc_s, message.text)
            self._inbox.answer(sender, Answer(""))
        elif isinstance(message, Keep):
            reply = self._inbox.replier(sender)
            if heads := [head for head, stop in message.stops.items() if stop]:
                self._note(self._node, "order", f"holds a stop for {', '.join(heads)}", message.by)
            self._keeper.keep(message.stops, lambda error: reply(Answer("", error)))
        elif isinstance(message, Reload) and self._released.is_set():
            self._reloader.take(message, self._directory, self._inbox.replier(sender))
        else:
            self._inbox.answer(sender, self.status())

    def _hear(self, beat: Beat) -> None:
        self._chronicle.hear(beat)
        if isinstance(beat.sample, Held):
            unit, book = beat.actor.partition(".")[0], beat.sample.book
            self._chronicle.terms.note(
                unit, "book", self._utc_s, msgspec.json.encode(book).decode()
            )
            self._books[unit] = book
            self.on_awards(unit, book)

    def _note_terms(self, terms: Terms) -> None:
        """A seller that has gone sells nothing from now on."""
        note, utc_s = self._chronicle.terms.note, self._utc_s
        for owner, text in (dict.fromkeys(self._terms.sellers, "") | dict(terms.sellers)).items():
            note(owner, "seller", utc_s, text)
        for kind, text in terms.of_site:
            note(SITE, kind, utc_s, text)
        self._terms = terms

    def _switch(self, setup: Setup) -> None:
        directory = self._directory = structs.replace(setup.directory, caller=self._node)
        self._chronicle.arrange(
            _recorded(self._crew.blueprints), directory.timeout_s, setup.buffer_s
        )
        self._note_terms(setup.terms)
        self._keeper.follow(directory)
        self._hang_up()
        if self._guard:
            self._guard.homes = directory.homes()

    def _hang_up(self) -> None:
        if self._courier:
            self._courier.hang_up()

    def _to_historian(self) -> Outbox:
        assert self._historian
        address = self._directory.actors[self._historian].address
        return Outbox(f"{self._node}.supervisor", address, self._guard, self._historian)

    async def _watch_keys(self) -> None:
        """A revocation holds as soon as its file arrives, with no restart."""
        complain = Sparing(self.tell)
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
                for child in self._crew.processes:
                    child.tell(Rekey(keyring))
                log.info("%s: took up new keys", self._node)
                self._note(self._node, "note", "took up new keys")

    def _note(self, source: str, kind: EventKind, text: str, by: str = "") -> None:
        self._chronicle.note(self._utc_s, source, kind, text, by)

    async def _brief(self, blueprints: Sequence[Blueprint]) -> Brief:
        await self._released.wait()
        brief = Brief(tuple(blueprints), str(self._state_dir), self._site_offset_s)
        if guard := self._guard:
            brief.secret, brief.keyring, brief.homes = (
                guard.secret,
                guard.keyring,
                self._directory.homes(),
            )
        return brief


def _recorded(blueprints: Sequence[Blueprint]) -> list[str]:
    """The owners that have rows in the history."""
    recorded = (it for it in blueprints if it.kind in ("meter", "controller"))
    return list(dict.fromkeys(it.name.partition(".")[0] for it in recorded))
