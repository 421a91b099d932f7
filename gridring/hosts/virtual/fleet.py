"""Runs all of a site's actors in virtual time, with methods that inject faults.

An actor's exception is not caught here: it ends the run, so that a bug shows.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import product
from random import Random
from typing import NamedTuple

from gridring.core.actor import Actor, Level
from gridring.core.messages.base import Message
from gridring.core.messages.history import EventKind
from gridring.hosts.blueprint import Blueprint
from gridring.hosts.restart_backoff import RestartBackoff
from gridring.hosts.virtual.clock import Event, VirtualClock
from gridring.hosts.virtual.host import (
    AnyDevice,
    VirtualCarPark,
    VirtualComputer,
    VirtualExchange,
    VirtualHost,
    VirtualServer,
)

_BOOT_S = 0.3
"""The approximate time that a live actor's process takes to start."""
_KEPT = 1000


FIRST_ALARMS = 100


class VirtualNetwork:
    """A simulated network, perfect by default. Its faults can be changed at any point in a run."""

    def __init__(self, seed: int) -> None:
        self.delay_s = 0.0
        self.jitter_s = 0.0
        """The largest random delay added to a message. Jitter can reorder messages."""
        self.loss = 0.0
        self.duplication = 0.0
        self.spared: Callable[[str, str], bool] | None = None
        """A predicate that exempts a (sender, receiver) pair from delay, loss and duplicates."""
        self.sent = 0
        self._cut: set[tuple[str, str]] = set()
        self._random = Random(f"network {seed}")

    def partition(
        self, side: Iterable[str], other: Iterable[str], *, one_way: bool = False
    ) -> None:
        """Drop messages between two groups of actors. If `one_way`, drop only `side` to `other`."""
        links = set(product(side, other))
        self._cut |= links if one_way else links | {(b, a) for a, b in links}

    def heal(self) -> None:
        self.delay_s = self.jitter_s = self.loss = self.duplication = 0.0
        self.spared = None
        self._cut.clear()

    def delays_s(self, sender: str, to: str) -> tuple[float, ...]:
        """Return the delay of each delivered copy of a message, or () if the message is lost."""
        self.sent += 1
        if self._cut and (sender, to) in self._cut:
            return ()
        if self.spared and self.spared(sender, to):
            return (0.0,)
        if not (self.loss or self.jitter_s or self.duplication):
            return (self.delay_s,)
        draw = self._random.random
        if draw() < self.loss:
            return ()
        copies = 2 if draw() < self.duplication else 1
        return tuple(self.delay_s + self.jitter_s * draw() for _ in range(copies))


class LogLine(NamedTuple):
    elapsed_s: float
    actor: str
    level: Level
    text: str


