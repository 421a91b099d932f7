"""Starts, watches and restarts one process, which runs one actor or several."""

import asyncio
import logging
import math
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from pathlib import Path

from gridring.core.errors import printable
from gridring.core.messages.history import EventKind
from gridring.core.messages.status import ActorStatus
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.live.supervisor_channel import (
    BEAT_S,
    Heartbeat,
    LogMessage,
    Ready,
    Rekey,
    StartActors,
    SupervisorChannel,
)
from gridring.hosts.restart_backoff import RestartBackoff

_HUNG_S = 1.0
_BOOT_S = 60.0
_WARMING_S = 20.0
"""The grace period after start-up in which a busy or disk-blocked process is not killed as hung."""
_STOP_S = 3.0
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}

log = logging.getLogger(__name__)


class ChildProcess:
    def __init__(
        self,
        blueprints: Sequence[Blueprint],
        brief: Callable[[Sequence[Blueprint]], Awaitable[StartActors]],
        on_beat: Callable[[Heartbeat], None],
        note: Callable[[str, EventKind, str, str], None],
    ) -> None:
        self.loaded = asyncio.Event()
        self.is_watched = True
        self._blueprints = blueprints
        self._name = blueprints[0].name if len(blueprints) == 1 else blueprints[0].process
        self._brief = brief
        self._on_beat = on_beat
        self._note = note
        self._process: asyncio.subprocess.Process | None = None
        self._channel: SupervisorChannel | None = None
        self._beats: dict[str, Heartbeat] = {}
        self._restarts = 0
        self._patience_s = self._rests_until_s = 0.0
        self._warms_until_s = math.inf
        self._stopping = asyncio.Event()

    def status(self, blueprint: Blueprint) -> ActorStatus:
        beat = self._beats.get(blueprint.name) or Heartbeat("", False, (), None)
        return ActorStatus(
            blueprint.name,
            blueprint.kind,
            blueprint.node,
            self._process.pid if self._process else None,
            beat.running,
            self._restarts,
            beat.alarms,
            beat.state,
            beat.severities,
        )

    def tell(self, news: Rekey) -> None:
        if self._channel:
            self._channel.send(news)

    def stop(self) -> None:
        self._stopping.set()
        self._patience_s = _STOP_S
        self.signal(signal.SIGTERM)
        self.signal(signal.SIGCONT)

    def retire(self) -> None:
        """Kill the process without its shutdown writes to devices, as a replacement takes over."""
        self._stopping.set()
        self.signal(signal.SIGKILL)

    def kill(self, for_s: float = 0.0) -> None:
        self._rests_until_s = max(self._rests_until_s, time.monotonic() + for_s)
        self.signal(signal.SIGKILL)

    async def keep_alive(self) -> None:
        backoff = RestartBackoff()
        while not self._stopping.is_set():
            born_s = time.monotonic()
            try:
                end = await self._live_once()
            except OSError as error:
                end = f"could not be started: {error.strerror}"
            if self._stopping.is_set():
                return
            self._restarts += 1
            wait_s = backoff.wait_s(time.monotonic() - born_s)
            when = f"in {wait_s:g} s, as it keeps dying" if wait_s else "now"
            if (rest_s := self._rests_until_s - time.monotonic()) > wait_s:
                when = f"in {rest_s:.1f} s"
            log.warning("%s: %s; restarting it %s", self._name, end, when)
            self._note(self._name, "restart", f"{end}; restarting it {when}", "")
            while max(wait_s, rest_s) > 0 and not self._stopping.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._stopping.wait(), max(wait_s, rest_s))
                wait_s, rest_s = 0.0, self._rests_until_s - time.monotonic()

    async def _live_once(self) -> str:
        ours, theirs = socket.socketpair()
        channel = self._channel = await SupervisorChannel.open(ours)
        try:
            with theirs:
                # Its own process group hides the child from Ctrl-C, so only the supervisor stops
                # it. -P keeps an `actors` folder in the working directory from being imported.
                self._process = process = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", "gridring.hosts.live.actor_process"),
                    *(self._name, *{module: 0 for it in self._blueprints for module in it.modules}),
                    stdin=theirs.fileno(),
                    stdout=subprocess.DEVNULL,
                    process_group=0,
                )
            self._patience_s, self._warms_until_s = _BOOT_S, math.inf
            if self._stopping.is_set():
                self.stop()
            async with asyncio.TaskGroup() as group:
                helpers = [
                    group.create_task(self._watch()),
                    group.create_task(self._greet(channel)),
                ]
                await self._listen(channel)
                self._beats = {}
                code = await process.wait()
                for helper in helpers:
                    helper.cancel()
        finally:
            channel.close()
            self._process, self._channel, self._beats = None, None, {}
        if self._patience_s <= 0:
            return "hung and was killed"
        return f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"

    async def _greet(self, channel: SupervisorChannel) -> None:
        channel.send(await self._brief(self._blueprints))

    async def _listen(self, channel: SupervisorChannel) -> None:
        async for heard in channel.signals():
            if isinstance(heard, Ready):
                self.loaded.set()
            elif isinstance(heard, LogMessage):
                log.log(_LEVELS[heard.level], "%s: %s", heard.actor, printable(heard.text))
                self._note(heard.actor, heard.kind, heard.text, heard.by)
            elif isinstance(heard, Heartbeat) and not self._stopping.is_set():
                if heard.running:
                    self._warms_until_s = min(self._warms_until_s, time.monotonic() + _WARMING_S)
                has_started = self._warms_until_s < math.inf
                self._beats[heard.actor] = heard
                self._patience_s = _HUNG_S if has_started else _BOOT_S
                self._on_beat(heard)

    async def _watch(self) -> None:
        """Kill the process if its heartbeats stop. The timeout counts polls, not clock time, so a
        stall of the supervisor cannot trigger it."""
        while self._patience_s > 0:
            await asyncio.sleep(BEAT_S / 2)
            if self.is_watched and not self._is_warming():
                self._patience_s -= BEAT_S / 2
        self.kill()

    def _is_warming(self) -> bool:
        """Return whether the process has just started, and is busy or blocked on disk."""
        is_young = time.monotonic() < self._warms_until_s < math.inf
        if not (is_young and self._process) or self._stopping.is_set():
            return False
        try:
            stat = Path(f"/proc/{self._process.pid}/stat").read_text()
        except OSError:
            return False
        return stat.rpartition(")")[2].split()[0] in ("R", "D")

    def signal(self, number: int) -> None:
        if self._process and self._process.returncode is None:
            with suppress(ProcessLookupError):
                self._process.send_signal(number)
