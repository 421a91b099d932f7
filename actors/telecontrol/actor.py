"""Runs one link to a grid operator in its own process, so that its traffic cannot delay control.

The actor is never simulated, so its protocol does its own I/O. All link faults share one alarm.
"""

import asyncio
import math
import os
from collections.abc import Callable, Mapping
from importlib import import_module

from actors.telecontrol.pending_commands import TICK_S, PendingCommands
from actors.telecontrol.reactive_commands import REACTIVE_KINDS, ReactiveCommands
from actors.telecontrol.settings import TelecontrolSettings
from actors.telecontrol.unit_group import UnitGroup
from gridring.core.actor import Actor, Host
from gridring.core.messages.base import Message
from gridring.core.messages.links import LinkState, PointValues, RemoteCommand
from gridring.core.messages.status import Severity
from gridring.core.messages.unit import Reading
from gridring.links import peer_authentication
from gridring.links.point_addresses import AddressedPoint
from gridring.links.points import FRESH_S, CommandResult

_NICENESS = 5
_GATHERING_S = 30.0
"""How long after start-up a SCADA master has to connect before an alarm is raised."""
_MISSED_AFTER_S = 3.0
_LINGERS_S = 60.0
"""How long the alarm stays up after a protocol error or refused command, so a burst raises one."""
_CERTIFICATE_S = 600.0