class VirtualFleet:
    alive = True
    held: list[Event] | None = None

    def __init__(
        self,
        blueprints: Sequence[Blueprint],
        devices: Mapping[str, AnyDevice],
        start_utc_s: float,
        seed: int,
        car_parks: Mapping[str, VirtualCarPark] = {},
        exchange: VirtualExchange | None = None,
    ) -> None:
        self.clock = VirtualClock()
        self.network = VirtualNetwork(seed)
        self.first_alarms: list[LogLine] = []
        self.on_alarm: Callable[[LogLine], None] | None = None
        self.log: deque[LogLine] = deque(maxlen=_KEPT)
        self.answers: deque[Message] = deque(maxlen=_KEPT)
        """The messages that actors sent to non-actors, such as the operator."""
        self._blueprints = {blueprint.name: blueprint for blueprint in blueprints}
        self._devices = devices
        self._car_parks, self._exchange = car_parks, exchange
        self._hosts: dict[str, VirtualHost] = {}
        self._backoffs: dict[str, RestartBackoff] = defaultdict(RestartBackoff)
        self._dark_nodes: set[str] = set()
        self._frozen: set[str] = set()
        self._down: set[str] = set()
        # Uptimes differ, to expose an actor that compares monotonic clocks across nodes.
        uptimes = Random(f"uptime {seed}")
        self.computers = {
            node: VirtualComputer(uptimes.randrange(1000, 100_000), start_utc_s)
            for node in dict.fromkeys(blueprint.node for blueprint in blueprints)
        }
        for name in self._blueprints:
            self._boot(name)

    @property
    def actor_names(self) -> list[str]:
        return list(self._blueprints)

    def actor(self, name: str) -> Actor | None:
        return self._hosts[name].actor if name in self._hosts else None

    def server(self, name: str) -> VirtualServer | None:
        return self._hosts[name].server if name in self._hosts else None

    def post(self, sender: str, to: str, message: Message) -> None:
        for delay_s in self.network.delays_s(sender, to):
            if delay_s:
                at_s = self.clock.now_s + delay_s
                self.clock.call_at(at_s, self, self._deliver, sender, to, message)
            else:
                self.clock.due.append((self, self._deliver, (sender, to, message)))

    def crash(self, name: str, for_s: float = 0.0) -> None:
        """Kill an actor without warning, and restart it no sooner than `for_s` later."""
        if host := self._kill(name):
            wait_s = max(for_s, self._backoffs[name].wait_s(self.clock.now_s - host.born_s))
            self.clock.call_at(self.clock.now_s + wait_s + _BOOT_S, self, self._boot, name)

    def hold_down(self, names: Collection[str]) -> None:
        """Kill the named actors and keep them dead. Restart any others that were held down."""
        for name in sorted(self._down - {*names}):
            self.clock.call_at(self.clock.now_s + _BOOT_S, self, self._boot, name)
        self._down = set(names)
        for name in names:
            self._kill(name)

    def freeze(self, names: Collection[str]) -> None:
        """Pause the named actors, as SIGSTOP does. All others resume, and run any missed events."""
        self._frozen = set(names)
        for name, host in self._hosts.items():
            if name in self._frozen:
                host.alive, host.held = False, host.held or []
            elif host.held is not None:
                self.clock.due.extend(host.held)
                host.alive, host.held = True, None

    def power_off(self, node: str) -> None:
        self._dark_nodes.add(node)
        for name in self._names_on(node):
            self._kill(name)

    def power_on(self, node: str) -> None:
        """Boot a node. Its monotonic clock starts again, as after a real reboot."""
        if node in self._dark_nodes:
            self._dark_nodes.remove(node)
            computer = self.computers[node]
            computer.boots += 1
            computer.monotonic_origin_s = -int(computer.rate * self.clock.now_s)
            for name in self._names_on(node):
                self.clock.call_at(self.clock.now_s + _BOOT_S, self, self._boot, name)

    def stop(self) -> None:
        for name, host in list(self._hosts.items()):
            host.actor.stop()
            self._kill(name)
        self._dark_nodes |= self.computers.keys()

    def _names_on(self, node: str) -> list[str]:
        return [name for name, blueprint in self._blueprints.items() if blueprint.node == node]

    def _kill(self, name: str) -> VirtualHost | None:
        if host := self._hosts.pop(name, None):
            host.die()
        return host

    def _boot(self, name: str) -> None:
        blueprint = self._blueprints[name]
        if name in self._hosts or name in self._down or blueprint.node in self._dark_nodes:
            return
        computer, car_park = self.computers[blueprint.node], self._car_parks.get(name)
        host = VirtualHost(
            blueprint,
            self.clock,
            computer,
            self._devices,
            car_park,
            self.post,
            self._note,
            self._exchange,
        )
        self._hosts[name] = host
        if name in self._frozen:
            host.alive, host.held = False, []
        self.clock.due.append((host, host.actor.start, ()))

    def _deliver(self, sender: str, to: str, message: Message) -> None:
        if host := self._hosts.get(to):
            if not self._blueprints[to].allows(sender, type(message).__name__):
                raise LookupError(f"{sender} has no link for {type(message).__name__} to {to}")
            if host.held is None:
                host.actor.receive(sender, message)
            else:
                host.held.append((host, host.actor.receive, (sender, message)))
        elif to not in self._blueprints:
            self.answers.append(message)

    def _note(self, actor: str, level: Level, text: str, kind: EventKind = "note") -> None:
        self.log.append(line := LogLine(self.clock.now_s, actor, level, text))
        if kind == "alarm" and len(self.first_alarms) < FIRST_ALARMS:
            self.first_alarms.append(line)
        if kind == "alarm" and self.on_alarm:
            self.on_alarm(line)
