"""The host that runs one actor on real clocks, sockets and devices."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from gridring.core.actor import Actor, DeviceReply, Level, ReadRegisters, WriteRegisters
from gridring.core.chargers import Chargers
from gridring.core.errors import LawError
from gridring.core.market_access import MarketAccess
from gridring.core.messages.base import Message
from gridring.core.messages.history import EventKind
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.socket_authentication import Authenticator
from gridring.hosts.live.sockets import Inbox, Outbox
from gridring.hosts.live.state_file import StateFile
from gridring.hosts.live.supervisor_channel import Heartbeat, LogMessage, StartActors

if TYPE_CHECKING:
    from gridring.devices.ocpp.server import CentralSystemServer
    from gridring.hosts.live.device_queue import DeviceQueue

FINISH_S = 2.0
"""The time that an actor has at shutdown to finish writing to devices and saving its state."""


class LiveHost:
    def __init__(
        self,
        blueprint: Blueprint,
        brief: StartActors,
        guard: Authenticator | None,
        tell: Callable[[LogMessage], None],
    ) -> None:
        self._blueprint = blueprint
        self._guard = guard
        self._site_offset_s = brief.site_offset_s
        self._tell = tell
        self._loop = asyncio.get_running_loop()
        self._running = False
        self._folder = Path(brief.state_dir)
        self._store = StateFile(self._folder / f"{blueprint.name}.json")
        self._devices: dict[str, DeviceQueue] = {}
        for name, device in blueprint.devices.items():
            from gridring.hosts.live import device_queue  # Preloaded by `Blueprint.modules`.

            self._devices[name] = device_queue.DeviceQueue(device)
        self._serving: asyncio.Task[None] | None = None
        self._central: CentralSystemServer | None = None
        self._outboxes: dict[str, Outbox] = {}
        self._actor = blueprint.build(self)
        self._inbox = Inbox(
            blueprint.name,
            blueprint.allows,
            self._actor.receive,
            lambda text: self.log("error", text),
            guard,
        )

    @property
    def actor(self) -> Actor:
        return self._actor

    async def run(self, stop: asyncio.Event) -> None:
        """Run the actor until `stop` is set. Any exception that the actor raises propagates."""
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(queue.serve()) for queue in self._devices.values()]
            starting = group.create_task(self._start())
            await stop.wait()
            starting.cancel()
            self._inbox.close()
            if self._running:
                await self._finish()
            if self._serving:
                self._serving.cancel()
            for task in tasks:
                task.cancel()
        self.hang_up()

    def hang_up(self) -> None:
        """Close the connections to all peers. The next message to a peer reconnects."""
        while self._outboxes:
            self._outboxes.popitem()[1].close()

    def beat(self) -> Heartbeat:
        name, actor = self._blueprint.name, self._actor
        if not self._running:
            waiting = f"waiting for its port, {self._blueprint.address}"
            return Heartbeat(name, False, (waiting,), None, None, ("critical",))
        alarms, severities = tuple(actor.alarms.values()), tuple(actor.severities.values())
        return Heartbeat(name, True, alarms, actor.state(), actor.sample(), severities)

    async def _start(self) -> None:
        # The port is also a lock: a second copy of an actor waits here and touches no device.
        await self._inbox.bind(self._blueprint.address)
        if system := self._blueprint.central_system:
            from gridring.devices.ocpp.server import (
                CentralSystemServer,  # Preloaded by `Blueprint.modules`.
            )

            journal = self._folder / f"{self._blueprint.name}.sqlite"
            self._central = central = CentralSystemServer(
                system, lambda: self.utc_s, self.log, journal
            )
            self._serving = self._loop.create_task(central.serve())
            # An exception in the server ends the process, as one in the actor does.
            self._serving.add_done_callback(lambda task: task.cancelled() or task.result())
        self._running = True
        self._actor.start()
        self._inbox.open()

    async def _finish(self) -> None:
        self._running = False
        self._actor.stop()
        with suppress(TimeoutError):
            async with asyncio.timeout(FINISH_S):
                for queue in self._devices.values():
                    queue.client.port.retry_now()
                    await queue.idle.wait()
                if self._central:
                    await self._central.flush()
                await self._store.idle.wait()

    @property
    def now_s(self) -> float:
        return time.monotonic()

    @property
    def utc_s(self) -> float:
        offset_s = self._site_offset_s
        return time.time() if offset_s is None else time.monotonic() + offset_s

    @cached_property
    def boot_id(self) -> str:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()

    def send(self, to: str, message: Message) -> None:
        blueprint = self._blueprint
        if not (address := blueprint.address_of(to)):
            self._inbox.answer(to, message)
            return
        # Connect on first use, so an actor with many possible peers pays only for those it uses.
        if to not in self._outboxes:
            self._outboxes[to] = Outbox(blueprint.name, address, self._guard, to)
        self._outboxes[to].send(message)

    def every(self, period_s: float, tick: Callable[[], None]) -> None:
        def run(due_s: float) -> None:
            if self._running:
                due_s += period_s * max(1, math.ceil((self._loop.time() - due_s) / period_s))
                self._loop.call_at(due_s, run, due_s)
                tick()

        now_s = self._loop.time()
        first_s = now_s + (self._blueprint.phase * period_s - now_s) % period_s
        self._loop.call_at(first_s, run, first_s)

    def after(self, delay_s: float, ring: Callable[[], None]) -> None:
        self._loop.call_later(delay_s, lambda: ring() if self._running else None)

    def read(self, device: str, done: Callable[[DeviceReply], None]) -> None:
        self._devices[device].read(done)

    def write(
        self, device: str, values: Mapping[str, float], done: Callable[[DeviceReply], None]
    ) -> None:
        self._devices[device].write(values, done)

    def hang_up_on(self, device: str) -> None:
        self._devices[device].client.port.hang_up()

    def serve(self, read: ReadRegisters, write: WriteRegisters) -> None:
        if not self._blueprint.server:
            return
        from gridring.hosts.live.modbus_server import serve  # Preloaded by `Blueprint.modules`.

        serving = serve(
            self._blueprint.server,
            self._blueprint.allowed,
            read,
            (lambda *_: False) if self._blueprint.is_read_only else write,
            lambda text: self.log("error", text),
        )
        self._serving = self._loop.create_task(serving)

    def chargers(self) -> Chargers:
        assert self._central
        return self._central

    def markets(self) -> MarketAccess:
        assert self._blueprint.market_access
        build = resolve_name(self._blueprint.market_access)
        access: MarketAccess = build(self._blueprint.settings, self._folder, lambda: self._running)
        return access

    def save(self, state: dict[str, Any], done: Callable[[str | None], None]) -> None:
        self._store.save(state, done)

    def restore(self, take: Callable[[dict[str, Any]], None]) -> str | None:
        return self._store.restore(take)

    def log(self, level: Level, text: str, kind: EventKind = "note", by: str = "") -> None:
        self._tell(LogMessage(self._blueprint.name, level, text, kind, by))

    def blame(self, error: LawError) -> None:
        """Do nothing, as the actor's own alarm already reports the control law's failure."""
