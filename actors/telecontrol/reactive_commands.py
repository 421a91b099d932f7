"""Passes an operator link's commands for reactive power to the grid meters' actors.

The link renews its order while it has a peer, and so a lost link falls back to the topology's mode.
Nothing is saved: a restarted meter gets the order again, and a restarted link reads it back.
"""

import math
from collections.abc import Callable
from itertools import count
from typing import get_args

from msgspec.structs import replace

from actors.telecontrol.settings import ReactiveRights
from gridring.core.actor import Host
from gridring.core.messages.links import ReactiveKind, ReactiveOrder, RemoteCommand
from gridring.core.messages.unit import Reading
from gridring.core.reactive import LEAST_POWER_FACTOR, MODES, ReactiveState, ReactiveTerms
from gridring.links.points import FRESH_S, CommandResult

REACTIVE_KINDS = get_args(ReactiveKind)
_PATIENCE_S = 2.0
_MOST_WAITING = 100


class ReactiveCommands:
    def __init__(self, host: Host, name: str, rights: ReactiveRights, hold_s: float) -> None:
        self._host, self._name, self._rights, self._hold_s = host, name, rights, hold_s
        self._ids = (f"{name} {host.utc_s:.3f} {number}" for number in count())
        self._id = ""
        self._terms: ReactiveTerms | None = None
        self._confirmed: ReactiveTerms | None = None
        self._heard: dict[str, tuple[float, Reading]] = {}
        self._waiting: list[Callable[[CommandResult], None]] = []
        self._gives_up_at_s = math.inf
        self._had_a_peer_at_s = host.now_s

    def hear(self, meter: str, reading: Reading) -> None:
        self._heard[meter] = self._host.now_s, reading
        if not (state := reading.reactive):
            return
        if not self._id and state.link == self._name:
            self._id, self._terms, self._confirmed = state.order_id, state.terms, state.terms
        if self._waiting and state.order_id == self._id:
            self._confirmed = self._terms
            self._finish(CommandResult.TAKEN)

    def objection(self, command: RemoteCommand) -> CommandResult | None:
        if not self._is_in_range(command):
            return CommandResult.OUT_OF_RANGE
        if not (states := self._states()):
            return CommandResult.NO_ANSWER
        if any(it.link not in ("", self._name) for it in states):
            return CommandResult.ANOTHER_LINK_COMMANDS
        return CommandResult.TOO_MANY if len(self._waiting) >= _MOST_WAITING else None

    def _is_in_range(self, command: RemoteCommand) -> bool:
        if command.kind == "setpoint_kvar":
            return abs(command.value) <= self._rights.most_kvar
        if command.kind == "power_factor":
            return LEAST_POWER_FACTOR <= abs(command.value) <= 1
        return command.value in [MODES.index(it) for it in self._rights.modes]

    def submit(self, command: RemoteCommand, done: Callable[[CommandResult], None]) -> None:
        """Pass on a command that has no objection. Writing a value also selects its mode."""
        terms = self._terms or self._states()[0].terms
        if command.kind == "setpoint_kvar":
            self._terms = replace(terms, mode="setpoint", setpoint_kvar=command.value)
        elif command.kind == "power_factor":
            self._terms = replace(terms, mode="power-factor", power_factor=command.value)
        else:
            self._terms = replace(terms, mode=MODES[int(command.value)]) if command.value else None
        self._id, self._had_a_peer_at_s = next(self._ids), self._host.now_s
        self._gives_up_at_s = min(self._gives_up_at_s, self._host.now_s + _PATIENCE_S)
        self._waiting.append(done)
        self._send()

    def tick(self, *, has_a_peer: bool) -> None:
        now_s = self._host.now_s
        if now_s >= self._gives_up_at_s:  # What was not confirmed is withdrawn.
            self._id, self._terms = next(self._ids), self._confirmed
            self._finish(CommandResult.NO_ANSWER)
        if has_a_peer:
            self._had_a_peer_at_s = now_s
        elif now_s - self._had_a_peer_at_s >= self._hold_s:
            self._terms = self._confirmed = None
        is_to_end = not self._terms and any(it.link == self._name for it in self._states())
        if self._id and (self._waiting or is_to_end or (has_a_peer and self._terms)):
            self._send()

    def _states(self) -> list[ReactiveState]:
        oldest_s = self._host.now_s - FRESH_S
        return [it.reactive for at_s, it in self._heard.values() if at_s > oldest_s and it.reactive]

    def _send(self) -> None:
        for meter, (_, reading) in self._heard.items():
            order = ReactiveOrder(self._id, reading.taken_at_s, self._hold_s, self._terms)
            self._host.send(meter, order)

    def _finish(self, result: CommandResult) -> None:
        waiting, self._waiting, self._gives_up_at_s = self._waiting, [], math.inf
        for done in waiting:
            done(result)
