"""Sends an operator link's commands to each unit's ems actor, and collects results and data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import msgspec
from msgspec.structs import replace

from actors.telecontrol.unit_group import UnitGroup, Values
from gridring.core.actor import Host
from gridring.core.messages.links import PointValues, RemoteCommand, RemoteCommands
from gridring.links.points import FRESH_S, CommandResult

Done = Callable[[CommandResult], None]

TICK_S = 0.25
_QUICK_S, _SLOW_S = 2.0, 6.0
_MOST_ORDERS = 16
_MOST_WAITING = 100
_LANES = {"release": "setpoint", "cancel": "order"}
_WAYS = "export_kw", "import_kw"
_NO_CAP = RemoteCommand("cap")


@dataclass
class _PendingCommand:
    remote_command: RemoteCommand
    parts: dict[str, RemoteCommand]
    """Each unit's part of the command, for the units that have not answered yet."""
    until_s: float
    waiting: list[Done]
    results: dict[str, CommandResult] = field(default_factory=dict)

    @property
    def lane(self) -> str:
        return _LANES.get(self.remote_command.kind, self.remote_command.kind)


class PendingCommands:
    """The remote commands that await a result from the units. Timed orders queue up. A new
    setpoint, signal or power cap replaces the pending one."""

    def __init__(
        self, host: Host, name: str, pool: UnitGroup, on_saved: Callable[[str | None], None]
    ) -> None:
        self._host, self._pool, self._on_saved = host, pool, on_saved
        self._ids = (f"{name} {host.utc_s:.3f} {number}" for number in count())
        self._numbers = count()
        self._pending: dict[str, _PendingCommand] = {}
        self._heard: dict[str, tuple[float, PointValues]] = {}
        self._cap = _NO_CAP
        """The latest export and import limits, for all of this operator link's units together."""
        self._owed: set[str] = set()
        """The units that have not yet accepted their part of the power cap."""
        self._capped_at_s = -math.inf

    def start(self, may_cap: bool) -> None:
        if damage := self._host.restore(self._restore):
            self._host.log("error", f"{damage}. Each unit keeps the cap that it has")
        if not may_cap and self._cap != _NO_CAP:
            self._cap = _NO_CAP
            self._host.save(msgspec.to_builtins(_NO_CAP), self._on_saved)

    def values(self, ahead_s: float) -> dict[str, Values]:
        then_s, heard = self._host.now_s + ahead_s, self._heard.items()
        return {name: it.values for name, (at_s, it) in heard if then_s < at_s + it.lasts_s}

    @property
    def uncapped(self) -> list[str]:
        """The units that are overdue in accepting the latest power cap."""
        is_due = self._host.now_s - self._capped_at_s >= _QUICK_S
        return sorted(self._owed) if is_due else []

    def objection(self, remote_command: RemoteCommand) -> CommandResult | None:
        lane = _LANES.get(remote_command.kind, remote_command.kind)
        pending_commands = [self._pending[key] for key in self._in_lane(lane)]
        if len(pending_commands) >= _MOST_ORDERS or any(
            len(it.waiting) >= _MOST_WAITING for it in pending_commands
        ):
            return CommandResult.TOO_MANY
        is_heard = any(map(self._is_heard, self._pool.members))
        return None if is_heard or remote_command.kind == "cap" else CommandResult.NO_ANSWER

    def submit(self, remote_command: RemoteCommand, done: Done) -> None:
        waiting = [done]
        if remote_command.kind == "cap":
            remote_command = self._keep(remote_command)
        if remote_command.kind not in ("order", "cancel"):
            for key in self._in_lane(_LANES.get(remote_command.kind, remote_command.kind)):
                waiting[:0] = self._pending.pop(key).waiting
        self._begin(remote_command, self._pool.divided(remote_command), waiting)

    def hear(self, member: str, points: PointValues) -> None:
        self._heard[member] = self._host.now_s, points
        for key, number in points.results.items():
            pending = self._pending.get(key)
            if pending and member in pending.parts and number != CommandResult.PENDING:
                del pending.parts[member]
                pending.results[member] = CommandResult(number)
                if pending.lane == "cap" and number == CommandResult.TAKEN:
                    self._owed.discard(member)
        self._finish()

    def tick(self) -> None:
        self._finish()
        for member in {name for it in self._pending.values() for name in it.parts}:
            self._send(member)
        if self._cap != _NO_CAP and not self._in_lane("cap"):
            self._resend_caps()

    def _begin(
        self, remote_command: RemoteCommand, parts: dict[str, RemoteCommand], waiting: list[Done]
    ) -> None:
        patience_s = (
            _QUICK_S if remote_command.kind in ("signal", "setpoint", "release") else _SLOW_S
        )
        heard = {name: it for name, it in parts.items() if self._is_heard(name)}
        unheard = dict.fromkeys(parts.keys() - heard.keys(), CommandResult.NO_ANSWER)
        pending = _PendingCommand(
            remote_command, heard, self._host.now_s + patience_s, waiting, unheard
        )
        self._pending[next(self._ids)] = pending
        for member in heard:
            self._send(member)
        self._finish()

    def _send(self, member: str) -> None:
        remote_commands = {
            key: it.parts[member] for key, it in self._pending.items() if member in it.parts
        }
        self._host.send(
            member,
            RemoteCommands(self._heard[member][1].taken_at_s, next(self._numbers), remote_commands),
        )

    def _finish(self) -> None:
        now_s = self._host.now_s
        over = [key for key, it in self._pending.items() if not it.parts or now_s >= it.until_s]
        for pending in [self._pending.pop(key) for key in over]:
            results = pending.results | dict.fromkeys(pending.parts, CommandResult.NO_ANSWER)
            for done in pending.waiting:
                done(self._pool.verdict(pending.remote_command, results))

    def _is_heard(self, member: str) -> bool:
        return self._host.now_s - self._heard.get(member, (-math.inf,))[0] < FRESH_S

    def _in_lane(self, lane: str) -> list[str]:
        return [key for key, it in self._pending.items() if it.lane == lane]

    # Caps are saved, so that they reach a unit that was offline when they came.

    def _keep(self, remote_command: RemoteCommand) -> RemoteCommand:
        given = {way: it for way in _WAYS if (it := getattr(remote_command, way)) is not None}
        if (cap := replace(self._cap, **given)) != self._cap:
            self._cap = cap
            self._host.save(msgspec.to_builtins(cap), self._on_saved)
        self._owed, self._capped_at_s = set(self._pool.members), self._host.now_s
        return cap

    def _restore(self, state: dict[str, Any]) -> None:
        self._cap = msgspec.convert(state, RemoteCommand)

    def _resend_caps(self) -> None:
        parts, due = self._pool.divided(self._cap), {}
        for member, values in (it for it in self.values(0.0).items() if "capped" in it[1]):
            part = parts[member]
            if due_part := part if member in self._owed else self._pool.narrowing(part, values):
                due[member] = due_part
        if due:
            self._begin(self._cap, due, [])