class Telecontrol(Actor):
    Settings = TelecontrolSettings

    def __init__(self, host: Host, settings: TelecontrolSettings) -> None:
        super().__init__(host)
        self._settings = settings
        self._pool = UnitGroup(settings)
        rights, hold_s = settings.reactive, settings.table.hold_s
        self._reactive = ReactiveCommands(host, settings.name, rights, hold_s) if rights else None
        self._pending = PendingCommands(host, settings.name, self._pool, self._on_saved)
        self._grids: dict[str, tuple[float, Reading]] = {}
        self._values: dict[str, float] = {}
        self._result, self._latest = CommandResult.NOTHING_YET, object()
        self._listeners: list[Callable[[], None]] = []
        self._peers: set[str] = set()
        self._outages: dict[str, str] = {}
        self._down_from_s = host.now_s + _GATHERING_S
        self._complaint = self._refusal = "", -math.inf
        self._disk: str | None = None
        self._certificate: str | None = None
        self._serving: asyncio.Task[None] | None = None

    def start(self) -> None:
        self._pending.start(self._settings.table.may_cap)
        self.host.every(TICK_S, self._tick)
        self.host.every(_CERTIFICATE_S, self._look_at_certificate)
        self._look_at_certificate()
        self._refresh()
        self.open()

    def open(self) -> None:
        os.nice(_NICENESS)
        table = self._settings.table
        protocol = import_module(table.server_module)
        self._serving = asyncio.create_task(protocol.serve(table, self))
        self._serving.add_done_callback(lambda task: task.cancelled() or task.result())

    def stop(self) -> None:
        if self._serving:
            self._serving.cancel()

    def state(self) -> LinkState:
        protocol = self._settings.table.protocol
        return LinkState(self.host.now_s, protocol, tuple(sorted(self._peers)), self._result.words)

    def receive(self, sender: str, message: Message) -> None:
        if isinstance(message, PointValues):
            self._pending.hear(sender, message)
            self._refresh()
        elif isinstance(message, Reading) and message.import_kw is not None:
            self._grids[sender] = self.host.now_s, message
            if self._reactive:
                self._reactive.hear(sender, message)

    # The `LinkContext` interface, which the protocol calls.

    @property
    def utc_s(self) -> float:
        return self.host.utc_s

    @property
    def points(self) -> Mapping[str, AddressedPoint]:
        return self._settings.points

    def values(self) -> Mapping[str, float]:
        return self._values

    def subscribe(self, on_news: Callable[[], None]) -> Callable[[], None]:
        self._listeners.append(on_news)
        return lambda: self._listeners.remove(on_news)

    def objection(self, remote_command: RemoteCommand) -> CommandResult | None:
        if remote_command.kind in REACTIVE_KINDS:
            reactive = self._reactive
            return reactive.objection(remote_command) if reactive else CommandResult.NOT_ALLOWED
        settings, remote_command = self._settings, self._pool.in_kw(remote_command)
        is_allowed = (
            settings.table.may_cap if remote_command.kind == "cap" else settings.table.may_command
        )
        if not is_allowed or (remote_command.kind == "signal" and "signal" not in settings.points):
            return CommandResult.NOT_ALLOWED
        if not self._pool.is_in_range(remote_command):
            return CommandResult.OUT_OF_RANGE
        if (
            remote_command.kind == "order"
            and remote_command.end_utc_s <= remote_command.start_utc_s
        ):
            return CommandResult.BAD_TIMES
        return self._pending.objection(remote_command)

    def submit(self, remote_command: RemoteCommand, done: Callable[[CommandResult], None]) -> None:
        if result := self.objection(remote_command):
            self.refused(remote_command.kind, result)
            done(result)
            return
        self._result, self._latest = CommandResult.PENDING, (this := object())

        def finish(result: CommandResult) -> None:
            if result is not CommandResult.TAKEN:
                self._note_refusal(remote_command.kind, result)
            if self._latest is this:
                self._result = result
                self._refresh()
            done(result)

        if self._reactive and remote_command.kind in REACTIVE_KINDS:
            self._reactive.submit(remote_command, finish)
        else:
            self._pending.submit(self._pool.in_kw(remote_command), finish)
        self._values["result"] = self._result

    def refused(self, what: str, result: CommandResult) -> None:
        self._result, self._latest = result, object()
        self._note_refusal(what, result)
        self._refresh()

    def complain(self, text: str) -> None:
        self._complaint = text, self.host.now_s

    def note_peer(self, peer: str, is_there: bool) -> None:
        if is_there or peer in self._peers:
            self._down_from_s = self.host.now_s + _MISSED_AFTER_S
        self._peers = self._peers | {peer} if is_there else self._peers - {peer}

    def note_outage(self, address: str, why: str | None) -> None:
        if why is None:
            self._outages.pop(address, None)
        else:
            self._outages[address] = why
            self._down_from_s = min(self._down_from_s, self.host.now_s + _MISSED_AFTER_S)

    def _tick(self) -> None:
        self._pending.tick()
        if self._reactive:
            self._reactive.tick(has_a_peer=bool(self._peers))
        self._refresh()
        if trouble := self._trouble():
            self.raise_alarm("link", *trouble)
        else:
            self.clear_alarm("link", "the link is working again")

    def _refresh(self) -> None:
        """Update the data points, leaving out any value that will be stale by the next tick."""
        oldest_s = self.host.now_s + TICK_S - FRESH_S
        grids = (self._grids.get(name) for name in self._settings.grid_meters)
        grid = next((it[1] for it in grids if it and it[0] > oldest_s), None)
        values = self._pool.joined(self._pending.values(TICK_S), grid) | {"result": self._result}
        if values != self._values:
            self._values = values
            for listener in self._listeners:
                listener()

    def _note_refusal(self, what: str, result: CommandResult) -> None:
        text = f"did not accept a command ({what}): {result.words}"
        if result is CommandResult.NOT_UNDERSTOOD:
            self.complain(text)
        else:
            self._refusal = text, self.host.now_s

    def _trouble(self) -> tuple[str, Severity] | None:
        now_s = self.host.now_s
        refusal, complaint = (
            text if now_s - at_s < _LINGERS_S else ""
            for text, at_s in (self._refusal, self._complaint)
        )
        if uncapped := [it.partition(".")[0] for it in self._pending.uncapped]:
            return (
                f"its cap has not reached {', '.join(uncapped)}, and will be sent when possible",
                "critical",
            )
        outage = next(iter(self._outages.values()), "")
        if not self._peers and now_s >= self._down_from_s:
            why = self._certificate or outage or complaint or "no master is connected"
            return f"the link is down: {why}", "warning"
        if refusal:
            return refusal, "critical"
        text = complaint or (outage if self._peers else "") or self._certificate or self._disk
        return (text, "warning") if text else None

    def _look_at_certificate(self) -> None:
        table, self._certificate = self._settings.table, None
        if table.certificate:
            try:
                self._certificate = peer_authentication.expiry_warning(table.certificate, table.key)
            except ValueError as error:
                self._certificate = f"its own {error}. Renew it"
            except OSError as error:
                self._certificate = (
                    f"its certificate cannot be loaded: {peer_authentication.why_not(error)}"
                )

    def _on_saved(self, error: str | None) -> None:
        self._disk = error and f"cannot save its cap ({error})"
